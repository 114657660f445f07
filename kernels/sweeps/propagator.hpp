// The forward pass and the vector-Jacobian product, for a loss that the caller computes.
//
// No gain ties the fields together here, so a thread needs room for only one chunk of them. Given
// more, a forward pass keeps its fields, and a product with equal operands starts from those.
#pragma once

#include "sweeps/propagation_worker.hpp"

// A copy of what a forward pass depends on. Values are compared, since arrays change in place.
class Operands {
public:
    static Index bytes(const Propagation& request, const Route& route) {
        return layers(request, route).size() + inputs(request, route).size();
    }

    void record(const Propagation& request, const Route& route) {
        layers_ = layers(request, route);
        inputs_ = inputs(request, route);
        form_ = form(request);
    }
    bool match(const Propagation& request, const Route& route) const {
        return form_ == form(request) && layers_ == layers(request, route) &&
               inputs_ == inputs(request, route);
    }

private:
    using Form = std::array<Index, 4>;

    static Form form(const Propagation& request) {
        const FieldArray& in = request.inputs;
        return {in.single, in.problem_stride, in.field_stride, in.atom_stride};
    }
    static std::string_view layers(const Propagation& request, const Route& route) {
        const std::size_t count = request.problems * route.size;
        if (request.coefficients)
            return {reinterpret_cast<const char*>(request.coefficients), 16 * count};
        return {reinterpret_cast<const char*>(request.phases), 8 * count};
    }
    static std::string_view inputs(const Propagation& request, const Route& route) {
        const FieldArray& in = request.inputs;
        if (!in.data) return {};
        const std::size_t count =
            1 + in.place(request.problems - 1, 0, request.fields - 1, route.sources() - 1);
        return {static_cast<const char*>(in.data), (in.single ? 8 : 16) * count};
    }

    std::string layers_, inputs_;
    Form form_{};
};

class VectorPropagator final : public Propagator {
public:
    VectorPropagator(std::shared_ptr<const PackedHops> hops, int threads)
        : hops_(std::move(hops)), threads_(threads) {}

    void run(const Propagation& request, Interrupt& interrupt) override {
        Turn turn(holder_, interrupt);
        if (turn.after_unfinished_call) abandon(work_);
        const Route& route = hops_->route(request.transposed);
        const bool backward = request.cotangent.data;
        const Index entries =
            backward * request.problems * route.size * (request.coefficients ? 2 : 1);
        if (request.fields == 0) std::fill_n(request.gradient, entries, 0.0);
        if (request.problems == 0 || request.fields == 0) return;
        if (!work_ || !work_->load.fits(request)) {
            work_.reset();
            work_.reset(new Work(*hops_, request, threads_));
        }
        Work& work = *work_;
        const Workload& load = work.load;

        const bool recalled = backward && work.recorded && work.operands.match(request, route);
        const bool recording = !backward && request.room > 0;
        if (recording) {
            work.recorded = false;
            const double fitting =
                (request.room - Operands::bytes(request, route)) / Trail::bytes(load);
            work.trails.resize(Index(std::clamp(fitting, 0.0, double(load.tasks))));
        }
        const Index trails = recalled || recording ? Index(work.trails.size()) : 0;

        if (backward) work.partials.resize((load.strips - 1) * entries);
        const int members = int(std::min<Index>(threads_, load.tasks));
        std::atomic<Index> next{members};
        in_parallel(members, interrupt, [&](int member) {
            auto& worker = work.workers[member];
            if (!worker)
                worker.reset(
                    new PropagationWorker(load, load.layout.crewed ? threads_ / members : 1));
            for (Index task = member; task < load.tasks; task = next++) {
                const bool kept = task < trails;
                if (kept && !work.trails[task]) work.trails[task].reset(new Trail(load));
                const Index strip = task % load.strips;
                double* gradient =
                    strip ? work.partials.data() + (strip - 1) * entries : request.gradient;
                worker->run(request, task, kept ? work.trails[task].get() : nullptr,
                            kept && recalled, gradient, interrupt);
            }
        });
        for (Index strip = 0; strip < load.strips - 1; ++strip) {
            const double* partial = work.partials.data() + strip * entries;
            for (Index i = 0; i < entries; ++i) request.gradient[i] += partial[i];
        }

        if (recording && trails > 0) work.operands.record(request, route), work.recorded = true;
        sweeps_ += load.tasks - (recalled ? trails : 0);
    }

    Index forward_sweeps() const override { return sweeps_; }

private:
    // All that is kept for as long as calls keep their shape.
    struct Work {
        Work(const PackedHops& hops, const Propagation& request, int threads)
            : load(hops, request), workers(threads) {}

        const Workload load;
        List<Owned<PropagationWorker>> workers;
        List<double> partials;
        List<Owned<Trail>> trails;  // of the first tasks
        Operands operands;          // that the trails come from, if `recorded`
        bool recorded = false;
    };

    const std::shared_ptr<const PackedHops> hops_;
    const int threads_;
    Owned<Work> work_;
    std::atomic<Index> sweeps_{0};
    Turn::Holder holder_;
};
