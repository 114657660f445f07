// Loss and gradient of one group of problems, with all the memory that they take.
#pragma once

#include "losses/host_loss.hpp"
#include "losses/least_squares.hpp"
#include "losses/link_loss.hpp"
#include "losses/radiated_rate.hpp"

// What all groups of a solver share.
struct Problem {
    const ProblemSpec& spec;
    const PackedHops& hops;
    const Layout& layout;
    const Codebook& codebook;
    const double* norms;
};

FASTSIM_SETUP inline Loss* make_loss(const Problem& problem) {
    const auto& [spec, hops, layout, codebook, norms] = problem;
    const Route& route = hops.route(spec.transposed);
    if (spec.objective == Objective::radiated_rate) return new RadiatedRate(spec, route, layout);
    if (spec.objective == Objective::link) return new LinkLoss(spec, route, layout, hops.bands());
    if (spec.objective == Objective::host) return new HostLoss(spec, route, layout, hops.bands());
    if (hops.bands() == 1)
        return new LeastSquares(spec, route, layout, norms, {0, 0, layout.vectors}, 1);
    return new WidebandLeastSquares(spec, route, layout, norms, hops.bands());
}

// Whether each chunk has an error of its own, in units that do not depend on the others' fields.
inline bool splits_by_chunk(const Problem& problem) {
    const auto& [spec, hops, layout, codebook, norms] = problem;
    if (spec.objective == Objective::fixed_gain || spec.objective > Objective::wide_gains ||
        hops.route(false).reflects())
        return false;
    for (Index chunk = 1; chunk < layout.chunks; ++chunk) {
        const Index first_field = layout.field(layout.first_vector(chunk), 0);
        if (spec.efficiency_weight != 0 || first_field % (layout.fields / spec.gain_groups))
            return false;
    }
    return true;
}

// Where the loss splits, a thread takes each chunk there and back while its fields are in the
// cache, and threads meet only once. Otherwise all chunks go there, and then all come back.
class Evaluator {
public:
    FASTSIM_SETUP Evaluator(const Problem& problem, int threads, Vacancy* vacancy)
        : layout(problem.layout), codebook(problem.codebook), team{threads, nullptr, vacancy},
          spec_(problem.spec), route_(problem.hops.route(problem.spec.transposed)),
          layers_log2_scale_(problem.spec.codebook.log2_scale * route_.layers),
          split_(splits_by_chunk(problem)), atoms_(layout, codebook.tabulated(), route_),
          scratch_(threads + 1) {
        const Index bands = problem.hops.bands(), count = bands * layout.chunks;
        if (!split_) terms_.emplace_back(make_loss(problem));
        sweeps_.reserve(count);
        for (Index i = 0; i < count; ++i) {
            const Index band = i / layout.chunks, first = layout.first_vector(i % layout.chunks);
            const Sweep& sweep =
                sweeps_.emplace_back(problem.hops.route(spec_.transposed, band), layout,
                                     layout.chunk_vectors(i % layout.chunks), split_);
            if (split_) {
                terms_.emplace_back(new LeastSquares(spec_, route_, layout, problem.norms,
                                                     {band, first, sweep.vectors}, bands));
            }
        }
        values_ = Buffer<Vec>(Index(terms_.size()));
    }

    const Layout& layout;
    const Codebook& codebook;
    Team team;
    Index group = -1;

    void begin(Index next_group, Interrupt& interrupt) {
        team.interrupt = &interrupt;
        if (!entered_) {
            each_chunk([&](Index chunk, const Scratch& scratch) {
                sweeps_[chunk].enter_identity(layout.first_vector(chunk % layout.chunks), scratch);
            });
        }
        entered_ = true;
        // So that no result depends on which group, or which call, this thread had before.
        for (Sweep& sweep : sweeps_) sweep.begin_steps();
        if (next_group == group) return;
        group = -1;
        team.share(Index(terms_.size()), [&](Index i, int) { terms_[i].loss->load(next_group); });
        group = next_group;
        for (Index slot = 0; spec_.atom_gains && slot < layout.width; ++slot) {
            const Index target = layout.problem(group, slot) / spec_.restarts;
            atoms_.set_gains(slot, spec_.atom_gains + target * layout.size);
        }
    }

    // `quantized` and `freedom` are as for Coefficients::set.
    FASTSIM_NOINLINE Vec loss(const Vec* phases, bool quantized, const Vec* freedom,
                              LossOptions options) {
        const Real roundness = options.step ? Real(options.step->roundness) : 0;
        atoms_.set(phases, codebook, team, quantized, freedom, roundness);
        each_chunk([&](Index chunk, const Scratch& scratch) {
            Sweep& sweep = sweeps_[chunk];
            if (split_)
                sweep.use_room(scratch.room(Sweep::room_for(route_, layout.largest_chunk())));
            sweep.forward(atoms_, scratch);
            if (!split_) return;
            evaluate(chunk, &sweep, 1, options);
            if (options.with_gradient) sweep_back(chunk, scratch);
        });
        if (!split_) evaluate(0, sweeps_.data(), Index(sweeps_.size()), options);
        if (!split_ && options.with_gradient)
            each_chunk([&](Index chunk, const Scratch& scratch) { sweep_back(chunk, scratch); });
        Vec sum = kNothing;
        for (const Vec& value : values_) sum += value;
        return sum;
    }

    // Of the last loss; once only. The caller may overwrite it.
    FASTSIM_NOINLINE Vec* gradient() {
        Vec* sum = sweeps_[0].gradient.data();
        if (sweeps_.size() == 1) return sum;
        team.share_runs(layout.length, [&](Index first, Index end, Index) {
            for (std::size_t chunk = 1; chunk < sweeps_.size(); ++chunk) {
                const Vec* share = sweeps_[chunk].gradient.data();
                for (Index i = first; i < end; ++i) sum[i] += share[i];
            }
        });
        return sum;
    }

    // Whether all problems of the group have come as far as they need.
    bool enough(Vec loss) const {
        for (Index slot = 0; spec_.enough && slot < layout.width; ++slot) {
            if (!(loss[slot] <= spec_.enough[layout.problem(group, slot) / spec_.restarts]))
                return false;
        }
        return spec_.enough;
    }

    // For its units, which all terms share.
    const Loss& objective() const { return *terms_[0].loss; }

    // Room for an optimiser's `count` arrays, whose padding is zero. It grows on first use only.
    FASTSIM_NOINLINE Vec* arrays(Index count) {
        if (arrays_.size() < count * layout.length) arrays_ = Buffer<Vec>(count * layout.length);
        for (Index i = 1; i <= count; ++i) arrays_[i * layout.length - 1] = Vec{};
        return arrays_.data();
    }

private:
    struct Term {
        explicit Term(Loss* loss) : loss(loss) {}

        Owned<Loss> loss;
        Response response;
    };

    template <class Job>
    void each_chunk(const Job& job) {
        const Team over_chunks = layout.crewed ? Team{} : team;
        over_chunks.share(Index(sweeps_.size()), [&](Index chunk, int member) {
            team.interrupt->check();
            job(chunk, scratch_of(member));
        });
    }

    FASTSIM_NOINLINE const Scratch& scratch_of(int member) {
        Owned<Scratch>& scratch = scratch_[member];
        if (!scratch)
            scratch.reset(
                new Scratch(route_, layout.largest_chunk(), layout.crewed ? team.size : 1));
        scratch->crew.team.interrupt = team.interrupt;
        return *scratch;
    }

    // One term, on the outputs of `count` sweeps.
    FASTSIM_NOINLINE void evaluate(Index term, Sweep* sweeps, Index count,
                                   const LossOptions& options) {
        Response& response = terms_[term].response;
        PerLane& unit = response.log2_scale;
        for (int lane = 0; lane < kLanes; ++lane) {
            unit[lane] = sweeps[0].log2_scale(route_.layers, lane);
            for (Index i = 1; i < count; ++i)
                unit[lane] = std::max(unit[lane], sweeps[i].log2_scale(route_.layers, lane));
        }
        response.vectors.clear();
        for (Index i = 0; i < count; ++i) {
            if (count > 1) sweeps[i].align_output(unit);
            for (int v = 0; v < sweeps[i].vectors; ++v)
                response.vectors.push_back(sweeps[i].output() + v * route_.end_length());
        }
        for (double& exponent : unit) exponent += layers_log2_scale_;
        values_[term] = terms_[term].loss->evaluate(response, options);
    }

    FASTSIM_NOINLINE void sweep_back(Index chunk, const Scratch& scratch) {
        Sweep& sweep = sweeps_[chunk];
        const Loss& loss = *terms_[split_ ? chunk : 0].loss;
        const Index first = split_ ? 0 : layout.first_vector(chunk % layout.chunks);
        for (int v = 0; v < sweep.vectors; ++v)
            loss.complete_seed(first + v, sweep.output() + v * route_.end_length());
        sweep.backward(atoms_, scratch);
    }

    const ProblemSpec& spec_;
    const Route& route_;
    const double layers_log2_scale_;
    const bool split_;
    bool entered_ = false;
    Coefficients atoms_;
    List<Owned<Scratch>> scratch_;  // of each member that has taken part
    List<Sweep> sweeps_;            // the chunks of each band
    List<Term> terms_;              // of the loss: one, or one for each sweep
    Buffer<Vec> values_, arrays_;
};
