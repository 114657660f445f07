"""A stack as a JAX function, with fastsim's kernels forward and backward."""

from __future__ import annotations

import weakref
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fastsim._base import InputError, checks, import_extra, machine
from fastsim._stack import (
    Engine,
    NativePlans,
    Pass,
    Stack,
    engine_of,
    paired_axes,
    response_is_cheaper,
)
from fastsim.adapters._checks import require_stack

if TYPE_CHECKING:
    import jax
    import jax.numpy as jnp
    from jax.experimental import buffer_callback as callbacks
else:
    jax = import_extra("jax", "jax")
    jnp = jax.numpy
    callbacks = import_extra("jax.experimental.buffer_callback", "jax")

__all__ = ["propagate"]

_functions: weakref.WeakKeyDictionary[Stack, dict[int, Any]] = weakref.WeakKeyDictionary()


def propagate(
    stack: Stack,
    phases: jax.typing.ArrayLike,
    inputs: jax.typing.ArrayLike | None = None,
    *,
    threads: int | None = None,
) -> jax.Array:
    """Outputs `(..., out)` for phases `(..., size)` and inputs `(..., in)`; both get gradients.

    The leading axes broadcast, so batches pair up. Complex `phases` are the atoms' coefficients.
    Without `inputs`, the result is the response `(..., out, in)`. A wideband stack adds an axis of
    frequencies before `out`. The result is complex128 if either array is double, else complex64.

    It works under `jit`, `vmap`, and `grad` or `vjp` once, but not in forward mode.
    """
    require_stack(stack)
    threads, own = machine.resolve_threads(threads), _functions.setdefault(stack, {})
    if threads not in own:
        own[threads] = jax.jit(_Kernels(engine_of(stack), threads).propagate)
    fields = None if inputs is None else _array("inputs", inputs)
    result: jax.Array = own[threads](_array("phases", phases), fields)
    return result


def _array(name: str, given: Any) -> Any:
    if not isinstance(given, jax.Array):
        traced = any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(given))
        given = jnp.asarray(given) if traced else checks.numeric_array(name, given)
    if not jnp.issubdtype(given.dtype, jnp.number):
        raise InputError(f"{name} must be numbers, not {given.dtype}")
    return given


class _Kernels:
    """The operands of a pass have one rank, so the axes that `vmap` puts before them line up."""

    def __init__(self, engine: Engine, threads: int) -> None:
        self._engine = engine
        self._plans = {single: NativePlans(engine, single, threads) for single in (True, False)}
        self._swept: Any = jax.custom_vjp(lambda layers, inputs: self._outputs(layers, inputs))
        self._swept.defvjp(self._outputs_and_operands, self._gradients, symbolic_zeros=True)

    def propagate(self, layers: jax.Array, inputs: jax.Array | None) -> Any:
        engine = self._engine
        checks.require_last_axes("phases", layers, (engine.size,), "the layers end to end")
        dtype = jnp.result_type(layers, jnp.complex64, *([] if inputs is None else [inputs]))
        layers = layers.astype(dtype if jnp.iscomplexobj(layers) else jnp.finfo(dtype).dtype)
        if inputs is None:
            return self._swept(layers, None)
        checks.require_last_axes("inputs", inputs, (engine.inputs,), "one field in each row")
        inputs, rank = inputs.astype(dtype), len(paired_axes(layers.shape[:-1], inputs.shape[:-1]))
        if response_is_cheaper(engine, layers.shape, inputs.shape, paired=True):
            bands = "f" * len(engine.band_axes)
            return jnp.einsum(f"...{bands}oi,...i->...{bands}o", self._swept(layers, None), inputs)
        return self._swept(*(each[(None,) * (rank + 1 - each.ndim)] for each in (layers, inputs)))

    def _outputs(self, layers: jax.Array, inputs: jax.Array | None, keep: bool = False) -> Any:
        engine = self._engine
        shape = (*layers.shape[:-1], *engine.response_shape)
        if inputs is not None:
            lead = paired_axes(layers.shape[:-1], inputs.shape[:-1])
            shape = (*lead, *engine.band_axes, engine.outputs)
        result = jax.ShapeDtypeStruct(shape, jnp.result_type(layers, jnp.complex64))

        def forward(_: object, outputs: Any, *operands: Any) -> None:
            own, atoms, fields = _views((outputs, *operands))
            own[...] = self._pass(atoms, fields, own.dtype).forward(keep)

        return _on_host(forward, result, layers, inputs)

    def _outputs_and_operands(self, layers: Any, inputs: Any) -> Any:
        fields = None if inputs is None else inputs.value
        # What the residuals hold is known while tracing, and their values are not.
        wanted = () if inputs is not None and inputs.perturbed else None
        return self._outputs(layers.value, fields, keep=True), (layers.value, fields, wanted)

    def _gradients(self, residuals: Any, cotangent: Any) -> Any:
        layers, inputs, wanted = residuals
        if isinstance(cotangent, jax.custom_derivatives.SymbolicZero):
            return None, None
        results = [
            None if each is None else jax.ShapeDtypeStruct(each.shape, each.dtype)
            for each in (layers, None if wanted is None else inputs)
        ]
        return tuple(_on_host(self._backward, results, layers, inputs, cotangent))

    def _backward(self, _: object, results: Any, *operands: Any) -> None:
        """JAX's cotangents and complex gradients are the conjugates of the kernels'."""
        (by_layers, by_inputs), (layers, inputs, cotangent) = _views(results), _views(operands)
        # Under `vmap`, an operand that the samples share still has a gradient for each.
        layers = _spread(layers, by_layers.shape)
        if by_inputs is not None:
            inputs = _spread(inputs, by_inputs.shape)
        own = self._pass(layers, inputs, cotangent.dtype)
        seed = _spread(cotangent.conj(), own.output_shape)
        gradients = own.backward(seed, by_inputs is not None, require_finite=False)
        np.conjugate(gradients[0], out=by_layers)
        if gradients[1] is not None:
            np.conjugate(gradients[1], out=by_inputs)

    def _pass(self, layers: NDArray[Any], inputs: NDArray[Any] | None, dtype: Any) -> Pass:
        plans = self._plans[dtype == np.complex64]
        return Pass(self._engine, plans, layers, inputs, dtype, paired=True)


def _on_host(callback: Any, results: Any, *operands: Any) -> Any:
    """On XLA's own buffers. `jax.pure_callback` takes longer to copy them than a small pass."""
    return callbacks.buffer_callback(callback, results, vmap_method="expand_dims")(*operands)


def _views(buffers: Any) -> list[Any]:
    return [None if each is None else np.asarray(each) for each in buffers]


def _spread(values: NDArray[Any], shape: tuple[int, ...]) -> NDArray[Any]:
    return values if values.shape == shape else np.broadcast_to(values, shape)
