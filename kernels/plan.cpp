#include "plan.hpp"

#include <cstring>
#include <new>

namespace fastsim {
namespace {

// On the bits, so that it vectorises: only a full exponent carries into the sign.
bool all_finite(const double* values, Index count) {
    std::uint64_t carries = 0;
    for (Index i = 0; i < count; ++i) {
        std::uint64_t bits;
        std::memcpy(&bits, values + i, sizeof bits);
        carries |= (bits & 0x7ff0000000000000) + 0x0010000000000000;
    }
    return carries >> 63 == 0;
}

template <class Job>
int status_of(const Job& job) {
    try {
        job();
        return FASTSIM_OK;
    } catch (const Cancelled&) {
        return kInterrupted;
    } catch (const Reentered&) {
        return kReentered;
    } catch (const Unsettled&) {
        return FASTSIM_ERROR_NOT_CONVERGED;
    } catch (const std::bad_alloc&) {
        return FASTSIM_ERROR_MEMORY;
    } catch (const std::exception&) {
        return FASTSIM_ERROR_INTERNAL;
    }
}

FieldArray fields_of(const double* data, Index problem_stride, Index field_stride,
                     Index atom_stride) {
    return {reinterpret_cast<Complex128*>(const_cast<double*>(data)), problem_stride, field_stride,
            atom_stride};
}

const Plan& whole(const fastsim_plan* plan) { return *static_cast<const Plan*>(plan); }

int c_value_and_grad(const fastsim_plan* plan, const double* phases, double* loss, double* grad) {
    return whole(plan).loss(phases, loss, grad, nullptr);
}

int c_forward(const fastsim_plan* plan, int64_t batch, const double* phases, int64_t fields,
              const double* inputs, double* outputs) {
    return whole(plan).propagate(batch, phases, fields, inputs, outputs, nullptr, nullptr, nullptr,
                                 nullptr);
}

int c_vjp(const fastsim_plan* plan, int64_t batch, const double* phases, int64_t fields,
          const double* inputs, const double* cotangent, double* grad, double* input_grad) {
    return whole(plan).propagate(batch, phases, fields, inputs, nullptr, cotangent, grad,
                                 input_grad, nullptr);
}

}  // namespace

Plan::Plan(const Cascade& cascade, Index size, Index inputs, Index outputs, int threads,
           const ProblemSpec* problem, bool shared_gain)
    : fastsim_plan{size,      inputs, outputs, problem ? problem->problems : 0, c_value_and_grad,
                   c_forward, c_vjp},
      solver_(problem ? cascade.solver(*problem) : nullptr),
      propagator_(cascade.propagator(threads)), shared_gain_(shared_gain) {}

int Plan::loss(const double* phases, double* loss, double* grad, Interrupt::Poll poll) const {
    if (!solver_) return FASTSIM_ERROR_NO_TARGET;
    if (!phases || !loss) return FASTSIM_ERROR_NULL;
    if (!all_finite(phases, batch * size)) return FASTSIM_ERROR_NOT_FINITE;
    return status_of([&] {
        Interrupt interrupt(poll);
        Evaluation request;
        request.phases = phases;
        request.loss = loss;
        if (shared_gain_) request.gain = best_shared_gain(request, interrupt);
        request.gradient = grad;
        solver_->evaluate(request, interrupt);
    });
}

// Costs a second forward sweep, which is better than keeping every problem's fields.
double Plan::best_shared_gain(Evaluation request, Interrupt& interrupt) const {
    std::vector<double> moments(2 * batch);
    request.moments = moments.data();
    solver_->evaluate(request, interrupt);
    double overlap = 0, energy = 0;
    for (Index i = 0; i < batch; ++i) overlap += moments[2 * i], energy += moments[2 * i + 1];
    return energy > 0 ? overlap / energy : 0;
}

int Plan::propagate(Index count, const double* phases, Index fields, const double* sources,
                    double* results, const double* cotangent, double* grad, double* input_grad,
                    Interrupt::Poll poll) const {
    if (!phases || !(results || (cotangent && grad))) return FASTSIM_ERROR_NULL;
    if (!sources) fields = inputs;
    const double largest = (count + 1.0) * (fields + 1.0) * double(size + inputs + outputs);
    if (count < 0 || fields < 0 || largest > 1e17) return FASTSIM_ERROR_SIZE;
    if (!all_finite(phases, count * size) ||
        (sources && !all_finite(sources, 2 * fields * inputs)) ||
        (cotangent && !all_finite(cotangent, 2 * count * fields * outputs))) {
        return FASTSIM_ERROR_NOT_FINITE;
    }

    Propagation request;
    request.problems = count;
    request.phases = phases;
    request.phase_gradient = grad;
    request.transposed = !sources && outputs < inputs;
    request.fields = request.transposed ? outputs : fields;
    // Outputs lie field by field, but a whole response lies row by row.
    const bool by_columns = !sources && !request.transposed;
    const Index field_stride = by_columns ? 1 : request.transposed ? inputs : outputs;
    const Index atom_stride = by_columns ? inputs : 1;
    request.outputs = fields_of(results, fields * outputs, field_stride, atom_stride);
    request.cotangent = fields_of(cotangent, fields * outputs, field_stride, atom_stride);
    if (sources) {
        request.inputs = fields_of(sources, 0, inputs, 1);
        request.input_gradient = fields_of(input_grad, fields * inputs, inputs, 1);
    }
    return status_of([&] {
        Interrupt interrupt(poll);
        propagator_->run(request, interrupt);
    });
}

double Plan::flops() const { return solver_ ? solver_->flops() * (shared_gain_ ? 1.5 : 1.0) : 0; }

}  // namespace fastsim
