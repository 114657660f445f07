import shutil
import struct
import subprocess
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from files.array_samples import (
    MATLAB_FORMATS,
    NAMED_FORMATS,
    StructArray,
    complex_normal,
    matlab_hdf5,
    refused,
    save,
    save_npy,
)
from numpy.testing import assert_array_equal

from fastsim.files import load_array, load_codebook, load_matrices


@pytest.mark.parametrize("dtype", ["<c16", ">c16", ">c8", ">f4", "<f2", ">i2", "u1", "?", "G"])
@pytest.mark.parametrize("order", "CF")
def test_npy_of_any_type_and_order_gives_a_clean_array(tmp_path, rng, dtype, order):
    stored = rng.integers(0, 100, (2, 3, 4)).astype(dtype, order=order)
    loaded = load_array(save_npy(tmp_path, stored))
    assert_array_equal(loaded, stored)
    assert loaded.dtype == (complex if stored.dtype.kind == "c" else float)
    assert loaded.flags.c_contiguous and loaded.flags.writeable


@pytest.mark.parametrize("form", NAMED_FORMATS)
def test_the_only_fitting_variable_is_taken_under_any_file_name(tmp_path, rng, form):
    target = complex_normal(rng, 2, 3, 4)
    path = save(tmp_path, form, note="some text", carrier=28e9, target=target)
    path = path.rename(tmp_path / f"données d'été{path.suffix.upper()}")
    assert_array_equal(load_array(path), target)


@pytest.mark.parametrize("form", ["npz", "v7"])
def test_several_candidates_are_listed(tmp_path, rng, form):
    first, second = rng.normal(size=(2, 3)), rng.normal(size=(2, 3, 4))
    path = save(tmp_path, form, first=first, second=second)
    with refused("'first' (2x3 real)", "'second'", "set variable"):
        load_array(path)
    with refused("no variable 'third'", "'first'"):
        load_array(path, variable="third")
    with refused("not a 2-D array"):
        load_array(path, variable="second", ndim=2)
    assert_array_equal(load_array(path, variable="second"), second)
    assert_array_equal(load_array(path, ndim=2), first)


def test_matlab_axes_of_size_one_are_restored_or_removed(tmp_path):
    path = save(tmp_path, "v7", row=np.arange(3.0))
    assert [load_array(path, ndim=n).shape for n in (1, 2, 3)] == [(3,), (1, 3), (1, 3, 1)]


@pytest.mark.parametrize("form", MATLAB_FORMATS)
def test_struct_fields_are_variables(tmp_path, rng, form):
    target = complex_normal(rng, 3, 2)
    path = save(tmp_path, form, results={"name": "run", "inner": {"T": target}}, other=np.eye(2))
    assert_array_equal(load_array(path, variable="results.inner.T"), target)


def test_separate_real_and_imaginary_variables_are_joined(tmp_path, rng):
    target = complex_normal(rng, 3, 2)
    path = save(tmp_path, "v7", hmat_re=target.real, hmat_im=target.imag)
    assert_array_equal(load_array(path), target)
    assert_array_equal(load_array(path, variable="hmat_im"), target.imag)


@pytest.mark.parametrize("form", MATLAB_FORMATS)
def test_a_cell_of_dense_and_sparse_matrices(tmp_path, rng, form):
    hops = [complex_normal(rng, 4, 2), np.triu(complex_normal(rng, 3, 4)), np.zeros((2, 3))]
    stored = [hops[0], *map(scipy.sparse.csc_matrix, hops[1:])]
    loaded = load_matrices(save(tmp_path, form, hops=stored, response=np.eye(2)))
    for actual, expected in zip(loaded, hops, strict=True):
        assert_array_equal(actual, expected, strict=True)


def test_a_cell_with_something_else_in_it_names_the_entry(tmp_path):
    with refused("'hops{2}'", "text"):
        load_matrices(save(tmp_path, "v7", hops=[np.eye(2), "oops"], response=np.eye(2)))


@pytest.mark.parametrize("reader", [load_array, load_matrices, load_codebook])
def test_a_scalar_does_not_stand_in_for_an_unusable_variable(tmp_path, reader):
    with refused("nothing in it", "'wanted'"):
        reader(save(tmp_path, "v7", wanted="text", beta=2j))


def test_the_stacking_axis_is_inferred_only_if_one_gives_square_matrices(tmp_path, rng):
    hops = complex_normal(rng, 3, 4, 4)
    assert_array_equal(load_matrices(save_npy(tmp_path, hops)), hops)
    assert_array_equal(load_matrices(save(tmp_path, "v7", W=hops.transpose(1, 2, 0))), hops)
    for shape in [(4, 4, 4), (2, 3, 4)]:
        stack = complex_normal(rng, *shape)
        path = save_npy(tmp_path, stack)
        with refused("set axis"):
            load_matrices(path)
        assert_array_equal(load_matrices(path, axis=-1)[1], stack[:, :, 1])


def test_numbered_variables_come_in_numeric_order(tmp_path):
    hops = {f"sim1_hop_{n}": np.full((2, 2), n) for n in range(11, 0, -1)}
    assert [hop[0, 0] for hop in load_matrices(save(tmp_path, "npz", **hops))] == [*range(1, 12)]
    path = save(tmp_path, "npz", **hops, sim1_xy_0=np.eye(2), sim1_xy_1=np.eye(2), sim2_hop_1=[[7]])
    with refused("'sim1_hop'", "'sim1_xy'"):
        load_matrices(path)
    assert len(load_matrices(path, variable="sim1_hop_")) == 11
    assert_array_equal(load_matrices(path, variable="sim2_hop"), [[[7]]])
    del hops["sim1_hop_4"]
    with refused("number 4"):
        load_matrices(save(tmp_path, "npz", **hops))


def test_hdf5_never_reads_another_file(tmp_path):
    other, raw, path = tmp_path / "other.h5", tmp_path / "raw.bin", tmp_path / "links.mat"
    with h5py.File(other, "w") as file:
        file["x"] = np.ones((2, 2))
    np.ones(4).tofile(raw)
    with matlab_hdf5(path) as file:
        file["linked"] = h5py.ExternalLink(str(other), "x")
        file["soft"] = h5py.SoftLink("/linked")
        file.create_dataset("stored", (2, 2), "f8", external=[(str(raw), 0, 32)])
        layout = h5py.VirtualLayout((2, 2), "f8")
        layout[:] = h5py.VirtualSource(str(other), "x", (2, 2))
        file.create_virtual_dataset("virtual", layout)
    names = ["linked", "soft", "stored", "virtual"]
    with refused(*(f"'{name}' (link to other data" for name in names)):
        load_array(path)


def test_plain_hdf5_is_not_taken_for_matlab(tmp_path):
    with h5py.File(tmp_path / "plain.mat", "w") as file:
        file["x"] = np.arange(6).reshape(2, 3)
    assert_array_equal(load_array(tmp_path / "plain.mat"), [[0, 1, 2], [3, 4, 5]])


@pytest.mark.parametrize("form", ["v7", "v7.3"])
def test_nested_cells(tmp_path, rng, form):
    layers, response = complex_normal(rng, 2, 3, 3), complex_normal(rng, 2, 2)
    path = save(tmp_path, form, layers=[list(layers)], G=[response])
    for variable in ("layers", "layers{1}"):
        assert_array_equal(load_matrices(path, variable=variable), layers)
    assert_array_equal(load_array(path, variable="G"), response, strict=True)


def test_struct_arrays_yield_to_plain_variables(tmp_path, rng):
    hops = complex_normal(rng, 3, 2, 2)
    path = save(tmp_path, "v7", layer=StructArray({"W": hop} for hop in hops), target=np.eye(2))
    assert_array_equal(load_matrices(path), [np.eye(2)])
    assert_array_equal(load_array(path), np.eye(2))
    assert_array_equal(load_matrices(path, variable="layer.W"), hops)
    assert_array_equal(load_array(path, variable="layer(2).W"), hops[1])


def test_matlab_v4(tmp_path, rng):
    target = complex_normal(rng, 2, 3).astype("c8")
    scipy.io.savemat(path := tmp_path / "old.mat", {"note": "text", "T": target}, format="4")
    assert_array_equal(load_array(path), target)
    path.write_bytes(path.read_bytes()[:-1])
    with refused("v4", "cut short"):
        load_array(path)


def test_a_whole_real_part_does_not_round_the_imaginary_one(tmp_path):
    """MATLAB may store each part of a double array in the smallest type that holds it."""
    real, imaginary = [2**24 + 1, -3], [0.1, -0.0]
    path = save(tmp_path, "v6", x=np.array(real) + 1j)
    stored = path.read_bytes()[136:-48] + struct.pack("2I2i2I2d", 5, 8, *real, 9, 16, *imaginary)
    path.write_bytes(path.read_bytes()[:128] + struct.pack("2I", 14, len(stored)) + stored)
    loaded = load_array(path, ndim=1)
    assert (loaded.real.tolist(), loaded.imag.tolist()) == (real, imaginary)
    assert np.signbit(loaded.imag[1])


def test_a_matlab_object_does_not_block_the_other_variables(tmp_path):
    """A string or a table has no shape in its header, but the names of its type."""

    def element(form, data):
        return struct.pack("2I", form, len(data)) + data + bytes(-len(data) % 8)

    data = (path := save(tmp_path, "v6", x=np.eye(2))).read_bytes()
    names = b"".join(element(1, name) for name in (b"note", b"MCOS", b"string"))
    path.write_bytes(data + element(14, element(6, struct.pack("2I", 17, 0)) + names + data[128:]))
    assert_array_equal(load_array(path), np.eye(2))
    with refused("'note' (MATLAB object)"):
        load_array(path, variable="note")


def test_files_written_by_matlab_agree_with_scipy():
    """SciPy ships samples from several MATLAB versions, in both byte orders."""
    folder = Path(scipy.io.__file__).parent / "matlab/tests/data"
    kinds = ["3dmatrix", "complex", "double", "matrix", "minus", "sparse", "sparsecomplex"]
    paths = [path for kind in kinds for path in folder.glob(f"test{kind}_[67]*.mat")]
    if not paths:
        pytest.skip("this SciPy was installed without its test data")
    paths += folder.glob("test[cdm]*_4*.mat")
    for path in [
        *(path for path in paths if "multi" not in path.name),
        folder / "logical_sparse.mat",
    ]:
        ((name, _, _),) = scipy.io.whosmat(path)
        expected = scipy.io.loadmat(path)[name]
        dense = expected.toarray() if scipy.sparse.issparse(expected) else expected
        assert_array_equal(load_array(path), dense)


@pytest.mark.skipif(not shutil.which("octave"), reason="GNU Octave is not installed")
def test_files_written_by_octave(tmp_path):
    script = """hops = {single([1 2; 3 4i]), sparse([0 5i; 6 0]), int8([1 2]), [1 0] > 0};
        save -v7 new.mat hops; save -v6 old.mat hops; save -text text.mat hops"""
    subprocess.run(
        ["octave", "-qf", "--eval", script], cwd=tmp_path, check=True, capture_output=True
    )
    for name in ("new.mat", "old.mat"):
        loaded = [matrix.tolist() for matrix in load_matrices(tmp_path / name)]
        assert loaded == [[[1, 2], [3, 4j]], [[0, 5j], [6, 0]], [[1, 2]], [[1, 0]]]
    with refused("save -v7"):
        load_matrices(tmp_path / "text.mat")


def test_the_tu_berlin_stack(outside_data):
    path = outside_data / "SIM_training_CST_single_zeta_Nx_4_28_GHz.mat"
    layers = load_matrices(path)
    with h5py.File(path) as file:
        response, last = file["G"][...], file[file["Upsilon"][0, -1]][...]
    assert len(layers) == 13
    assert_array_equal(layers[-1], last.view(complex).T)
    assert_array_equal(load_array(path, ndim=2), response.view(complex).T)
