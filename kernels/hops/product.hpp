// A complex matrix times a few vectors of fields, in three real products instead of four:
//     common = Re W (Re x + Im x)
//     Re y   = common - (Re W + Im W) Im x
//     Im y   = common + (Im W - Re W) Re x
#pragma once

#include "hops/hop.hpp"

// An atom's fields as the product reads them.
template <int Vectors>
struct Operand {
    Vec sum[Vectors], im[Vectors], re[Vectors];

    FASTSIM_INLINE void set(int v, CVec x) {
        sum[v] = x.re + x.im;
        im[v] = x.im;
        re[v] = x.re;
    }
};

// Where the product writes: rows of `Vectors` fields, one after another.
template <int Vectors>
struct Results {
    CVec* fields;

    FASTSIM_INLINE CVec& at(Index row, int v) const { return fields[row * Vectors + v]; }
    Results from(Index row) const { return {fields + row * Vectors}; }
};

class PackedMatrix {
public:
    static constexpr Index kPanelRows = 4;

    // Zero rows and columns at either end are left out: a mirror hop has them on odd grids.
    PackedMatrix(const Complex128* values, Index rows, Index columns) : rows_(rows) {
        Index row_end = 0, column_end = 0;
        first_row_ = rows, first_column_ = columns;
        for (Index row = 0; row < rows; ++row) {
            for (Index column = 0; column < columns; ++column) {
                if (values[row * columns + column] == 0.0) continue;
                first_row_ = std::min(first_row_, row), row_end = row + 1;
                first_column_ = std::min(first_column_, column);
                column_end = std::max(column_end, column + 1);
            }
        }
        depth_ = std::max<Index>(column_end - first_column_, 0);
        panels_ = ceil_div(std::max<Index>(row_end - first_row_, 0), kPanelRows);
        weights_ = Buffer<Real>(panels_ * panel_size());
        for (Index row = 0; row < row_end - first_row_; ++row) {
            Real* panel = &weights_[row / kPanelRows * panel_size() + row % kPanelRows];
            for (Index k = 0; k < depth_; ++k) {
                const Complex128 w = values[(first_row_ + row) * columns + first_column_ + k];
                panel[k * kPanelRows] = Real(w.real());
                panel[(depth_ + k) * kPanelRows] = Real(-w.real() - w.imag());
                panel[(2 * depth_ + k) * kPanelRows] = Real(w.imag() - w.real());
            }
        }
    }

    double flops() const { return 6.0 * panels_ * kPanelRows * depth_; }

    // `y` has room for this many results, as the last panel is written whole.
    static Index padded(Index rows) { return rows + kPanelRows - 1; }

    template <int Vectors, class Output>
    void multiply(const Operand<Vectors>* x, const Output y) const {
        // As many panels at once as the registers hold: each needs Vectors * 4 of them.
        constexpr int kPanels = (kAccumulators / kPanelRows) / Vectors;
        clear<Vectors>(y, 0, first_row_);
        Index panel = 0;
        for (; panel + kPanels <= panels_; panel += kPanels) tile<Vectors, kPanels>(panel, x, y);
        if constexpr (kPanels > 2) {
            for (; panel + 2 <= panels_; panel += 2) tile<Vectors, 2>(panel, x, y);
        }
        if constexpr (kPanels > 1) {
            if (panel < panels_) tile<Vectors, 1>(panel, x, y);
        }
        clear<Vectors>(y, first_row_ + panels_ * kPanelRows, rows_);
    }

private:
#if FASTSIM_VECTOR_BYTES == 64 || FASTSIM_ARM
    static constexpr int kAccumulators = 16;
#else
    static constexpr int kAccumulators = 12;
#endif

    Index panel_size() const { return 3 * depth_ * kPanelRows; }

    template <int Vectors, class Output>
    static FASTSIM_INLINE void clear(const Output y, Index first_row, Index end_row) {
        for (Index row = first_row; row < end_row; ++row) {
            FASTSIM_UNROLL
            for (int v = 0; v < Vectors; ++v) store(y.at(row, v), {Vec{}, Vec{}});
        }
    }

    template <int Vectors, int Panels, class Output>
    FASTSIM_INLINE void tile(Index panel, const Operand<Vectors>* x, const Output all) const {
        constexpr int kRows = Panels * kPanelRows;
        const Real* weights = &weights_[panel * panel_size()];
        const Index part = depth_ * kPanelRows;
        x += first_column_;
        const Output y = all.from(first_row_ + panel * kPanelRows);

        Vec sums[kRows * Vectors] = {};
        accumulate<Vectors, kRows>(weights, x->sum, sums);
        FASTSIM_UNROLL
        for (int i = 0; i < kRows * Vectors; ++i) y.at(i / Vectors, i % Vectors).im = sums[i];
        accumulate<Vectors, kRows>(weights + part, x->im, sums);
        // Without this barrier the compiler keeps a second copy of `common` on the stack.
        asm volatile("" ::: "memory");
        FASTSIM_UNROLL
        for (int i = 0; i < kRows * Vectors; ++i) {
            CVec& field = y.at(i / Vectors, i % Vectors);
            field.re = sums[i];
            sums[i] = field.im;
        }
        accumulate<Vectors, kRows>(weights + 2 * part, x->re, sums);
        FASTSIM_UNROLL
        for (int i = 0; i < kRows * Vectors; ++i) y.at(i / Vectors, i % Vectors).im = sums[i];
    }

    template <int Vectors, int Rows>
    FASTSIM_INLINE void accumulate(const Real* weights, const Vec* x, Vec* sums) const {
        const Index next_panel = panel_size();
        const Real* const end = weights + depth_ * kPanelRows;
        do {
            FASTSIM_UNROLL
            for (int row = 0; row < Rows; ++row) {
                const Vec weight = splat(weights[row / kPanelRows * next_panel + row % kPanelRows]);
                FASTSIM_UNROLL
                for (int v = 0; v < Vectors; ++v) sums[row * Vectors + v] += weight * x[v];
            }
            weights += kPanelRows;
            x += 3 * Vectors;
        } while (weights != end);
    }

    Index rows_, first_row_, first_column_, depth_, panels_;
    Buffer<Real> weights_;
};
