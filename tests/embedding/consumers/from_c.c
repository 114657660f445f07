/* Passes addresses straight to the C interface, so that the tests see its bare status codes. */
#include <Python.h>

#include "fastsim.h"

#define AT(address) ((double*)(uintptr_t)(address))

static PyObject* counts(PyObject* module, PyObject* object) {
    const fastsim_plan* plan = fastsim_plan_from(object);
    if (!plan) return NULL;
    return Py_BuildValue("llll", (long)plan->size, (long)plan->inputs, (long)plan->outputs,
                         (long)plan->batch);
}

static PyObject* frequencies(PyObject* module, PyObject* object) {
    const fastsim_plan* plan = fastsim_plan_from(object);
    return plan ? PyLong_FromLongLong(plan->frequencies) : NULL;
}

static PyObject* call(PyObject* module, PyObject* arguments) {
    const char* name;
    PyObject* object;
    long long a[7] = {0};
    int status;
    if (!PyArg_ParseTuple(arguments, "sOLLL|LLLL", &name, &object, a, a + 1, a + 2, a + 3, a + 4,
                          a + 5, a + 6)) {
        return NULL;
    }
    const fastsim_plan* plan = object == Py_None ? NULL : fastsim_plan_from(object);
    if (PyErr_Occurred()) return NULL;
    Py_BEGIN_ALLOW_THREADS
    if (!strcmp(name, "value_and_grad")) {
        status = fastsim_value_and_grad(plan, AT(a[0]), AT(a[1]), AT(a[2]));
    } else if (!strcmp(name, "forward")) {
        status = fastsim_forward(plan, a[0], AT(a[1]), a[2], AT(a[3]), AT(a[4]));
    } else {
        status = fastsim_vjp(plan, a[0], AT(a[1]), a[2], AT(a[3]), AT(a[4]), AT(a[5]), AT(a[6]));
    }
    Py_END_ALLOW_THREADS
    return Py_BuildValue("is", status, fastsim_status_text(status));
}

static PyMethodDef methods[] = {
    {"counts", counts, METH_O}, {"frequencies", frequencies, METH_O}, {"call", call, METH_VARARGS}, {0}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "from_c", NULL, 0, methods};

PyMODINIT_FUNC PyInit_from_c(void) { return PyModule_Create(&definition); }
