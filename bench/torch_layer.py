"""Time SimLayer beside the same layer in plain PyTorch: python -m bench.torch_layer"""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from bench import layers
from bench.cases import Case
from bench.peers.jobs import Job
from bench.peers.sweep import make_sweep
from bench.peers.torch_peer import TorchPeer, cross
from fastsim.adapters.torch import SimLayer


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
        atoms = torch.complex(self.phases.cos(), self.phases.sin()).split(self.widths)
        for layer, hop in zip(atoms, self.sweep.hops, strict=True):
            field = self.across(hop, field * layer)
        return field[:, 0]


def training_step(form: str, case: Case, fields: int, dtype: str, threads: int) -> Job:
    torch.set_num_threads(threads)
    inputs, target = map(torch.from_numpy, layers.inputs_and_target(case, fields, dtype))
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


if __name__ == "__main__":
    layers.compare(training_step, f"PyTorch {torch.__version__}", "python -m bench.torch_layer")
