"""The quick kernel-level loop: ``pytest bench/test_kernels.py``.

Add ``--benchmark-autosave`` before a change and ``--benchmark-compare`` after it, or
``--benchmark-disable`` to run everything once, untimed.
"""

from typing import Any

import numpy as np
import pytest

from bench.cases import CASES, DTYPES
from bench.peers import jobs
from bench.peers.race import check_equal
from bench.peers.sweep import Layout, make_sweep
from bench.peers.tuning import Grouped

# Sixteen slots fill every lane of two threads; more would only repeat the same work.
KERNEL_CASES = {name: case.first(min(case.slots, 16)) for name, case in CASES.items()}


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("name", KERNEL_CASES)
def test_value_and_grad(benchmark: Any, name: str, dtype: str, threads: int) -> None:
    case = KERNEL_CASES[name]
    job = jobs.fastsim_gradient(case, dtype, threads)
    benchmark.group = f"value_and_grad: {case.title}"
    benchmark.extra_info.update(job.facts)
    result = benchmark(job.call)

    one_slot = case.first(1).batch
    peer = Grouped("NumPy", make_sweep(case, "fft", "complex128"), Layout(1, 1, 1), one_slot)
    check_equal("fastsim", result, "NumPy", peer.value_and_grad(case.phases()), dtype)


@pytest.mark.parametrize("name", ["sim2-paper", "sim1", "unbatched"])
def test_response(benchmark: Any, name: str) -> None:
    case = KERNEL_CASES[name]
    benchmark.group = "response"
    assert benchmark(case.stack().response, case.phases()).shape == case.target().shape


@pytest.mark.parametrize("dtype", DTYPES)
def test_fit_steps(benchmark: Any, dtype: str) -> None:
    case = KERNEL_CASES["sim2-paper"]
    benchmark.group = "50 steps of QAT-GD"
    phases = benchmark(jobs.fastsim_fit(case, dtype, 2, 50).call)
    plan = case.plan("complex128", 1)
    assert np.all(plan.value_and_grad(phases)[0] < plan.value_and_grad(case.phases())[0])
