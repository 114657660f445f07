"""All that an array file holds is used, is harmless, or is named to the user."""

import warnings
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io
from files.array_samples import NAMED_FORMATS, complex_normal, refused, save, save_npy, warned
from numpy.testing import assert_allclose, assert_array_equal

from fastsim import InputError, ModelWarning
from fastsim._cli import main
from fastsim.files import load_array, load_channels, load_codebook, load_matrices, read_codebook

pytestmark = pytest.mark.filterwarnings("error::fastsim.ModelWarning")

STATES = np.array([0.9, 0.8, 0.7, 0.6]) * np.exp(1j * np.deg2rad([10, 100, -170, -80]))
WITH_PARTS = "subcarrier,user,port,part"


@pytest.fixture
def h(rng):
    return complex_normal(rng, 8, 2, 3)


def saved_in_turn(folder, *arrays):
    with (path := folder / "several.npy").open("wb") as file:
        for array in arrays:
            np.save(file, array)
    return path


def hdf5(folder, **datasets):
    """Each is an array and its attributes."""
    with h5py.File(path := folder / "sample.h5", "w") as file:
        for name, (values, attributes) in datasets.items():
            file.create_dataset(name, data=values).attrs.update(attributes)
    return path


def append(path, data):
    path.write_bytes(path.read_bytes() + data)
    return path


def test_three_arrays_in_one_npy_file_are_said_and_can_be_named(tmp_path):
    path = saved_in_turn(tmp_path, [6e-8, 8e-8, 1e-7, 1.2e-7], np.angle(STATES), np.abs(STATES))
    with refused("3 arrays", "codebook.variable", "'arr_2'"):
        load_codebook(path, phase_unit="rad")
    states = load_codebook(path, variable="arr_1,arr_2", columns="phase_rad,amplitude_linear")
    assert_allclose(states, STATES)


def test_a_real_part_saved_before_its_imaginary_one(tmp_path, h):
    path = saved_in_turn(tmp_path, h.real, h.imag)
    for reader in (load_channels, load_array):
        with refused("2 arrays", "'arr_0'", "'arr_1'"):
            reader(path)
    assert_array_equal(load_channels(path, variable="arr_0,arr_1").pick(), h)


@pytest.mark.parametrize("other", [np.arange(8.0), 28e9, "text", {"scale": 2}])
def test_an_array_that_is_passed_over_is_named(tmp_path, h, other):
    path = saved_in_turn(tmp_path, h, other)
    with warned("2 arrays", "'arr_1'"):
        assert_array_equal(load_channels(path).pick(), h)
    assert_array_equal(load_channels(path, variable="arr_0").pick(), h)


def test_hops_saved_in_turn_are_a_series(tmp_path, rng):
    hops = complex_normal(rng, 12, 2, 2)
    path = saved_in_turn(tmp_path, *hops)
    assert_array_equal(load_matrices(path, variable="arr"), hops)
    with warned("12 arrays"):  # They could as well be the parts of fewer.
        load_matrices(path)


def saved_as(folder, form, h):
    if form == "v4":
        scipy.io.savemat(folder / "old.mat", {"H": h}, format="4")
        return folder / "old.mat"
    if form == "h5":
        return hdf5(folder, H=(h, {}))
    return save_npy(folder, h) if form == "npy" else save(folder, form, H=h)


@pytest.mark.parametrize("form", ["npy", "v4", "h5", *NAMED_FORMATS])
def test_nothing_is_appended_to_a_file_in_silence(tmp_path, rng, form):
    first, second = complex_normal(rng, 2, 3, 2)
    other = saved_as(tmp_path, form, second).read_bytes()
    path = saved_as(tmp_path, form, first)
    assert_array_equal(load_array(path), first)
    whole, trials = path.read_bytes(), 1 if form in ("h5", "v7.3") else 20
    noise = (rng.integers(1, 256, n, "u1").tobytes() for n in rng.integers(1, 300, trials))
    for tail in (other, other[: len(other) // 2], second.tobytes(), *noise):
        path.write_bytes(whole + tail)
        with pytest.raises((InputError, ModelWarning), match=r"byte|arrays|named 'H'|cut short"):
            load_array(path)


def test_trailing_bytes_are_counted_and_reach_each_reader(tmp_path, rng):
    values = complex_normal(rng, 8, 2, 2)
    path = append(save_npy(tmp_path, values), bytes(48))
    for reader in (load_array, load_matrices, lambda path: load_channels(path, ports=2).pick()):
        with warned("sample.npy", "48 byte(s)") as caught:
            assert_array_equal(reader(path), values)
        assert caught[0].filename == __file__
    with warned("sample.npy", "16 byte(s)"):
        assert_array_equal(load_codebook(append(save_npy(tmp_path, STATES), bytes(16))), STATES)


@pytest.mark.exhaustive
@pytest.mark.parametrize("version", ["earliest", "latest"])
@pytest.mark.parametrize("block", [0, 512])
def test_the_end_of_an_hdf5_file(tmp_path, version, block):
    with h5py.File(path := tmp_path / "a.h5", "w", libver=version, userblock_size=block) as file:
        file["x"] = np.eye(2)
    assert_array_equal(load_array(append(path, bytes(100))), np.eye(2))
    with warned("103 byte(s)"):
        load_array(append(path, b"abc"))


def test_what_else_an_archive_holds(tmp_path, h):
    plain = save_npy(tmp_path, h).read_bytes()
    with zipfile.ZipFile(path := tmp_path / "a.npz", "w") as archive:
        archive.writestr("H.npy", plain)
        archive.comment = b"measured on Monday"
    assert_array_equal(load_array(path), h)
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("H_imag", plain)
    with warned("'H_imag'", "left out"):
        load_array(path)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("H.npy", plain * 2)
    with refused(f"{len(plain):,} bytes follow the array 'H'"):
        load_array(path)
    with path.open("wb") as file:
        np.savez(file, real=h.real)
        np.savez(file, imag=h.imag)
    with warned("two calls of numpy.savez"):
        load_array(path)


@pytest.mark.parametrize("form", ["npz", "v4", "v6", "v7"])
def test_of_two_variables_of_one_name_the_last_is_read_with_a_warning(tmp_path, rng, form):
    first, last = complex_normal(rng, 2, 3, 2)
    if form == "npz":
        path = save(tmp_path, form, H=first)
        with warnings.catch_warnings(action="ignore"), zipfile.ZipFile(path, "a") as archive:
            archive.write(save_npy(tmp_path, last), "H.npy")
    else:
        later = saved_as(tmp_path, form, last).read_bytes()[0 if form == "v4" else 128 :]
        path = append(saved_as(tmp_path, form, first), later)
    with warned("2 variables are named 'H'"):
        assert_array_equal(load_array(path, variable="H"), last)


def test_halves_whose_names_differ_in_case_are_not_mixed(tmp_path, h):
    path = save(tmp_path, "npz", H_re=h.real, h_im=2 * h.imag, h_re=2 * h.real, H_im=h.imag)
    channel = load_channels(path, variable="H")
    assert_array_equal(channel.pick(), h)
    assert "'H_re' is the real part and 'H_im' the imaginary" in channel.reading
    assert_array_equal(load_array(path, variable="h"), 2 * h)


@pytest.mark.parametrize("form", ["npz", "v7"])
@pytest.mark.parametrize("other", ["H_imag", "Hi", "imag_H", "H_phase_deg", "H_Q", "imag"])
def test_a_half_that_is_left_out_is_named(tmp_path, h, form, other):
    path = save(tmp_path, form, H=h.real, **{other: h.imag})
    with warned(f"'{other}'", "other half of 'H'"):
        load_array(path, variable="H")
    assert_array_equal(load_array(save(tmp_path, form, H=h, **{other: h.imag}), variable="H"), h)


def test_halves_that_cannot_be_joined(tmp_path, h):
    path = save(tmp_path, "npz", H_re=h.real, H_im=h.imag.ravel())
    with warned("'H_im' (48 real)"):
        load_array(path, ndim=3)
    assert_array_equal(load_array(path, variable="H_re"), h.real)
    for name in ("H_re", "H_abs"):
        with warned(f"'{name}' is named as a part"):
            load_channels(save(tmp_path, "npz", **{name: h.real}))


@pytest.mark.parametrize("form", ["npz", "v7"])
def test_a_factor_beside_a_variable_is_named(tmp_path, h, form):
    counts = np.round(1000 * h.real).astype("i2")
    for values, name in [(h, "scale_factor"), (h, "H_scale"), (counts, "gain"), (counts, "offset")]:
        with warned(f"'{name}'", "not applied"):
            load_channels(save(tmp_path, form, H=values, **{name: 1e-3}), ports=3, users=2)
    harmless = {"gain": 3.0, "scale": 1.0, "plot_scale": 2.0, "G_scale": 2.0, "fc": 28e9, "i": 4}
    path = save(tmp_path, form, H=h.real, phases=np.ones(5), **harmless)
    assert not load_channels(path, ports=3, users=2).doubts


def test_packed_values_are_unpacked_whatever_their_type(tmp_path, rng):
    values, datasets = complex_normal(rng, 8, 2, 3), {}
    parts = np.stack([values.real, values.imag], -1)
    for dtype in ["u1", ">i2", "i4", "f4"]:
        low, high = (np.iinfo(dtype).min, np.iinfo(dtype).max) if dtype != "f4" else (-500, 500)
        scale = np.ptp(parts) / (high - low) * rng.uniform(1.1, 2)
        offset = parts.min() - scale * (low + 1)
        attributes = {"scale_factor": [scale], "add_offset": offset, "_FillValue": low}
        datasets[f"H{len(datasets)}"] = np.round((parts - offset) / scale).astype(dtype), attributes
    path = hdf5(tmp_path, **datasets)
    for name, (_, attributes) in datasets.items():
        channel, (scale,) = (
            load_channels(path, variable=name, layout=WITH_PARTS),
            attributes["scale_factor"],
        )
        assert_allclose(channel.pick(), values, rtol=0, atol=0.71 * scale)
        assert f"scale_factor, {scale:.7g}" in channel.reading and "add_offset" in channel.reading


PAIRS = np.array([(100, -200), (300, 400)], [("r", "i2"), ("i", "i2")])
BYTES = np.array([1, -1], "i1")


@pytest.mark.parametrize(
    ("stored", "attributes", "expected"),
    [
        (PAIRS, {"scale_factor": 0.01}, [1 - 2j, 3 + 4j]),
        (
            BYTES,
            {"_Unsigned": "true", "scale_factor": "0.5", "valid_range": [0, 255]},
            [0.5, 127.5],
        ),
        (BYTES, {"add_offset": 3, "seed": 7, "carrier_hz": 28e9, "long_name": "x"}, [4, 2]),
        ([0.5, 2], {"_FillValue": np.nan, "units": "m", "snr_db": 20, "gain": 1.0}, [0.5, 2]),
    ],
)
def test_attributes_that_are_used_or_harmless(tmp_path, stored, attributes, expected):
    assert_allclose(load_array(hdf5(tmp_path, x=(stored, attributes))), expected)


def test_each_half_has_its_own_factor(tmp_path):
    path = hdf5(tmp_path, x_re=(BYTES, {"scale_factor": 2}), x_im=(BYTES, {"scale_factor": 3}))
    assert_array_equal(load_array(path), [2 + 3j, -2 - 3j])


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("stored", "attributes", "cause"),
    [
        (BYTES, {"_FillValue": -1, "scale_factor": 0.1}, "_FillValue, -1"),
        (np.array([1, -999.9], "f4"), {"missing_value": [5, -999.9]}, "missing_value"),
        (BYTES, {"scale_factor": [1, 2]}, "not one real number"),
        (BYTES, {"scale_factor": 1j}, "not one real number"),
        (PAIRS, {"_FillValue": PAIRS[1]}, "_FillValue, 400"),
        (PAIRS, {"add_offset": 1}, "two parts"),
    ],
)
def test_attributes_that_refuse_their_own_variable(tmp_path, stored, attributes, cause):
    path = hdf5(tmp_path, x=(stored, attributes), y=(np.eye(2), {}))
    with refused("'x'", cause):
        load_array(path, variable="x")
    assert_array_equal(load_array(path, variable="y"), np.eye(2))


@pytest.mark.parametrize(
    ("stored", "attributes"),
    [
        ([0.5, 2], {"Scale": 0.1}),
        ([0.5, 2], {"gain_db": 3}),
        ([0.5, 2], {"scale": "log"}),
        ([0.5, 2], {"valid_max": 1}),
        ([0.5, 0], {"_FillValue": 0}),
        ([0.5, 2], {"units": "dB"}),
        ([0.5j, 2], {"Unit": "mV"}),
        (BYTES, {"fraction_bits": 7}),
        (BYTES, {"counts_per_volt": np.arange(100)}),
    ],
    ids=str,
)
def test_attributes_that_are_named(tmp_path, stored, attributes):
    ((name, value),) = attributes.items()
    with warned("'x'", value if "nit" in name else name):
        assert_array_equal(load_array(hdf5(tmp_path, x=(stored, attributes))), stored)


@pytest.mark.exhaustive
def test_a_factor_on_a_group_and_entries_that_were_never_written(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file["run/inner/x"] = np.eye(2)
        file["run"].attrs["scale_factor"] = 0.1
        file.create_dataset("chunks", (4, 2), "f8", chunks=(1, 2), compression="gzip")[:3] = 1
        file.create_dataset("filled", (4, 2), "f4", fillvalue=9.96921e36)[:3] = 1
        file.create_dataset("blank", (4, 2), "f8")
    causes = {"run/inner/x": "'scale_factor'", "filled": "2 number(s)"}
    for name in ("run/inner/x", "chunks", "filled", "blank"):
        with warned(f"'{name}'", causes.get(name, "never written")):
            load_matrices(path, variable=name)


def test_a_channels_axes_are_those_that_the_file_names(tmp_path, rng):
    stored = complex_normal(rng, 3, 3, 3)
    with h5py.File(path := tmp_path / "a.nc", "w") as file:
        file["H"] = stored
        for axis, name in zip(file["H"].dims, ["tx", "frequency", "users"], strict=True):
            scale = file.create_dataset(name, (3,), "f4")
            scale.make_scale("This is a netCDF dimension but not a netCDF variable.         3")
            axis.attach_scale(scale)
    assert_array_equal(load_array(path), stored)
    assert_array_equal(load_channels(path).pick(), stored.transpose(1, 2, 0))
    with warned("port,subcarrier,user", "channel.layout is fastsim"):
        assert_array_equal(load_channels(path, layout="fastsim").pick(), stored)


def test_an_atoms_units_and_packing_are_used(tmp_path):
    hundredths = np.round(np.angle(STATES, deg=True) * 100).astype("i2")
    path = hdf5(
        tmp_path,
        phase=(np.c_[hundredths, -hundredths], {"units": "degrees", "scale_factor": 0.01}),
        amplitude=(20 * np.log10(abs(np.c_[STATES, STATES])), {"units": "dB"}),
        frequency=([28.0, 28000.0], {"units": "GHz"}),
    )
    atom = read_codebook(path, frequency_hz=28e9)
    assert_allclose(atom.states, STATES)
    assert "scale_factor, 0.01" in atom.reading and not atom.doubts
    with refused("is in deg", "codebook.phase_unit"):
        load_codebook(hdf5(tmp_path, x=([0.0, 3.0], {"units": "deg"})), phase_unit="rad")
    with warned("'states' has the units 'dB'"):
        load_codebook(hdf5(tmp_path, states=(STATES, {"units": "dB"})))
    table = hdf5(tmp_path, x=(np.c_[abs(STATES), np.angle(STATES)], {"units": "dB, deg"}))
    with warned("units 'dB, deg'"):
        load_codebook(table, columns="amplitude_linear,phase_rad")


def test_classic_netcdf_is_named(tmp_path):
    with scipy.io.netcdf_file(tmp_path / "a.nc", "w") as file:
        file.createDimension("x", 2)
    with refused("classic netCDF"):
        load_array(tmp_path / "a.nc")


def test_the_command_line_gives_a_channels_doubts(tmp_path, h, capsys):
    path = append(save_npy(tmp_path, h), bytes(48))
    keys = ["--set=effort=0.01", "--set=sim1.layers=2", "--set=sim2.layers=2", "--no-report"]
    assert main(["run", "--channel", str(path), *keys, "--out", str(tmp_path / "run")]) == 0
    said = capsys.readouterr().out.splitlines()
    (line,) = [line for line in said if "48 byte(s) follow" in line]
    assert line.startswith("Warning:")


def test_other_projects_files_draw_no_warning(outside_data):
    wanted = {
        "SIM_training_CST_single_zeta_Nx_4_28_GHz.mat": "G",
        "sionna_ofdm.npz": "grid",
        "t_y_x.mat": "t_y_x_amp_dB",
        "mumiso_channels.npy": None,
    }
    for name, variable in wanted.items():
        assert load_array(outside_data / name, variable=variable).size
