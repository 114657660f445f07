"""PyTorch with autograd."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, fft

from bench.cases import Array
from bench.peers import qat
from bench.peers.sweep import Hop, Layout, Sweep

use_threads = torch.set_num_threads


def make_peers(sweep: Sweep, layout: Layout) -> list["TorchPeer"]:
    return [TorchPeer(sweep)] * layout.workers


class TorchPeer:
    def __init__(self, sweep: Sweep) -> None:
        self.sweep, self.start = sweep, torch.from_numpy(sweep.start)[:, None]
        self.operands = {
            hop: self.load(hop.operand.T if hop.kind == "fft" else hop.operand)
            for hop in set(sweep.hops)
            if hop
        }
        self.starts = sorted(layer.start for layer in sweep.layers)
        self.widths = np.diff([*self.starts, max(layer.stop for layer in sweep.layers)]).tolist()

    def load(self, target: Array) -> Tensor:
        return torch.from_numpy(np.ascontiguousarray(target))

    def value_and_grad(self, phases: Array, target: Tensor) -> tuple[Array, Array]:
        angles = torch.from_numpy(phases)
        return self.evaluate(target, angles.cos(), angles.sin(), None, True)[:2]

    def fit(self, start: Array, target: Tensor, schedule: Any, levels: int) -> Array:
        # Arrays this small are updated faster by NumPy, on the memory that the tensors share.
        return qat.run(lambda *step: self.evaluate(target, *step), start, schedule, levels)

    def evaluate(
        self, target: Tensor, cos: Any, sin: Any, gain: Any, refresh: bool
    ) -> tuple[Array, Array, Tensor]:
        sweep, cos, sin = self.sweep, torch.as_tensor(cos), torch.as_tensor(sin)
        coefficients = torch.complex(cos, sin).requires_grad_()
        # One split, since the backward of each separate slice would fill a whole zero tensor.
        layers = dict(zip(self.starts, coefficients.split(self.widths, 1), strict=True))
        field = self.start
        for layer, hop in zip(sweep.layers, sweep.hops, strict=True):
            field = field * layers[layer.start]
            if hop:
                field = self._cross(hop, field)

        response = field.reshape(target.shape)
        with torch.no_grad():  # the loss is stationary in the gain, and its own slope is known
            if refresh:
                conjugate = response.conj().resolve_conj()
                gain = (conjugate * target).sum(sweep.gain_axes, keepdim=True)
                gain /= (conjugate * response).sum(sweep.gain_axes, keepdim=True)
            error = (response * gain).sub_(target)
            loss = torch.view_as_real(error).flatten(2).square().sum((0, 2))
            error *= 2 * gain.conj()
        (slope,) = torch.autograd.grad(response, coefficients, error)
        return loss.numpy(), (slope.imag * cos).addcmul_(slope.real, sin, value=-1).numpy(), gain

    def _cross(self, hop: Hop, field: Tensor) -> Tensor:
        operand, (rows, slots, atoms) = self.operands[hop], field.shape
        if hop.kind == "dense":
            return field @ operand
        if hop.kind == "blocks":
            product = field.reshape(len(operand), -1, atoms) @ operand
            return product.transpose(0, 1).reshape(rows // len(operand), slots, -1)
        # Axis by axis, so that rows of padding are not transformed, and always along the last.
        ny, nx = hop.operand.shape[0] // 2, hop.operand.shape[1] // 2
        spectrum = fft.fft(fft.fft(field.reshape(-1, ny, nx), 2 * nx).mT, 2 * ny) * operand
        columns = fft.ifft(spectrum, norm="forward")[..., :ny]
        return fft.ifft(columns.mT, norm="forward")[..., :nx].reshape(field.shape)
