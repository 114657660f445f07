// A plan as the C interface and the Python class both see it.
#pragma once

#include "../fastsim/include/fastsim.h"
#include "engine.hpp"

namespace fastsim {

constexpr int kInterrupted = -1;  // beside the public codes; only Python callers can interrupt
constexpr int kReentered = -2;

// Methods return a fastsim_status and never throw. Arrays are as in fastsim.h.
class Plan : public fastsim_plan {
public:
    // `problem` is null for a plan without a target.
    Plan(const Cascade& cascade, Index size, Index inputs, Index outputs, int threads,
         const ProblemSpec* problem, bool shared_gain);

    int loss(const double* phases, double* loss, double* grad, Interrupt::Poll poll) const;
    int propagate(Index batch, const double* phases, Index fields, const double* inputs,
                  double* outputs, const double* cotangent, double* grad, double* input_grad,
                  Interrupt::Poll poll) const;
    double flops() const;

private:
    double best_shared_gain(Evaluation request, Interrupt& interrupt) const;

    std::unique_ptr<Solver> solver_;
    std::unique_ptr<Propagator> propagator_;
    bool shared_gain_;
};

}  // namespace fastsim
