import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastsim as fs


@pytest.mark.parametrize("total", [1e-3, 1, 50])
def test_water_filling_meets_the_optimality_conditions(total):
    gains = np.random.default_rng(0).exponential(size=(3, 40, 6)) ** 3
    powers = fs.water_filling(gains, total)
    assert powers.min() == 0
    assert_allclose(powers.sum(axis=-1), total)
    slopes = gains / (1 + gains * powers)
    assert_allclose((slopes / slopes.max(axis=-1, keepdims=True))[powers > 0], 1)


def test_water_filling_of_dead_and_very_weak_streams():
    gains = [[0, 0, 0], [0, 2, 1], [1e-30, 2e-30, 0], [1e-30, 0, 1e-30]]
    assert_allclose(fs.water_filling(gains), [[0, 0, 0], [0, 0.75, 0.25], [0, 1, 0], [0.5, 0, 0.5]])
    assert_allclose(fs.water_filling([1, 2], 0), 0)


def test_sinr_by_hand():
    link = np.array([[2, 1j], [0, 3]])
    assert_allclose(fs.sinr(link, 10), [2 / 0.6, 45])
    assert_allclose(fs.sinr(link, 0, [[1, 0], [0.2, 0.8]]), [[4, 0], [0.8 / 1.8, 7.2]])
    assert_allclose(fs.sinr([[1, 1e-12]], 400), [1e24])


def test_a_channel_has_the_stated_covariance():
    dense, sparse = fs.Plane.grid(3, 1, 0.1), fs.Plane([[0, 0], [0.3, 0.4], [0, 0.7]])

    def correlation(plane):
        return np.sinc(2 * np.linalg.norm(plane.positions[:, None] - plane.positions, axis=-1))

    for source, destination, loss, expected in [
        (dense, sparse, 0, np.kron(correlation(sparse), correlation(dense))),
        (sparse, 2, [0, 3], np.kron(np.diag([1, 10**-0.3]), correlation(sparse))),
        (2, dense, 3, np.kron(correlation(dense), np.eye(2)) * 10**-0.3),
    ]:
        draws = fs.rayleigh_channel(source, destination, draws=40_000, path_loss_db=loss)
        flat = draws.reshape(len(draws), -1)
        assert_allclose(flat.T @ flat.conj() / len(flat), expected, atol=0.025)
        assert_allclose(flat.T @ flat / len(flat), 0, atol=0.025)


def test_a_channel_follows_its_seed_however_dense_the_atoms():
    atoms = fs.Plane.grid(16, 16, 0.01)
    one = fs.rayleigh_channel(atoms, 4, seed=1)
    assert one.shape == (4, 256)
    assert_allclose(one, fs.rayleigh_channel(atoms, 4, draws=3, seed=np.random.default_rng(1))[0])
    assert not np.allclose(one, fs.rayleigh_channel(atoms, 4, seed=2))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: fs.water_filling([3, -10]), "not in dB"),
        (lambda: fs.water_filling([1j]), "must be real"),
        (lambda: fs.water_filling(1), "shape"),
        (lambda: fs.water_filling([1], -1), "total"),
        (lambda: fs.sinr(np.ones((9, 2)), 0), "an input for each user"),
        (lambda: fs.sinr(np.ones((2, 2)), 0, [1]), "one for each input"),
        (lambda: fs.sinr(np.ones((3, 2, 2)), 0, np.ones((4, 2))), "do not match"),
        (lambda: fs.sinr([[np.nan]], 0), "NaN"),
        (lambda: fs.rayleigh_channel(np.zeros((4, 2)), 2), "source must be a Plane"),
        (lambda: fs.rayleigh_channel(2, 0), "destination must be at least 1"),
        (lambda: fs.rayleigh_channel(2, 3, path_loss_db=[1, 2]), "3 of them"),
        (lambda: fs.rayleigh_channel(10**6, 10**6), "GiB"),
    ],
)
def test_bad_arguments(call, cause):
    with pytest.raises(fs.InputError, match=cause):
        call()
