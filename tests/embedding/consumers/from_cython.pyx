# The same functions as from_c.c, through capi.pxd.
from libc.stdint cimport intptr_t

from fastsim.capi cimport *

STATUSES = [
    FASTSIM_OK, FASTSIM_ERROR_NULL, FASTSIM_ERROR_SIZE, FASTSIM_ERROR_NOT_FINITE,
    FASTSIM_ERROR_NO_TARGET, FASTSIM_ERROR_MEMORY, FASTSIM_ERROR_INTERNAL,
]


def counts(plan):
    cdef const fastsim_plan* native = fastsim_plan_from(plan)
    return native.size, native.inputs, native.outputs, native.batch


def frequencies(plan):
    return fastsim_plan_from(plan).frequencies


def call(name, plan, intptr_t a, intptr_t b, intptr_t c, intptr_t d=0, intptr_t e=0, intptr_t f=0,
         intptr_t g=0):
    cdef const fastsim_plan* native = NULL
    cdef int status, which = ["value_and_grad", "forward", "vjp"].index(name)
    if plan is not None:
        native = fastsim_plan_from(plan)
    with nogil:
        if which == 0:
            status = fastsim_value_and_grad(native, <double*>a, <double*>b, <double*>c)
        elif which == 1:
            status = fastsim_forward(native, a, <double*>b, c, <double*>d, <double*>e)
        else:
            status = fastsim_vjp(
                native, a, <double*>b, c, <double*>d, <double*>e, <double*>f, <double*>g
            )
    return status, fastsim_status_text(status).decode()
