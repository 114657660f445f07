# Cython's view of engine.hpp, plan.hpp and rates.hpp.
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libcpp cimport bool as cbool
from libcpp.memory cimport shared_ptr, unique_ptr
from libcpp.string cimport string
from libcpp.vector cimport vector

ctypedef int (*Poll)() noexcept nogil
ctypedef void (*Parallel)(void (*)(void*) noexcept nogil, void*, unsigned, unsigned) noexcept nogil
ctypedef double (*HostCall)(void*, Py_ssize_t) noexcept nogil

cdef extern from "bindings/python.hpp":
    void raise_from_kernels()
    void raise_not_converged() except *

cdef extern from "bindings/plan.hpp" nogil:
    const char* FASTSIM_CAPSULE_NAME
    const char* fastsim_status_text(int)
    ctypedef struct fastsim_plan:
        pass
    enum:
        FASTSIM_ERROR_NOT_FINITE
        FASTSIM_ERROR_MEMORY
        FASTSIM_ERROR_NOT_CONVERGED

cdef extern from "bindings/plan.hpp" namespace "fastsim" nogil:
    ctypedef Py_ssize_t Index
    const int kInterrupted
    const int kReentered

    cppclass Complex128:
        Complex128()
        Complex128(double, double)

    ctypedef double (*CompiledCall "fastsim::HostFunction::Compiled")(
        const Index*, Complex128*, Complex128*
    )

    cppclass Interrupt:
        Interrupt(Poll)

    const char* kHopKindNames
    const char* kObjectiveNames
    const char* kSharingNames
    const char* kStepperNames

    # Only the values that the binding itself looks for.
    enum class HopKind:
        identity

    enum class Objective:
        radiated_rate, link, host

    enum class Sharing:
        pass

    enum class Stepper:
        pass

    cppclass LinkSpec:
        Index carriers, streams, span, band_stride, input_stride
        const Complex128* weights
        const double* levels

    cppclass Surrogate:
        double exponent, boost, noise, radiated_noise
        Sharing sharing

    cppclass HostFunction:
        HostCall call
        const CompiledCall* compiled
        const Index* shape
        double unit
        void* context
        Complex128* exchange

    cppclass HopSpec:
        HopKind kind
        Index inputs, outputs, count, rows, columns, transform_length, transform_radix, plus, before
        Index input_width, input_height, output_width, output_height
        const Complex128* values
        const int32_t* input_order
        const int32_t* output_order
        cbool shared

    cppclass HopUse:
        Index forward, transposed
        double log2_scale

    cppclass ReflectorSpec:
        double through
        Complex128 reflection
        HopUse returning, front_coupling, back_coupling

    cppclass CascadeSpec:
        vector[vector[ReflectorSpec]] reflectors
        Index paths
        cbool atoms_in_lanes
        vector[HopSpec] specs
        vector[vector[HopUse]] bands
        const Complex128* atom_gains

    cppclass CodebookSpec:
        Index levels
        vector[double] positions
        vector[Complex128] states, harmonics, bends
        double log2_scale

    cppclass ProblemSpec:
        Objective objective
        cbool transposed
        Index gain_groups, problems, restarts
        const Complex128* targets
        const Complex128* atom_gains
        LinkSpec link
        HostFunction host
        const double* enough
        double efficiency_weight, log2_full_power
        CodebookSpec codebook
        int threads

    cppclass Evaluation:
        const double* phases
        cbool quantized, relative
        double* loss
        double* gradient

    cppclass Step:
        pass

    cppclass RoundingOrder:
        double leniency, sensitivity_power

    cppclass Descent:
        Stepper stepper
        Index steps, first_step, gain_every
        const Step* schedule
        cbool logarithmic
        double variance_decay, leak_tolerance
        RoundingOrder order
        uint64_t seed
        uint8_t* frozen
        double* phases
        double* momentum
        double* variance
        double* best_phases
        double* best_loss
        double* history

    cppclass Refinement:
        Index steps, memory
        double tolerance, free_share
        RoundingOrder order
        const double* variance
        uint8_t* frozen
        double* phases
        double* history

    cppclass FieldArray:
        void* data
        Index problem_stride, band_stride, field_stride

    cppclass Propagation:
        cbool transposed
        Index problems, fields
        const double* phases
        const Complex128* coefficients
        FieldArray inputs, outputs, arrivals

    cppclass Annealing:
        Index sweeps, state_count
        const double* temperatures
        const Complex128* states
        uint64_t seed
        const uint8_t* frozen
        int32_t* indices
        double* history

    cppclass Solver:
        int busy_threads()
        void evaluate(const Evaluation&, Interrupt&) except +raise_from_kernels
        Index descend(const Descent&, Interrupt&) except +raise_from_kernels
        Index refine(const Refinement&, Interrupt&) except +raise_from_kernels
        void surrogate(const Surrogate&)
        void anneal(const Annealing&, Interrupt&) except +raise_from_kernels

    cppclass Propagator:
        void run(const Propagation&, Interrupt&) except +raise_from_kernels

    cppclass Cascade:
        unique_ptr[Solver] solver(const ProblemSpec&) except +
        unique_ptr[Propagator] propagator(int) except +

    cppclass HostTeam:
        Parallel parallel
        int size

    cppclass Pass:
        Index batch, fields
        const double* layers
        const void* inputs
        void* outputs
        const void* cotangent
        double* gradient
        void* input_gradient
        cbool coefficients, single, paired, keep, finite_cotangent

    cppclass Plan:
        Plan(const Cascade&, Index, Index, Index, int, const ProblemSpec*, cbool) except +
        int64_t size, inputs, outputs, batch, frequencies
        int loss(const double*, double*, double*, Poll)
        int propagate(const Pass&, Poll)
        Index forward_sweeps()
        HostTeam host_team
        double flops()

    vector[string] instruction_sets() except +
    shared_ptr[Cascade] make_cascade(const CascadeSpec&, const string&, cbool) except +

cdef extern from "losses/rates.hpp" namespace "fastsim" nogil:
    cppclass Rates:
        Rates(Index, Index) except +
        void serve(const Complex128*, Index)
        void share_power(const Surrogate&)
        vector[double] gains, powers
