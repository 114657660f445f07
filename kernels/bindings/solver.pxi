# The optimisers.

MOST_GAUSS_NEWTON_STREAMS = engine.kMostGaussNewtonStreams


cdef void copy_complex(values, vector[Complex128]& target) except *:
    for value in values:
        target.push_back(Complex128(value.real, value.imag))


cdef class Solver:
    """A batch of problems."""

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
        self.surrogate(problem.surrogate)

    @property
    def busy_threads(self):
        return self.solver.get().busy_threads()

    def surrogate(self, surrogate):
        cdef engine.Surrogate request
        request.exponent, request.radiated_noise = surrogate.exponent, surrogate.radiated_noise
        request.boost, request.noise = surrogate.boost, surrogate.noise
        request.identity = surrogate.identity
        request.sharing = <Sharing><int>SHARINGS[surrogate.sharing]
        self.solver.get().surrogate(request)

    def anneal(self, indices, states, temperatures, history, *, uint64_t seed, frozen):
        cdef engine.Annealing run
        run.sweeps, run.state_count, run.seed = len(temperatures), len(states), seed
        within = 0 <= indices.min() <= indices.max() < len(states)
        if not (self.problem.link and run.sweeps and within):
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
