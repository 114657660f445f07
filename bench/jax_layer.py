"""Time the JAX adapter beside the same layer in plain JAX: python -m bench.jax_layer"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from bench import layers
from bench.cases import Case
from bench.peers.jax_peer import Pair, cross, operand_of, pair, times
from bench.peers.jobs import Job
from bench.peers.sweep import make_sweep
from fastsim.adapters.jax import propagate

# From the phases, the inputs and the layer's own arrays to the outputs' two parts.
Layer = Callable[[jax.Array, jax.Array, Any], Pair]


@jax.custom_jvp
def phasors(phases: jax.Array) -> Pair:
    """Computed once. XLA would do so again in every loop that reads them, and for their slopes."""
    return lax.optimization_barrier((jnp.cos(phases), jnp.sin(phases)))


@phasors.defjvp
def _turned(phases: tuple[jax.Array], turns: tuple[jax.Array]) -> tuple[Pair, Pair]:
    cos, sin = phasors(*phases)
    return (cos, sin), (-sin * turns[0], cos * turns[0])


def plain_layer(case: Case, form: str, dtype: str) -> tuple[Layer, Any]:
    """As the peer of `bench.compare`. Given more fields than inputs, it builds the response."""
    sweep = make_sweep(case, form, dtype)
    hops = sweep.distinct_hops

    def layer(phases: jax.Array, inputs: jax.Array, arrays: Any) -> Pair:
        start, operands = arrays

        def across(hop: Any, field: Pair) -> Pair:
            return cross(hop.kind, operands[hops.index(hop)], field)

        many = len(inputs) > len(start)
        if many:
            field = pair(start)
        elif len(set(case.planes)) == 1:
            field = across(sweep.hops[0], pair(inputs[:, None]))
        else:
            field = pair((inputs @ start[:, 0])[:, None])
        cos, sin = phasors(phases)
        ends = np.cumsum([each.size for each in case.layers])[:-1]
        for *atoms, hop in zip(jnp.split(cos, ends), jnp.split(sin, ends), sweep.hops, strict=True):
            field = across(hop, times(field, atoms))
        rows = field[0][:, 0], field[1][:, 0]
        return pair(inputs @ lax.complex(*rows)) if many else rows

    return layer, (jnp.asarray(sweep.start), [jnp.asarray(operand_of(hop)) for hop in hops])


def adapter(case: Case, threads: int) -> tuple[Layer, Any]:
    stack = case.stack()
    return lambda phases, inputs, _: pair(propagate(stack, phases, inputs, threads=threads)), None


def training_step(form: str, case: Case, fields: int, dtype: str, threads: int) -> Job:
    inputs, target = map(jnp.asarray, layers.inputs_and_target(case, fields, dtype))
    phases = jnp.asarray(case.phases()[0], inputs.real.dtype)
    layer, arrays = adapter(case, threads) if form == "fastsim" else plain_layer(case, form, dtype)

    def loss(phases: jax.Array, inputs: jax.Array, target: jax.Array, arrays: Any) -> Any:
        re, im = layer(phases, inputs, arrays)
        return jnp.sum((re - target.real) ** 2 + (im - target.imag) ** 2), lax.complex(re, im)

    step = jax.jit(jax.grad(loss, (0, 1), has_aux=True))

    def call() -> list[np.ndarray]:
        gradients, outputs = step(phases, inputs, target, arrays)
        return [np.asarray(part).view(phases.dtype)[None] for part in (outputs, *gradients)]

    call()
    return Job(call, 1)


if __name__ == "__main__":
    layers.compare(training_step, f"JAX {jax.__version__}", "python -m bench.jax_layer")
