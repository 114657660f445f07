"""PyTorch with autograd."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, fft

from bench.cases import Array
from bench.peers import optimisers, qat
from bench.peers.sweep import Head, Hop, Layout, Share, Sweep

use_threads = torch.set_num_threads


def make_peers(sweep: Sweep, layout: Layout) -> list["TorchPeer"]:
    return [TorchPeer(sweep)] * layout.workers


class TorchPeer:
    def __init__(self, sweep: Sweep) -> None:
        self.sweep = sweep
        self.operands = {
            hop: torch.from_numpy(hop.operand.mT.copy() if hop.kind == "fft" else hop.operand)
            for hop in sweep.distinct_hops
        }
        self.starts = sorted(layer.start for layer in sweep.layers)
        self.widths = np.diff([*self.starts, sweep.size]).tolist()

    def load(self, at: slice) -> Share:
        share, bands = self.sweep.share(at), at if self.sweep.wideband else slice(None)
        operands = {hop: operand[bands] for hop, operand in self.operands.items()}
        return Share(torch.from_numpy(share.start), operands, torch.from_numpy(share.target))

    def value_and_grad(self, phases: Array, share: Share) -> tuple[Array, Array]:
        angles = torch.from_numpy(phases)
        return self.evaluate(share, angles.cos(), angles.sin(), None, True)[:2]

    def fit(self, start: Array, share: Share, schedule: Any, levels: int) -> Array:
        # Arrays this small are updated faster by NumPy, on the memory that the tensors share.
        return qat.run(lambda *step: self.evaluate(share, *step), start, schedule, levels)

    descend = optimisers.descend_in_python

    def evaluate(
        self, share: Share, cos: Any, sin: Any, gain: Any, refresh: bool
    ) -> tuple[Array, Array, Tensor]:
        sweep, target, cos, sin = self.sweep, share.target, *map(torch.as_tensor, (cos, sin))
        coefficients = torch.complex(cos, sin).requires_grad_()
        response = self._forward(share, coefficients).reshape(target.shape)
        with torch.no_grad():  # the loss is stationary in the gain, and its own slope is known
            if refresh:
                conjugate = response.conj().resolve_conj()
                gain = (conjugate * target).sum(sweep.gain_axes, keepdim=True)
                gain /= (conjugate * response).sum(sweep.gain_axes, keepdim=True)
            error = (response * gain).sub_(target)
            loss = torch.view_as_real(error).flatten(2).square().sum((0, 2))
            error *= 2 * gain.conj()
        (slope,) = torch.autograd.grad(response, coefficients, error)
        return loss.numpy(), _by_phase(slope, cos, sin), gain

    def through(self, phases: Array, share: Share, head: Head) -> tuple[Array, Array, Any]:
        cos, sin = torch.from_numpy(np.cos(phases)), torch.from_numpy(np.sin(phases))
        coefficients = torch.complex(cos, sin).requires_grad_()
        response = self._forward(share, coefficients)
        loss, slope, more = head(response.detach().numpy())
        (slope,) = torch.autograd.grad(response, coefficients, torch.from_numpy(slope))
        return loss, _by_phase(slope, cos, sin), more

    def _forward(self, share: Share, coefficients: Tensor) -> Tensor:
        # One split, since the backward of each separate slice would fill a whole zero tensor.
        layers = dict(zip(self.starts, coefficients.split(self.widths, 1), strict=True))
        field = share.start
        for layer, hop in zip(self.sweep.layers, self.sweep.hops, strict=True):
            field = field * layers[layer.start]
            if hop:
                field = cross(hop, share.operands[hop], field)
        return field


def _by_phase(slope: Tensor, cos: Tensor, sin: Tensor) -> Array:
    return (slope.imag * cos).addcmul_(slope.real, sin, value=-1).numpy()


def cross(hop: Hop, operand: Tensor, field: Tensor) -> Tensor:
    rows, slots, atoms = field.shape
    if hop.kind == "dense" and operand.ndim == 3:
        return torch.bmm(field.transpose(0, 1), operand).transpose(0, 1)
    if hop.kind == "dense":
        return field @ operand
    if hop.kind == "blocks":
        product = field.reshape(len(operand), -1, atoms) @ operand
        return product.transpose(0, 1).reshape(rows // len(operand), slots, -1)
    # Axis by axis, so that rows of padding are not transformed, and always along the last.
    nx, ny = operand.shape[-2] // 2, operand.shape[-1] // 2
    spectrum = fft.fft(fft.fft(field.reshape(rows, slots, ny, nx), 2 * nx).mT, 2 * ny) * operand
    columns = fft.ifft(spectrum, norm="forward")[..., :ny]
    return fft.ifft(columns.mT, norm="forward")[..., :nx].reshape(field.shape)
