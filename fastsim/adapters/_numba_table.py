"""Compiled code's view of a plan: the members of struct fastsim_plan, and calls through it."""

from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils, imputils

from fastsim._base import NOT_CONVERGED, ConvergenceError, InputError

WIDEBAND = "fastsim.WidebandPlan"  # the name of such a plan's type

# The members of struct fastsim_plan, and values of enum fastsim_status.
_COUNTS = ("size", "inputs", "outputs", "batch")
_FUNCTIONS = ("value_and_grad", "forward", "vjp")
_TOO_LARGE, _NOT_FINITE, _NO_MEMORY, _UNSETTLED = 2, 3, 5, 7
_MEMBERS = (*_COUNTS, *_FUNCTIONS, "frequencies")
_TABLE = ir.LiteralStructType(
    [cgutils.voidptr_t if name in _FUNCTIONS else ir.IntType(64) for name in _MEMBERS]
)
SHAPE = types.Array(types.int64, 1, "C")


def _member(context: Any, builder: Any, signature: Any, values: Any, name: str) -> tuple[Any, Any]:
    """The address of the first argument's table, and one member of it."""
    table = cgutils.create_struct_proxy(signature.args[0])(context, builder, values[0]).table
    typed = builder.bitcast(table, _TABLE.as_pointer())
    index = _MEMBERS.index(name)
    return table, builder.load(cgutils.gep_inbounds(builder, typed, 0, index))


@extending.intrinsic
def counts(typing_context: Any, plan: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        found = [_member(context, builder, signature, values, name)[1] for name in _COUNTS]
        return context.make_tuple(builder, signature.return_type, found)

    return types.UniTuple(types.int64, len(_COUNTS))(plan), generate


@extending.intrinsic
def band_axes(typing_context: Any, plan: Any) -> Any:
    names = ["frequencies"] if plan.name == WIDEBAND else []

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lengths = [_member(context, builder, signature, values, name)[1] for name in names]
        return context.make_tuple(builder, signature.return_type, lengths)

    return types.Tuple([types.int64] * len(names))(plan), generate


@extending.intrinsic
def target_batch(typing_context: Any, plan: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        shape = cgutils.create_struct_proxy(plan)(context, builder, values[0]).batch_shape
        return imputils.impl_ret_borrowed(context, builder, SHAPE, shape)

    return SHAPE(plan), generate


def _caller(name: str) -> Any:
    """Calls one function of the table with a tuple of counts, C-ordered arrays and Nones."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        table, function = _member(context, builder, signature, values, name)
        passed = [table]
        operands = cgutils.unpack_tuple(builder, values[1])
        for kind, value in zip(signature.args[1], operands, strict=True):
            if isinstance(kind, types.Array):
                data = context.make_array(kind)(context, builder, value).data
                passed.append(builder.bitcast(data, cgutils.voidptr_t))
            elif kind == types.none:
                passed.append(cgutils.voidptr_t(None))
            else:
                passed.append(context.cast(builder, value, kind, types.int64))
        prototype = ir.FunctionType(ir.IntType(32), [value.type for value in passed])
        return builder.call(builder.bitcast(function, prototype.as_pointer()), passed)

    @extending.intrinsic
    def call(typing_context: Any, plan: Any, operands: Any) -> Any:
        return types.int32(plan, operands), generate

    return call


call_value_and_grad, call_forward, call_vjp = map(_caller, _FUNCTIONS)


@extending.register_jitable
def check(status: int) -> None:
    if status == _NOT_FINITE:
        raise InputError("the phases, inputs or cotangent hold NaN or infinity")
    if status == _TOO_LARGE:
        raise InputError("the batch is too large for the kernels; split it")
    if status == _NO_MEMORY:
        raise MemoryError("the kernels ran out of memory")
    if status == _UNSETTLED:
        raise ConvergenceError(NOT_CONVERGED)
    if status:
        raise RuntimeError("internal error in the kernels")
