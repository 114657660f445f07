# The C interface of fastsim, for `from fastsim cimport capi`. fastsim.h describes every function.
# Compile with fastsim.get_include() on the include path. Nothing is linked.

from libc.stdint cimport int64_t


cdef extern from "fastsim.h" nogil:
    enum fastsim_status:
        FASTSIM_OK
        FASTSIM_ERROR_NULL
        FASTSIM_ERROR_SIZE
        FASTSIM_ERROR_NOT_FINITE
        FASTSIM_ERROR_NO_TARGET
        FASTSIM_ERROR_MEMORY
        FASTSIM_ERROR_INTERNAL
        FASTSIM_ERROR_NOT_CONVERGED

    ctypedef struct fastsim_plan:
        int64_t size
        int64_t inputs
        int64_t outputs
        int64_t batch
        int64_t frequencies

    int fastsim_value_and_grad(
        const fastsim_plan* plan, const double* phases, double* loss, double* grad
    ) noexcept
    int fastsim_forward(
        const fastsim_plan* plan, int64_t batch, const double* phases,
        int64_t fields, const double* inputs, double* outputs
    ) noexcept
    int fastsim_vjp(
        const fastsim_plan* plan, int64_t batch, const double* phases,
        int64_t fields, const double* inputs, const double* cotangent,
        double* grad, double* input_grad
    ) noexcept
    const char* fastsim_status_text(int status) noexcept


cdef extern from "fastsim.h":
    # Needs the GIL. The pointer is valid while `plan` lives.
    const fastsim_plan* fastsim_plan_from(object plan) except NULL
