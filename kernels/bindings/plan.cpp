#include "bindings/plan.hpp"

#include <algorithm>
#include <new>

#include "finite.hpp"

namespace fastsim {
namespace {

// Room for the fields that a forward pass keeps. A plan earns the larger by its first backward
// pass, so that callers who want no gradient neither hold the memory nor wait for it.
constexpr Index kFirstRoom = Index{32} << 20, kRoom = Index{512} << 20;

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

bool sizes_are_sound(const fastsim_plan& plan, Index batch, Index fields) {
    const double each = double(plan.size) + double(plan.inputs) * plan.frequencies + plan.outputs;
    return batch >= 0 && fields >= 0 && (batch + 1.0) * (fields + 1.0) * each <= 1e17;
}

const Plan& whole(const fastsim_plan* plan) { return *static_cast<const Plan*>(plan); }

int c_value_and_grad(const fastsim_plan* plan, const double* phases, double* loss, double* grad) {
    return whole(plan).loss(phases, loss, grad, nullptr);
}

// To C, the frequencies are part of the outputs.
Pass c_pass(int64_t batch, const double* phases, int64_t fields, const double* inputs) {
    Pass pass;
    pass.batch = batch, pass.layers = phases;
    pass.fields = fields, pass.inputs = inputs;
    pass.bands_by_field = true;
    return pass;
}

int c_forward(const fastsim_plan* plan, int64_t batch, const double* phases, int64_t fields,
              const double* inputs, double* outputs) {
    Pass pass = c_pass(batch, phases, fields, inputs);
    pass.outputs = outputs;
    return whole(plan).propagate(pass, nullptr);
}

int c_vjp(const fastsim_plan* plan, int64_t batch, const double* phases, int64_t fields,
          const double* inputs, const double* cotangent, double* grad, double* input_grad) {
    Pass pass = c_pass(batch, phases, fields, inputs);
    pass.cotangent = cotangent, pass.gradient = grad, pass.input_gradient = input_grad;
    const Index bands = plan->frequencies;
    if (bands == 1 || !inputs || !input_grad) return whole(plan).propagate(pass, nullptr);

    if (!sizes_are_sound(*plan, batch, fields)) return FASTSIM_ERROR_SIZE;
    const Index length = 2 * fields * plan->inputs;
    const std::unique_ptr<double[]> shares(new (std::nothrow) double[batch * bands * length]);
    if (!shares) return FASTSIM_ERROR_MEMORY;
    pass.input_gradient = shares.get();
    if (const int status = whole(plan).propagate(pass, nullptr)) return status;
    std::fill_n(input_grad, batch * length, 0.0);
    for (Index share = 0; share < batch * bands; ++share) {
        double* total = input_grad + share / bands * length;
        for (Index i = 0; i < length; ++i) total[i] += shares[share * length + i];
    }
    return FASTSIM_OK;
}

}  // namespace

Plan::Plan(const Cascade& cascade, Index size, Index inputs, Index outputs, int threads,
           const ProblemSpec* problem, bool shared_gain)
    : fastsim_plan{size,
                   inputs,
                   cascade.bands() * outputs,
                   problem ? problem->problems : 0,
                   c_value_and_grad,
                   c_forward,
                   c_vjp,
                   cascade.bands()},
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

bool Plan::finite(const Pass& pass) const {
    const Index fields = pass.inputs ? pass.fields : inputs;
    const Index sources = pass.inputs ? (pass.paired ? pass.batch : 1) * fields * inputs : 0;
    const Index seeds = pass.cotangent && pass.finite_cotangent ? pass.batch * fields * outputs : 0;
    return all_finite(pass.layers, pass.batch * size * (pass.coefficients ? 2 : 1)) &&
           all_finite(pass.inputs, 2 * sources, pass.single) &&
           all_finite(pass.cotangent, 2 * seeds, pass.single);
}

int Plan::propagate(const Pass& pass, Interrupt::Poll poll) const {
    if (!pass.layers || !(pass.outputs || (pass.cotangent && pass.gradient)))
        return FASTSIM_ERROR_NULL;
    const Index fields = pass.inputs ? pass.fields : inputs, ends = outputs / frequencies;
    if (!sizes_are_sound(*this, pass.batch, fields)) return FASTSIM_ERROR_SIZE;
    if (!finite(pass)) return FASTSIM_ERROR_NOT_FINITE;

    Propagation request;
    request.problems = pass.batch;
    if (pass.coefficients) {
        request.coefficients = reinterpret_cast<const Complex128*>(pass.layers);
    } else {
        request.phases = pass.layers;
    }
    request.gradient = pass.gradient;
    request.transposed = !pass.inputs && ends < inputs;
    request.fields = request.transposed ? ends : fields;
    if (pass.cotangent) differentiated_ = true;
    if (pass.keep) request.room = differentiated_ ? kRoom : kFirstRoom;

    FieldArray& results = request.outputs;
    results = {pass.outputs, pass.single, fields * outputs, fields * ends, ends, 1};
    if (request.transposed) {
        results.field_stride = inputs;
    } else if (!pass.inputs) {  // a response lies row by row, and its fields are its columns
        results.field_stride = 1, results.atom_stride = inputs;
    } else if (pass.bands_by_field) {
        results.band_stride = ends, results.field_stride = outputs;
    }
    request.cotangent = results;
    request.cotangent.data = const_cast<void*>(pass.cotangent);
    if (pass.inputs) {
        const Index each = fields * inputs;
        request.inputs = {
            const_cast<void*>(pass.inputs), pass.single, pass.paired ? each : 0, 0, inputs, 1};
        request.input_gradient = {
            pass.input_gradient, pass.single, frequencies * each, each, inputs, 1};
    }
    return status_of([&] {
        Interrupt interrupt(poll);
        const UseHostTeam team(host_team);
        propagator_->run(request, interrupt);
    });
}

double Plan::flops() const { return solver_ ? solver_->flops() * (shared_gain_ ? 1.5 : 1.0) : 0; }

}  // namespace fastsim
