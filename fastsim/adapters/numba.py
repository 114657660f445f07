"""Importing this module lets `@njit` functions take a `fastsim.Plan` and call its methods.

Calls go through the function table of fastsim.h, which is read from the plan at run time. So
nothing is linked, no address enters the compiled code, and a caller may use `cache=True`.
"""

# ruff: noqa: E402 (the extra is named before anything of it is imported)

from collections.abc import Callable
from typing import Any

import numpy as np

from fastsim._base import InputError, import_extra

import_extra("numba", "numba")

from numba import extending, types
from numba.core import cgutils
from numba.core.errors import TypingError
from numba.core.typing.typeof import Purpose

from fastsim._stack import Plan, address_of, engine_of
from fastsim.adapters import _numba_table as table

__all__ = ["plan_type", "wideband_plan_type"]


# Callers' caches name _PlanType, _ShapeError and _native_parts, so those stay in this module.
class _PlanType(types.Type):
    """A wideband plan has a type of its own, since its results have one more axis."""


plan_type = _PlanType("fastsim.Plan")
"""The Numba type of a plan, for explicit signatures, typed lists and jitclass fields."""
wideband_plan_type = _PlanType(table.WIDEBAND)
"""The same for a plan of a wideband stack."""


class _ShapeError(InputError):
    """Holds a template and its values: formatting text in compiled code takes seconds to build."""

    def __str__(self) -> str:
        template, *values = self.args
        return str(template).format(*(tuple(np.ravel(value).tolist()) for value in values))


def _entry_point() -> None:
    """Numba calls this before it first compiles. Importing the module has done the work."""


@extending.register_model(_PlanType)
class _PlanModel(extending.models.StructModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        # Numba counts references to `owner`, which holds one to the Python object.
        owner = types.MemInfoPointer(types.voidptr)
        members = [("owner", owner), ("table", types.voidptr), ("batch_shape", table.SHAPE)]
        super().__init__(manager, numba_type, members)


@extending.typeof_impl.register(Plan)
def _typeof(plan: Plan, context: Any) -> _PlanType:
    if context.purpose == Purpose.constant:
        raise InputError("a fastsim.Plan cannot be a global or a closure; pass it as an argument")
    return wideband_plan_type if engine_of(plan.stack).band_axes else plan_type


def _native_parts(plan: Plan) -> tuple[int, np.ndarray[Any, Any]]:
    return address_of(plan), np.array(plan.batch_shape or (), np.int64)


@extending.unbox(_PlanType)
def _unbox(numba_type: Any, plan: Any, c: Any) -> Any:
    place = cgutils.alloca_once(c.builder, c.context.get_value_type(numba_type), zfill=True)
    native = cgutils.create_struct_proxy(numba_type)(c.context, c.builder, ref=place)
    describe = c.pyapi.unserialize(c.pyapi.serialize_object(_native_parts))
    with c.builder.if_then(cgutils.is_not_null(c.builder, describe)):
        parts = c.pyapi.call_function_objargs(describe, [plan])
        c.pyapi.decref(describe)
        with c.builder.if_then(cgutils.is_not_null(c.builder, parts)):
            native.table = c.pyapi.long_as_voidptr(c.pyapi.tuple_getitem(parts, 0))
            native.batch_shape = c.unbox(table.SHAPE, c.pyapi.tuple_getitem(parts, 1)).value
            native.owner = c.pyapi.nrt_meminfo_new_from_pyobject(plan, plan)
            c.pyapi.decref(parts)
    return extending.NativeValue(c.builder.load(place), is_error=c.pyapi.c_api_error())


@extending.box(_PlanType)
def _box(numba_type: Any, value: Any, c: Any) -> Any:
    native = cgutils.create_struct_proxy(numba_type)(c.context, c.builder, value)
    plan = c.builder.bitcast(c.context.nrt.meminfo_data(c.builder, native.owner), c.pyapi.pyobj)
    c.pyapi.incref(plan)
    c.context.nrt.decref(c.builder, numba_type, value)
    return plan


@extending.register_jitable
def _flat_copy(array: Any, dtype: Any) -> Any:
    # Always a copy: it costs little beside a sweep, and Numba's types do not tell alignment.
    copy = np.empty(array.size, dtype)
    for index, value in enumerate(array.flat):
        copy[index] = value
    return copy


@extending.register_jitable
def _phase_rows(plan: Any, phases: Any) -> Any:
    size = table.counts(plan)[0]
    if phases.shape[-1] != size:
        raise _ShapeError("phases must have shape (..., {[0]}); got {}", size, phases.shape)
    return phases.size // size, _flat_copy(phases, np.float64)


@extending.register_jitable
def _ports(plan: Any) -> Any:
    """The inputs, the outputs at one frequency, and the frequencies."""
    _, sources, rows, _ = table.counts(plan)
    bands = (*table.band_axes(plan), 1)[0]
    return sources, rows // bands, bands


@extending.register_jitable
def _swapped(array: Any, first: int, second: int, last: int) -> Any:
    """C has `(..., fields, frequencies, out)` where Python has those two axes the other way."""
    if first <= 1 or second <= 1:
        return array
    source, target = array.reshape(array.size), np.empty(array.size, array.dtype)
    for row in range(array.size // last):
        problem, place = divmod(row, first * second)
        start = ((problem * second + place % second) * first + place // second) * last
        for index in range(last):
            target[start + index] = source[row * last + index]
    return target.reshape(array.shape)


def _whole_response(plan: Any, phases: Any, inputs: Any) -> Any:
    sources, ends, _ = _ports(plan)
    return 0, None, (*phases.shape[:-1], *table.band_axes(plan), ends, sources)


def _fields(plan: Any, phases: Any, inputs: Any) -> Any:
    """The number of input fields, their values, and the shape of the output."""
    sources, ends, _ = _ports(plan)
    if inputs.shape[-1] != sources:
        raise _ShapeError("inputs must have shape (..., {[0]}); got {}", sources, inputs.shape)
    shape = (*phases.shape[:-1], *table.band_axes(plan), *inputs.shape[:-1], ends)
    return inputs.size // sources, _flat_copy(inputs, np.complex128), shape


@extending.overload(_fields)
def _pick_fields(plan: Any, phases: Any, inputs: Any) -> Callable[..., Any]:
    return _whole_response if _is_absent(inputs) else _fields


@extending.register_jitable
def _losses(plan: Any, phases: Any, gradient: Any) -> Any:
    if table.counts(plan)[3] == 0:
        raise InputError("this plan has no target; make one with stack.plan(target)")
    _, angles = _phase_rows(plan, phases)
    batch = table.target_batch(plan)
    matches = len(batch) == phases.ndim - 1
    for axis in range(len(batch)):
        matches = matches and batch[axis] == phases.shape[axis]
    if not matches:
        raise _ShapeError(
            "compiled code does not broadcast: phases of shape {} need the target's batch {}",
            phases.shape,
            batch,
        )
    losses = np.empty(phases.shape[:-1])
    table.check(table.call_value_and_grad(plan, (angles, losses, gradient)))
    return losses


@extending.register_jitable
def _phase_gradient(plan: Any, phases: Any, cotangent: Any, inputs: Any, shares: Any) -> Any:
    batch, angles = _phase_rows(plan, phases)
    count, fields, shape = _fields(plan, phases, inputs)
    if cotangent.shape != shape:
        raise _ShapeError(
            "cotangent must have the output's shape {}; got {}", shape, cotangent.shape
        )
    _, ends, bands = _ports(plan)
    seed = _swapped(_flat_copy(cotangent, np.complex128), bands, count, ends)
    gradient = np.empty(phases.shape)
    table.check(table.call_vjp(plan, (batch, angles, count, fields, seed, gradient, shares)))
    return gradient


def _is_absent(argument: Any) -> bool:
    return argument is None or isinstance(argument, types.NoneType | types.Omitted)


def _require_arrays(phases: Any, **others: Any) -> None:
    for name, given in {"phases": phases, **others}.items():
        if name == "inputs" and _is_absent(given):
            continue
        real = types.Boolean | types.Integer | types.Float
        kinds, word = (real, "real ") if name == "phases" else (real | types.Complex, "")
        if not (isinstance(given, types.Array) and given.ndim and isinstance(given.dtype, kinds)):
            raise TypingError(f"{name} must be an array of {word}numbers, not {given}")


@extending.overload_method(_PlanType, "value_and_grad")
def _value_and_grad(plan: Any, phases: Any) -> Callable[..., Any]:
    _require_arrays(phases)

    def value_and_grad(plan: Any, phases: Any) -> Any:
        gradient = np.empty(phases.shape)
        return _losses(plan, phases, gradient)[()], gradient

    return value_and_grad


@extending.overload_method(_PlanType, "value")
def _value(plan: Any, phases: Any) -> Callable[..., Any]:
    _require_arrays(phases)

    def value(plan: Any, phases: Any) -> Any:
        return _losses(plan, phases, None)[()]

    return value


@extending.overload_method(_PlanType, "forward")
def _forward(plan: Any, phases: Any, inputs: Any = None) -> Callable[..., Any]:
    _require_arrays(phases, inputs=inputs)

    def forward(plan: Any, phases: Any, inputs: Any = None) -> Any:
        batch, angles = _phase_rows(plan, phases)
        count, fields, shape = _fields(plan, phases, inputs)
        outputs = np.empty(shape, np.complex128)
        table.check(table.call_forward(plan, (batch, angles, count, fields, outputs)))
        _, ends, bands = _ports(plan)
        return _swapped(outputs, count, bands, ends)

    return forward


@extending.overload_method(_PlanType, "vjp", prefer_literal=True)
def _vjp(
    plan: Any, phases: Any, cotangent: Any, inputs: Any = None, with_inputs: Any = False
) -> Callable[..., Any]:
    _require_arrays(phases, cotangent=cotangent, inputs=inputs)
    wanted = getattr(with_inputs, "literal_value", getattr(with_inputs, "value", with_inputs))
    if not isinstance(wanted, bool):
        raise TypingError("with_inputs sets the type of the result, so write True or False")
    if wanted and _is_absent(inputs):
        raise TypingError("with_inputs needs the input fields, inputs=")

    def by_phases(
        plan: Any, phases: Any, cotangent: Any, inputs: Any = None, with_inputs: Any = False
    ) -> Any:
        return _phase_gradient(plan, phases, cotangent, inputs, None)

    def by_both(
        plan: Any, phases: Any, cotangent: Any, inputs: Any = None, with_inputs: Any = False
    ) -> Any:
        shares = np.empty((phases.size // table.counts(plan)[0], inputs.size), np.complex128)
        gradient = _phase_gradient(plan, phases, cotangent, inputs, shares)
        total = np.zeros(inputs.size, np.complex128)
        for share in shares:
            for index in range(inputs.size):
                total[index] += share[index]
        return gradient, total.reshape(inputs.shape)

    return by_both if wanted else by_phases
