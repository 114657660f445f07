// The sweep that keeps its fields, and the adjoint sweep that turns them into a gradient.
//
// The field kept at layer l is the prefix factor B_l, and the adjoint field is the residual times
// the suffix factor A_l. Each grows from its neighbour by one hop, so time is linear in layers.
#pragma once

#include "sweeps/reflecting_sweep.hpp"

// Some vectors of fields, at every plane of a route. With reflections, they are at most kChunk.
class Sweep {
public:
    // Sweeps that go there and back in turn can borrow room for all but their first plane.
    FASTSIM_SETUP Sweep(const Route& route, const Layout& layout, int capacity,
                        bool borrows = false)
        : vectors(capacity), route_(route), layout_(layout), capacity_(capacity),
          own_(capacity * route.length(0) + (borrows ? 0 : room_for(route, capacity))),
          fields_(route.layers + 1), factors_(route.layers + 1),
          exponents_(route.layers + 1, PerLane{}) {
        if (route.reflects()) reflecting_.reset(new ReflectingSweep(route, layout, capacity));
        fields_[0] = own_.data();
        if (!borrows) use_room(own_.data() + capacity * route.length(0));
        for (Vec& factor : factors_) factor = splat(1);
    }

    static Index room_for(const Route& route, int capacity) {
        Index length = route.end_length();
        for (Index plane = 1; plane < route.layers && !route.reflects(); ++plane)
            length += route.length(plane);
        return capacity * length;
    }

    void use_room(CVec* room) {
        for (Index plane = 1; plane <= route_.layers; ++plane) {
            fields_[plane] = room;
            if (!reflecting_) room += capacity_ * route_.length(plane);
        }
    }

    int vectors;           // in use, at most the capacity
    Buffer<Vec> gradient;  // this chunk's share, once there is one

    // What arrives at a plane from the side of the sources.
    CVec* field(Index plane) const {
        if (reflecting_ && plane < route_.layers)
            return reflecting_->waves().arriving(plane, kFront);
        return fields_[plane];
    }
    CVec* output() const { return field(route_.layers); }

    // Lets the solves for reflections start from one another, beginning afresh here.
    void begin_steps() {
        if (reflecting_) reflecting_->begin_steps();
    }

    // True fields are the stored ones times 2 to this power.
    double log2_scale(Index plane, Index lane) const {
        return route_.log2_scale[plane] + exponents_[plane][lane];
    }

    // The same for the adjoint sweep's results, which need not vanish where the fields do.
    double log2_adjoint_scale(Index lane) const {
        double exponent = route_.log2_scale.back();
        if (reflecting_) exponent += exponents_[route_.layers - 1][lane];
        for (Index plane = 1; plane <= route_.layers; ++plane) {
            if (factors_[plane][lane] != 1) exponent -= std::log2(factors_[plane][lane]);
        }
        return exponent;
    }

    // Sends `sources` through the first hop, which no phase affects.
    void enter(const CVec* sources, const Scratch& scratch) {
        cross(*route_.ahead[0], sources, scratch.no_layer(), fields_[0], scratch);
    }

    // The same for columns of the identity.
    void enter_identity(Index first_vector, const Scratch& scratch) {
        const Index length = route_.source_length();
        CVec* sources = scratch.spare(0);
        std::memset(static_cast<void*>(sources), 0, vectors * length * sizeof(CVec));
        for (int v = 0; v < vectors; ++v) {
            for (int lane = 0; lane < kLanes; ++lane) {
                const Index source = layout_.field(first_vector + v, lane);
                if (source >= route_.sources()) continue;
                if (layout_.atoms_in_lanes) *lane_entry(sources + v * length, source) = 1;
                if (!layout_.atoms_in_lanes) sources[v * length + source].re[lane] = 1;
            }
        }
        enter(sources, scratch);
    }

    void forward(const Coefficients& atoms, const Scratch& scratch) {
        if (reflecting_) return forward_with_reflections(atoms, scratch);
        for (Index plane = 1; plane <= route_.layers; ++plane) {
            cross(*route_.ahead[plane], field(plane - 1),
                  atoms.values(route_.first_phase[plane - 1]), field(plane), scratch);
            exponents_[plane] = exponents_[plane - 1];
            if (rescaled(plane)) keep_in_range(plane);
        }
    }

    // Restates the output in a larger unit, shared with other chunks.
    void align_output(const PerLane& unit) {
        const Index plane = route_.layers;
        Vec factor = splat(1);
        for (int lane = 0; lane < kLanes; ++lane) {
            const double shift = log2_scale(plane, lane) - unit[lane];
            if (shift != 0) factor[lane] = Real(std::exp2(shift));
        }
        scale(output(), plane, factor);
        factors_[plane] *= factor;
    }

    // The output has been overwritten by a seed v with dLoss = Re sum(v dOutput). Fills `gradient`,
    // and returns the same kind of seed for the sources if they are wanted. `radial` gets the
    // derivative along each atom's slope, where `gradient` has the one along j times that. It has
    // a spare vector too. There are at most kChunk vectors of fields.
    const CVec* backward(const Coefficients& atoms, const Scratch& scratch, bool to_sources = false,
                         Vec* radial = nullptr) {
        CVec* adjoint = output();
        if (!gradient.size()) gradient = Buffer<Vec>(layout_.length + 1);
        if (reflecting_) {
            scale(adjoint, route_.layers, factors_[route_.layers]);
            return reflecting_->backward(adjoint, vectors, atoms, scratch, to_sources,
                                         gradient.data(), radial);
        }
        Layer layer = scratch.no_layer();
        for (Index plane = route_.layers; plane >= (to_sources ? 0 : 1); --plane) {
            if (rescaled(plane)) scale(adjoint, plane, factors_[plane]);
            CVec* before = scratch.spare(plane);
            cross(*route_.back[plane], adjoint, layer, before, scratch);
            adjoint = before;
            if (plane == 0) break;
            layer = atoms.values(route_.first_phase[plane - 1]);
            correlate(plane - 1, adjoint, atoms, scratch.crew.team, radial);
        }
        return adjoint;
    }

private:
    void cross(const Hop& hop, const CVec* in, Layer layer, CVec* out,
               const Scratch& scratch) const {
        hop.apply_in_chunks(
            {in, layer, out, vectors, scratch.hop.data(), layout_.half_empty(), &scratch.crew});
    }

    void correlate(Index plane, const CVec* adjoint, const Coefficients& atoms, const Team& team,
                   Vec* radial) const {
        const Index place = route_.first_phase[plane] * layout_.width;
        Real* const angular = Layout::reals(gradient.data()) + place;
        Real* const along = radial ? Layout::reals(radial) + place : nullptr;
        // With atoms in the lanes, the last vector runs into the next layer's, which are put back.
        const Index count = route_.atoms(plane) * layout_.width, length = route_.length(plane);
        const Vec next[2] = {load_unaligned(angular + count),
                             along ? load_unaligned(along + count) : Vec{}};
        const Transfer t{field(plane), atoms.slopes(route_.first_phase[plane]), nullptr, vectors,
                         nullptr};
        team.share_runs(length, [&](Index first, Index end, Index) {
            specialise(Correlation{length, first, end, adjoint, angular, along}, t);
        });
        store_unaligned(angular + count, next[0]);
        if (along) store_unaligned(along + count, next[1]);
    }

    void forward_with_reflections(const Coefficients& atoms, const Scratch& scratch) {
        reflecting_->forward(fields_[0], output(), vectors, atoms, scratch);
        for (Index plane = 0; plane <= route_.layers; ++plane)
            exponents_[plane] = reflecting_->waves().exponents(std::min(plane, route_.layers - 1));
        keep_in_range(route_.layers);
    }

    // diag(B E^H A) for one layer, turned into the derivative by each phase.
    struct Correlation {
        Index count, first, end;
        const CVec* adjoint;
        Real *gradient, *radial;

        template <int Vectors, bool PerLane>
        FASTSIM_NOINLINE void run(const Transfer t) const {
            const Correlation c = *this;
            Index atom = c.first;
            // Sums across lanes are cheaper for a whole square of atoms.
            for (; !PerLane && !c.radial && atom + kLanes <= c.end; atom += kLanes) {
                Vec square[kLanes];
                FASTSIM_UNROLL
                for (int i = 0; i < kLanes; ++i) square[i] = c.at<Vectors, PerLane>(t, atom + i).im;
                const Vec derivatives = -sum_each(square);
                std::memcpy(c.gradient + atom, &derivatives, sizeof(Vec));
            }
            for (; atom < c.end; ++atom)
                put_derivatives<PerLane>(c.at<Vectors, PerLane>(t, atom), atom, c.gradient,
                                         c.radial);
        }

        template <int Vectors, bool PerLane>
        FASTSIM_INLINE CVec at(const Transfer& t, Index atom) const {
            CVec sum = t.in[atom] * adjoint[atom];
            FASTSIM_UNROLL
            for (int v = 1; v < Vectors; ++v)
                sum = multiply_add(t.in[v * count + atom], adjoint[v * count + atom], sum);
            return sum * t.layer.at<PerLane>(atom);
        }
    };

    // Hops have a gain near 1, so six of them cannot leave the range of single precision.
    bool rescaled(Index plane) const { return plane == route_.layers || (plane && plane % 6 == 0); }

    // Deep stacks drift towards overflow or underflow. Powers of two undo that without rounding.
    void keep_in_range(Index plane) {
        constexpr Real kRange = 4096;
        constexpr double kNoField = -1e6;  // the exponent of a field that is zero
        const CVec* values = field(plane);
        Vec peak{};
        for (Index i = 0, count = vectors * route_.length(plane); i < count; ++i) {
            peak = max(peak, max(abs(values[i].re), abs(values[i].im)));
        }
        peak = layout_.peak(peak);
        factors_[plane] = splat(1);
        const Mask drifted = (peak > kRange) | (peak < 1 / kRange);
        if (!any(drifted)) return;
        for (int lane = 0; lane < kLanes; ++lane) {
            if (!drifted[lane]) continue;
            const bool measurable = std::isnormal(peak[lane]);
            const int exponent = measurable ? std::ilogb(peak[lane]) : 0;
            factors_[plane][lane] = std::ldexp(Real(1), -exponent);
            exponents_[plane][lane] += measurable ? exponent : kNoField;
        }
        scale(field(plane), plane, factors_[plane]);
    }

    void scale(CVec* values, Index plane, Vec factor) const {
        if (!any(factor != 1)) return;
        for (Index i = 0, count = vectors * route_.length(plane); i < count; ++i) {
            store(values[i], values[i] * factor);
        }
    }

    const Route& route_;
    const Layout& layout_;
    const int capacity_;
    Buffer<CVec> own_;
    List<CVec*> fields_;
    Buffer<Vec> factors_;  // what each plane was multiplied by
    List<PerLane> exponents_;
    Owned<ReflectingSweep> reflecting_;  // which then holds the layers' fields
};
