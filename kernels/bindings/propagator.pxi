# Forward passes.

cdef class Propagator:
    """Forward passes, for phases or for complex coefficients."""

    cdef unique_ptr[engine.Propagator] propagator
    cdef Cascade cascade

    def __cinit__(self, Cascade cascade not None, int threads):
        self.cascade = cascade
        self.propagator = cascade.packed.get().propagator(threads)

    def run(self, layers, *, bint transposed, inputs=None, outputs=None, arrivals=None):
        """Results are (problems, bands, fields, atoms). Without inputs, fields are the identity."""
        cdef engine.Propagation request
        cdef Index size = self.cascade.size
        cdef Index sources = self.cascade.outputs if transposed else self.cascade.inputs
        cdef Index ends = self.cascade.inputs if transposed else self.cascade.outputs
        request.transposed = transposed
        request.problems = layers.shape[-2]
        request.fields = sources if inputs is None else len(inputs)
        if layers.dtype.kind == "c":
            request.coefficients = <Complex128*>address(
                layers, self.cascade.paths * request.problems * size, 16
            )
        else:
            request.phases = <double*>address(layers, request.problems * size, 8)
        request.inputs.data = address(inputs, request.fields * sources, 16)
        request.inputs.field_stride = sources
        request.outputs = result_array(outputs, request, self.cascade.bands, ends)
        request.arrivals = result_array(arrivals, request, self.cascade.bands, size)
        cdef unique_ptr[engine.Interrupt] interrupt
        interrupt.reset(new_interrupt())
        with nogil:
            self.propagator.get().run(request, deref(interrupt))


cdef engine.FieldArray result_array(
    array, const engine.Propagation& request, Index bands, Index atoms
) except *:
    cdef engine.FieldArray result
    result.field_stride = atoms
    result.band_stride = request.fields * atoms
    result.problem_stride = bands * result.band_stride
    result.data = address(array, request.problems * result.problem_stride, 16, True)
    return result
