// The two ways to convolve along y, in place, once the rows of a lattice are transformed along x.
// `apply` does that, and `finish` transforms the rows back and hands each to `sinks.row(y)`.
#pragma once

#include "fft.hpp"
#include "product.hpp"

// By FFT, one column at a time, in a buffer that stays in the first-level cache.
class FftColumns {
public:
    FftColumns(const HopSpec& spec, const PaddedFft& along_x)
        : along_y_(spec.rows), width_(along_x.length), input_height_(spec.input_height),
          output_height_(spec.output_height), spectrum_(spec.rows * width_) {
        for (Index x = 0; x < width_; ++x) {
            for (Index y = 0; y < spec.rows; ++y) {
                const Index natural = along_y_.frequency(y) * width_ + along_x.frequency(x);
                spectrum_[x * spec.rows + y] =
                    narrow(spec.values[natural] / double(spectrum_.size()));
            }
        }
    }

    Index height() const { return std::max(input_height_, output_height_); }
    Index scratch_size() const { return 2 * along_y_.length; }
    double flops() const { return width_ * (2 * along_y_.flops() + 6.0 * along_y_.length); }

    void apply(CVec* rows, Index stride, Vec* scratch) const {
        for (Index x = 0; x < width_; ++x) {
            along_y_.filter(Column{rows + x, stride, input_height_},
                            &spectrum_[x * along_y_.length], reinterpret_cast<CVec*>(scratch),
                            Column{rows + x, stride, output_height_});
        }
    }

    template <class Sinks>
    void finish(const PaddedFft& along_x, CVec* rows, Index stride, Vec*,
                const Sinks& sinks) const {
        for (Index y = 0; y < output_height_; ++y) along_x.inverse(rows + y * stride, sinks.row(y));
    }

private:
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

    PaddedFft along_y_;
    Index width_, input_height_, output_height_;
    Buffer<Scalar> spectrum_;  // column by column, in the transforms' own order
};

// By a product for each parity in y, which beats the FFT on short columns. Opposite frequencies
// have the same matrices, so they go through them together.
class MirrorColumns {
public:
    MirrorColumns(const HopSpec& spec, const PaddedFft& along_x)
        : rows_(spec.rows), columns_(spec.columns), odd_row_(PackedMatrix::padded(rows_)),
          half_width_(along_x.length / 2), input_height_(spec.input_height),
          output_height_(spec.output_height) {
        const Index length = along_x.length;
        std::vector<Index> place_of(length);
        for (Index x = 0; x < length; ++x) place_of[along_x.frequency(x)] = x;
        for (Index x = 0; x < length; ++x) {
            const Index frequency = along_x.frequency(x), opposite = (length - frequency) % length;
            if (place_of[opposite] < x) continue;
            const Complex128* even =
                spec.values + 2 * std::min(frequency, opposite) * rows_ * columns_;
            pairs_.push_back({{x, place_of[opposite]},
                              PackedMatrix(even, rows_, columns_),
                              PackedMatrix(even + rows_ * columns_, rows_, columns_)});
        }
    }

    Index height() const { return std::max(input_height_, 2 * odd_row_); }
    Index scratch_size() const { return std::max(12 * columns_, 2 * half_width_); }
    double flops() const {
        return 2.0 * pairs_.size() * (pairs_[0].even.flops() + pairs_[0].odd.flops());
    }

    void apply(CVec* rows, Index stride, Vec* scratch) const {
        const Index depth = columns_;
        auto* x = reinterpret_cast<Operand<2>*>(scratch);
        for (const Pair& pair : pairs_) {
            const Index places[2] = {pair.places[0], pair.places[1]};
            CVec *low = rows, *high = rows + (input_height_ - 1) * stride;
            for (Index k = 0; k < depth; ++k, low += stride, high -= stride) {
                FASTSIM_UNROLL
                for (int i = 0; i < 2; ++i) {
                    const CVec a = low[places[i]], b = high[places[i]];
                    // The next pair usually lies just inside this one.
                    __builtin_prefetch(low + places[i] + 1 - 2 * i);
                    __builtin_prefetch(high + places[i] + 1 - 2 * i);
                    x[k].set(i, a + b);
                    x[depth + k].set(i, a - b);
                }
            }
            const Columns results{{rows + places[0], rows + places[1]}, stride};
            pair.even.multiply(x, results);
            pair.odd.multiply(x + depth, results.from(odd_row_));
        }
    }

    // The parities are joined only now, when the padding is gone and the rows are half as long.
    template <class Sinks>
    void finish(const PaddedFft& along_x, CVec* rows, Index stride, Vec* scratch,
                const Sinks& sinks) const {
        CVec* even = reinterpret_cast<CVec*>(scratch);
        for (Index y = 0; y < rows_; ++y) {
            along_x.inverse(rows + y * stride, Keep{even});
            using Sink = decltype(sinks.row(y));
            along_x.inverse(rows + (odd_row_ + y) * stride,
                            Join<Sink>{even, sinks.row(y), sinks.row(output_height_ - 1 - y)});
        }
    }

private:
    struct Columns {
        CVec* tops[2];
        Index stride;

        FASTSIM_INLINE CVec& at(Index row, int v) const { return tops[v][row * stride]; }
        Columns from(Index row) const { return {{&at(row, 0), &at(row, 1)}, stride}; }
    };

    struct Keep {
        CVec* line;

        FASTSIM_INLINE void write(Index x, CVec value) const { store(line[x], value); }
    };

    template <class Sink>
    struct Join {
        const CVec* even;
        Sink low, high;

        FASTSIM_INLINE void write(Index x, CVec odd) const {
            const CVec kept = even[x];
            low.write(x, kept + odd);
            high.write(x, kept - odd);
        }
    };

    struct Pair {
        Index places[2];
        PackedMatrix even, odd;
    };

    Index rows_, columns_, odd_row_, half_width_, input_height_, output_height_;
    std::vector<Pair> pairs_;
};
