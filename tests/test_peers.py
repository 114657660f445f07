"""The peers compute what fastsim does, and the comparison notices when they do not."""

import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_limits

from bench import compare
from bench.cases import CASES, DTYPES, QUICK_CASES, Case, Grid, sim2, wideband
from bench.peers import measure, qat, tuning
from bench.peers.race import MismatchError, check_equal
from bench.peers.sweep import FORMS, Layout, make_sweep
from fastsim import reference
from fastsim._fit.search.descent import Descent

pytestmark = pytest.mark.exhaustive

MODULATOR = QUICK_CASES["sim2-paper"]
UNEVEN = Case("uneven", Grid(3, 3), (Grid(2, 3), Grid(5, 1), Grid(5, 1)), "rows", 2, Grid(1, 2))
SMALL = {
    **QUICK_CASES,
    "uneven": UNEVEN,
    "widening": replace(UNEVEN, source=Grid(1, 2), probe=Grid(5, 1), gain="scalar"),
    "batched blocks": QUICK_CASES["sim1"].first(2),
}


def require(library):
    pytest.importorskip({"NumPy": "numpy", "PyTorch": "torch", "JAX": "jax"}[library])


@pytest.fixture(autouse=True)
def restore_thread_counts():
    with threadpool_limits(None):
        yield


def combinations():
    """Everything on NumPy and PyTorch. JAX compiles each, so the smoke run covers its others."""
    for name in SMALL:
        for form, dtype in zip(FORMS * 2, [*DTYPES, *DTYPES[::-1]], strict=True):
            yield from ((library, name, form, dtype) for library in ("NumPy", "PyTorch"))
    yield from (("JAX", "uneven", form, "complex128") for form in FORMS)
    yield "JAX", "batched blocks", "fft", "complex64"
    yield "JAX", "wideband", "dense", "complex64"


@pytest.mark.parametrize(("library", "name", "form", "dtype"), list(combinations()))
def test_peer_matches_the_reference(rng, library, name, form, dtype):
    require(library)
    case = SMALL[name]
    shape = (case.batch, case.planes[-1].size, case.source.size)
    target = rng.normal(size=shape) + 1j * rng.normal(size=shape)
    case = type("RandomTarget", (Case,), {"target": lambda _: target})(**vars(case))
    sweep, phases = make_sweep(case, form, dtype), case.phases()
    peer = tuning.Grouped(library, sweep, Layout(case.batch, 1, 1), case.batch)
    for angles in (phases, phases[:, ::-1]):  # twice, since buffers are reused
        result = peer.value_and_grad(angles.astype(sweep.start.real.dtype, order="C"))
        assert result[1].dtype == sweep.start.real.dtype
        check_equal(
            library, result, "reference", case.reference_value_and_grad(angles, target), dtype
        )


@pytest.mark.parametrize("layout", [(1, 2, 1), (2, 2, 1), (1, 3, 1), (2, 1, 2), (2, 1, 1, True)])
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("case", [MODULATOR, wideband(2, Grid(4, 3), layers=3, frequencies=4)])
def test_every_layout_covers_every_slot_and_frequency(layout, form, case):
    sweep, phases = make_sweep(case, form, "complex128"), case.phases()
    peer = tuning.Grouped("NumPy", sweep, Layout(*layout), case.batch)
    expected = case.reference_value_and_grad(phases, case.target())
    check_equal("NumPy", peer.value_and_grad(phases), "reference", expected, "complex128")


@pytest.mark.parametrize(("form", "slots"), [("fft", 128), ("dense", 16)])
def test_only_a_dense_peer_is_given_up_after_one_slow_trial(monkeypatch, form, slots):
    trials = iter([5.0])
    monkeypatch.setattr(tuning, "_trial", lambda *_: next(trials, 0.01))
    case = sim2(8, 8, 4, layers=2, slots=128)
    peer, _ = tuning.tune("NumPy", case, make_sweep(case, form, "complex128"), form, 2, 1.0)
    assert peer.slots == slots


def test_cases_hold_the_papers_targets():
    assert_allclose(CASES["sim2-paper"].target(), reference.ofdm_target(6, 16, 0), atol=1e-13)
    assert CASES["sim2-paper"].phases().shape == (16, 966)
    assert measure.dense_flops(CASES["sim2-paper"]) == 16 * 96 * (10 * 96 * 96 + 6 * 96)
    on_block = np.kron(np.eye(16), np.ones((6, 4))) == 1
    assert np.array_equal(CASES["sim1"].target()[0] != 0, on_block)


def literal_fit(case, slot, schedule, bits):
    hops = [case.hop(*pair) for pair in zip(case.planes, case.layers, strict=False)]
    hidden, target = case.phases()[slot], case.target()[slot]
    mean, square, iterates = 0, 0, []
    for step, (rate, quantized) in enumerate(
        zip(*map(schedule.column, ("rate", "quantized")), strict=True)
    ):
        phases = reference.quantize(hidden, bits) if quantized else hidden
        if step % schedule.gain_every == 0:
            gain = reference.beta(reference.response(hops, phases), target)
        loss, grad = reference.value_and_grad(hops, phases, target, readout=np.diag(gain))
        if quantized:
            iterates.append((loss, step, phases))
        mean, square = 0.8 * mean + 0.2 * grad, 0.99 * square + 0.01 * grad**2
        rate = rate * np.sqrt(1 - 0.99 ** (step + 1)) / (1 - 0.8 ** (step + 1))
        hidden = hidden - rate * mean / (np.sqrt(square) + qat.EPSILON)
    return min(iterates)[2]


@pytest.mark.parametrize("library", tuning.LIBRARIES)
def test_peer_fit_takes_the_steps_of_qat(monkeypatch, library):
    require(library)
    # Under a fresh row gain the last layer's slope is only rounding, which Adam must not amplify.
    monkeypatch.setattr(qat, "EPSILON", 1e-9)
    schedule = Descent(
        20,
        lambda step: {"rate": 0.1 + 0.01 * step, "quantized": step >= 8, "momentum_decay": 0.8},
        gain_every=3,
    )
    case = MODULATOR.first(2)
    sweep = make_sweep(case, "dense", "complex128")
    phases = tuning.Grouped(library, sweep, Layout(2, 1, 1), 2).fit(case.phases(), schedule, 8)
    assert_allclose(phases, [literal_fit(case, slot, schedule, 3) for slot in range(2)])


@pytest.mark.parametrize("part", [0, 1])
@pytest.mark.parametrize("factor", [1.001, np.nan])
def test_one_wrong_slot_is_a_mismatch(part, factor):
    expected, result = ([np.ones(200), np.ones((200, 5))] for _ in range(2))
    result[part][-1] *= factor
    with pytest.raises(MismatchError, match="JAX differs from fastsim"):
        check_equal("JAX", result, "fastsim", expected, "complex64")


@pytest.mark.parametrize("error", [0.02, 0.06, np.nan])
def test_a_different_fit_is_a_mismatch(error):
    with pytest.raises(MismatchError, match="NMSE"):
        measure.check_similar("JAX", error, 0.04)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--threads", "0"], "--threads is 0"),
        (["--quick", "--cases", "sim2-large"], "--quick has no sim2-large"),
        ([], "already holds results"),
    ],
)
def test_mistakes_are_refused_before_any_work(tmp_path, capsys, arguments, cause):
    require("PyTorch"), require("JAX")
    (tmp_path / "compare.json").write_text("kept")
    with pytest.raises(SystemExit, match="2"):
        compare.main([*arguments, "--out", str(tmp_path)])
    assert cause in capsys.readouterr().err
    assert (tmp_path / "compare.json").read_text() == "kept"


def test_a_folder_without_the_channels_is_refused(tmp_path, capsys):
    require("PyTorch"), require("JAX")
    with pytest.raises(SystemExit, match="2"):
        compare.main(["--data", str(tmp_path), "--threads", "1", "--out", str(tmp_path / "out")])
    assert "sionna_cdl_c.npy" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_smoke_run_writes_tables_data_and_plot(tmp_path):
    require("PyTorch"), require("JAX")
    command = [sys.executable, "-m", "bench.compare", "--quick", "--out", str(tmp_path)]
    command += ["--runs", "2", "--dtype", "complex64", "--cases", "race-rate", *compare.EXTRAS]
    run = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    (record,) = json.loads((tmp_path / "compare.json").read_text())["gradient"]
    peers = [peer["seconds"] for peer in record["peers"].values()]
    assert len(peers) == 6
    assert record["speedup"] == pytest.approx(min(peers) / record["fastsim"]["seconds"])
    assert run.stdout.strip() in (tmp_path / "compare.md").read_text(encoding="utf-8")
    assert "default call" in run.stdout and "Medians of 2" in run.stdout
    for name in ("races.png", "scaling.png"):
        assert (tmp_path / name).read_bytes().startswith(b"\x89PNG")
