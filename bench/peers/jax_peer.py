"""JAX under jit, with real and imaginary parts apart: XLA's real products are the faster ones."""

from functools import lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.numpy import fft

from bench.cases import Array
from bench.peers import optimisers, qat
from bench.peers.sweep import Head, Hop, Layout, Share, Sweep

jax.config.update("jax_enable_x64", True)

Pair = tuple[jax.Array, jax.Array]


def use_threads(threads: int) -> None:
    """XLA sizes its pool once, from the CPU affinity that the worker process sets."""


def make_peers(sweep: Sweep, layout: Layout) -> list["JaxPeer"]:
    return [_compiled_peer(sweep, layout.group)] * layout.workers


@lru_cache(maxsize=4)
def _compiled_peer(sweep: Sweep, slots: int) -> "JaxPeer":
    return JaxPeer(sweep, slots)


class JaxPeer:
    def __init__(self, sweep: Sweep, slots: int) -> None:
        self.sweep, self.hops = sweep, sweep.distinct_hops
        # Arguments rather than constants, which XLA would copy into the program.
        self.operands = [jnp.asarray(operand_of(hop)) for hop in self.hops]
        phases = np.zeros((1 if sweep.wideband else slots, sweep.size), sweep.start.real.dtype)
        example = phases, self.load(slice(slots))
        self.compiled = jax.jit(self._value_and_grad).lower(*example).compile()
        self.compiled_fit = jax.jit(self._fit, static_argnames="levels")
        self.descend = jax.jit(self._descend, static_argnums=(1, 2))

    def load(self, at: slice) -> Share:
        start, _, target = self.sweep.share(at)
        operands = [each[at] for each in self.operands] if self.sweep.wideband else self.operands
        return Share(pair(start), operands, pair(target))

    def value_and_grad(self, phases: Array, share: Share) -> tuple[Array, Array]:
        loss, grad = self.compiled(phases, share)
        return np.asarray(loss), np.asarray(grad)

    def fit(self, start: Array, share: Share, schedule: Any, levels: int) -> Array:
        stages = qat.stages(schedule, start.dtype)
        codes = self.compiled_fit(start, share, stages, levels=levels)
        return np.asarray(codes) * (2 * np.pi / levels)

    def _value_and_grad(self, phases: jax.Array, share: Share) -> Any:
        return self._evaluate(share, jnp.cos(phases), jnp.sin(phases), (0, 0), True)[:2]

    def _descend(self, share: Share, method: Any, objective: Any, run: Any) -> Any:
        """A whole stage is one compiled loop, whatever its length."""

        def through(phases: jax.Array, head: Head) -> Any:
            def split_head(field: Pair) -> Any:
                loss, slope, more = head(lax.complex(*field))
                return loss, (slope.real, slope.imag), more

            return self._through(share, jnp.cos(phases), jnp.sin(phases), split_head)

        fitted = partial(self._value_and_grad, share=share)
        return optimisers.descend(jnp, lax.fori_loop, fitted, through, method, objective, run)

    def _fit(self, start: jax.Array, share: Share, stages: Any, levels: int) -> Any:
        evaluate, target = partial(self._evaluate, share), share.target
        unset = jnp.zeros_like(target[0].sum(self.sweep.gain_axes, keepdims=True))
        state = qat.begin(start, (unset, unset), jnp)
        for quantized in (False, True):
            step = qat.stepper(evaluate, levels if quantized else None, start.dtype, jnp)
            state, _ = lax.scan(lambda *at, step=step: (step(*at), None), state, stages[quantized])
        return state.best_codes

    def _evaluate(self, share: Share, cos: Any, sin: Any, held: Any, refresh: Any) -> Any:
        def least_squares(field: Pair) -> Any:
            # The loss is stationary in the gain, and its own slope is known.
            target = share.target
            re, im = (part.reshape(target[0].shape) for part in field)
            total = partial(jnp.sum, axis=self.sweep.gain_axes, keepdims=True)
            best = [total(part) / total(re * re + im * im) for part in times((re, -im), target)]
            gain = jnp.where(refresh, best[0], held[0]), jnp.where(refresh, best[1], held[1])
            scaled = times(gain, (re, im))
            error = scaled[0] - target[0], scaled[1] - target[1]
            loss = jnp.sum(error[0] ** 2 + error[1] ** 2, axis=(0, 2, 3))
            return loss, times((2 * gain[0], -2 * gain[1]), error), gain

        return self._through(share, cos, sin, least_squares)

    def _through(self, share: Share, cos: Any, sin: Any, head: Head) -> Any:
        # Without the barrier XLA recomputes the sines inside every loop that reads them.
        cos, sin = lax.optimization_barrier((cos, sin))
        layers = [(cos[:, layer], sin[:, layer]) for layer in self.sweep.layers]
        field, pull_back = jax.vjp(partial(self._forward, share), layers)
        loss, adjoint, more = head(field)
        (slopes,) = pull_back(tuple(part.reshape(field[0].shape) for part in adjoint))
        grads = {
            layer.start: slope[1] * atoms[0] - slope[0] * atoms[1]
            for layer, atoms, slope in zip(self.sweep.layers, layers, slopes, strict=True)
        }
        return loss, jnp.concatenate([grads[start] for start in sorted(grads)], 1), more

    def _forward(self, share: Share, layers: list[Pair]) -> Pair:
        field = share.start
        for layer, hop in zip(layers, self.sweep.hops, strict=True):
            field = times(field, layer)
            if hop:
                field = cross(hop.kind, share.operands[self.hops.index(hop)], field)
        return field


def pair(values: Array) -> Pair:
    return jnp.asarray(values.real), jnp.asarray(values.imag)


def operand_of(hop: Hop) -> Array:
    if hop.kind == "fft":  # XLA's inverse transform always scales
        return hop.operand.mT * (hop.operand.shape[-2] * hop.operand.shape[-1])
    re, im = hop.operand.real, hop.operand.imag
    return np.block([[re, im], [-im, re]])


def times(a: Pair, b: Pair) -> Pair:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


def cross(kind: str, operand: jax.Array, field: Pair) -> Pair:
    rows, slots, atoms = shape = field[0].shape
    if kind == "fft":
        nx, ny = operand.shape[-2] // 2, operand.shape[-1] // 2
        grid = lax.complex(*field).reshape(rows, slots, ny, nx)
        spectrum = fft.fft(fft.fft(grid, 2 * nx).mT, 2 * ny) * operand
        out = fft.ifft(fft.ifft(spectrum)[..., :ny].mT)[..., :nx].reshape(shape)
        return out.real, out.imag
    if kind == "dense" and operand.ndim == 3:
        product = jnp.concatenate(field, -1).swapaxes(0, 1) @ operand
        return tuple(jnp.split(product.swapaxes(0, 1), 2, -1))
    both = jnp.concatenate(field, -1).reshape(*operand.shape[:-2], -1, 2 * atoms)
    re, im = jnp.split(both @ operand, 2, -1)
    if kind == "blocks":
        rows, re, im = rows // len(operand), re.swapaxes(0, 1), im.swapaxes(0, 1)
    return re.reshape(rows, slots, -1), im.reshape(rows, slots, -1)
