// A hop between lattices of one pitch, as a 2-D convolution by FFT.
//
// Padding is never stored or transformed: only the rows that hold atoms are transformed along x,
// and each column is then filtered along y in a buffer that stays in the first-level cache.
#pragma once

#include "fft.hpp"
#include "hop.hpp"

class ConvolutionHop final : public Hop {
public:
    explicit ConvolutionHop(const HopSpec& spec)
        : Hop(spec), along_x_(spec.columns), along_y_(spec.rows), half_width_(spec.columns / 2),
          input_height_(spec.input_height), output_height_(spec.output_height),
          // An odd stride spreads a column over all cache sets.
          stride_(spec.columns + 1),
          input_map_(padded_map(spec.input_order, spec.input_width, input_height_)),
          output_map_(padded_map(spec.output_order, spec.output_width, output_height_)),
          spectrum_(spec.rows * spec.columns) {
        for (Index x = 0; x < spec.columns; ++x) {
            for (Index y = 0; y < spec.rows; ++y) {
                const Index natural = along_y_.frequency(y) * spec.columns + along_x_.frequency(x);
                spectrum_[x * spec.rows + y] =
                    narrow(spec.values[natural] / double(spectrum_.size()));
            }
        }
        scratch_size = 2 * (spec.rows + std::max(input_height_, output_height_) * stride_);
        flops = (input_height_ + output_height_) * along_x_.flops() +
                spec.columns * (2 * along_y_.flops() + 6.0 * spec.rows);
    }

    void apply(const Transfer& t) const override {
        CVec* column = reinterpret_cast<CVec*>(t.scratch);
        CVec* rows = column + along_y_.length;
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
            for (Index x = 0; x < along_x_.length; ++x) {
                along_y_.filter(Column{rows + x, stride_, input_height_},
                                &spectrum_[x * along_y_.length], column,
                                Column{rows + x, stride_, output_height_});
            }
            for (Index y = 0; y < output_height_; ++y) {
                along_x_.inverse(rows + y * stride_,
                                 Scatter{t.out + v * outputs, &output_map_[y * half_width_]});
            }
        }
    }

private:
    // Reads a row of the lattice, applying the layer on the way.
    template <bool PerLane>
    struct Gather {
        const CVec* field;
        Layer layer;
        const std::int32_t* atoms;

        FASTSIM_INLINE CVec read(Index x) const {
            const Index atom = atoms[x];
            if (__builtin_expect(atom < 0, false)) return {Vec{}, Vec{}};
            return field[atom] * layer.at<PerLane>(atom);
        }
    };

    struct Scatter {
        CVec* field;
        const std::int32_t* atoms;

        FASTSIM_INLINE void write(Index x, CVec value) const {
            if (__builtin_expect(atoms[x] >= 0, true)) store(field[atoms[x]], value);
        }
    };

    struct Column {
        CVec* top;
        Index stride, height;

        FASTSIM_INLINE CVec read(Index y) const {
            if (__builtin_expect(y >= height, false)) return {Vec{}, Vec{}};
            __builtin_prefetch(top + y * stride + 1);
            return {top[y * stride].re, top[y * stride].im};
        }
        FASTSIM_INLINE void write(Index y, CVec value) const {
            if (__builtin_expect(y < height, true)) store(top[y * stride], value);
        }
    };

    Buffer<std::int32_t> padded_map(const std::int32_t* order, Index width, Index height) const {
        if (width > half_width_ || 2 * height > along_y_.length) {
            throw std::invalid_argument("the FFT must be twice as long as the lattice");
        }
        Buffer<std::int32_t> map(height * half_width_);
        std::fill_n(map.data(), map.size(), -1);
        for (Index y = 0; y < height; ++y)
            std::copy_n(order + y * width, width, &map[y * half_width_]);
        return map;
    }

    PaddedFft along_x_, along_y_;
    Index half_width_, input_height_, output_height_, stride_;
    Buffer<std::int32_t> input_map_, output_map_;
    Buffer<Scalar> spectrum_;  // column by column, in the transforms' own order
};
