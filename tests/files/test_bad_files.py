import io
import multiprocessing
import os
import struct
import tracemalloc
import zipfile
import zlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
from files.array_samples import NAMED_FORMATS, complex_normal, matlab_hdf5, refused, save, save_npy
from numpy.testing import assert_array_equal

from fastsim import InputError, TooLargeError
from fastsim._base import machine
from fastsim._readers.arrays import child, variables, worker, worker_mat5
from fastsim.files import load_array, load_channels, load_codebook, load_matrices, read_toml

READERS = [load_array, load_matrices, load_channels, load_codebook, read_toml]
HUGE = (20_000, 20_000)


@pytest.mark.parametrize("reader", READERS)
def test_paths_that_are_not_readable_files(tmp_path, reader):
    (tmp_path / "empty.mat").touch()
    (tmp_path / "noise.mat").write_bytes(bytes(range(256)))
    os.mkfifo(tmp_path / "pipe")
    causes = {
        "empty.mat": "is empty",
        "noise.mat": "damaged",
        "pipe": "not a regular file",
        "": "folder",
        "line\nbreak.npy": "no such file",
        "null\0.npy": "no such file",
        "no bytes for \ud800.npy": "cannot spell",
        "data\\h.npy": "separated by /",
        "long" * 100: "cannot be read",
    }
    for name, cause in causes.items():
        with refused(str(tmp_path), cause):
            reader(tmp_path / name)
    with refused("must be a file name"):
        reader(3)


class TouchesWhenUnpickled:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_nothing_is_unpickled(tmp_path):
    objects = np.array([TouchesWhenUnpickled(tmp_path / "touched")])
    objects.dump(tmp_path / "dumped.npy")
    for path in (
        save_npy(tmp_path, objects),
        save(tmp_path, "npz", x=objects),
        tmp_path / "dumped.npy",
    ):
        with refused("pickle"):
            load_array(path)
    assert_array_equal(load_array(save(tmp_path, "npz", x=objects, y=np.eye(2))), np.eye(2))
    assert not (tmp_path / "touched").exists()


@pytest.mark.parametrize("bad", [np.nan, np.inf, complex(0, -np.inf)])
def test_entries_must_be_finite(tmp_path, bad):
    with refused("NaN or infinity", "[1, 0]"):
        load_array(save(tmp_path, "v7", x=np.array([[1, 2], [bad, 4]])))


def huge_file(folder, form):
    """A header that promises gigabytes, with nothing behind it."""
    path, header = folder / "huge", io.BytesIO()
    fields = {"descr": "<c16", "fortran_order": False, "shape": HUGE}
    np.lib.format.write_array_header_1_0(header, fields)
    if form == "npy":
        path.write_bytes(header.getvalue())
    elif form == "npz":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("x.npy", header.getvalue())
    elif form == "v7.3":
        with matlab_hdf5(path) as file:
            file.create_dataset("x", HUGE, "f8", compression="gzip")
    else:
        matrix = scipy.sparse.csc_matrix((3, 5)) if form == "sparse" else np.ones((3, 5))
        data = save(folder, "v6", x=[matrix] if form == "cell" else matrix).read_bytes()
        packed = zlib.compress(
            data[128:].replace(struct.pack("2i", 3, 5), struct.pack("2i", *HUGE))
        )
        path.write_bytes(data[:128] + struct.pack("2I", 15, len(packed)) + packed)
    return path


@pytest.mark.parametrize("form", ["npy", "npz", "v7", "cell", "sparse", "v7.3"])
def test_sizes_past_the_limit_are_refused_before_allocating(tmp_path, form):
    path = huge_file(tmp_path, form)
    tracemalloc.start()
    try:
        with refused("400,000,000 entries", "limit", error=TooLargeError):
            load_matrices(path)
        assert tracemalloc.get_traced_memory()[1] < 2**22
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("form", ["v7", "v7.3"])
def test_a_list_of_too_many_entries_does_not_block_the_rest(tmp_path, monkeypatch, form):
    for module in (variables, child):
        monkeypatch.setattr(module, "MAX_VARIABLES", 8)
    path = save(tmp_path, form, run={"log": [[1.0] * 5] * 5, "x": np.eye(2)}, y=[np.eye(3)] * 2)
    assert_array_equal(load_array(path), np.eye(2))
    assert len(load_matrices(path, variable="y")) == 2
    with refused("'run.log'", "past the limit"):
        load_matrices(path, variable="run.log")


def test_the_time_to_list_a_cell_grows_with_its_entries(tmp_path, monkeypatch):
    """Or the child would be stopped within the limit on entries, and the file be called damaged."""
    limits, listed = worker.Limits(variables.MAX_VARIABLES, 8), []
    monkeypatch.setattr(worker, "_limit", lambda *_: listed.append(limits.counts[True]))
    catalogue = worker_mat5.Catalogue(save(tmp_path, "v6", x=[1.0] * 2500), limits)
    with catalogue.file:
        catalogue.listing()
    assert np.diff([*listed, 2500]).max() <= 1000


def test_the_memory_limit_of_the_container_holds_for_files(tmp_path, monkeypatch):
    path = save_npy(tmp_path, np.ones((300, 300)))
    monkeypatch.setattr(machine, "_installed_memory", lambda: 2**20)
    with refused("300x300", "GiB", error=TooLargeError):
        load_array(path)


@pytest.mark.parametrize("reader", [load_codebook, read_toml])
def test_oversized_text_is_refused(tmp_path, reader):
    with (tmp_path / "big.txt").open("wb") as file:
        file.truncate(2**25)
    with refused("limit", error=TooLargeError):
        reader(tmp_path / "big.txt")


@pytest.mark.sampled("v6")
@pytest.mark.parametrize("form", ["npy", *NAMED_FORMATS])
def test_cut_or_corrupt_files_load_or_are_refused_in_one_line(tmp_path, rng, form):
    hops = complex_normal(rng, 2, 3, 3)
    if form == "npy":
        path = save_npy(tmp_path, hops)
    else:
        cell = [hops[0], scipy.sparse.csc_matrix(hops[1])]
        path = save(tmp_path, form, hops=hops if "npz" in form else cell)
    whole = np.frombuffer(path.read_bytes(), np.uint8)
    trials = 3 if form == "v7.3" else 200  # Each v7.3 file starts a process.
    for length in rng.integers(1, whole.size, trials):
        path.write_bytes(whole[:length].tobytes())
        with refused(path.name):
            load_matrices(path)
    for _ in range(trials):
        data = whole.copy()
        data[rng.integers(0, data.size, 2)] = rng.integers(0, 256, 2)
        path.write_bytes(data.tobytes())
        try:
            loaded = load_matrices(path)
        except InputError as error:
            assert str(error).isprintable()
        else:
            if form in ("npz", "compressed npz", "v7"):  # These carry checksums.
                assert_array_equal(loaded, hops)


def test_a_crash_of_the_hdf5_reader_is_a_refusal(tmp_path, monkeypatch):
    crashing = tmp_path / "crashing.py"
    crashing.write_text("import os, signal; os.kill(os.getpid(), signal.SIGKILL)")
    monkeypatch.setattr(child, "_WORKER", crashing)
    with refused("damaged", "status -9"):
        load_array(save(tmp_path, "v7.3", x=np.eye(2)))


@pytest.mark.exhaustive
def test_one_matlab_reader_serves_many_files_and_is_replaced_if_it_dies(tmp_path, monkeypatch):
    load_array(save(tmp_path, "v7", x=np.eye(2)))
    process = child._waiting[os.getpid(), "mat5"].process
    monkeypatch.chdir(tmp_path)
    assert_array_equal(load_array(save(Path(), "v7", x=np.eye(3))), np.eye(3))
    assert child._waiting[os.getpid(), "mat5"].process is process
    process.kill()
    process.wait()
    assert_array_equal(load_array("sample.mat"), np.eye(3))


@pytest.mark.parametrize(
    "form", ["threads", *{"fork"} & {*multiprocessing.get_all_start_methods()}]
)
def test_threads_and_forks_do_not_share_a_reader(tmp_path, form):
    paths = [save(tmp_path, "v7", x=n * np.eye(2)).rename(tmp_path / f"{n}.mat") for n in range(6)]
    load_array(paths[0])
    with (
        ThreadPoolExecutor(2)
        if form == "threads"
        else multiprocessing.get_context(form).Pool(2) as pool
    ):
        assert [each[0, 0] for each in pool.map(load_array, paths)] == [*range(6)]
    assert load_array(paths[5])[0, 0] == 5
