# The optimisers.

cdef dict STEPPERS = numbered(engine.kStepperNames)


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
        copy_complex(table.bends, spec.codebook.bends)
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

    def descend(self, descent, schedule, state, history, *, Index first_step, uint64_t seed):
        cdef engine.Descent run
        run.stepper = <Stepper><int>STEPPERS[descent.stepper]
        run.steps, run.first_step, run.seed = len(history), first_step, seed
        run.schedule = <engine.Step*>address(schedule, run.steps * (sizeof(engine.Step) // 8), 8)
        run.logarithmic, run.gain_every = descent.logarithmic, descent.gain_every
        run.variance_decay, run.leak_tolerance = descent.variance_decay, descent.leak_tolerance
        run.order.leniency, run.order.sensitivity_power = descent.order
        run.frozen = <uint8_t*>address(state["frozen"], self.entries, 1, True)
        run.phases = <double*>address(state["phases"], self.entries, 8, True)
        run.momentum = <double*>address(state["momentum"], self.entries, 8, True)
        run.variance = <double*>address(state["variance"], self.entries, 8, True)
        run.best_phases = <double*>address(state["best_phases"], self.entries, 8, True)
        run.best_loss = <double*>address(state["best_loss"], self.problems, 8, True)
        run.history = <double*>address(history, run.steps * self.problems, 8, True)
        cdef unique_ptr[engine.Interrupt] interrupt
        interrupt.reset(new_interrupt())
        with nogil:
            taken = self.solver.get().descend(run, deref(interrupt))
        return taken

    def refine(self, state, history, *, Index memory, double tolerance, double free_share=1,
               order=(0, 0)):
        cdef engine.Refinement run
        run.steps, run.memory, run.tolerance = len(history), memory, tolerance
        run.free_share = free_share
        run.order.leniency, run.order.sensitivity_power = order
        run.variance = <double*>address(state["variance"], self.entries, 8)
        run.frozen = <uint8_t*>address(state["frozen"], self.entries, 1, True)
        run.phases = <double*>address(state["phases"], self.entries, 8, True)
        run.history = <double*>address(history, run.steps * self.problems, 8, True)
        cdef unique_ptr[engine.Interrupt] interrupt
        interrupt.reset(new_interrupt())
        with nogil:
            taken = self.solver.get().refine(run, deref(interrupt))
        return taken
