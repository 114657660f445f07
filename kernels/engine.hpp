// What the kernels offer, free of precision and instruction set.
//
// A cascade of L layers is L + 1 hops with a layer between neighbours. Arrays are C-ordered and
// in double precision; each variant converts them to its own layout as it loads a problem.
#pragma once

#include <complex>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "threads.hpp"

namespace fastsim {

using Index = std::ptrdiff_t;
using Complex128 = std::complex<double>;

enum class HopKind { identity, blocks, mirror, convolution, hybrid };
constexpr const char* kHopKindNames = "identity blocks mirror convolution hybrid";  // in that order

// One way to apply a matrix. The arrays are read only while the cascade is being built.
// In both orders, -1 marks a place that holds no atom.
struct HopSpec {
    HopKind kind = HopKind::identity;
    Index inputs = 0, outputs = 0;
    // blocks: `count` matrices, or one if `shared`; orders (count, columns) and (count, rows).
    // mirror: one matrix for each parity; orders (columns, 4) and (rows, 4) list mirror images.
    // convolution: the kernel's 2-D DFT; orders are (height, width) maps of the two lattices.
    // hybrid: the same maps, and an even and an odd matrix along y for each x frequency
    // pi (k + 1/2) / transform_length.
    const Complex128* values = nullptr;
    const std::int32_t* input_order = nullptr;
    const std::int32_t* output_order = nullptr;
    Index count = 1, rows = 0, columns = 0;
    bool shared = false;
    Index input_width = 0, input_height = 0, output_width = 0, output_height = 0;
    Index transform_length = 0;  // along x
    Index transform_radix = 1;   // hybrid: the short transforms that one along x is made of
    Index plus = -1;             // an earlier spec whose output is added to this one's
    Index before = -1;           // an earlier spec that both are applied after
};

// A hop's place in the cascade. Specs are scaled to a gain near 1, and `log2_scale` restores it.
struct HopUse {
    Index forward = 0, transposed = 0;
    double log2_scale = 0;
};

// What a layer reflects, at one frequency. A use with `forward` -1 is no hop.
struct ReflectorSpec {
    double through = 1;         // times an atom's coefficient, its S21
    Complex128 reflection = 0;  // and its S11 and S22
    // Back to the layer before. The scale is that of the whole round trip.
    HopUse returning;
    // From what leaves one face of the layer to what arrives on that face.
    HopUse front_coupling, back_coupling;
};

// Thrown in place of an answer that would lack some of the reflections.
struct Unsettled : std::exception {
    const char* what() const noexcept override { return "the reflections did not converge"; }
};

// The states of an atom: `levels` even phases, or a table with a smooth curve through it.
struct CodebookSpec {
    Index levels = 0;                   // 0 is continuous
    std::vector<double> positions;      // ascending in [0, 2 pi): where each state is on the curve
    std::vector<Complex128> states;     // these and the harmonics: of each of the cascade's paths
    std::vector<Complex128> harmonics;  // the curve's Fourier series, orders -H to H
    std::vector<Complex128> bends;      // optional: added to them, these make the curve round
    double log2_scale = 0;              // of every layer
};

// A sweep starts from the narrow side of the operator and ends on the wide side.
enum class Objective {
    fixed_gain,
    real_gain,
    narrow_gains,
    block_gains,
    wide_gains,
    radiated_rate,
    link,
    host
};
constexpr const char* kObjectiveNames =  // in that order
    "fixed_gain real_gain narrow_gains block_gains wide_gains radiated_rate link host";

// How a link's streams meet the response. Carrier c sees the weighted sum of `span` bands from
// band c * band_stride on, and its streams enter at the inputs from c * input_stride on.
struct LinkSpec {
    Index carriers = 1, streams = 1, span = 1, band_stride = 0, input_stride = 0;
    const Complex128* weights = nullptr;  // (carriers, span)
    // Optional: (problems, carriers, streams), what each user hears of random atoms. A negative
    // one leaves its stream out of a descent.
    const double* levels = nullptr;

    const double* levels_of(Index problem) const {
        return levels ? levels + problem * carriers * streams : nullptr;
    }
    Index input(Index stream) const { return stream / streams * input_stride + stream % streams; }
};

// How the power of a carrier is shared among its streams.
enum class Sharing { equal, best_sum, balanced };
constexpr const char* kSharingNames = "equal best_sum balanced";  // in that order

// The surrogate objective that a link is fitted to; rates.hpp has the formula. It may change
// between runs.
struct Surrogate {
    double exponent = 0;  // 0 is the sum rate; the larger, the more the weak streams count
    Sharing sharing = Sharing::equal;
    Index power_rounds = 400;  // the most that the search for the powers takes, from equal shares
    double boost = 1;  // counts each SINR as so much higher, which makes a stream dear to abandon
    double noise = 1;
    double radiated_noise = 0;  // more noise, in proportion to the radiated power
    // More for each user, who has a level: (1 + level_share level)^drowning - 1 + floor level.
    double drowning = 0, level_share = 0, floor = 0;
    bool thinned = false;  // the levels leave some streams out
};

// The caller's own loss, of one response (bands, out, in). Its cotangent is dL/dRe + j dL/dIm.
struct HostFunction {
    // Either this, which runs on the calling thread. It finds the response in `exchange`, leaves
    // the cotangent there, and returns NaN to stop the run.
    double (*call)(void* context, Index target) = nullptr;
    void* context = nullptr;
    Complex128* exchange = nullptr;

    // Or one of these for each target, which run on any thread, and return NaN if they fail.
    using Compiled = double (*)(const Index* shape, Complex128* response, Complex128* cotangent);
    const Compiled* compiled = nullptr;
    const Index* shape = nullptr;
    double unit = 1;  // that their results are divided by

    // Replaces the response by its cotangent. `room` is for twice its entries.
    double ask(Index target, Complex128* response, Index entries, Complex128* room) const;
};

// A compiled function has failed, or has given a number that is not finite.
struct LossFailed : std::exception {
    Index target;
    std::vector<Complex128> response;
};

struct ProblemSpec {
    Objective objective = Objective::fixed_gain;
    bool transposed = false;  // the narrow side is the output
    Index gain_groups = 1;    // equal runs of narrow indices that share a gain
    Index problems = 0;
    Index restarts = 1;  // problem p reads target p / restarts
    // Least squares: (targets, bands, out, in). Radiated rate: (targets, in + out, out), the
    // channel over the noise's deviation, then the Gram matrix that gives radiated power. Kept
    // alive by the caller. Link: (targets, carriers, streams, out), the channel over the noise's
    // deviation.
    const Complex128* targets = nullptr;
    const Complex128* atom_gains = nullptr;  // optional: (targets, size), in place of the cascade's
    LinkSpec link;
    Surrogate surrogate;
    HostFunction host;
    // Optional: (targets). Steps end at this loss. Gauss-Newton compares the real link's with it,
    // and the others what a step sees, for a whole group.
    const double* enough = nullptr;
    double efficiency_weight = 0;
    double log2_full_power = 0;  // the power gain of one field that counts as an efficiency of 1
    CodebookSpec codebook;
    int threads = 1;
};

struct Evaluation {
    const double* phases = nullptr;  // (problems, size)
    bool quantized = false;
    bool relative = false;       // the fit's objective, not the plain squared error
    double gain = 1;             // of the fixed-gain objective
    double* loss = nullptr;      // (problems)
    double* moments = nullptr;   // optional: (problems, 2), Re<response, target> and energy
    double* gradient = nullptr;  // optional
};

// What one step of a descent does. It is a row of the caller's table of numbers.
struct Step {
    double rate;  // Gauss-Newton: the share of each atom's own Newton step
    double momentum_decay;
    double noise;       // half-width of the phase noise
    double pull;        // share of the way to the nearest state
    double quantized;   // nonzero for a straight-through evaluation
    double free_share;  // of all atoms, that are not frozen after this step
    double roundness;   // of the codebook's curve
    // These change a link's surrogate: see `seen_by`.
    double drowning, level_share, floor, boost, exponent, power_rounds;
};

// Atoms are frozen on states in the order of (distance + leniency) / variance^sensitivity_power. So
// the first are those that cost next to nothing, and those that matter most, while many others can
// still undo their error.
struct RoundingOrder {
    double leniency = 0, sensitivity_power = 0;
};

// Gauss-Newton is for a link whose carriers are its bands, without reflections or radiated noise.
// It takes no noise, pull or quantiser.
enum class Stepper { adam, projected, gauss_newton };
constexpr const char* kStepperNames = "adam projected gauss_newton";  // in that order

// A run of steps. All state is in the caller's arrays, so runs can be chained.
struct Descent {
    Stepper stepper = Stepper::adam;
    Index steps = 0, first_step = 0;
    const Step* schedule = nullptr;  // (steps)
    bool logarithmic = false;  // Adam follows the logarithm of the loss, which must be positive
    Index gain_every = 1;
    double variance_decay = 0.99;
    double leak_tolerance = 0;  // Gauss-Newton: the share of the signals' worth left unsolved
    RoundingOrder order;
    std::uint64_t seed = 0;
    std::uint8_t* frozen = nullptr;  // optional: (problems, size)
    double *phases = nullptr, *momentum = nullptr;
    double* variance = nullptr;  // of each atom's gradient, which tells its sensitivity
    double *best_phases = nullptr, *best_loss = nullptr;  // among quantised steps
    double* history = nullptr;                            // (steps, problems)
};

// A run of L-BFGS on the atoms that are not frozen. More may be frozen first.
struct Refinement {
    Index steps = 0, memory = 8;
    double tolerance = 0;
    double free_share = 1;
    RoundingOrder order;
    const double* variance = nullptr;  // needed to freeze any
    std::uint8_t* frozen = nullptr;
    double* phases = nullptr;
    double* history = nullptr;  // (steps, problems)
};

// Sweeps of one-atom annealing, for a link.
struct Annealing {
    Index sweeps = 0, state_count = 0;
    const double* temperatures = nullptr;  // (sweeps), over the mean cost of a step of length 1
    const Complex128* states = nullptr;    // in the order of the codebook's loop
    std::uint64_t seed = 0;
    const std::uint8_t* frozen = nullptr;
    std::int32_t* indices = nullptr;  // (problems, size), into `states`
    double* history = nullptr;        // (sweeps, problems)
};

class Solver {
public:
    virtual ~Solver() = default;
    // Also makes the solver read its targets again, which the caller may have rewritten.
    virtual void surrogate(const Surrogate& surrogate) = 0;
    virtual void anneal(const Annealing& request, Interrupt& interrupt) = 0;
    virtual void evaluate(const Evaluation& request, Interrupt& interrupt) = 0;
    // These two return the most steps that any problem took. One that stops repeats its loss.
    virtual Index descend(const Descent& request, Interrupt& interrupt) = 0;
    virtual Index refine(const Refinement& request, Interrupt& interrupt) = 0;
    virtual double flops() const = 0;      // executed in hops by one loss and gradient
    virtual int busy_threads() const = 0;  // those that a step has work for
};

// A complex array (problems, bands, fields, atoms) with free strides, counted in entries.
struct FieldArray {
    void* data = nullptr;
    bool single = false;  // pairs of floats, not of doubles
    Index problem_stride = 0, band_stride = 0, field_stride = 0, atom_stride = 1;

    Index place(Index problem, Index band, Index field, Index atom) const {
        return problem * problem_stride + band * band_stride + field * field_stride +
               atom * atom_stride;
    }
};

// Fields sent through the cascade in every band and, given a cotangent, the vector-Jacobian
// product.
struct Propagation {
    bool transposed = false;
    Index problems = 0, fields = 0;
    const double* phases = nullptr;            // (problems, size), or else
    const Complex128* coefficients = nullptr;  // (paths, problems, size)
    FieldArray inputs;                         // the same in every band; empty: the identity
    FieldArray outputs;                        // optional
    FieldArray arrivals;                       // optional: the field arriving at every atom
    FieldArray cotangent;                      // dL/dRe + j dL/dIm of the outputs
    double* gradient = nullptr;  // needed with a cotangent: like the phases or the coefficients
    FieldArray input_gradient;   // optional
    Index room = 0;  // bytes in which a forward pass may keep its fields for the product
};

class Propagator {
public:
    virtual ~Propagator() = default;
    virtual void run(const Propagation& request, Interrupt& interrupt) = 0;
    virtual Index forward_sweeps() const = 0;  // so far, counted in threads' tasks
};

// Hops packed for one variant. Immutable, so any number of solvers and threads share it.
class Cascade : public std::enable_shared_from_this<Cascade> {
public:
    virtual ~Cascade() = default;
    virtual Index bands() const = 0;
    virtual std::unique_ptr<Solver> solver(const ProblemSpec& spec) const = 0;
    virtual std::unique_ptr<Propagator> propagator(int threads) const = 0;
};

struct CascadeSpec {
    std::vector<HopSpec> specs;
    std::vector<std::vector<HopUse>> bands;  // the hops in the order of travel, at each frequency
    const Complex128* atom_gains = nullptr;  // optional: (size), a fixed factor on each atom
    std::vector<std::vector<ReflectorSpec>> reflectors;  // of each band and layer; or empty
    // An atom's coefficients: one; or its S21, S11 and S22; or those three for each band.
    Index paths = 1;
    // For few fields on large layers. Hops must be convolutions, dense or the identity.
    bool atoms_in_lanes = false;
};

// The instruction sets that this CPU can run, widest first.
std::vector<std::string> instruction_sets();

std::shared_ptr<Cascade> make_cascade(const CascadeSpec& spec, const std::string& instruction_set,
                                      bool single_precision);

}  // namespace fastsim
