// Hops without structure, for a field whose atoms lie along the lanes.
#pragma once

#include "hops/hop.hpp"

// out = diag(layer) * in, for one field.
FASTSIM_NOINLINE inline void apply_layer(const Transfer& t, const CVec* in, Index length,
                                         CVec* out) {
    t.crew->team.share_runs(length, [=, layer = t.layer](Index first, Index end, Index) {
        for (Index i = first; i < end; ++i) store(out[i], in[i] * layer.at(i));
    });
}

class AtomLaneIdentity final : public Hop {
public:
    explicit AtomLaneIdentity(const HopSpec& spec) : Hop(spec, kLanes) {}

    void apply(const Transfer& t) const override {
        for (int v = 0; v < t.vectors; ++v)
            apply_layer(t, t.in + v * input_length, input_length, t.out + v * output_length);
    }
};

// A dense matrix, as between a few ports and a large layer. Its longer side is in the lanes.
class AtomLaneMatrix final : public Hop {
public:
    FASTSIM_SETUP explicit AtomLaneMatrix(const HopSpec& spec)
        : Hop(spec, kLanes), widens_(outputs >= inputs), ports_(std::min(inputs, outputs)),
          length_(std::max(input_length, output_length)), weights_(length_ * ports_) {
        if (spec.count != 1 || spec.rows != outputs || spec.columns != inputs)
            throw std::invalid_argument("with atoms in the lanes, a matrix must be one block");
        for (Index row = 0; row < outputs; ++row) {
            for (Index column = 0; column < inputs; ++column) {
                const std::size_t to = spec.output_order[row], from = spec.input_order[column];
                const std::size_t atom = widens_ ? to : from, port = widens_ ? from : to;
                set_lane(weights_[atom / kLanes * ports_ + port], atom % kLanes,
                         spec.values[row * inputs + column]);
            }
        }
        scratch_size = 2 * (widens_ ? input_length : Team::runs(length_) * ports_);
        flops = 8.0 * inputs * outputs;
    }

    void apply(const Transfer& t) const override {
        for (int v = 0; v < t.vectors; ++v) {
            const CVec* in = t.in + v * input_length;
            CVec* out = t.out + v * output_length;
            widens_ ? widen(t, in, out) : narrow_down(t, in, out);
        }
    }

private:
    void widen(const Transfer& t, const CVec* in, CVec* out) const {
        CVec* const fed = reinterpret_cast<CVec*>(t.scratch);
        apply_layer(t, in, input_length, fed);
        t.crew->team.share_runs(length_, [=](Index first, Index end, Index) {
            for (Index i = first, ports = ports_; i < end; ++i) {
                CVec sum{};
                for (Index port = 0; port < ports; ++port) {
                    const Real* value = lane_entry(fed, port);
                    sum = multiply_add(splat(Scalar{value[0], value[kLanes]}),
                                       weights_[i * ports + port], sum);
                }
                store(out[i], sum);
            }
        });
    }

    void narrow_down(const Transfer& t, const CVec* in, CVec* out) const {
        CVec* const partials = reinterpret_cast<CVec*>(t.scratch);
        t.crew->team.share_runs(length_, [=, layer = t.layer](Index first, Index end, Index run) {
            const Index ports = ports_;
            CVec* const sums = partials + run * ports;
            std::memset(static_cast<void*>(sums), 0, ports * sizeof(CVec));
            for (Index i = first; i < end; ++i) {
                const CVec fed = in[i] * layer.at(i);
                for (Index port = 0; port < ports; ++port)
                    store(sums[port], multiply_add(fed, weights_[i * ports + port], sums[port]));
            }
        });
        store(out[output_length - 1], CVec{});
        for (Index port = 0; port < ports_; ++port) {
            CVec sum{};
            for (Index run = 0; run < Team::runs(length_); ++run)
                sum = sum + partials[run * ports_ + port];
            Real* value = lane_entry(out, port);
            value[0] = sum_lanes(sum.re)[0], value[kLanes] = sum_lanes(sum.im)[0];
        }
    }

    const bool widens_;
    const Index ports_, length_;  // the shorter side, and the vectors in the longer
    Buffer<CVec> weights_;        // (length, ports)
};
