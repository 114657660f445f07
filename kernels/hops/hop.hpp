// The one operation that a sweep is made of: out = hop * diag(layer) * in.
#pragma once

#include "simd/containers.hpp"
#include "simd/vectors.hpp"

// A hop takes up to this many vectors of fields at once: the width of the product's register tile.
constexpr int kChunk = 3;

// A layer's coefficients: one for each atom and lane, or one for each atom.
struct Layer {
    const Real *re, *im;
    bool per_lane;

    template <bool PerLane>
    FASTSIM_INLINE CVec at(Index atom) const {
        if constexpr (PerLane) {
            return {reinterpret_cast<const Vec*>(re)[atom], reinterpret_cast<const Vec*>(im)[atom]};
        } else {
            return {splat(re[atom]), splat(im[atom])};
        }
    }
};

// A field times a layer at one place of a lattice. A place that holds no atom has the number -1.
template <bool PerLane>
FASTSIM_INLINE CVec read_atom(const CVec* field, const Layer& layer, Index atom) {
    if (__builtin_expect(atom < 0, false)) return {Vec{}, Vec{}};
    return field[atom] * layer.at<PerLane>(atom);
}

FASTSIM_INLINE void write_atom(CVec* field, Index atom, CVec value) {
    if (__builtin_expect(atom >= 0, true)) store(field[atom], value);
}

// `vectors` fields, one after another, and where their images go.
struct Transfer {
    const CVec* in;
    Layer layer;
    CVec* out;
    int vectors;
    Vec* scratch;
    bool half_empty = false;  // the upper half of the lanes holds no field, so a hop may use it
};

class Hop {
public:
    Hop(Index inputs, Index outputs) : inputs(inputs), outputs(outputs) {}
    explicit Hop(const HopSpec& spec) : Hop(spec.inputs, spec.outputs) {}
    virtual ~Hop() = default;
    virtual void apply(const Transfer& transfer) const = 0;

    const Index inputs, outputs;
    Index scratch_size = 0;  // in vectors
    double flops = 0;        // for one field
};

// Calls hop.run<Vectors, PerLane>(transfer), so that inner loops see both as constants.
template <int Vectors = kChunk, class Kind>
FASTSIM_INLINE void specialise(const Kind& hop, const Transfer& transfer) {
    if constexpr (Vectors > 1) {
        if (transfer.vectors < Vectors) return specialise<Vectors - 1>(hop, transfer);
    }
    if (transfer.layer.per_lane) return hop.template run<Vectors, true>(transfer);
    hop.template run<Vectors, false>(transfer);
}

inline Buffer<std::int32_t> copy_order(const std::int32_t* order, Index count) {
    Buffer<std::int32_t> copy(count);
    std::copy_n(order, count, copy.data());
    return copy;
}

// Stands after the last layer of a stack that has no probe.
class IdentityHop final : public Hop {
public:
    explicit IdentityHop(const HopSpec& spec) : Hop(spec) {}
    void apply(const Transfer& transfer) const override { specialise(*this, transfer); }

    template <int Vectors, bool PerLane>
    void run(const Transfer t) const {
        for (Index atom = 0; atom < inputs; ++atom) {
            const CVec coefficient = t.layer.at<PerLane>(atom);
            FASTSIM_UNROLL
            for (int v = 0; v < Vectors; ++v) {
                t.out[v * inputs + atom] = t.in[v * inputs + atom] * coefficient;
            }
        }
    }
};

// Leaky walls: a weak open hop on top of a block-diagonal one.
class SumHop final : public Hop {
public:
    SumHop(const HopSpec& spec, Owned<Hop> first, const Hop& second)
        : Hop(spec), first_(std::move(first)), second_(second) {
        scratch_size = 2 * kChunk * outputs + std::max(first_->scratch_size, second.scratch_size);
        flops = first_->flops + second.flops;
    }

    void apply(const Transfer& t) const override {
        first_->apply(t);
        CVec* addend = reinterpret_cast<CVec*>(t.scratch);
        second_.apply({t.in, t.layer, addend, t.vectors, t.scratch + 2 * kChunk * outputs});
        for (Index i = 0; i < t.vectors * outputs; ++i) t.out[i] = t.out[i] + addend[i];
    }

private:
    Owned<Hop> first_;
    const Hop& second_;
};

// Two hops with no layer between them, where the parts of a chain meet.
class SeriesHop final : public Hop {
public:
    SeriesHop(const Hop& first, Owned<Hop> second)
        : Hop(first.inputs, second->outputs), first_(first), second_(std::move(second)),
          unit_(2 * first.outputs) {
        std::fill_n(unit_.data(), first.outputs, Real(1));
        scratch_size =
            2 * kChunk * first.outputs + std::max(first.scratch_size, second_->scratch_size);
        flops = first.flops + second_->flops;
    }

    void apply(const Transfer& t) const override {
        CVec* between = reinterpret_cast<CVec*>(t.scratch);
        Vec* scratch = t.scratch + 2 * kChunk * first_.outputs;
        first_.apply({t.in, t.layer, between, t.vectors, scratch});
        const Layer no_layer{unit_.data(), unit_.data() + first_.outputs, false};
        second_->apply({between, no_layer, t.out, t.vectors, scratch});
    }

private:
    const Hop& first_;
    Owned<Hop> second_;
    Buffer<Real> unit_;
};
