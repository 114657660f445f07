# cython: boundscheck=False
from fastsim cimport capi


def descend(object plan, double[::1] phases, int steps, double rate):
    """Gradient descent on `phases`, in place and without the GIL."""
    cdef const capi.fastsim_plan* native = capi.fastsim_plan_from(plan)
    if native.batch > 1 or phases.shape[0] != native.size:
        raise ValueError(f"give a plan with one target, and {native.size} phases")
    cdef double[::1] slope = phases.copy()
    cdef double loss
    cdef int status = capi.FASTSIM_OK
    cdef Py_ssize_t i
    with nogil:
        for _ in range(steps):
            status = capi.fastsim_value_and_grad(native, &phases[0], &loss, &slope[0])
            if status != capi.FASTSIM_OK:
                break
            for i in range(native.size):
                phases[i] -= rate * slope[i]
    if status != capi.FASTSIM_OK:
        raise ValueError(capi.fastsim_status_text(status).decode())
