// A plan as the C interface and the Python class both see it.
#pragma once

#include "fastsim.h"
#include "engine.hpp"

namespace fastsim {

constexpr int kInterrupted = -1;  // beside the public codes; only Python callers can interrupt
constexpr int kReentered = -2;

// The arrays of a forward pass, or with a cotangent of a backward one. All are C-ordered.
struct Pass {
    Index batch = 0, fields = 0;
    const double* layers = nullptr;  // (batch, size)
    bool coefficients = false;       // `layers` and `gradient` are complex
    bool single = false;             // fields are pairs of floats, not of doubles
    const void* inputs = nullptr;    // (fields, in); null for the response, (batch, bands, out, in)
    bool paired = false;             // `inputs` is (batch, fields, in)
    void* outputs = nullptr;         // (batch, bands, fields, out)
    bool bands_by_field = false;     // `outputs` is (batch, fields, bands, out)
    const void* cotangent = nullptr;  // as `outputs`
    double* gradient = nullptr;       // as `layers`
    void* input_gradient = nullptr;   // optional: (batch, bands, fields, in)
    bool keep = true;                 // a backward pass may follow
    bool finite_cotangent = true;     // any other is refused
};

// Methods return a fastsim_status and never throw. Arrays are as in fastsim.h.
class Plan : public fastsim_plan {
public:
    // `problem` is null for a plan without a target.
    Plan(const Cascade& cascade, Index size, Index inputs, Index outputs, int threads,
         const ProblemSpec* problem, bool shared_gain);

    int loss(const double* phases, double* loss, double* grad, Interrupt::Poll poll) const;
    int propagate(const Pass& pass, Interrupt::Poll poll) const;
    Index forward_sweeps() const { return propagator_->forward_sweeps(); }
    double flops() const;

    HostTeam host_team;  // optional, for passes; set before the first

private:
    bool finite(const Pass& pass) const;
    double best_shared_gain(Evaluation request, Interrupt& interrupt) const;

    std::unique_ptr<Solver> solver_;
    std::unique_ptr<Propagator> propagator_;
    bool shared_gain_;
    mutable std::atomic<bool> differentiated_{false};
};

}  // namespace fastsim
