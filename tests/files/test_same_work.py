import json

import numpy as np
import pytest

from fastsim._base import Work


def stored(work):
    return json.loads(json.dumps(work.record(), allow_nan=False))


def test_a_new_name_matters_only_away_from_its_default():
    old, defaults = stored(Work({"bits": 3, "walls": np.inf, "grid": (2, 3)})), {"gain": 1.0}
    same = {"grid": [2, 3], "bits": np.int64(3), "walls": np.inf}
    assert Work(same | {"gain": 1.0, "users": None}, defaults).change_from(old) is None
    assert Work(same | {"gain": 2.0}, defaults).change_from(old) == ("gain", 1.0, 2.0)
    assert Work(same | {"users": [0]}, defaults).change_from(old) == ("users", None, [0])
    assert Work(same).change_from(old | {"later": 1}) == ("later", 1, None)


@pytest.mark.parametrize("shape", [(), (7,), (16, 4, 6), (3, 60, 90)])
def test_arrays_agree_to_rounding_and_no_further(shape, rng):
    array = np.asarray(rng.standard_normal((*shape, 2)) @ [1, 1j])
    if len(shape) == 3:
        array[1] *= 1e-30
    old = stored(Work({"a": array}))

    def is_same(other):
        return Work({"a": np.asarray(other)}).change_from(old) is None

    assert is_same(np.asfortranarray(array).reshape(shape) * (1 + 4e-16 * rng.normal(size=shape)))
    assert not any(map(is_same, (2 * array, -array, array.conj(), array[None])))
    assert not shape or not is_same(array[::-1])
    for index in rng.integers(array.size, size=10):
        other = array.copy()
        other.flat[index] *= 1 + 1e-6
        assert not is_same(other)


def test_an_array_may_have_holes():
    old = stored(Work({"a": np.array([1, np.inf, 0])}))
    assert not Work({"a": np.array([1, np.inf, 0])}).change_from(old)
    assert Work({"a": np.array([1, 0, np.inf])}).change_from(old)
