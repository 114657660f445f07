"""NumPy with a hand-written adjoint, on buffers that are allocated once."""

import math
from typing import Any

import numpy as np
from scipy import fft
from threadpoolctl import ThreadpoolController

from bench.cases import Array
from bench.peers import qat
from bench.peers.sweep import Hop, Layout, Sweep

_POOLS = ThreadpoolController()


def use_threads(threads: int) -> None:
    _POOLS.limit(limits=threads, user_api="blas")


def make_peers(sweep: Sweep, layout: Layout) -> list["NumpyPeer"]:
    return [NumpyPeer(sweep, layout) for _ in range(layout.workers)]


class NumpyPeer:
    def __init__(self, sweep: Sweep, layout: Layout) -> None:
        self.sweep, self.layout = sweep, layout
        dtype, rows, slots = sweep.start.dtype, len(sweep.start), layout.group
        self.coefficients, self.fields, self.padded = [], [], {}
        self.reverse: dict[Hop, Array] = {}
        for layer, hop in zip(sweep.layers, sweep.hops, strict=True):
            self.coefficients.append(np.empty((slots, layer.stop - layer.start), dtype))
            self.fields.append(np.empty((rows, *self.coefficients[-1].shape), dtype))
            if hop and hop.kind == "fft":
                self.padded[hop] = np.empty((rows, slots, *hop.operand.shape), dtype)
            elif hop and hop not in self.reverse:
                transposed = hop.operand.swapaxes(-1, -2)
                shared = hop.kind == "dense" and np.array_equal(transposed, hop.operand)
                self.reverse[hop] = hop.operand if shared else transposed.copy()
            if hop and hop.kind == "blocks":
                rows //= len(hop.operand)
        size = len(sweep.start) * max(layer.size for layer in self.coefficients)
        self.scratch = np.empty((2, max(size, sweep.target[:, :1].size * slots)), dtype)

    def load(self, target: Array) -> Array:
        return np.ascontiguousarray(target)

    def value_and_grad(self, phases: Array, target: Array) -> tuple[Array, Array]:
        return self.evaluate(target, np.cos(phases), np.sin(phases), None, True)[:2]

    def fit(self, start: Array, target: Array, schedule: Any, levels: int) -> Array:
        return qat.run(lambda *step: self.evaluate(target, *step), start, schedule, levels)

    def evaluate(
        self, target: Array, cos: Array, sin: Array, gain: Any, refresh: bool
    ) -> tuple[Array, Array, Array]:
        sweep = self.sweep
        steps = list(zip(sweep.layers, sweep.hops, self.coefficients, self.fields, strict=True))
        field = sweep.start[:, None]
        for layer, hop, coefficients, kept in steps:
            coefficients.real, coefficients.imag = cos[:, layer], sin[:, layer]
            field = _times(field, coefficients, kept)
            if hop:
                field = self._cross(hop, field, forward=True)

        response = field.reshape(target.shape)
        if refresh:
            overlap, energy = np.vecdot(response, target), np.vecdot(response, response).real
            gain = overlap[..., None].sum(sweep.gain_axes, keepdims=True)
            gain /= energy[..., None].sum(sweep.gain_axes, keepdims=True)
        error = np.multiply(response, gain, out=_view(self.scratch[1], target.shape))
        error -= target
        loss = np.vecdot(error, error).real.sum((0, 2))

        # The adjoint field is carried conjugated, so the way back needs no conjugates.
        adjoint = np.conjugate(error, out=error)
        adjoint *= -2 * gain
        adjoint = adjoint.reshape(*target.shape[:2], -1)
        grad = np.empty_like(cos)
        for layer, hop, coefficients, kept in reversed(steps):
            if hop:
                adjoint = self._cross(hop, adjoint, forward=False)
            grad[:, layer] = _times(adjoint, kept, kept).sum(0).imag
            if layer != sweep.layers[0]:
                adjoint = _times(adjoint, coefficients, _view(self.scratch[1], kept.shape))
        return loss, grad, gain

    def _cross(self, hop: Hop, field: Array, *, forward: bool) -> Array:
        rows, slots, atoms = field.shape
        if hop.kind == "fft":
            return self._convolve(hop, field)
        pair = hop.operand, self.reverse[hop]
        (matrix, transposed), buffer = pair if forward else pair[::-1], self.scratch[0]
        if hop.kind == "dense" and self.layout.flipped:
            out = _view(buffer, (len(transposed), rows * slots))
            np.matmul(transposed, field.reshape(-1, atoms).T, out=out)
            return out.T.reshape(rows, slots, -1)
        if hop.kind == "dense":
            out = _view(buffer, (rows * slots, matrix.shape[1]))
            return np.matmul(field.reshape(-1, atoms), matrix, out=out).reshape(rows, slots, -1)
        blocks = len(matrix)
        if forward:
            product = field.reshape(blocks, -1, atoms) @ matrix
            return product.swapaxes(0, 1).reshape(rows // blocks, slots, -1)
        apart = field.reshape(rows * slots, blocks, -1).swapaxes(0, 1)
        out = _view(buffer, (blocks, rows * slots, matrix.shape[2]))
        return np.matmul(apart, matrix, out=out).reshape(blocks * rows, slots, -1)

    def _convolve(self, hop: Hop, field: Array) -> Array:
        """In place, and along y only where the padding along x leaves something to transform."""
        padded = self.padded[hop]
        ny, nx = padded.shape[2] // 2, padded.shape[3] // 2
        padded[..., :ny, :nx] = field.reshape(*field.shape[:2], ny, nx)
        padded[..., ny:, :nx] = 0
        padded[..., nx:] = 0
        options = {"overwrite_x": True, "workers": self.layout.threads}
        fft.fft(padded[..., :nx], axis=-2, **options)
        fft.fft(padded, axis=-1, **options)
        padded *= hop.operand
        fft.ifft(padded, axis=-1, norm="forward", **options)
        fft.ifft(padded[..., :nx], axis=-2, norm="forward", **options)
        return padded[..., :ny, :nx]


def _times(field: Array, factor: Array, out: Array) -> Array:
    """``field * factor``, where `field` may be a crop of a grid, which flattening would copy."""
    grid = field.shape[2:]
    shaped = factor.reshape(*factor.shape[:-1], *grid)
    np.multiply(field, shaped, out=out.reshape(*out.shape[:2], *grid))
    return out


def _view(buffer: Array, shape: tuple[int, ...]) -> Array:
    return buffer[: math.prod(shape)].reshape(shape)
