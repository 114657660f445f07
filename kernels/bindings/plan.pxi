# The plan that C, Numba and PyTorch call too.

cdef int check(int status) except -1:
    if not status:
        return 0
    # Before the import, which may clear the pending exception.
    if status == engine.kInterrupted:
        raise_pending()
    # Not at the top: the base package imports this module.
    from fastsim._base import InputError

    if status == engine.kReentered:
        raise InputError("a signal handler cannot call the plan that it has interrupted")
    if status == engine.FASTSIM_ERROR_NOT_CONVERGED:
        engine.raise_not_converged()
    if status == engine.FASTSIM_ERROR_MEMORY:
        raise MemoryError("the kernels ran out of memory")
    if status == engine.FASTSIM_ERROR_NOT_FINITE:
        raise InputError("the phases hold NaN or infinity")
    raise RuntimeError(engine.fastsim_status_text(status).decode())


cdef void drop_plan(object capsule) noexcept:
    Py_DECREF(<object>PyCapsule_GetContext(capsule))


cdef class Plan:
    """The plan of fastsim.h."""

    cdef unique_ptr[engine.Plan] plan
    cdef object problem  # owns the targets

    def __cinit__(self, Cascade cascade not None, problem, int threads):
        cdef engine.ProblemSpec spec
        if problem is not None:
            spec = problem_spec(cascade, problem, threads)
        self.problem = problem
        self.plan.reset(new engine.Plan(
            deref(cascade.packed), cascade.size, cascade.inputs, cascade.outputs, threads,
            &spec if problem is not None else NULL, problem is not None and problem.shared_gain,
        ))

    @property
    def address(self):
        return <size_t><engine.fastsim_plan*>self.plan.get()

    @property
    def capsule(self):
        capsule = PyCapsule_New(<void*><size_t>self.address, engine.FASTSIM_CAPSULE_NAME, drop_plan)
        Py_INCREF(self)
        PyCapsule_SetContext(capsule, <void*>self)
        return capsule

    @property
    def flops(self):
        return self.plan.get().flops()

    @property
    def forward_sweeps(self):
        return self.plan.get().forward_sweeps()

    def share_threads(self, size_t parallel, int threads):
        """Passes will run on the OpenMP runtime whose GOMP_parallel is at this address."""
        self.plan.get().host_team.parallel = <engine.Parallel>parallel
        self.plan.get().host_team.size = threads

    def loss(self, phases, loss, gradient):
        cdef engine.Plan* plan = self.plan.get()
        cdef engine.Poll poll = signal_poll()
        cdef double* phase_data = <double*>address(phases, plan.batch * plan.size, 8)
        cdef double* loss_data = <double*>address(loss, plan.batch, 8, True)
        cdef double* gradient_data = <double*>address(gradient, plan.batch * plan.size, 8, True)
        with nogil:
            status = plan.loss(phase_data, loss_data, gradient_data, poll)
        check(status)

    def propagate(self, layers, inputs, *, outputs=None, cotangent=None, gradient=None,
                  input_gradient=None, bint keep=True, bint require_finite=True):
        """A Pass of plan.hpp. Returns False, having done nothing, if an operand is not finite."""
        cdef engine.Plan* plan = self.plan.get()
        cdef engine.Poll poll = signal_poll()
        cdef engine.Pass arrays
        cdef Index per_atom = layers.itemsize
        cdef Index per_field = (cotangent if outputs is None else outputs).itemsize
        if per_atom not in (8, 16) or per_field not in (8, 16):
            raise ValueError("the kernels expected items of 8 or 16 bytes")
        arrays.coefficients, arrays.single = per_atom == 16, per_field == 8
        arrays.keep, arrays.finite_cotangent = keep, require_finite
        arrays.batch = layers.size // plan.size
        arrays.fields = plan.inputs if inputs is None else inputs.shape[-2]
        arrays.paired = inputs is not None and inputs.ndim == 3
        cdef Index entries = arrays.batch * plan.size, each = arrays.fields * plan.inputs
        cdef Index results = arrays.batch * arrays.fields * plan.outputs
        arrays.layers = <double*>address(layers, entries, per_atom)
        arrays.inputs = address(inputs, each * (arrays.batch if arrays.paired else 1), per_field)
        arrays.outputs = address(outputs, results, per_field, True)
        arrays.cotangent = address(cotangent, results, per_field)
        arrays.gradient = <double*>address(gradient, entries, per_atom, True)
        arrays.input_gradient = address(
            input_gradient, arrays.batch * plan.frequencies * each, per_field, True
        )
        with nogil:
            status = plan.propagate(arrays, poll)
        return status != engine.FASTSIM_ERROR_NOT_FINITE and check(status) == 0
