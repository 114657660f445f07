import itertools

import numpy as np
import pytest
from files.array_samples import NAMED_FORMATS, complex_normal, refused, save, save_npy
from numpy.testing import assert_array_equal

from fastsim.files import channels_from_array, load_channels

PAPER = (16, 4, 6)

ARRANGEMENTS = {
    "fastsim": lambda h: h,
    "matlab": lambda h: np.einsum("dkup->upkd", h),
    "quadriga": lambda h: np.einsum("dkup->upkd", h),
    "sionna": lambda h: np.einsum("dkup->dupk", h)[:, :, None, None, :, None, :],
}


@pytest.fixture
def draws(rng):
    return complex_normal(rng, 3, *PAPER)


@pytest.mark.parametrize("layout", ARRANGEMENTS)
def test_layouts_with_draws_are_inferred_or_stated(draws, layout):
    stored = ARRANGEMENTS[layout](draws)
    for options in ({"defaults": PAPER}, {"subcarriers": 16, "users": 4}, {"layout": layout}):
        channel = channels_from_array(stored, **options)
        assert_array_equal(channel.draws, draws, strict=True)
        assert not np.shares_memory(channel.draws, stored)
        assert "3 draws, 16 subcarriers, 4 users, 6 ports" in channel.reading
    assert channel.layout == layout


def test_layouts_of_one_draw(draws):
    h = draws[0]
    matlab = h.transpose(1, 2, 0)
    for layout, stored in {"fastsim": h, "matlab": matlab, "deepmimo": matlab[:, None]}.items():
        channel = channels_from_array(stored, defaults=PAPER)
        assert_array_equal(channel.pick(None), h)
        assert channel.layout == layout


def test_antennas_and_times_are_merged(rng):
    stored = complex_normal(rng, 2, 2, 2, 2, 3, 5, 8)
    draws = channels_from_array(stored).draws
    assert draws.shape == (10, 8, 4, 6)
    assert draws[1 * 5 + 3, 7, 1 * 2 + 0, 1 * 3 + 2] == stored[1, 1, 0, 1, 2, 3, 7]


def test_any_order_of_stated_axes(draws):
    roles = np.array(["draw", "subcarrier", "user", "port"])
    for order in itertools.permutations(range(4)):
        layout = ", ".join(roles[list(order)])
        assert_array_equal(channels_from_array(draws.transpose(order), layout=layout).draws, draws)


@pytest.mark.parametrize(
    ("shape", "options", "sizes"),
    [
        ((64, 4, 8), {}, (1, 64, 4, 8)),  # MATLAB's reading has more users than ports.
        ((4, 8, 64), {"subcarriers": 64}, (1, 64, 4, 8)),
        ((4, 8, 64), {"subcarriers": 4}, (1, 4, 8, 64)),
        ((4, 6, 32), {"users": 4, "ports": 6}, (1, 32, 4, 6)),
        ((4, 8, 16), {"ports": 8}, (1, 16, 4, 8)),
        ((1, 1, 1), {}, (1, 1, 1, 1)),  # Both readings give the same array.
    ],
)
def test_unstated_sizes_come_from_the_file_if_one_reading_is_left(shape, options, sizes):
    assert channels_from_array(np.ones(shape), defaults=PAPER, **options).draws.shape == sizes


@pytest.mark.parametrize(
    ("shape", "options", "fragments"),
    [
        ((4, 8, 64), {}, ["2 readings", "channel.layout to fastsim or matlab"]),
        ((4, 4, 4), {"subcarriers": 4, "users": 4, "ports": 4}, ["2 readings"]),
        ((4, 4, 4, 4), {}, ["2 readings"]),
        ((16, 4, 6), {"ports": 8}, ["system.ports = 8"]),
        ((16, 4, 6), {"users": 3, "layout": "fastsim"}, ["system.streams = 3"]),
        ((16, 6, 4), {}, ["more users than ports"]),
        ((4, 6), {}, ["number of axes"]),
        ((16, 4, 6), {"layout": "sionna"}, ["number of axes", "sionna"]),
        ((16, 4, 6), {"layout": "matlba"}, ["channel.layout 'matlba'"]),
        ((16, 4, 6), {"users": 0}, ["system.streams"]),
        ((0, 4, 6), {}, ["non-empty"]),
    ],
)
def test_refusals_name_the_option(shape, options, fragments):
    with refused(*fragments):
        channels_from_array(np.ones(shape), defaults=PAPER, **options)


@pytest.mark.parametrize("array", [[[1], [2, 3]], "text", None, np.full(PAPER, np.nan)])
def test_arrays_that_are_not_finite_numbers(array):
    with refused():
        channels_from_array(array)


def test_picking_a_draw(draws):
    channel = channels_from_array(draws, defaults=PAPER)
    assert_array_equal(channel.pick(2), draws[2])
    for draw in (None, 3, -1, 1.0, True):
        with refused("channel.draw", "0 to 2"):
            channel.pick(draw)


@pytest.mark.parametrize("form", NAMED_FORMATS)
def test_the_channel_is_found_among_other_variables(tmp_path, draws, form):
    stored = 1e-7 * ARRANGEMENTS["matlab"](draws)
    path = save(tmp_path, form, fc=28e9, xy=np.ones((4, 2)), paths=np.ones((2, 3, 5)), H=stored)
    channel = load_channels(path, defaults=PAPER)
    assert_array_equal(channel.draws, 1e-7 * draws)
    assert "'H'" in channel.reading


def test_two_channels_need_the_variable(tmp_path, draws):
    path = save(tmp_path, "npz", true=draws[0], estimate=draws[1])
    with refused("channel.variable", "'true'", "'estimate'"):
        load_channels(path, defaults=PAPER)
    assert_array_equal(load_channels(path, variable="estimate").pick(), draws[1])


def test_only_matlab_files_have_dropped_axes(tmp_path, draws):
    narrowband = draws[0, :1]
    path = save(tmp_path, "v7", H=narrowband[0])
    for options in ({"subcarriers": 1}, {"layout": "matlab"}, {"layout": "user,port,subcarrier"}):
        assert_array_equal(load_channels(path, defaults=PAPER, **options).pick(), narrowband)
    with refused("number of axes"):
        load_channels(path, defaults=PAPER)
    with refused("number of axes"):
        load_channels(save_npy(tmp_path, narrowband[0]), layout="matlab")


def test_channels_made_by_sionna(outside_data):
    path = outside_data / "sionna_cdl_c.npy"
    channel = load_channels(path)
    assert channel.layout == "sionna"
    assert_array_equal(channel.draws, np.load(path).squeeze().transpose(0, 3, 1, 2))
