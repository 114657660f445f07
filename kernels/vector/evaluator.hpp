// Loss and gradient of one group of problems, with all the memory that they take.
#pragma once

#include "host_loss.hpp"
#include "least_squares.hpp"
#include "link_loss.hpp"
#include "sum_rate.hpp"

// What all groups of a solver share.
struct Problem {
    const ProblemSpec& spec;
    const PackedHops& hops;
    const Layout& layout;
    const Codebook& codebook;
    const double* norms;
};

inline Loss* make_loss(const Problem& problem) {
    const auto& [spec, hops, layout, codebook, norms] = problem;
    const Route& route = hops.route(spec.transposed);
    if (spec.objective == Objective::sum_rate) return new SumRate(spec, route, layout);
    if (spec.objective == Objective::link) return new LinkLoss(spec, route, layout, hops.bands());
    if (spec.objective == Objective::host) return new HostLoss(spec, route, layout, hops.bands());
    if (hops.bands() == 1) return new LeastSquares(spec, route, layout, norms, 0, 1);
    return new WidebandLeastSquares(spec, route, layout, norms, hops.bands());
}

class Evaluator {
public:
    Evaluator(const Problem& problem, int threads)
        : layout(problem.layout), codebook(problem.codebook), spec_(problem.spec),
          route_(problem.hops.route(problem.spec.transposed)),
          layers_log2_scale_(problem.spec.codebook.log2_scale * route_.layers),
          atoms_(layout, codebook.tabulated(), route_), loss_(make_loss(problem)) {
        const Index count = problem.hops.bands() * layout.chunks;
        for (Index i = 0; i < std::min<Index>(threads, count); ++i) scratch_.emplace_back(route_);
        sweeps_.reserve(count);
        for (Index i = 0; i < count; ++i) {
            const Route& route = problem.hops.route(problem.spec.transposed, i / layout.chunks);
            const Index chunk = i % layout.chunks;
            Sweep& sweep = sweeps_.emplace_back(route, layout, layout.chunk_vectors(chunk));
            sweep.enter_identity(layout.first_vector(chunk), scratch_[0]);
            for (int v = 0; v < sweep.vectors; ++v)
                response_.vectors.push_back(sweep.output() + v * route.ends());
        }
    }

    const Layout& layout;
    const Codebook& codebook;
    Index group = -1;

    void begin(Index next_group, Interrupt& interrupt) {
        interrupt_ = &interrupt;
        for (Scratch& scratch : scratch_) scratch.interrupt = &interrupt;
        // So that no result depends on which group, or which call, this thread had before.
        for (Sweep& sweep : sweeps_) sweep.begin_steps();
        if (next_group == group) return;
        loss_->load(group = next_group);
        for (Index slot = 0; spec_.atom_gains && slot < layout.width; ++slot) {
            const Index target = layout.problem(group, slot) / spec_.restarts;
            atoms_.set_gains(slot, spec_.atom_gains + target * layout.size);
        }
    }

    // `quantized` and `freedom` are as for Atoms::set.
    Vec loss(const Vec* phases, bool quantized, const Vec* freedom, LossOptions options) {
        atoms_.set(phases, codebook, quantized, freedom);
        each_chunk(false);
        PerLane& unit = response_.log2_scale;
        for (int lane = 0; lane < kLanes; ++lane) {
            unit[lane] = sweeps_[0].log2_scale(route_.layers, lane);
            for (const Sweep& sweep : sweeps_)
                unit[lane] = std::max(unit[lane], sweep.log2_scale(route_.layers, lane));
        }
        for (Sweep& sweep : sweeps_) sweep.align_output(unit);
        for (double& exponent : unit) exponent += layers_log2_scale_;
        return loss_->evaluate(response_, options);
    }

    // Of the last loss. The caller may overwrite it.
    Vec* gradient() {
        each_chunk(true);
        Vec* sum = sweeps_[0].gradient.data();
        for (std::size_t chunk = 1; chunk < sweeps_.size(); ++chunk) {
            const Vec* share = sweeps_[chunk].gradient.data();
            for (Index i = 0, length = layout.length; i < length; ++i) sum[i] += share[i];
        }
        return sum;
    }

    const Loss& objective() const { return *loss_; }
    void save_gains(Complex128* gains) const { loss_->save_gains(group, response_, gains); }

    // Room for an optimiser's `count` arrays, zeroed. It grows on first use only.
    Vec* arrays(Index count) {
        if (arrays_.size() < count * layout.length) arrays_ = Buffer<Vec>(count * layout.length);
        std::memset(static_cast<void*>(arrays_.data()), 0, count * layout.length * sizeof(Vec));
        return arrays_.data();
    }

private:
    // Chunks keep their thread between the two sweeps, and so their fields stay in its cache.
    void each_chunk(bool backward) {
        const Index members = Index(scratch_.size());
        const auto work = [&](int member) {
            for (Index chunk = member; chunk < Index(sweeps_.size()); chunk += members) {
                if (backward) {
                    Sweep& sweep = sweeps_[chunk];
                    const Index first = layout.first_vector(chunk % layout.chunks);
                    for (int v = 0; v < sweep.vectors; ++v)
                        loss_->complete_seed(first + v, sweep.output() + v * route_.ends());
                    sweep.backward(atoms_, scratch_[member]);
                } else {
                    interrupt_->check();
                    sweeps_[chunk].forward(atoms_, scratch_[member]);
                }
            }
        };
        members == 1 ? work(0) : in_parallel(int(members), *interrupt_, work);
    }

    const ProblemSpec& spec_;
    const Route& route_;
    const double layers_log2_scale_;
    Atoms atoms_;
    std::unique_ptr<Loss> loss_;
    std::vector<Scratch> scratch_;
    std::vector<Sweep> sweeps_;  // the chunks of each band
    Response response_;
    Buffer<Vec> arrays_;
    Interrupt* interrupt_ = nullptr;
};
