"""Writers of small array files in every format, and checks on refusals and warnings."""

import uuid
from contextlib import contextmanager

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse

from fastsim import InputError, ModelWarning

MATLAB_FORMATS = ["v6", "v7", "v7.3"]
NAMED_FORMATS = ["npz", "compressed npz", *MATLAB_FORMATS]


class StructArray(list):
    """Dicts with the same keys."""


def complex_normal(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


@contextmanager
def refused(*fragments, error=InputError):
    with pytest.raises(error) as caught:
        yield
    message = str(caught.value)
    assert message.isprintable()
    for fragment in fragments:
        assert fragment in message


@contextmanager
def warned(*fragments):
    with pytest.warns(ModelWarning) as caught:
        yield caught
    (message,) = {str(each.message) for each in caught if each.category is ModelWarning}
    assert message.isprintable()
    for fragment in fragments:
        assert fragment in message


def save(folder, form, **variables):
    """In the MATLAB formats a list becomes a cell and a dict a struct."""
    path = folder / ("sample.mat" if form in MATLAB_FORMATS else "sample.npz")
    if form == "v7.3":
        with matlab_hdf5(path) as file:
            for name, value in variables.items():
                _store(file, name, value)
    elif form in MATLAB_FORMATS:
        values = {name: _with_cells(value) for name, value in variables.items()}
        scipy.io.savemat(path, values, do_compression=form == "v7")
    else:
        (np.savez if form == "npz" else np.savez_compressed)(path, **variables)
    return path


def save_npy(folder, array):
    np.save(folder / "sample.npy", array)
    return folder / "sample.npy"


def _with_cells(value):
    if isinstance(value, dict):
        return {field: _with_cells(member) for field, member in value.items()}
    if not isinstance(value, list):
        return value
    is_structs = isinstance(value, StructArray)
    cell = np.empty(
        (1, len(value)), [(field, object) for field in value[0]] if is_structs else object
    )
    for index, member in enumerate(map(_with_cells, value)):
        cell[0, index] = tuple(member.values()) if is_structs else member
    return cell


@contextmanager
def matlab_hdf5(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        yield file
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def _compound(array):
    array = np.ascontiguousarray(array)
    return array.view([("real", "f8"), ("imag", "f8")]) if array.dtype.kind == "c" else array


def _store(group, name, value):
    matlab_class = "double"
    if isinstance(value, dict):
        item, matlab_class = group.create_group(name), "struct"
        for field, member in value.items():
            _store(item, field, member)
    elif isinstance(value, StructArray):
        item, matlab_class = group.create_group(name), "struct"
        for field in value[0]:
            del _store(item, field, [each[field] for each in value]).attrs["MATLAB_class"]
    elif isinstance(value, list):
        store = group.file.require_group("#refs#")
        references = [[_store(store, uuid.uuid4().hex, member).ref] for member in value]
        item, matlab_class = group.create_dataset(name, None, h5py.ref_dtype, references), "cell"
    elif isinstance(value, str):
        codes = np.array([[ord(char)] for char in value], "u2")
        item, matlab_class = group.create_dataset(name, data=codes), "char"
    elif scipy.sparse.issparse(value):
        item = group.create_group(name)
        item.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
        item["jc"] = value.indptr.astype("u8")
        if value.nnz:
            item["ir"], item["data"] = value.indices.astype("u8"), _compound(value.data)
    else:
        item = group.create_dataset(name, data=_compound(np.atleast_2d(value).T), compression=1)
    item.attrs["MATLAB_class"] = np.bytes_(matlab_class)
    return item
