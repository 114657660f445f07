// What an objective sees and what it gives back.
#pragma once

#include "sweeps/sweep.hpp"

// A group's response, band after band. An objective replaces it, in place, with the adjoint sweep's
// seed.
struct Response {
    List<CVec*> vectors;
    PerLane log2_scale{};
};

struct LossOptions {
    bool relative = true;        // over the target's energy, and with the efficiency term
    bool hold_gain = false;      // differentiate at the last closed-form gain, not the current one
    double gain = 1;             // of the fixed-gain objective
    const Step* step = nullptr;  // optional: of a descent, which may see another link and curve
    bool with_gradient = true;
};

class Loss {
public:
    Loss(const ProblemSpec& spec, const Route& route, const Layout& layout, Index bands = 1)
        : spec_(spec), layout_(layout), ends_(route.ends()), length_(route.end_length()),
          bands_(bands), inputs_(spec.transposed ? ends_ : route.sources()),
          outputs_(spec.transposed ? route.sources() : ends_) {}
    virtual ~Loss() = default;

    virtual void load(Index group) = 0;
    virtual Vec evaluate(Response& response, LossOptions options) = 0;
    // Writes the zeros that `evaluate` left out of the seed of one vector of a band. The thread
    // that sweeps that vector calls this, so that they need not travel between caches.
    virtual void complete_seed(Index, CVec*) const {}

    // What the last absolute loss and its gradient must be multiplied by. They are kept apart, in
    // double precision, because they can lie far outside the range of Real.
    PerLane loss_unit{}, gradient_unit{};
    // Re<response, target> and |response|^2 at the last absolute loss with a fixed gain.
    PerLane overlap{}, response_energy{};

protected:
    // Adds weight * log(1 + 1 / efficiency) to the loss. Its seed is conj(response) times the
    // result.
    Vec charge_for_power(const Response& response, Vec energy, Vec& loss) const {
        Vec slope{};
        const double weight = spec_.efficiency_weight / bands_;
        if (weight == 0) return slope;
        for (int lane = 0; lane < kLanes; ++lane) {
            if (!(energy[lane] > kTiny)) continue;
            const double log_efficiency =
                std::log(double(energy[lane]) / layout_.fields) +
                std::log(2.0) * (2 * response.log2_scale[lane] - spec_.log2_full_power);
            const double charge =
                std::max(-log_efficiency, 0.0) + std::log1p(std::exp(-std::abs(log_efficiency)));
            loss[lane] += Real(weight * charge);
            slope[lane] = Real(-2 * weight / (1 + std::exp(log_efficiency)) / energy[lane]);
        }
        return slope;
    }

    // Where an entry's real part lies. Its imaginary part is kLanes further on.
    FASTSIM_INLINE Real* entry(const Response& response, Index slot, Index band, Index out,
                               Index in) const {
        const std::size_t field = spec_.transposed ? out : in, end = spec_.transposed ? in : out;
        const Index vector = layout_.fields_in_lanes() ? field / kLanes : field;
        CVec* values = response.vectors[band * layout_.vectors + vector];
        if (layout_.atoms_in_lanes) return lane_entry(values, end);
        return reinterpret_cast<Real*>(values + end) + (layout_.per_lane ? slot : field % kLanes);
    }

    void clear(Response& response) const {
        for (CVec* values : response.vectors)
            std::memset(static_cast<void*>(values), 0, length_ * sizeof(CVec));
    }

    // The rows of one vector, in C-ordered matrices (out, in). A slot's may be null.
    FASTSIM_NOINLINE Rows<double> rows_of(Index vector, const Complex128* const* matrices) const {
        Rows<double> rows{
            {}, {}, 2 * ends_, spec_.transposed ? 2 : 2 * inputs_, layout_.atoms_in_lanes};
        for (int lane = 0; lane < layout_.rows(); ++lane) {
            const Index field = layout_.field(vector, lane);
            const Complex128* matrix = matrices[layout_.slot(lane)];
            if (matrix && field < layout_.fields)
                rows.starts[lane] = (double*)(matrix + field * (spec_.transposed ? inputs_ : 1));
        }
        return rows;
    }

    const Complex128* target(Index group, Index slot, Index entries) const {
        return spec_.targets + layout_.problem(group, slot) / spec_.restarts * entries;
    }

    const ProblemSpec& spec_;
    const Layout& layout_;
    const Index ends_, length_;  // of a field at the far end: its atoms, and its vectors
    const Index bands_, inputs_, outputs_;
};
