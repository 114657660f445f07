// The one operation that a sweep is made of: out = hop * diag(layer) * in.
#pragma once

#include "simd/containers.hpp"
#include "simd/vectors.hpp"

// A hop takes up to this many vectors of fields at once: the width of the product's register tile.
constexpr int kChunk = 3;

// A layer's coefficients: a vector of them for each vector of a field, or else one.
struct Layer {
    const Real *re, *im;
    bool per_lane;

    template <bool PerLane>
    FASTSIM_INLINE CVec at(Index atom) const {
        if constexpr (PerLane) {
            return {load_unaligned(re + atom * kLanes), load_unaligned(im + atom * kLanes)};
        } else {
            return {splat(re[atom]), splat(im[atom])};
        }
    }
    FASTSIM_INLINE CVec at(Index atom) const { return per_lane ? at<true>(atom) : at<false>(atom); }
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

// The threads that share one field, whose atoms are then in the lanes.
struct Crew {
    Team team;
    Buffer<Vec> rooms;  // an equal part for each member

    Vec* room(int member) const { return &rooms[rooms.size() / team.size * member]; }
};

// `vectors` fields, one after another, and where their images go.
struct Transfer {
    const CVec* in;
    Layer layer;
    CVec* out;
    int vectors;
    Vec* scratch;
    bool half_empty = false;  // the upper half of the lanes holds no field, so a hop may use it
    const Crew* crew = nullptr;
};

class Hop {
public:
    explicit Hop(const HopSpec& spec, Index atoms_in_a_vector = 1)
        : inputs(spec.inputs), outputs(spec.outputs),
          input_length(ceil_div(inputs, atoms_in_a_vector)),
          output_length(ceil_div(outputs, atoms_in_a_vector)) {}
    Hop(const Hop& first, const Hop& last)
        : inputs(first.inputs), outputs(last.outputs), input_length(first.input_length),
          output_length(last.output_length) {}
    virtual ~Hop() = default;
    virtual void apply(const Transfer& transfer) const = 0;

    // For any number of vectors.
    FASTSIM_NOINLINE void apply_in_chunks(Transfer t) const {
        for (int left = t.vectors; left > 0; left -= kChunk) {
            t.vectors = std::min(left, kChunk);
            apply(t);
            t.in += t.vectors * input_length, t.out += t.vectors * output_length;
        }
    }

    const Index inputs, outputs;
    const Index input_length, output_length;  // of a field, in vectors
    Index scratch_size = 0, member_room = 0;  // in vectors
    double flops = 0;                         // for one field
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
        : Hop(first, *second), first_(first), second_(std::move(second)),
          between_(first.output_length), unit_(2 * between_) {
        std::fill_n(unit_.data(), between_, Real(1));
        scratch_size = 2 * kChunk * between_ + std::max(first.scratch_size, second_->scratch_size);
        member_room = std::max(first.member_room, second_->member_room);
        flops = first.flops + second_->flops;
    }

    void apply(const Transfer& t) const override {
        CVec* between = reinterpret_cast<CVec*>(t.scratch);
        Vec* scratch = t.scratch + 2 * kChunk * between_;
        first_.apply({t.in, t.layer, between, t.vectors, scratch, false, t.crew});
        const Layer no_layer{unit_.data(), unit_.data() + between_, false};
        second_->apply({between, no_layer, t.out, t.vectors, scratch, false, t.crew});
    }

private:
    const Hop& first_;
    Owned<Hop> second_;
    Index between_;
    Buffer<Real> unit_;
};
