"""NumPy with a hand-written adjoint, on buffers that are allocated once."""

import math
from typing import Any

import numpy as np
from scipy import fft
from threadpoolctl import ThreadpoolController

from bench.cases import Array
from bench.peers import optimisers, qat
from bench.peers.sweep import Head, Hop, Layout, Share, Sweep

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
        for layer, hop in zip(sweep.layers, sweep.hops, strict=True):
            atoms = layer.stop - layer.start
            self.coefficients.append(np.empty((1 if sweep.wideband else slots, atoms), dtype))
            self.fields.append(np.empty((rows, slots, atoms), dtype))
            if hop and hop.kind == "fft":
                self.padded[hop] = np.empty((rows, slots, *hop.operand.shape[-2:]), dtype)
            if hop and hop.kind == "blocks":
                rows //= len(hop.operand)
        size = len(sweep.start) * max(field[0].size for field in self.fields)
        self.scratch = np.empty((2, max(size, sweep.target[:, :1].size * slots)), dtype)
        self.reverse = {hop: _reverse(hop) for hop in sweep.distinct_hops}

    def load(self, at: slice) -> Share:
        share, bands = self.sweep.share(at), at if self.sweep.wideband else slice(None)
        pairs = {hop: (there, self.reverse[hop][bands]) for hop, there in share.operands.items()}
        return share._replace(operands=pairs)

    def value_and_grad(self, phases: Array, share: Share) -> tuple[Array, Array]:
        return self.evaluate(share, np.cos(phases), np.sin(phases), None, True)[:2]

    def fit(self, start: Array, share: Share, schedule: Any, levels: int) -> Array:
        return qat.run(lambda *step: self.evaluate(share, *step), start, schedule, levels)

    descend = optimisers.descend_in_python

    def evaluate(
        self, share: Share, cos: Array, sin: Array, gain: Any, refresh: bool
    ) -> tuple[Array, Array, Array]:
        sweep, target = self.sweep, share.target
        response = self._forward(share, cos, sin).reshape(target.shape)
        if refresh:
            overlap, energy = np.vecdot(response, target), np.vecdot(response, response).real
            gain = overlap[..., None].sum(sweep.gain_axes, keepdims=True)
            gain /= energy[..., None].sum(sweep.gain_axes, keepdims=True)
        error = np.multiply(response, gain, out=_view(self.scratch[1], target.shape))
        error -= target
        loss = np.vecdot(error, error).real.sum((0, 2))
        adjoint = np.conjugate(error, out=error)
        adjoint *= -2 * gain
        return loss, self._backward(share, adjoint.reshape(*target.shape[:2], -1), cos), gain

    def through(self, phases: Array, share: Share, head: Head) -> tuple[Array, Array, Any]:
        response = self._forward(share, np.cos(phases), np.sin(phases))
        loss, slope, more = head(response.reshape(*response.shape[:2], -1))
        return loss, self._backward(share, -slope.conj(), phases), more

    def _steps(self) -> list[tuple[slice, Hop | None, Array, Array]]:
        sweep = self.sweep
        return list(zip(sweep.layers, sweep.hops, self.coefficients, self.fields, strict=True))

    def _forward(self, share: Share, cos: Array, sin: Array) -> Array:
        field = share.start
        for layer, hop, coefficients, kept in self._steps():
            coefficients.real, coefficients.imag = cos[:, layer], sin[:, layer]
            field = _times(field, coefficients, kept)
            if hop:
                field = self._cross(hop, share.operands[hop], field, forward=True)
        return field

    def _backward(self, share: Share, adjoint: Array, like: Array) -> Array:
        """The adjoint field is carried conjugated, so the way back needs no conjugates."""
        grad, summed = np.empty_like(like), (0, 1) if self.sweep.wideband else 0
        for layer, hop, coefficients, kept in reversed(self._steps()):
            if hop:
                adjoint = self._cross(hop, share.operands[hop], adjoint, forward=False)
            grad[:, layer] = _times(adjoint, kept, kept).sum(summed).imag
            if layer != self.sweep.layers[0]:
                adjoint = _times(adjoint, coefficients, _view(self.scratch[1], kept.shape))
        return grad

    def _cross(self, hop: Hop, pair: tuple[Array, Array], field: Array, *, forward: bool) -> Array:
        rows, slots, atoms = field.shape
        if hop.kind == "fft":
            return self._convolve(self.padded[hop], pair[0], field)
        (matrix, transposed), buffer = pair if forward else pair[::-1], self.scratch[0]
        if self.sweep.wideband and self.layout.flipped:
            out = _view(buffer, (slots, transposed.shape[1], rows))
            return np.matmul(transposed, field.transpose(1, 2, 0), out=out).transpose(2, 0, 1)
        if self.sweep.wideband:
            out = _view(buffer, (rows, slots, matrix.shape[2]))
            np.matmul(field.swapaxes(0, 1), matrix, out=out.swapaxes(0, 1))
            return out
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

    def _convolve(self, padded: Array, spectrum: Array, field: Array) -> Array:
        """In place, and along y only where the padding along x leaves something to transform."""
        ny, nx = padded.shape[2] // 2, padded.shape[3] // 2
        padded[..., :ny, :nx] = field.reshape(*field.shape[:2], ny, nx)
        padded[..., ny:, :nx] = 0
        padded[..., nx:] = 0
        options = {"overwrite_x": True, "workers": self.layout.threads}
        fft.fft(padded[..., :nx], axis=-2, **options)
        fft.fft(padded, axis=-1, **options)
        padded *= spectrum
        fft.ifft(padded, axis=-1, norm="forward", **options)
        fft.ifft(padded[..., :nx], axis=-2, norm="forward", **options)
        return padded[..., :ny, :nx]


def _reverse(hop: Hop) -> Array:
    """The operand of the way back. A symmetric one is shared, which spares the cache."""
    transposed = hop.operand.swapaxes(-1, -2)
    if hop.kind == "fft" or np.array_equal(transposed, hop.operand):
        return hop.operand
    return transposed.copy()


def _times(field: Array, factor: Array, out: Array) -> Array:
    """``field * factor``, where `field` may be a crop of a grid, which flattening would copy."""
    grid = field.shape[2:]
    shaped = factor.reshape(*factor.shape[:-1], *grid)
    np.multiply(field, shaped, out=out.reshape(*out.shape[:2], *grid))
    return out


def _view(buffer: Array, shape: tuple[int, ...]) -> Array:
    return buffer[: math.prod(shape)].reshape(shape)
