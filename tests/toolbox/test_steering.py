"""Steering vectors, and Rician fading from them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastsim as fs
from fastsim import reference

PLANE = fs.Plane.grid(6, 4)


def test_a_line_array_has_the_textbook_vector_in_the_engineers_convention():
    vectors = fs.steering(fs.Plane.grid(4, 1), [0, 30], 0, conjugate=True)
    assert_allclose(vectors / vectors[:, :1], [[1, 1, 1, 1], [1, 1j, -1, -1j]], atol=1e-12)
    assert_allclose(fs.steering(fs.Plane.grid(1, 4), 70, 30, conjugate=True), vectors[1])


@pytest.mark.parametrize("conjugate", [False, True])
def test_a_near_point_has_the_phases_of_a_hop_to_it_and_falls_with_distance(rng, conjugate):
    for x, y, z in rng.uniform([-9, -9, 8], [9, 9, 20], (5, 3)):
        distance = np.linalg.norm([x, y, z])
        angles = np.degrees([np.arctan2(x, z), np.arcsin(y / distance)])
        vector = fs.steering(PLANE, *angles, distance, conjugate=conjugate)
        hop = reference.hop([*PLANE.positions, (0, 0)], [(x, y)], z, 1, conjugate)[0]
        assert np.abs(np.angle(vector * hop[-1] / hop[:-1])).max() < 0.01
        paths = np.hypot(np.linalg.norm(PLANE.positions - (x, y), axis=1), z)
        assert_allclose(np.abs(vector), distance / paths)


@pytest.mark.parametrize("distance", [1e9, 1e20, 1e100])
def test_a_far_point_is_a_direction_and_all_three_broadcast(rng, distance):
    azimuth, elevation = rng.uniform(-90, 90, (3, 1)), rng.uniform(-90, 90, 5)
    near = fs.steering(PLANE, azimuth, elevation, np.full((2, 1, 1), distance))
    assert near.shape == (2, 3, 5, 24)
    assert_allclose(near[1], fs.steering(PLANE, azimuth, elevation), atol=1e-7)


@pytest.mark.parametrize("conjugate", [False, True])
def test_a_design_for_a_steering_vector_is_brightest_at_that_point(conjugate):
    atoms = fs.Plane.grid(14, 14)
    stack = fs.Stack(fs.Plane.grid(1, 1), [atoms] * 2, 3.0, conjugate=conjugate)
    user = fs.steering(atoms, np.degrees(np.arctan2(3, 4)), 0, 5, conjugate=conjugate)
    field = stack.response(fs.fit(stack, fs.SumRate(user[None], 0), effort=0.1).phases)
    screen = fs.Plane.grid(25, 25).positions
    seen = reference.hop(atoms.positions, screen, 4, 0.25, conjugate) @ field
    assert tuple(screen[np.abs(seen).argmax()]) == (3, 0)


def test_rician_fading_has_its_mean_its_power_and_the_correlation_of_rayleigh():
    sight = fs.steering(PLANE, [-20, 40], 10, [5, 1e3])
    options = {"draws": 4000, "path_loss_db": [0, 20], "seed": 3}
    draws = fs.rician_channel(PLANE, 1e-200 * sight, [0, 10], **options) * [[1], [10]]
    assert_allclose(np.mean(np.abs(draws) ** 2, axis=(0, 2)), 1, rtol=0.02)
    unit = sight / np.sqrt(np.mean(np.abs(sight) ** 2, axis=1, keepdims=True))
    assert_allclose(draws.mean(axis=0), np.sqrt([[1 / 2], [10 / 11]]) * unit, atol=0.04)
    fading = fs.rician_channel(PLANE, sight, -1000, **options)
    assert_allclose(fading, fs.rayleigh_channel(PLANE, 2, **options))
    assert fs.rician_channel(24, sight[0], 3).shape == (1, 24)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: fs.steering(4, 0, 0), "must be a fastsim.Plane"),
        (lambda: fs.steering(PLANE, 120, 0), "within 90 of zero"),
        (lambda: fs.steering(PLANE, 0, np.nan), "elevation_deg"),
        (lambda: fs.steering(PLANE, [0, 1], [0, 1, 2]), "do not broadcast"),
        (lambda: fs.steering(PLANE, 0, 0, 0), "distance must be from"),
        (lambda: fs.steering(fs.Plane.grid(3, 1), 90, 0, 0.5), "lies on an atom"),
        (lambda: fs.steering(PLANE, 0, 0, conjugate="yes"), "True or False"),
        (lambda: fs.rician_channel(PLANE, np.ones(23), 0), r"shape \(users, 24\)"),
        (lambda: fs.rician_channel(PLANE, np.zeros((1, 24)), 0), "user 0 has no line of sight"),
        (lambda: fs.rician_channel(PLANE, np.ones((2, 24)), [0, 1, 2]), "one for each user"),
    ],
)
def test_bad_arguments(call, cause):
    with pytest.raises(fs.InputError, match=cause):
        call()
