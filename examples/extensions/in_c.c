#include <Python.h> /* first, so that fastsim.h declares fastsim_plan_from */

#include "fastsim.h"

/* Plain C that needs nothing of Python. */
static int run(const fastsim_plan* plan, double* phases, int steps, double rate) {
    double loss, *slope = malloc(plan->size * sizeof *slope);
    int status = slope ? FASTSIM_OK : FASTSIM_ERROR_MEMORY;
    while (status == FASTSIM_OK && steps-- > 0) {
        status = fastsim_value_and_grad(plan, phases, &loss, slope);
        for (int64_t i = 0; status == FASTSIM_OK && i < plan->size; ++i) phases[i] -= rate * slope[i];
    }
    free(slope);
    return status;
}

static PyObject* descend(PyObject* module, PyObject* arguments) {
    PyObject* object;
    Py_buffer phases;
    int steps, status;
    double rate;
    if (!PyArg_ParseTuple(arguments, "Ow*id", &object, &phases, &steps, &rate)) return NULL;
    const fastsim_plan* plan = fastsim_plan_from(object);
    if (plan && (plan->batch > 1 || phases.itemsize != 8 || phases.len != 8 * plan->size)) {
        PyErr_SetString(PyExc_ValueError, "give a plan with one target, and its phases as doubles");
    } else if (plan) {
        Py_BEGIN_ALLOW_THREADS
        status = run(plan, phases.buf, steps, rate);
        Py_END_ALLOW_THREADS
        if (status != FASTSIM_OK) PyErr_SetString(PyExc_ValueError, fastsim_status_text(status));
    }
    PyBuffer_Release(&phases);
    return PyErr_Occurred() ? NULL : Py_NewRef(Py_None);
}

static PyMethodDef methods[] = {{"descend", descend, METH_VARARGS, "Gradient descent, in place."}, {0}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "in_c", NULL, 0, methods};

PyMODINIT_FUNC PyInit_in_c(void) { return PyModule_Create(&definition); }
