# cython: language_level=3, auto_pickle=False
"""The binding of the kernels. Callers validate values; array sizes are checked here."""

from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer
from cpython.exc cimport PyErr_CheckSignals as check_signals
from cpython.object cimport PyObject
from cpython.pycapsule cimport PyCapsule_GetContext, PyCapsule_New, PyCapsule_SetContext
from cpython.ref cimport Py_DECREF, Py_INCREF
from cython.operator cimport dereference as deref
from libc.stdint cimport int32_t, uint8_t, uint64_t
from libcpp.memory cimport shared_ptr, unique_ptr
from libcpp.string cimport string
from libcpp.vector cimport vector

cimport engine
from engine cimport Complex128, HopKind, Index, Objective, Sharing, Stepper

import ctypes
import threading

include "calls.pxi"
include "cascade.pxi"
include "problem.pxi"
include "rates.pxi"
include "solver.pxi"
include "propagator.pxi"
include "plan.pxi"


def instruction_sets():
    return [name.decode() for name in engine.instruction_sets()]
