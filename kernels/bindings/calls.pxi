# What every call needs: arrays as addresses, enums by name, and a way to be interrupted.

cdef extern from "bindings/python.hpp" nogil:
    int poll_signals() noexcept
    PyObject* stop_check
    int poll_stop_check() noexcept
    double call_with_gil(void*, Py_ssize_t) noexcept
    void share_gil(size_t)

cdef extern from "bindings/python.hpp":
    int raise_pending() except -1

# Every CPython has this function, but the stable ABI does not name it.
share_gil(ctypes.cast(ctypes.pythonapi.PyGILState_Check, ctypes.c_void_p).value)


cdef engine.Poll signal_poll() except *:
    # Python runs signal handlers in its main thread only.
    if threading.current_thread() is threading.main_thread():
        return poll_signals
    if stop_check != NULL:
        return poll_stop_check
    return NULL


def stoppable(work, check):
    """Calls `work`. Its kernels call `check` now and then, and end with whatever that raises."""
    global stop_check
    cdef PyObject* outer = stop_check
    stop_check = <PyObject*>check
    try:
        return work()
    finally:
        stop_check = outer


cdef engine.Interrupt* new_interrupt() except NULL:
    return new engine.Interrupt(signal_poll())


cdef void* address(object array, Index count, Index itemsize, bint written=False) except? NULL:
    """The data of a C-ordered array, which the caller keeps alive. None gives NULL."""
    cdef Py_buffer view
    if array is None:
        return NULL
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS | (PyBUF_WRITABLE if written else 0))
    cdef void* data = view.buf
    cdef bint fits = view.itemsize == itemsize and view.len == count * itemsize
    PyBuffer_Release(&view)
    if not fits:
        raise ValueError(f"the kernels expected {count} items of {itemsize} bytes")
    return data


cdef dict numbered(const char* names):
    """The values of an enum, by name."""
    return {name: value for value, name in enumerate(names.decode().split())}
