/* The C interface of fastsim. Nothing is linked: a plan carries its own function table.
 *
 * Get a plan from Python with fastsim_plan_from(), and keep the Python object alive while you use
 * it. No other function here needs the GIL. Calls on one plan from several threads take turns.
 * Arrays are C-ordered doubles, whatever the plan's precision; a complex number is two doubles.
 *
 * A wideband plan looks like any other, with more outputs: those of its first frequency, then those
 * of its second, and so on.
 */
#ifndef FASTSIM_H
#define FASTSIM_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define FASTSIM_CAPSULE_NAME "fastsim.plan.v1"

enum fastsim_status {
    FASTSIM_OK = 0,
    FASTSIM_ERROR_NULL = 1,
    FASTSIM_ERROR_SIZE = 2,
    FASTSIM_ERROR_NOT_FINITE = 3,
    FASTSIM_ERROR_NO_TARGET = 4,
    FASTSIM_ERROR_MEMORY = 5,
    FASTSIM_ERROR_INTERNAL = 6,
    FASTSIM_ERROR_NOT_CONVERGED = 7
};

typedef struct fastsim_plan fastsim_plan;

/* Later releases may append members, but never change these. */
struct fastsim_plan {
    int64_t size;    /* phases of one stack */
    int64_t inputs;  /* columns of the response */
    int64_t outputs; /* rows of the response, over all frequencies */
    int64_t batch;   /* targets of the plan; 0 if it has none */
    int (*value_and_grad)(const fastsim_plan*, const double*, double*, double*);
    int (*forward)(const fastsim_plan*, int64_t, const double*, int64_t, const double*, double*);
    int (*vjp)(const fastsim_plan*, int64_t, const double*, int64_t, const double*, const double*,
               double*, double*);
    int64_t frequencies; /* 1 unless the stack is wideband; plans of fastsim 0.1.0 lack it */
};

/* phases (plan->batch, size) -> loss (plan->batch) and grad (plan->batch, size). grad may be NULL. */
static inline int fastsim_value_and_grad(const fastsim_plan* plan, const double* phases,
                                         double* loss, double* grad) {
    return plan ? plan->value_and_grad(plan, phases, loss, grad) : FASTSIM_ERROR_NULL;
}

/* phases (batch, size) and complex inputs (fields, plan->inputs) -> complex outputs
 * (batch, fields, plan->outputs). With inputs NULL, `fields` is ignored and outputs is the whole
 * response, (batch, plan->outputs, plan->inputs). */
static inline int fastsim_forward(const fastsim_plan* plan, int64_t batch, const double* phases,
                                  int64_t fields, const double* inputs, double* outputs) {
    return plan ? plan->forward(plan, batch, phases, fields, inputs, outputs) : FASTSIM_ERROR_NULL;
}

/* The gradient of a real loss L, given the cotangent dL/dRe + j dL/dIm of fastsim_forward's outputs.
 * grad is (batch, size). input_grad, complex (batch, fields, plan->inputs), may be NULL, and is not
 * written when inputs is NULL. */
static inline int fastsim_vjp(const fastsim_plan* plan, int64_t batch, const double* phases,
                              int64_t fields, const double* inputs, const double* cotangent,
                              double* grad, double* input_grad) {
    return plan ? plan->vjp(plan, batch, phases, fields, inputs, cotangent, grad, input_grad)
                : FASTSIM_ERROR_NULL;
}

static inline const char* fastsim_status_text(int status) {
    switch (status) {
        case FASTSIM_OK: return "no error";
        case FASTSIM_ERROR_NULL: return "a required pointer is NULL";
        case FASTSIM_ERROR_SIZE: return "a count is negative or too large";
        case FASTSIM_ERROR_NOT_FINITE: return "an input holds NaN or infinity";
        case FASTSIM_ERROR_NO_TARGET: return "the plan was made without a target";
        case FASTSIM_ERROR_MEMORY: return "out of memory";
        case FASTSIM_ERROR_NOT_CONVERGED: return "the stack's reflections did not converge";
        default: return "internal error";
    }
}

#ifdef Py_PYTHON_H
/* Needs the GIL. Returns NULL with an exception set if `object` is not a fastsim.Plan. */
static inline const fastsim_plan* fastsim_plan_from(PyObject* object) {
    const fastsim_plan* plan;
    PyObject* capsule = PyObject_GetAttrString(object, "capsule");
    if (!capsule) {
        PyErr_SetString(PyExc_TypeError, "expected a fastsim.Plan");
        return NULL;
    }
    plan = (const fastsim_plan*)PyCapsule_GetPointer(capsule, FASTSIM_CAPSULE_NAME);
    Py_DECREF(capsule);
    return plan;
}
#endif

#ifdef __cplusplus
}
#endif

#endif
