// Small complex matrices that each multiply a column of pairs, in the three real products of
// product.hpp. They read their operands where the transform left them.
#pragma once

#include "hops/short_transform.hpp"
#include "simd/containers.hpp"
#include "simd/shuffles.hpp"

// The weights that a product has yet to read. If `Paired`, the odd lanes have weights of their own.
template <bool Paired>
struct Weights {
    const Real* next;

    FASTSIM_INLINE Vec operator[](int i) const {
        return Paired ? splat_pair(next + 2 * i) : splat(next[i]);
    }
    FASTSIM_INLINE void skip(int count) { next += Paired ? 2 * count : count; }
};

class PairProducts {
public:
    PairProducts(Index count, Index rows, Index columns)
        : rows_(rows), columns_(columns), tile_rows_(tile_rows(rows)),
          size_(3 * padded(rows) * columns), weights_(count * size_), paired_(weights_.size()) {}

    void set(Index matrix, const Complex128* values) {
        const Index part = columns_ * tile_rows_;
        for (Index row = 0; row < rows_; ++row) {
            Real* place =
                &weights_[matrix * size_ + row / tile_rows_ * 3 * part + row % tile_rows_];
            for (Index k = 0; k < columns_; ++k, place += tile_rows_) {
                const Complex128 w = values[row * columns_ + k];
                place[0] = Real(w.real());
                place[part] = Real(-w.real() - w.imag());
                place[2 * part] = Real(w.imag() - w.real());
            }
        }
    }

    // Once all are set: interleaves each matrix of the first half with its match in the second.
    void pair_up() {
        for (Index i = 0, half = weights_.size() / 2; i < half; ++i)
            paired_[2 * i] = weights_[i], paired_[2 * i + 1] = weights_[half + i];
    }

    // A column needs room for this many rows, as the last tile is written whole.
    static Index padded(Index rows) { return ceil_div(rows, tile_rows(rows)) * tile_rows(rows); }

    double flops() const { return 4.0 * weights_.size(); }

    // Applies `count` matrices to columns that lie `step` apart. Each result takes the place of
    // the column just before its own, which is still in the cache. If `Paired`, the odd lanes
    // take their matrices from the second half of the list.
    template <bool Paired>
    void multiply(Index first_matrix, Index count, PairColumn x, Index step) const {
        const Index first = first_matrix * size_;
        const Weights<Paired> weights{Paired ? &paired_[2 * first] : &weights_[first]};
        if (tile_rows_ == 4) each_column<4>(weights, count, x, step);
        if (tile_rows_ == 5) each_column<5>(weights, count, x, step);
        if (tile_rows_ == 6) each_column<6>(weights, count, x, step);
        if constexpr (kManyRegisters) {
            if (tile_rows_ == 8) each_column<8>(weights, count, x, step);
        }
    }

private:
    static constexpr bool kManyRegisters = sizeof(Vec) == 64;

    // Enough sums to hide the latency of a multiply-add, and few enough for the registers.
    static Index tile_rows(Index rows) {
        if (kManyRegisters && rows % 8 == 0) return 8;
        Index best = 4;
        for (Index height : {5, 6}) {
            if (ceil_div(rows, height) * height < ceil_div(rows, best) * best) best = height;
        }
        return best;
    }

    template <int Rows, class Source>
    FASTSIM_NOINLINE void each_column(Source weights, Index count, PairColumn x, Index step) const {
        const Index rows = rows_, columns = columns_;
        // A matrix that is one square tile needs no inner loop at all.
        if (Rows < 8 && rows == Rows && columns == Rows) {
            for (; count > 0; --count, x.top += step) tile<Rows>(weights, x, Rows, x.shifted(-1));
            return;
        }
        for (; count > 0; --count, x.top += step) {
            for (Index row = 0; row < rows; row += Rows)
                tile<Rows>(weights, x, columns, x.shifted(row * x.stride - 1));
        }
    }

    template <int Rows, class Source>
    static FASTSIM_INLINE void tile(Source& weights, PairColumn x, Index columns, PairColumn y) {
        CVec sums[Rows];
        FASTSIM_UNROLL
        for (int i = 0; i < Rows; ++i) sums[i] = {kNothing, kNothing};
        accumulate<Rows, 0>(weights, x, columns, sums);
        FASTSIM_UNROLL
        for (int i = 0; i < Rows; ++i) store(y[i].of_im, sums[i]);
        accumulate<Rows, 1>(weights, x, columns, sums);
        FASTSIM_UNROLL
        for (int i = 0; i < Rows; ++i) store(y[i].of_re, sums[i]), store(sums[i], y[i].of_im);
        accumulate<Rows, 2>(weights, x, columns, sums);
        FASTSIM_UNROLL
        for (int i = 0; i < Rows; ++i) store(y[i].of_im, sums[i]);
    }

    // The matrices are mostly square, so columns are unrolled in runs that divide a tile's height.
    template <int Rows, int Part, class Source>
    static FASTSIM_INLINE void accumulate(Source& weights, PairColumn x, Index columns,
                                          CVec* sums) {
        constexpr int kRun = Rows == 8 ? 2 : Rows;
        FASTSIM_KEEP_LOOP
        for (; columns >= kRun; columns -= kRun) {
            FASTSIM_UNROLL
            for (int k = 0; k < kRun; ++k, x.top += x.stride)
                add_column<Rows, Part>(weights, *x.top, sums);
        }
        FASTSIM_KEEP_LOOP
        for (; columns > 0; --columns, x.top += x.stride)
            add_column<Rows, Part>(weights, *x.top, sums);
    }

    template <int Rows, int Part, class Source>
    static FASTSIM_INLINE void add_column(Source& weights, const Pair& x, CVec* sums) {
        const CVec operand = Part == 0 ? x.of_re + x.of_im : Part == 1 ? x.of_im : x.of_re;
        FASTSIM_UNROLL
        for (int i = 0; i < Rows; ++i) sums[i] = sums[i] + operand * weights[i];
        weights.skip(Rows);
        // Keeps the compiler from loading so far ahead that the sums leave their registers.
        asm volatile("" ::: "memory");
    }

    Index rows_, columns_, tile_rows_, size_;
    Buffer<Real> weights_, paired_;
};
