// The kernels' calls into Python, and their exceptions as Python's. Only the stable ABI is used.
#pragma once

#include <Python.h>

#include <limits>

#include "engine.hpp"

// Leaves a signal handler's exception set, for the interrupted call to raise.
inline int poll_signals() {
    const PyGILState_STATE state = PyGILState_Ensure();
    const int failed = PyErr_CheckSignals();
    PyGILState_Release(state);
    return failed;
}

// Signals reach the main thread only, so others may be given a function that raises instead.
inline thread_local PyObject* stop_check = nullptr;

inline int poll_stop_check() {
    const PyGILState_STATE state = PyGILState_Ensure();
    PyObject* result = PyObject_CallNoArgs(stop_check);
    Py_XDECREF(result);
    PyGILState_Release(state);
    return !result;
}

// An exception of the function stays set too.
inline double call_with_gil(void* function, Py_ssize_t target) {
    const PyGILState_STATE state = PyGILState_Ensure();
    PyObject* result = PyObject_CallFunction(static_cast<PyObject*>(function), "n", target);
    const double value =
        result ? PyFloat_AsDouble(result) : std::numeric_limits<double>::quiet_NaN();
    Py_XDECREF(result);
    PyGILState_Release(state);
    return value;
}

inline int raise_pending() { return -1; }

// Lets a call that must wait its turn give up the GIL, given the address of PyGILState_Check.
inline void share_gil(std::size_t check) {
    static const auto holds_gil = reinterpret_cast<int (*)()>(check);
    fastsim::set_host_lock(
        {[]() -> void* { return holds_gil() ? PyEval_SaveThread() : nullptr; },
         [](void* state) { PyEval_RestoreThread(static_cast<PyThreadState*>(state)); }});
}

// This and the next two are called with the GIL held.
inline void raise_not_converged() {
    PyObject* base = PyImport_ImportModule("fastsim._base");
    PyObject* type = base ? PyObject_GetAttrString(base, "ConvergenceError") : nullptr;
    PyObject* message = type ? PyObject_GetAttrString(base, "NOT_CONVERGED") : nullptr;
    if (message) PyErr_SetObject(type, message);
    Py_XDECREF(message);
    Py_XDECREF(type);
    Py_XDECREF(base);
}

// An ArithmeticError of the target and the response's bytes.
inline void raise_loss_failed(const fastsim::LossFailed& failure) {
    PyObject* bytes =
        PyBytes_FromStringAndSize(reinterpret_cast<const char*>(failure.response.data()),
                                  failure.response.size() * sizeof(fastsim::Complex128));
    PyObject* arguments =
        bytes ? Py_BuildValue("(nN)", Py_ssize_t(failure.target), bytes) : nullptr;
    if (arguments) PyErr_SetObject(PyExc_ArithmeticError, arguments);
    Py_XDECREF(arguments);
}

// Called within a catch block. An exception that a signal handler has left set stays.
inline void raise_from_kernels() {
    if (PyErr_Occurred()) return;
    try {
        throw;
    } catch (const fastsim::Unsettled&) {
        raise_not_converged();
    } catch (const fastsim::LossFailed& failure) {
        raise_loss_failed(failure);
    } catch (const std::bad_alloc&) {
        PyErr_NoMemory();
    } catch (const std::exception& error) {
        PyErr_SetString(PyExc_RuntimeError, error.what());
    }
}
