// The forward pass and the vector-Jacobian product, for a loss that the caller computes.
//
// No gain ties the fields together here, so a thread needs room for only one chunk of them.
#pragma once

#include "sweep.hpp"

class PropagationWorker {
public:
    PropagationWorker(const Route& route, const Layout& layout)
        : route_(route), layout_(layout), scratch_(route), atoms_(layout, false, route),
          sweep_(route, layout, int(ceil_div(layout.vectors, layout.chunks))),
          phases_(layout.length) {}

    // Adds the chunks' gradient to `gradient`, an array (problems, size), if there is a cotangent.
    void run(const Propagation& request, Index group, Index first_chunk, Index end_chunk,
             double* gradient, Interrupt& interrupt) {
        group_ = group;
        scratch_.interrupt = &interrupt;
        if (request.coefficients) {
            atoms_.load(group, request.coefficients);
        } else {
            layout_.load_phases(group, request.phases, phases_.data());
            atoms_.set(phases_.data(), continuous_, false, nullptr);
        }
        for (Index chunk = first_chunk; chunk < end_chunk; ++chunk) {
            interrupt.check();
            first_vector_ = layout_.first_vector(chunk);
            sweep_.vectors = layout_.chunk_vectors(chunk);
            const PerLane input_scale = forward(request);
            if (request.cotangent.data) backward(request, input_scale, gradient);
        }
    }

private:
    PerLane forward(const Propagation& request) {
        PerLane input_scale{};
        if (request.inputs.data) {
            input_scale = pack(request.inputs, route_.sources(), false, scratch_.spare(0));
            sweep_.enter(scratch_.spare(0), scratch_);
        } else {
            sweep_.enter_identity(first_vector_, scratch_);
        }
        sweep_.forward(atoms_, scratch_);
        for (Index plane = 0; request.arrivals.data && plane < route_.layers; ++plane) {
            FieldArray layer = request.arrivals;
            layer.data += route_.first_phase[plane] * layer.atom_stride;
            unpack(sweep_.field(plane), route_.atoms(plane), false, units(plane, input_scale),
                   layer);
        }
        if (request.outputs.data) {
            unpack(sweep_.output(), route_.ends(), false, units(route_.layers, input_scale),
                   request.outputs);
        }
        return input_scale;
    }

    void backward(const Propagation& request, PerLane input_scale, double* gradient) {
        const PerLane seed_scale = pack(request.cotangent, route_.ends(), true, sweep_.output());
        const CVec* at_sources = sweep_.backward(atoms_, scratch_, request.input_gradient.data);
        if (request.input_gradient.data) {
            unpack(at_sources, route_.sources(), true, units(route_.layers, seed_scale),
                   request.input_gradient);
        }
        for (int lane = 0; lane < kLanes; ++lane) input_scale[lane] += seed_scale[lane];
        const PerLane unit = units(route_.layers, input_scale);
        for (Index slot = 0; slot < layout_.filled(group_); ++slot) {
            const Real* share = Layout::reals(sweep_.gradient.data()) + slot;
            double* row = gradient + layout_.problem(group_, slot) * layout_.size;
            for (Index atom = 0; atom < layout_.size; ++atom)
                row[atom] += unit[slot] * share[atom * layout_.width];
        }
    }

    PerLane units(Index plane, const PerLane& log2_extra) const {
        PerLane unit;
        for (int lane = 0; lane < kLanes; ++lane)
            unit[lane] = std::exp2(sweep_.log2_scale(plane, lane) + log2_extra[lane]);
        return unit;
    }

    // The start of the field that a lane holds, or null for a spare lane.
    Complex128* row(const FieldArray& array, int v, int lane) const {
        const Index field = layout_.field(first_vector_ + v, lane), slot = layout_.slot(lane);
        if (field >= layout_.fields || slot >= layout_.filled(group_)) return nullptr;
        return &array.at(layout_.problem(group_, slot), field, 0);
    }

    // Brings each problem's fields to a size near 1, and returns the exponent that was taken out.
    PerLane pack(const FieldArray& array, Index count, bool conjugate, CVec* packed) const {
        PerLane peak{}, exponent;
        for (int v = 0; v < sweep_.vectors; ++v) {
            for (int lane = 0; lane < kLanes; ++lane) {
                const Complex128* values = row(array, v, lane);
                double largest = peak[layout_.slot(lane)];
                for (Index i = 0; values && i < count; ++i) {
                    const Complex128 z = values[i * array.atom_stride];
                    largest = std::max(largest, std::max(std::abs(z.real()), std::abs(z.imag())));
                }
                peak[layout_.slot(lane)] = largest;
            }
        }
        for (int lane = 0; lane < kLanes; ++lane) {
            const double largest = peak[layout_.slot(lane)];
            exponent[lane] = std::isnormal(largest) ? std::ilogb(largest) : 0;
            const double re_scale = std::exp2(-exponent[lane]),
                         im_scale = conjugate ? -re_scale : re_scale;
            for (int v = 0; v < sweep_.vectors; ++v) {
                const Complex128* values = row(array, v, lane);
                for (Index i = 0; i < count; ++i) {
                    const Complex128 z = values ? values[i * array.atom_stride] : 0.0;
                    set_lane(packed[v * count + i], lane,
                             {z.real() * re_scale, z.imag() * im_scale});
                }
            }
        }
        return exponent;
    }

    void unpack(const CVec* packed, Index count, bool conjugate, const PerLane& unit,
                const FieldArray& array) const {
        for (int v = 0; v < sweep_.vectors; ++v) {
            for (int lane = 0; lane < kLanes; ++lane) {
                Complex128* values = row(array, v, lane);
                const double re_scale = unit[lane], im_scale = conjugate ? -re_scale : re_scale;
                for (Index i = 0; values && i < count; ++i) {
                    const CVec& z = packed[v * count + i];
                    values[i * array.atom_stride] = {z.re[lane] * re_scale, z.im[lane] * im_scale};
                }
            }
        }
    }

    const Route& route_;
    const Layout& layout_;
    const Codebook continuous_;
    Scratch scratch_;
    Atoms atoms_;
    Sweep sweep_;
    Buffer<Vec> phases_;
    Index group_ = 0, first_vector_ = 0;
};

class VectorPropagator final : public Propagator {
public:
    VectorPropagator(std::shared_ptr<const PackedHops> hops, int threads)
        : hops_(std::move(hops)), threads_(threads) {}

    void run(const Propagation& request, Interrupt& interrupt) override {
        Turn turn(holder_, interrupt);
        if (turn.after_unfinished_call) {
            abandon(workers_), abandon(layout_), abandon(partials_);
            route_ = nullptr;
        }
        const Route& route = hops_->route(request.transposed, request.band);
        const Index entries = request.cotangent.data ? request.problems * route.size : 0;
        std::fill_n(request.phase_gradient, entries, 0.0);
        if (request.problems == 0 || request.fields == 0) return;
        prepare(route, request);
        const Layout& layout = *layout_;

        // A strip is a run of chunks with its own partial gradient. Their number does not depend on
        // the threads, so neither does the order of the sums.
        const Index strips = std::min(layout.chunks, ceil_div(kTasks, layout.groups));
        const Index tasks = strips * layout.groups;
        partials_.assign((strips - 1) * entries, 0.0);
        const int members = int(std::min<Index>(threads_, tasks));
        std::atomic<Index> next{members};
        in_parallel(members, interrupt, [&](int member) {
            if (!workers_[member]) workers_[member].reset(new PropagationWorker(route, layout));
            for (Index task = member; task < tasks; task = next++) {
                const Index strip = task % strips;
                double* gradient =
                    strip ? partials_.data() + (strip - 1) * entries : request.phase_gradient;
                workers_[member]->run(request, task / strips, strip * layout.chunks / strips,
                                      (strip + 1) * layout.chunks / strips, gradient, interrupt);
            }
        });
        for (Index strip = 0; strip < strips - 1; ++strip) {
            for (Index i = 0; i < entries; ++i)
                request.phase_gradient[i] += partials_[strip * entries + i];
        }
    }

private:
    static constexpr Index kTasks = 16;

    // Workers are kept for as long as calls keep their shape.
    void prepare(const Route& route, const Propagation& request) {
        if (route_ == &route && layout_->problems == request.problems &&
            layout_->fields == request.fields)
            return;
        route_ = nullptr;
        workers_.clear();
        workers_.resize(threads_);
        layout_.reset(new Layout(route, request.problems, request.fields));
        route_ = &route;
    }

    const std::shared_ptr<const PackedHops> hops_;
    const int threads_;
    const Route* route_ = nullptr;
    std::unique_ptr<Layout> layout_;
    std::vector<std::unique_ptr<PropagationWorker>> workers_;
    std::vector<double> partials_;
    Turn::Holder holder_;
};
