import itertools

import h5py
import numpy as np
import pytest
import scipy.io
from files.array_samples import (
    MATLAB_FORMATS,
    NAMED_FORMATS,
    StructArray,
    complex_normal,
    refused,
    save,
    save_npy,
)
from numpy.testing import assert_array_equal

from fastsim.files import channels_from_array, load_channels

PAPER = (16, 4, 6)

ARRANGEMENTS = {
    "fastsim": lambda h: h,
    "matlab": lambda h: np.einsum("dkup->upkd", h),
    "quadriga": lambda h: np.einsum("dkup->upkd", h),
    "deepmimo": lambda h: np.einsum("dkup->upkd", h)[:, None],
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
        ((8, 2, 3), {}, (1, 8, 2, 3)),  # Not 8 users of 2 ports on 3 subcarriers.
        ((64, 4, 8), {"ports": 8}, (1, 64, 4, 8)),
        ((1, 4, 6), {"users": 4, "ports": 6}, (1, 1, 4, 6)),
        ((2, 7, 9), {"users": 7}, (1, 2, 7, 9)),
        ((3, 8, 2, 4), {"ports": 4}, (3, 8, 2, 4)),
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
        ((4, 4, 4, 4), {}, ["3 readings"]),
        ((64, 4, 8), {}, ["64 subcarriers, 4 users", "8 subcarriers, 64 users", "channel.users"]),
        ((2, 4, 8), {}, ["2 readings"]),
        ((20, 1, 4, 8), {}, ["8 subcarriers, 20 users, 4 ports", "channel.users"]),
        ((20, 1, 4, 8), {"ports": 4}, ["more users than ports", "channel.users"]),
        ((20, 1, 4, 8), {"users": 4}, ["unlikely", "8 subcarriers, 20 users, 4 ports"]),
        (
            (20, 1, 4, 8),
            {"users": 3, "layout": "deepmimo"},
            ["system.streams = 3", "channel.users"],
        ),
        ((20, 3, 4, 8), {"users": 4}, ["unlikely", "60 users"]),
        ((3, 8, 2, 4), {"ports": 8}, ["unlikely", "3 draws, 8 subcarriers"]),
        ((3, 1, 1, 4, 9, 1), {}, ["unlikely"]),  # Sionna RT's paths, not its frequencies.
        ((2, 3, 1, 1, 4, 1, 8), {"layout": "sionna"}, ["2 readings", "part,user"]),
        ((24, 14, 2, 4), {"users": 2, "ports": 4}, ["fastsim or nr"]),
        ((16, 4, 6), {"users": [0, 4], "layout": "fastsim"}, ["channel.users = [0, 4]"]),
        ((16, 4, 6), {"users": [1, 1]}, ["twice"]),
        ((16, 4, 6), {"users": [-1]}, ["counting from 0"]),
        ((16, 4, 6), {"users": []}, ["counting from 0"]),
        ((3, 16, 4, 6), {"layout": "part,subcarrier,user,port"}, ["axis of two"]),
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


def test_the_5g_toolbox_has_symbols_for_draws(tmp_path, rng):
    grid = complex_normal(rng, 24, 14, 2, 4)
    path = save(tmp_path, "v7", hest=grid)
    with refused("nr (subcarrier, symbol, rx, tx) = 14 draws, 24 subcarriers, 2 users, 4 ports"):
        load_channels(path, defaults=PAPER)
    for options in ({"layout": "nr"}, {"layout": "5G Toolbox"}, {"subcarriers": 24}):
        assert_array_equal(load_channels(path, **options).draws, grid.transpose(1, 0, 2, 3))


@pytest.mark.parametrize("layout", [None, "sionna", "sionna-rt"])
def test_sionna_rt_has_no_batch(rng, layout):
    cfr = complex_normal(rng, 2, 1, 1, 3, 5, 4)
    channel = channels_from_array(cfr, layout=layout, defaults=PAPER)
    assert_array_equal(channel.draws, cfr.squeeze().transpose(2, 3, 0, 1))


@pytest.mark.parametrize("layout", [None, "deepmimo"])
def test_some_of_many_users_are_served_in_the_order_given(rng, layout):
    stored = complex_normal(rng, 20, 1, 4, 8)
    channel = channels_from_array(stored, users=[3, 0], layout=layout, defaults=PAPER)
    assert_array_equal(channel.pick(), stored[[3, 0], 0].transpose(2, 0, 1))
    assert "20 users, 4 ports; serving users 3, 0" in channel.reading


@pytest.mark.parametrize("axis", [0, 1, 3])
def test_real_and_imaginary_parts_as_an_axis(draws, axis):
    stored = np.stack([draws[0].real, draws[0].imag], axis)
    roles = ["subcarrier", "user", "port"]
    layout = ",".join([*roles[:axis], "part", *roles[axis:]])
    assert_array_equal(channels_from_array(stored, layout=layout).pick(), draws[0])
    with refused(layout):
        channels_from_array(stored)
    as_stated = channels_from_array(stored, layout="fastsim")
    assert_array_equal(as_stated.draws, stored)
    assert f"could make it ({layout.replace(',', ', ')})" in as_stated.reading
    several = np.stack([draws.real, draws.imag], -1 if axis == 3 else axis)
    assert_array_equal(channels_from_array(several, defaults=PAPER).draws, draws)


def test_two_real_draws_are_not_guessed(draws):
    for layout in (None, "fastsim"):
        with refused("draw,subcarrier,user,port or part,subcarrier,user,port"):
            channels_from_array(draws[:2].real, defaults=PAPER, layout=layout)
    channel = channels_from_array(draws[:2].real, layout="draw,subcarrier,user,port")
    assert_array_equal(channel.draws, draws[:2].real)


@pytest.mark.parametrize(
    "names", ["H_re H_im", "Hr Hi", "HReal HImag", "real_H imag_H", "re im", "real_part imag_part"]
)
def test_real_and_imaginary_parts_as_two_variables(tmp_path, draws, names):
    real, imaginary = names.split()
    path = save(tmp_path, "npz", **{imaginary: draws.imag, real: draws.real})
    assert_array_equal(load_channels(path, defaults=PAPER).draws, draws)


def test_two_variables_of_any_name_can_be_stated_as_the_parts(tmp_path, draws):
    path = save(tmp_path, "npz", a=draws.real, b=draws.imag, c=draws[0].imag)
    assert_array_equal(load_channels(path, variable="a, b", defaults=PAPER).draws, draws)
    with refused("of one shape"):
        load_channels(path, variable="a,c")


def test_plain_hdf5_keeps_its_own_axis_order(tmp_path, draws):
    with h5py.File(tmp_path / "plain.h5", "w") as file:
        file["scene/H"], file["scene/name"] = draws, "street"
        file["noisy/real"], file["noisy/imag"] = draws[0].real, draws[0].imag
    with refused("'scene/H' (3x16x4x6 complex)", "'noisy' (16x4x6 complex)"):
        load_channels(tmp_path / "plain.h5", defaults=PAPER)
    channel = load_channels(tmp_path / "plain.h5", variable="/scene/H", layout="fastsim")
    assert_array_equal(channel.draws, draws)


@pytest.mark.parametrize("form", MATLAB_FORMATS)
def test_cells_and_struct_arrays(tmp_path, rng, form):
    h = complex_normal(rng, 4, 2, 3)
    by_user = [h[:, user].T[None] for user in range(2)]
    path = save(
        tmp_path,
        form,
        H=list(h),
        user=StructArray({"H": each, "name": "phone"} for each in by_user),
        DeepMIMO_dataset=[{"user": [{"channel": each} for each in by_user]}],
        trials=[list(h), list(2 * h)],
    )
    for variable, layout in [
        ("H", "matlab"),
        ("user.H", None),
        ("DeepMIMO_dataset.user.channel", None),
    ]:
        assert_array_equal(load_channels(path, variable=variable, layout=layout).pick(), h)
    assert_array_equal(load_channels(path, variable="trials", layout="fastsim").draws, [h, 2 * h])


def test_a_cell_over_two_axes_and_a_ragged_one(tmp_path, draws):
    cell = np.empty((16, 3), object)
    for subcarrier, draw in np.ndindex(cell.shape):
        cell[subcarrier, draw] = draws[draw, subcarrier]
    path = save(tmp_path, "v7", H=cell, ragged=[np.eye(2), np.eye(3)])
    assert_array_equal(load_channels(path, defaults=PAPER).draws, draws)
    with refused("differ in shape"):
        load_channels(path, variable="ragged")


def test_channels_made_by_sionna(outside_data):
    path = outside_data / "sionna_cdl_c.npy"
    channel = load_channels(path)
    assert channel.layout == "sionna"
    assert_array_equal(channel.draws, np.load(path).squeeze().transpose(0, 3, 1, 2))


@pytest.mark.parametrize(
    ("shape", "options", "sizes"),
    [
        ((1, 4, 8), {"ports": 8}, (1, 1, 4, 8)),
        ((4, 8, 1), {}, (1, 1, 4, 8)),
        ((12, 1, 1), {"subcarriers": 12}, (1, 12, 1, 1)),
        ((2, 1, 8, 1), {}, (1, 1, 2, 8)),
        ((30, 1, 8, 1), {"users": [0, 5]}, (1, 1, 2, 8)),
        ((10, 28, 2, 8), {"users": 2, "ports": 8}, (10, 28, 2, 8)),  # No grid has 10 subcarriers.
    ],
)
def test_nothing_is_asked_where_no_rival_is_plausible(shape, options, sizes):
    channel = channels_from_array(np.ones(shape, complex), defaults=PAPER, **options)
    assert channel.draws.shape == sizes


def test_one_symbol_in_a_matlab_file_is_not_taken_for_one_subcarrier(tmp_path, rng):
    with refused("fastsim or nr"):
        load_channels(save(tmp_path, "v7", H=complex_normal(rng, 64, 1, 2, 4)), users=2, ports=4)


def test_a_users_other_fields_are_no_channel(tmp_path, draws):
    h = draws[0]
    users = StructArray({"H": h[:, user].T, "position": np.ones((1, 3))} for user in range(4))
    assert_array_equal(load_channels(save(tmp_path, "v7", user=users), layout="matlab").pick(), h)


def test_a_cell_of_vectors_over_two_axes(tmp_path, rng):
    h, cell = complex_normal(rng, 8, 2, 3), np.empty((8, 2), object)
    for index in np.ndindex(8, 2):
        cell[index] = h[index][None]
    scipy.io.savemat(path := tmp_path / "cell.mat", {"H": cell})
    with refused("draw,subcarrier,user,port or subcarrier,user,port"):
        load_channels(path, layout="fastsim")
    assert_array_equal(load_channels(path, layout="subcarrier,user,port").pick(), h)
    assert_array_equal(load_channels(path, users=2, ports=3).pick(), h)


@pytest.mark.parametrize("names", ["H_abs,H_phase", "H_im,H_re"])
def test_two_variables_that_are_not_the_parts_by_their_names(tmp_path, draws, names):
    path = save(tmp_path, "npz", **dict.fromkeys(names.split(","), draws.real))
    with refused("not the real part"):
        load_channels(path, variable=names, layout="fastsim")


def test_served_users_are_said_to_be_antennas():
    channel = channels_from_array(np.ones((9, 2, 4, 8), complex), layout="deepmimo", users=[0, 5])
    assert "each receive antenna as a user" in channel.reading
