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
from engine cimport Complex128, HopKind, Index, Objective, Sharing

import threading

cdef extern from *:
    """
    // Leaves a signal handler's exception set, for the interrupted call to raise.
    static int poll_signals() {
        PyGILState_STATE state = PyGILState_Ensure();
        const int failed = PyErr_CheckSignals();
        PyGILState_Release(state);
        return failed;
    }
    // Signals reach the main thread only, so others may be given a function that raises instead.
    static thread_local PyObject* stop_check = NULL;
    static int poll_stop_check() {
        PyGILState_STATE state = PyGILState_Ensure();
        PyObject* result = PyObject_CallNoArgs(stop_check);
        Py_XDECREF(result);
        PyGILState_Release(state);
        return !result;
    }
    // The same for an exception of the function.
    static double call_with_gil(void* function, Py_ssize_t target) {
        PyGILState_STATE state = PyGILState_Ensure();
        PyObject* result = PyObject_CallFunction((PyObject*)function, "n", target);
        const double value = result ? PyFloat_AsDouble(result) : NAN;
        Py_XDECREF(result);
        PyGILState_Release(state);
        return value;
    }
    static int raise_pending() { return -1; }
    static void* release_gil_if_held() { return PyGILState_Check() ? PyEval_SaveThread() : NULL; }
    static void restore_gil(void* state) { PyEval_RestoreThread((PyThreadState*)state); }
    """
    int poll_signals() noexcept nogil
    PyObject* stop_check
    int poll_stop_check() noexcept nogil
    double call_with_gil(void*, Py_ssize_t) noexcept nogil
    int raise_pending() except -1
    void* release_gil_if_held() noexcept nogil
    void restore_gil(void*) noexcept nogil

cdef engine.HostLock gil
gil.release, gil.restore = release_gil_if_held, restore_gil
engine.set_host_lock(gil)

cdef dict HOP_KINDS = {
    "identity": <int>HopKind.identity,
    "blocks": <int>HopKind.blocks,
    "mirror": <int>HopKind.mirror,
    "convolution": <int>HopKind.convolution,
    "hybrid": <int>HopKind.hybrid,
}
cdef dict OBJECTIVES = {
    "fixed_gain": <int>Objective.fixed_gain,
    "real_gain": <int>Objective.real_gain,
    "narrow_gains": <int>Objective.narrow_gains,
    "block_gains": <int>Objective.block_gains,
    "wide_gains": <int>Objective.wide_gains,
    "sum_rate": <int>Objective.sum_rate,
    "link": <int>Objective.link,
    "host": <int>Objective.host,
}
cdef dict SHARINGS = {
    "equal": <int>Sharing.equal,
    "best_sum": <int>Sharing.best_sum,
    "balanced": <int>Sharing.balanced,
}


MOST_GAUSS_NEWTON_STREAMS = engine.kMostGaussNewtonStreams


def instruction_sets():
    return [name.decode() for name in engine.instruction_sets()]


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


cdef engine.HopSpec hop_spec(form, Index plus, Index before) except *:
    cdef engine.HopSpec spec
    spec.kind = <HopKind><int>HOP_KINDS[form.kind]
    spec.outputs, spec.inputs = form.shape
    spec.plus, spec.before = plus, before
    if spec.kind == HopKind.identity:
        return spec
    spec.rows, spec.columns = form.values.shape[-2:]
    spec.count, spec.input_width = form.input_order.shape
    spec.input_height = spec.count
    spec.output_height, spec.output_width = form.output_order.shape
    spec.transform_length, spec.transform_radix = form.transform_length, form.transform_radix
    spec.shared = len(form.values) == 1
    spec.values = <Complex128*>address(form.values, form.values.size, 16)
    spec.input_order = <int32_t*>address(form.input_order, form.input_order.size, 4)
    spec.output_order = <int32_t*>address(form.output_order, form.output_order.size, 4)
    return spec


cdef engine.HopUse hop_use(tuple place) except *:
    cdef engine.HopUse use
    use.forward, use.transposed, use.log2_scale = place
    return use


cdef engine.ReflectorSpec reflector_spec(layer) except *:
    cdef engine.ReflectorSpec spec
    spec.through = layer.through
    spec.reflection = Complex128(layer.reflection.real, layer.reflection.imag)
    spec.returning = hop_use(layer.returning)
    spec.front_coupling = hop_use(layer.front_coupling)
    spec.back_coupling = hop_use(layer.back_coupling)
    return spec


cdef class Cascade:
    """Hops packed for one precision and instruction set."""

    cdef shared_ptr[engine.Cascade] packed
    cdef readonly Index size, inputs, outputs, bands, paths

    def __cinit__(self, list forms, list links, list routes, atom_gains, list reflectors,
                  Index paths, str name, bint single):
        cdef string instruction_set = name.encode()
        cdef engine.CascadeSpec spec
        for form, (plus, before) in zip(forms, links):
            spec.specs.push_back(hop_spec(form, plus, before))
        self.bands = len(routes)
        spec.bands.resize(self.bands)
        for band, uses in enumerate(routes):
            for place in uses:
                spec.bands[band].push_back(hop_use(place))
        spec.paths = self.paths = paths
        spec.reflectors.resize(len(reflectors))
        for band, layers in enumerate(reflectors):
            for layer in layers:
                spec.reflectors[band].push_back(reflector_spec(layer))
        self.inputs = forms[uses[0][0]].inputs
        self.outputs = forms[uses[-1][0]].shape[0]
        self.size = sum([forms[entry[0]].shape[0] for entry in uses[:-1]])
        spec.atom_gains = <Complex128*>address(atom_gains, self.size, 16)
        with nogil:
            self.packed = engine.make_cascade(spec, instruction_set, single)


cdef void copy_complex(values, vector[Complex128]& target) except *:
    for value in values:
        target.push_back(Complex128(value.real, value.imag))


cdef engine.ProblemSpec problem_spec(Cascade cascade, problem, int threads) except *:
    cdef engine.ProblemSpec spec
    spec.objective = <Objective><int>OBJECTIVES[problem.objective]
    spec.transposed = problem.transposed
    spec.gain_groups = problem.gain_groups
    spec.restarts = problem.restarts
    spec.problems = len(problem.targets) * spec.restarts
    spec.efficiency_weight = problem.efficiency_weight
    spec.log2_full_power = problem.log2_full_power
    spec.threads = threads
    spec.atom_gains = <Complex128*>address(
        problem.atom_gains, len(problem.targets) * cascade.size, 16
    )
    cdef Index entries = cascade.bands * cascade.outputs * cascade.inputs
    if spec.objective == Objective.sum_rate:
        entries += cascade.outputs * cascade.outputs
    elif spec.objective == Objective.link:
        spec.link = link_spec(cascade, problem.link)
        entries = spec.link.carriers * spec.link.streams * cascade.outputs
    elif spec.objective == Objective.host:
        spec.host.call, spec.host.context = call_with_gil, <void*>problem.host
        spec.host.exchange = <Complex128*>address(problem.host.exchange, entries, 16, True)
        entries = 0
    spec.targets = <Complex128*>address(problem.targets, len(problem.targets) * entries, 16)
    return spec


cdef engine.LinkSpec link_spec(Cascade cascade, link) except *:
    cdef engine.LinkSpec spec
    spec.carriers, spec.span = link.weights.shape
    spec.streams, spec.band_stride, spec.input_stride = link.streams, link.band_stride, link.input_stride
    spec.weights = <Complex128*>address(link.weights, link.weights.size, 16)
    if (
        (spec.carriers - 1) * spec.band_stride + spec.span != cascade.bands
        or (spec.carriers - 1) * spec.input_stride + spec.streams > cascade.inputs
    ):
        raise ValueError("the link's carriers do not fit the cascade's bands and inputs")
    return spec


def share_power(links, sharing, powers):
    """For `links` (count, users, streams) over the noise. Each row of `powers` has a mean of 1."""
    cdef Index count = len(links), streams = links.shape[-1], i, k
    cdef Index square = streams * streams
    cdef const double* parts = <double*>address(links, count * square, 16)
    cdef double* shares = <double*>address(powers, count * streams, 8, True)
    cdef Sharing rule = <Sharing><int>SHARINGS[sharing]
    cdef unique_ptr[engine.Rates] held
    held.reset(new engine.Rates(1, streams))
    cdef engine.Rates* rates = held.get()
    for i in range(count):
        check_signals()
        rates.serve(<const Complex128*>parts, streams)
        for k in range(square):
            rates.gains[k] = parts[0] * parts[0] + parts[1] * parts[1]
            parts += 2
        rates.share_power(rule, 1)
        for k in range(streams):
            shares[i * streams + k] = rates.powers[k]


cdef class Solver:
    """The optimisers, on a batch of problems."""

    cdef unique_ptr[engine.Solver] solver
    cdef object problem  # owns the targets
    cdef Index problems, entries

    def __cinit__(self, Cascade cascade not None, problem, table, int threads):
        cdef engine.ProblemSpec spec = problem_spec(cascade, problem, threads)
        spec.codebook.levels = table.levels
        spec.codebook.positions = table.positions
        spec.codebook.log2_scale = table.log2_scale
        copy_complex(table.states, spec.codebook.states)
        copy_complex(table.harmonics, spec.codebook.harmonics)
        self.problem = problem
        self.problems = spec.problems
        self.entries = spec.problems * cascade.size
        self.solver = cascade.packed.get().solver(spec)
        self.aim(problem.aim)

    @property
    def busy_threads(self):
        return self.solver.get().busy_threads()

    def aim(self, aim):
        cdef engine.Aim request
        request.exponent, request.radiated_noise = aim.exponent, aim.radiated_noise
        request.boost, request.noise = aim.boost, aim.noise
        request.identity = aim.identity
        request.sharing = <Sharing><int>SHARINGS[aim.sharing]
        self.solver.get().aim(request)

    def anneal(self, indices, states, temperatures, history, *, uint64_t seed, frozen):
        cdef engine.Annealing run
        run.sweeps, run.state_count, run.seed = len(temperatures), len(states), seed
        if not (self.problem.link and run.sweeps and 0 <= indices.min() <= indices.max() < len(states)):
            raise ValueError("annealing needs a link, a sweep, and indices within the states")
        run.temperatures = <double*>address(temperatures, run.sweeps, 8)
        run.states = <Complex128*>address(states, run.state_count, 16)
        run.frozen = <uint8_t*>address(frozen, self.entries, 1)
        run.indices = <int32_t*>address(indices, self.entries, 4, True)
        run.history = <double*>address(history, run.sweeps * self.problems, 8, True)
        cdef unique_ptr[engine.Interrupt] interrupt
        interrupt.reset(new_interrupt())
        with nogil:
            self.solver.get().anneal(run, deref(interrupt))

    def evaluate(self, phases, loss, *, bint quantized, gradient=None):
        cdef engine.Evaluation request
        request.relative = True
        request.quantized = quantized
        request.phases = <double*>address(phases, self.entries, 8)
        request.loss = <double*>address(loss, self.problems, 8, True)
        request.gradient = <double*>address(gradient, self.entries, 8, True)
        cdef unique_ptr[engine.Interrupt] interrupt
        interrupt.reset(new_interrupt())
        with nogil:
            self.solver.get().evaluate(request, deref(interrupt))

    def descend(self, schedule, state, history, *, Index first_step, uint64_t seed, frozen):
        cdef engine.Descent run
        cdef Index last_step = first_step + len(history)
        run.steps = len(history)
        run.first_step = first_step
        run.seed = seed
        rate, noise, pull, quantized, capture, link_noise = [
            getattr(schedule, name)[first_step:last_step]
            for name in ("rate", "noise", "pull", "quantized", "capture", "link_noise")
        ]
        run.rate = <double*>address(rate, run.steps, 8)
        run.noise = <double*>address(noise, run.steps, 8)
        run.pull = <double*>address(pull, run.steps, 8)
        run.quantized = <uint8_t*>address(quantized, run.steps, 1)
        run.capture = <double*>address(capture, run.steps, 8)
        run.link_noise = <double*>address(link_noise, run.steps, 8)
        run.projected, run.logarithmic = schedule.projected, schedule.logarithmic
        run.gain_every = schedule.gain_every
        run.momentum_decay = schedule.momentum_decay
        run.variance_decay = schedule.variance_decay
        run.frozen = <uint8_t*>address(frozen, self.entries, 1, True)
        run.phases = <double*>address(state["phases"], self.entries, 8, True)
        run.momentum = <double*>address(state["momentum"], self.entries, 8, True)
        run.variance = <double*>address(state["variance"], self.entries, 8, True)
        run.best_phases = <double*>address(state["best_phases"], self.entries, 8, True)
        run.best_loss = <double*>address(state["best_loss"], self.problems, 8, True)
        run.history = <double*>address(history, run.steps * self.problems, 8, True)
        cdef unique_ptr[engine.Interrupt] interrupt
        interrupt.reset(new_interrupt())
        with nogil:
            self.solver.get().descend(run, deref(interrupt))

    def gauss_newton(self, rate, momentum_decay, link_noise, state, history):
        cdef engine.GaussNewton run
        if not self.problem.link:
            raise ValueError("Gauss-Newton steps need a link")
        run.steps = len(history)
        run.rate = <double*>address(rate, run.steps, 8)
        run.momentum_decay = <double*>address(momentum_decay, run.steps, 8)
        run.link_noise = <double*>address(link_noise, run.steps, 8)
        run.frozen = <uint8_t*>address(state["frozen"], self.entries, 1)
        run.phases = <double*>address(state["phases"], self.entries, 8, True)
        run.momentum = <double*>address(state["momentum"], self.entries, 8, True)
        run.variance = <double*>address(state["variance"], self.entries, 8, True)
        run.history = <double*>address(history, run.steps * self.problems, 8, True)
        cdef unique_ptr[engine.Interrupt] interrupt
        interrupt.reset(new_interrupt())
        with nogil:
            self.solver.get().gauss_newton(run, deref(interrupt))

    def refine(self, phases, history, *, Index memory, double tolerance, frozen):
        cdef engine.Refinement run
        run.steps = len(history)
        run.memory = memory
        run.tolerance = tolerance
        run.frozen = <uint8_t*>address(frozen, self.entries, 1)
        run.phases = <double*>address(phases, self.entries, 8, True)
        run.history = <double*>address(history, run.steps * self.problems, 8, True)
        cdef unique_ptr[engine.Interrupt] interrupt
        interrupt.reset(new_interrupt())
        with nogil:
            taken = self.solver.get().refine(run, deref(interrupt))
        return taken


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
