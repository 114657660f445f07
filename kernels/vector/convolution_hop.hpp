// A hop between lattices of one pitch, as a 2-D convolution.
//
// Padding is never stored or transformed: only the rows that hold atoms are transformed along x.
// That leaves an independent problem along y for each frequency, which `Columns` solves.
#pragma once

#include "column_filters.hpp"

template <class Columns>
class ConvolutionHop final : public Hop {
public:
    explicit ConvolutionHop(const HopSpec& spec)
        : Hop(spec), along_x_(spec.transform_length), columns_(spec, along_x_),
          half_width_(along_x_.length / 2), input_height_(spec.input_height),
          output_height_(spec.output_height),
          // An odd stride spreads a column over all cache sets.
          stride_(along_x_.length + 1),
          input_map_(padded_map(spec.input_order, spec.input_width, input_height_)),
          output_map_(padded_map(spec.output_order, spec.output_width, output_height_)) {
        scratch_size = columns_.scratch_size() + 2 * columns_.height() * stride_;
        flops = (input_height_ + output_height_) * along_x_.flops() + columns_.flops();
    }

    void apply(const Transfer& t) const override {
        CVec* rows = reinterpret_cast<CVec*>(t.scratch + columns_.scratch_size());
        for (int v = 0; v < t.vectors; ++v) {
            for (Index y = 0; y < input_height_; ++y) {
                const std::int32_t* atoms = &input_map_[y * half_width_];
                const CVec* in = t.in + v * inputs;
                if (t.layer.per_lane) {
                    along_x_.forward(Gather<true>{in, t.layer, atoms}, rows + y * stride_);
                } else {
                    along_x_.forward(Gather<false>{in, t.layer, atoms}, rows + y * stride_);
                }
            }
            columns_.apply(rows, stride_, t.scratch);
            columns_.finish(along_x_, rows, stride_, t.scratch,
                            Scatter{t.out + v * outputs, output_map_.data(), half_width_});
        }
    }

private:
    // Atoms. A pass reads a row in several short runs, which the hardware does not learn to follow.
    static constexpr Index kAhead = 64;

    // Reads a row of the lattice, applying the layer on the way.
    template <bool PerLane>
    struct Gather {
        const CVec* field;
        Layer layer;
        const std::int32_t* atoms;

        FASTSIM_INLINE CVec read(Index x) const {
            const Index atom = atoms[x];
            if (__builtin_expect(atom < 0, false)) return {Vec{}, Vec{}};
            __builtin_prefetch(field + atom + kAhead);
            return field[atom] * layer.at<PerLane>(atom);
        }
    };

    struct Scatter {
        CVec* field;
        const std::int32_t* atoms;
        Index width;

        Scatter row(Index y) const { return {field, atoms + y * width, width}; }
        FASTSIM_INLINE void write(Index x, CVec value) const {
            const Index atom = atoms[x];
            if (__builtin_expect(atom < 0, false)) return;
            __builtin_prefetch(field + atom + kAhead, 1);
            store(field[atom], value);
        }
    };

    Buffer<std::int32_t> padded_map(const std::int32_t* order, Index width, Index height) const {
        if (width > half_width_)
            throw std::invalid_argument("the FFT is too short for the lattice");
        Buffer<std::int32_t> map(height * half_width_);
        std::fill_n(map.data(), map.size(), -1);
        for (Index y = 0; y < height; ++y)
            std::copy_n(order + y * width, width, &map[y * half_width_]);
        return map;
    }

    PaddedFft along_x_;
    Columns columns_;
    Index half_width_, input_height_, output_height_, stride_;
    Buffer<std::int32_t> input_map_, output_map_;
};
