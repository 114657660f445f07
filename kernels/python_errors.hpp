// From the kernels' exceptions to Python's. For the binding only, and with the GIL held.
#pragma once

#include <Python.h>

#include "engine.hpp"

inline void raise_not_converged() {
    PyObject* base = PyImport_ImportModule("fastsim._base");
    PyObject* type = base ? PyObject_GetAttrString(base, "ConvergenceError") : nullptr;
    PyObject* message = type ? PyObject_GetAttrString(base, "NOT_CONVERGED") : nullptr;
    if (message) PyErr_SetObject(type, message);
    Py_XDECREF(message);
    Py_XDECREF(type);
    Py_XDECREF(base);
}

// Called within a catch block. An exception that a signal handler has left set stays.
inline void raise_from_kernels() {
    if (PyErr_Occurred()) return;
    try {
        throw;
    } catch (const fastsim::Unsettled&) {
        raise_not_converged();
    } catch (const std::bad_alloc&) {
        PyErr_NoMemory();
    } catch (const std::exception& error) {
        PyErr_SetString(PyExc_RuntimeError, error.what());
    }
}
