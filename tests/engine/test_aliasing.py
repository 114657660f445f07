import itertools
import re
import warnings

import numpy as np
import pytest

import fastsim as fs
from fastsim._stack import on_trial

pytestmark = pytest.mark.filterwarnings("error")

grid = fs.Plane.grid
OPTICAL = grid(12, 12, 15)  # aliases below a gap of 4,947


def lattice(nx, ny, across, down):
    return fs.Plane(grid(nx, ny, 1).positions * [across, down])


def moved(plane, by):
    return fs.Plane(plane.positions + by, pitch=plane.pitch)


def pair(source, layer=None, gap=2000, **options):
    return fs.Stack(source, [layer or source], gap, **options)


def on_trial_only():
    with on_trial():
        return pair(OPTICAL)


def in_metres(gap):
    return fs.Stack.from_metres(*[grid(12, 12, 8e-6), [grid(12, 12, 8e-6)]], gap, carrier_hz=5.6e14)


TURNED = np.array([[0.8, 0.6], [-0.6, 0.8]])
ROUTES = {
    "made": lambda: pair(OPTICAL),
    "just too near": lambda: pair(OPTICAL, gap=4900),
    "a pitch of one": lambda: pair(grid(6, 6, 1), gap=1),
    "the last hop": lambda: fs.Stack(OPTICAL, [OPTICAL], [1e4, 2000], probe=OPTICAL),
    "another gap": lambda: pair(OPTICAL, gap=1e4).replace(gap=2000),
    "other planes": lambda: pair(grid(12, 12)).replace(planes=[OPTICAL] * 2),
    "another law": lambda: pair(OPTICAL, propagation="angular").replace(propagation="rayleigh"),
    "other frequencies": lambda: pair(OPTICAL, gap=6000).replace(frequencies=[1, 1.5]),
    "reversed": lambda: pair(OPTICAL, gap=1e4).reversed().replace(gap=2000),
    "metres": lambda: in_metres(1e-3),
    "an octave up": lambda: pair(grid(12, 12), gap=1, frequencies=[1, 2]),
    "one feed": lambda: pair(grid(1, 1), OPTICAL, gap=500),
    "one row": lambda: pair(grid(40, 1, 15)),
    "a coarse source": lambda: pair(OPTICAL, grid(12, 12, 5), area=225),
    "a coarse layer": lambda: pair(grid(12, 12, 5), OPTICAL),
    "oblong cells": lambda: pair(lattice(12, 12, 0.5, 15), area=7.5),
    "oblong cells, square atoms": lambda: pair(lattice(12, 12, 4, 6), gap=600),
    "atoms short of their cells": lambda: pair(OPTICAL, area=150, gap=4000),
    "a band too wide": lambda: pair(OPTICAL, area=150, propagation="angular"),
    "shifted": lambda: pair(OPTICAL, moved(OPTICAL, [0, 400]), gap=1e4),
    "two thirds of a wavelength": lambda: pair(grid(12, 12, 2 / 3), gap=2),
    "turned": lambda: pair(fs.Plane(OPTICAL.positions @ TURNED)),
    "leaky walls": lambda: pair(grid(4, 4, 15).tiled(3, 3, (60, 60)), isolation_db=10),
    "chained": lambda: fs.chain(np.eye(144), on_trial_only()),
    "too high to be meant": lambda: pair(grid(4, 4), gap=1, frequencies=[30]),
}


@pytest.mark.sampled("turned", "chained", "thirds", "leaky")
@pytest.mark.parametrize("route", ROUTES)
def test_hops_that_alias_draw_one_warning_at_the_callers_line(route):
    with pytest.warns(fs.ModelWarning, match="hops alias") as caught:
        ROUTES[route]()
    assert [warning.filename for warning in caught] == [__file__]


ORDINARY = {
    "half a wavelength": lambda: pair(grid(64, 64), gap=0.5, frequencies=[0.85, 1, 1.15]),
    "just far enough": lambda: pair(OPTICAL, gap=4950),
    "angular": lambda: pair(OPTICAL, gap=1, propagation="angular", frequencies=[1, 2]),
    "an own law": lambda: pair(OPTICAL, propagation=lambda dx, dy, gap: dx + dy),
    "far enough in metres": lambda: in_metres(3e-3),
    "sparse feeds and ports": lambda: fs.Stack(grid(2, 2, 5), [grid(16, 16)], probe=grid(3, 2, 2)),
    "sparse points": lambda: pair(grid(4, 4, 15), gap=1, area=0.25),
    "sparse detectors": lambda: fs.Stack(OPTICAL, [OPTICAL], 6000, probe=grid(3, 3, 60)),
    "detectors off the lattice": lambda: fs.Stack(
        OPTICAL, [OPTICAL], 100, probe=grid(3, 3, 70), propagation="angular"
    ),
    "perfect walls": lambda: pair(grid(4, 4, 15).tiled(3, 3, (60, 60))),
    "other atoms": lambda: on_trial_only().replace(loss_db=1),
    "An's DFT": lambda: [
        fs.Stack(grid(4, 4), [grid(side, side, pitch)] * 2, gap, probe=grid(4, 4))
        for side, pitch, gap in itertools.product((6, 12), (1 / 3, 4 / 9), (0.5, 2))
    ],
    "TU Berlin": lambda: pair(grid(4, 4), grid(15, 15, 4 / 9), 12 / 13, area=0.25),
    "ISAC": lambda: pair(grid(32, 1), moved(grid(7, 7), 1.5), 5 / 3),
}


@pytest.mark.parametrize("kind", ORDINARY)
def test_ordinary_stacks_draw_no_warning(kind):
    with warnings.catch_warnings(record=True, action="always") as caught:
        ORDINARY[kind]()
    assert not caught


@pytest.mark.sampled("0")
@pytest.mark.parametrize("seed", range(20))
def test_a_hop_with_gain_is_warned_of_and_the_advice_ends_both(seed):
    rng = np.random.default_rng(seed)
    pitch, oblong = 10 ** rng.uniform(0, 2), seed % 2
    steps = pitch, pitch * (1 + oblong * rng.uniform(0.1, 0.9))
    source, layer = (lattice(*rng.integers(8, 15, 2), *steps) for _ in range(2))
    layer = moved(layer, rng.normal(size=2) * pitch)
    with pytest.warns(fs.ModelWarning, match="hops alias") as caught:
        stack = pair(source, layer, 3 * pitch**2, frequencies=[0.9, 1.1])
    assert stack.hop_gains()[0] > 1.1
    advice = str(caught[0].message)
    gap = float(re.search(r"gaps of at least (\S+)", advice)[1])
    assert stack.replace(gap=gap).hop_gains()[0] < 1.01
    with pytest.warns(fs.ModelWarning, match="hops alias"):
        stack.replace(gap=0.9 * gap)
    assert ("square grids" in advice) == bool(oblong)
    planes = [grid(len(plane), 1, pitch) for plane in stack.planes] if oblong else stack.planes
    assert stack.replace(propagation="angular", planes=planes).hop_gains()[0] <= 1 + 1e-9


def test_a_default_area_that_overlaps_the_atoms_of_a_finer_plane_is_warned_of():
    fine, coarse = fs.Plane.grid(8, 8, 2.0), fs.Plane.grid(4, 4, 4.0)
    options = {"gap": 30, "propagation": "angular"}
    with pytest.warns(fs.ModelWarning, match="overlap 4 times"):
        assert fs.Stack(fine, [coarse], **options).hop_gains()[0] > 1.9
    with warnings.catch_warnings(action="error"):
        assert fs.Stack(fine, [coarse] * 2, area=[4, 16], **options).hop_gains().max() < 1.001
        stack = fs.Stack(coarse, [coarse], probe=fine, **options)
    with pytest.warns(fs.ModelWarning, match="overlap 4 times"):
        stack.replace(planes=[fs.Plane.grid(4, 4, 2.0), coarse, fine])
