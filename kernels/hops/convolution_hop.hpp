// A hop between lattices of one pitch, as a 2-D convolution.
//
// Padding is never stored or transformed: only the rows that hold atoms are transformed along x.
// Each column is then filtered on its own, in a buffer that stays in the first-level cache.
#pragma once

#include "hops/fft.hpp"
#include "hops/hop.hpp"

// A kernel's DFT in the transforms' own order. Each run of `lanes` columns has all its real parts
// and then its imaginary parts, as (height, lanes).
FASTSIM_NOINLINE inline void arrange_spectrum(const Complex128* values, const PaddedFft& along_x,
                                              const PaddedFft& along_y, Index lanes,
                                              Real* arranged) {
    const Index width = along_x.length, height = along_y.length;
    const Buffer<Index> columns(width);
    for (Index x = 0; x < width; ++x)
        columns[along_x.frequency(x)] = x / lanes * 2 * height * lanes + x % lanes;
    const double unit = 1 / double(width * height);
    for (Index y = 0; y < height; ++y) {
        const Complex128* row = values + along_y.frequency(y) * width;
        for (Index x = 0; x < width; ++x) {
            Real* const place = arranged + columns[x] + y * lanes;
            place[0] = Real(row[x].real() * unit),
            place[height * lanes] = Real(row[x].imag() * unit);
        }
    }
}

inline double convolution_flops(const PaddedFft& along_x, const PaddedFft& along_y, Index rows) {
    return rows * along_x.flops() + along_x.length * (2 * along_y.flops() + 6.0 * along_y.length);
}

class ConvolutionHop final : public Hop {
public:
    FASTSIM_SETUP explicit ConvolutionHop(const HopSpec& spec)
        : Hop(spec), along_x_(spec.transform_length), along_y_(spec.rows),
          // An odd stride spreads a column over all cache sets.
          stride_(along_x_.length + 1), spectrum_(2 * along_x_.length * along_y_.length),
          input_height_(spec.input_height), output_height_(spec.output_height),
          input_map_(padded_map(spec.input_order, spec.input_width, input_height_)),
          output_map_(padded_map(spec.output_order, spec.output_width, output_height_)) {
        arrange_spectrum(spec.values, along_x_, along_y_, 1, spectrum_.data());
        scratch_size = 2 * (along_y_.length + std::max(input_height_, output_height_) * stride_);
        flops = convolution_flops(along_x_, along_y_, input_height_ + output_height_);
    }

    void apply(const Transfer& t) const override {
        CVec* const column = reinterpret_cast<CVec*>(t.scratch);
        CVec* const rows = column + along_y_.length;
        const Index half_width = along_x_.length / 2;
        for (int v = 0; v < t.vectors; ++v) {
            const CVec* in = t.in + v * inputs;
            for (Index y = 0; y < input_height_; ++y) {
                const std::int32_t* atoms = &input_map_[y * half_width];
                if (t.layer.per_lane) {
                    along_x_.forward(Gather<true>{in, t.layer, atoms}, rows + y * stride_);
                } else {
                    along_x_.forward(Gather<false>{in, t.layer, atoms}, rows + y * stride_);
                }
            }
            for (Index x = 0; x < along_x_.length; ++x) {
                const Real* factors = &spectrum_[2 * x * along_y_.length];
                along_y_.filter({rows + x, stride_, input_height_},
                                {factors, factors + along_y_.length, false}, column,
                                {rows + x, stride_, output_height_});
            }
            for (Index y = 0; y < output_height_; ++y)
                along_x_.inverse(rows + y * stride_,
                                 Scatter{t.out + v * outputs, &output_map_[y * half_width]});
        }
    }

private:
    // Atoms. A pass reads a row in several short runs, which the hardware does not learn to follow.
    static constexpr Index kAhead = 64;

    template <bool PerLane>
    struct Gather {
        const CVec* field;
        Layer layer;
        const std::int32_t* atoms;

        FASTSIM_INLINE CVec read(Index x) const {
            __builtin_prefetch(field + atoms[x] + kAhead);
            return read_atom<PerLane>(field, layer, atoms[x]);
        }
    };

    struct Scatter {
        CVec* field;
        const std::int32_t* atoms;

        FASTSIM_INLINE void write(Index x, CVec value) const {
            __builtin_prefetch(field + atoms[x] + kAhead, 1);
            write_atom(field, atoms[x], value);
        }
    };

    Buffer<std::int32_t> padded_map(const std::int32_t* order, Index width, Index height) const {
        const Index half_width = along_x_.length / 2;
        if (width > half_width) throw std::invalid_argument("the FFT is too short for the lattice");
        Buffer<std::int32_t> map(height * half_width);
        std::fill_n(map.data(), map.size(), -1);
        for (Index y = 0; y < height; ++y)
            std::copy_n(order + y * width, width, &map[y * half_width]);
        return map;
    }

    PaddedFft along_x_, along_y_;
    Index stride_;
    Buffer<Real> spectrum_;
    Index input_height_, output_height_;
    Buffer<std::int32_t> input_map_, output_map_;
};
