"""Time SimLayer beside the same layer in plain PyTorch: python -m bench.torch_layer

A call is the forward pass, a squared error in PyTorch, and the backward pass to the phases and the
inputs. Each engine has its own process, with the same precision and threads.
"""

import argparse
import sys
from contextlib import closing
from typing import Any

import numpy as np
import torch
from torch import Tensor

import fastsim as fs
from bench.cases import DTYPES, Case, Grid, unbatched
from bench.peers.jobs import Job
from bench.peers.race import MismatchError, Race, check_equal
from bench.peers.sweep import make_sweep
from bench.peers.torch_peer import TorchPeer, cross
from bench.table import markdown_table
from fastsim.adapters.torch import SimLayer

# Each stack with its number of input fields.
_DEEP = unbatched(Grid(4, 4), Grid(15, 15, 4 / 9), layers=13)
FULL = (
    (_DEEP, 1),
    (_DEEP, 16),
    (_DEEP, 1024),
    (unbatched(Grid(12, 8), Grid(12, 8), layers=7), 64),
    (unbatched(Grid(32, 32), Grid(32, 32), layers=5), 64),
    *((unbatched(Grid(2, 2), Grid(side, side), layers=5), 1) for side in (200, 512, 1024)),
)
QUICK = (
    (unbatched(Grid(2, 2), Grid(5, 3, 4 / 9), layers=2), 16),
    (unbatched(Grid(4, 3), Grid(4, 3), layers=3), 5),
)


class PlainLayer(TorchPeer):
    """Autograd over dense or FFT hops. Given more fields than inputs, it builds the response."""

    def __init__(self, case: Case, form: str, dtype: str, phases: Tensor) -> None:
        super().__init__(make_sweep(case, form, dtype))
        self.start = torch.from_numpy(self.sweep.start)
        self.phases = phases.requires_grad_()
        self.equal_planes = len(set(case.planes)) == 1

    def __call__(self, inputs: Tensor) -> Tensor:
        if len(inputs) > len(self.start):
            return inputs @ self.from_first_layer(self.start)
        if self.equal_planes:
            return self.from_first_layer(self.across(self.sweep.hops[0], inputs[:, None]))
        return self.from_first_layer((inputs @ self.start[:, 0])[:, None])

    def across(self, hop: Any, field: Tensor) -> Tensor:
        return cross(hop, self.operands[hop], field)

    def from_first_layer(self, field: Tensor) -> Tensor:
        layers = torch.complex(self.phases.cos(), self.phases.sin()).split(self.widths)
        for layer, hop in zip(layers, self.sweep.hops, strict=True):
            field = self.across(hop, field * layer)
        return field[:, 0]


def training_step(form: str, case: Case, fields: int, dtype: str, threads: int) -> Job:
    """`form` is "fastsim", or the form of the plain layer's hops."""
    torch.set_num_threads(threads)
    draws = np.random.default_rng(0).normal(size=(2, fields, case.source.size, 2)) @ [1, 1j]
    inputs, target = (torch.from_numpy(part.astype(dtype)) for part in draws)
    phases = torch.from_numpy(case.phases()[0]).to(inputs.real.dtype)
    layer: Any
    if form == "fastsim":
        layer = SimLayer(case.stack(), phases=phases, dtype=phases.dtype, threads=threads)
    else:
        layer = PlainLayer(case, form, dtype, phases)
    inputs.requires_grad_()

    def call() -> list[np.ndarray]:
        outputs = layer(inputs)
        loss = torch.view_as_real(outputs - target).square().sum()
        by_phases, by_inputs = torch.autograd.grad(loss, [layer.phases, inputs])
        parts = torch.view_as_real(outputs.detach()), by_phases, torch.view_as_real(by_inputs)
        return [part.numpy()[None] for part in parts]

    call()
    return Job(call, 1)


def measure(race: Race, case: Case, fields: int, dtype: str) -> dict[str, str]:
    problem = case, fields, dtype, race.threads
    ours = race.enter("fastsim", "SimLayer", training_step, "fastsim", *problem)
    peers = [
        race.enter("PyTorch", f"plain {form}", training_step, form, *problem) for form in case.forms
    ]
    entries = [ours, *peers]
    for entry in entries:
        race.run(entry)
    worst = max(check_equal(one.name, one.result, ours.name, ours.result, dtype) for one in peers)
    race.time(entries)
    race.release(entries)
    atoms = case.layers[0]
    return {
        "case": f"{case.source.size} inputs, {len(case.layers)} layers of {atoms.nx} x {atoms.ny}",
        "fields": str(fields),
        "precision": dtype,
        "SimLayer, ms": f"{1e3 * ours.seconds:.2f}",
        "plain, ms": f"{1e3 * min(peer.seconds for peer in peers):.2f}",
        "speed-up": f"{min(peer.seconds for peer in peers) / ours.seconds:.1f}x",
        "difference": f"{worst:.0e}",
    }


def main(arguments: list[str] | None = None) -> None:
    cpus = fs.default_threads()
    parser = argparse.ArgumentParser(prog="python -m bench.torch_layer", description=__doc__)
    parser.add_argument("--threads", type=int, choices=range(1, cpus + 1), default=min(2, cpus))
    parser.add_argument("--quick", action="store_true", help="tiny cases, whose times mean nothing")
    options = parser.parse_args(arguments)
    cases, pace = (QUICK, (1, 0.002, 0.0)) if options.quick else (FULL, (5, 0.2, 0.12))
    with closing(Race(options.threads, *pace)) as race:
        try:
            rows = [measure(race, *case, dtype) for case in cases for dtype in DTYPES]
        except MismatchError as error:
            sys.exit(f"the layers disagree: {error}")
    print(f"PyTorch {torch.__version__}, fastsim {fs.__version__}, threads: {options.threads}.")
    print(f"The speed-up is over the faster plain layer.\n\n{markdown_table(rows)}")


if __name__ == "__main__":
    main()
