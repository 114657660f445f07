// A hop between centred lattices of one pitch and one width.
//
// Each row is folded with its mirror image into an even and an odd row, and these are transformed
// along x. That leaves, for each parity and frequency, a small matrix along y.
#pragma once

#include "hops/hop.hpp"
#include "hops/pair_product.hpp"
#include "hops/row_transform.hpp"
#include "simd/shuffles.hpp"

class HybridHop final : public Hop {
public:
    explicit HybridHop(const HopSpec& spec)
        : Hop(spec), along_x_(spec.transform_length, spec.transform_radix), rows_(spec.rows),
          columns_(spec.columns), folds_(std::max(rows_, columns_) * along_x_.width / 2),
          along_y_(2 * along_x_.width, rows_, columns_),
          input_images_(images_of(spec.input_order, spec.input_width, spec.input_height)),
          output_images_(images_of(spec.output_order, spec.output_width, spec.output_height)) {
        const Index width = along_x_.width, radix = along_x_.radix;
        for (Index i = 0; i < 2 * width; ++i) {
            const Index parity = i / width,
                        frequency = along_x_.frequency(i % width / radix, i % radix);
            along_y_.set(i, spec.values + (2 * frequency + parity) * rows_ * columns_);
        }
        along_y_.pair_up();
        const Index pairs = 1 + std::max(PairProducts::padded(rows_), columns_) * along_x_.pairs();
        scratch_size = (2 * folds_ * sizeof(Fold) + pairs * sizeof(Pair)) / sizeof(Vec);
        flops = 2 * (rows_ + columns_) * along_x_.flops() + along_y_.flops();
    }

    void apply(const Transfer& t) const override { t.half_empty ? run<true>(t) : run<false>(t); }

private:
    // The parities take turns in one set of spectra, which halves what must stay in the cache.
    // If `Halved`, they take turns in the lanes instead, and both go through at once.
    template <bool Halved>
    void run(const Transfer& t) const {
        Fold* const folds = reinterpret_cast<Fold*>(t.scratch);  // the even rows, then the odd
        Pair* const results = reinterpret_cast<Pair*>(folds + 2 * folds_);
        Pair* const spectra = results + 1;
        for (int v = 0; v < t.vectors; ++v) {
            const CVec* field = t.in + v * inputs;
            t.layer.per_lane ? fold<true, false>(field, t.layer, folds)
                             : fold<false, Halved>(field, t.layer, folds);
            for (Index parity = 0; parity < (Halved ? 1 : 2); ++parity) {
                along_x_.forward(folds + parity * folds_, columns_, spectra);
                filter<Halved>(parity * along_x_.width, {spectra, along_x_.pairs()});
                along_x_.inverse(results, rows_, folds + parity * folds_);
            }
            unfold<Halved>(folds, t.out + v * outputs);
        }
    }

    // The atoms of one fold: its two places in a row, and then in the mirror image of that row.
    struct Images {
        std::int32_t atoms[4], fold;
        bool opposite;  // the two places are, as in every fold but a line's first
    };

    // In the order of the lattice, not of the lines, so that a field is read in long runs.
    Buffer<Images> images_of(const std::int32_t* order, Index width, Index height) const {
        if (width > along_x_.width)
            throw std::invalid_argument("the transform is too short for the lattice");
        const Index radix = along_x_.radix, half = along_x_.line_width / 2, in_row = radix * half;
        Buffer<Images> table(ceil_div(height, 2) * in_row);
        for (Index i = 0; i < table.size(); ++i) {
            const Index y = i / in_row, d = i % in_row / radix, line = i % radix;
            const Index places[2] = {half - d, d ? half + d : 0}, rows[2] = {y, height - 1 - y};
            for (int image = 0; image < 4; ++image) {
                const Index x = places[image % 2] * radix + line;
                table[i].atoms[image] = x < width ? order[rows[image / 2] * width + x] : -1;
            }
            table[i].fold = std::int32_t(y * in_row + line * half + d);
            table[i].opposite = d > 0;
        }
        return table;
    }

    // Between two values and their sum and difference; its own transpose.
    static FASTSIM_INLINE void butterfly(CVec& a, CVec& b) {
        const CVec sum = a + b;
        b = a - b, a = sum;
    }

    template <bool PerLane, bool Halved>
    FASTSIM_NOINLINE void fold(const CVec* field, const Layer layer, Fold* even) const {
        Fold* const odd = even + folds_;
        for (const Images& images : input_images_) {
            CVec z[4];
            FASTSIM_UNROLL
            for (int i = 0; i < 4; ++i) z[i] = read_atom<PerLane>(field, layer, images.atoms[i]);
            butterfly(z[0], z[2]), butterfly(z[1], z[3]);
            FASTSIM_UNROLL
            for (int i = 0; i < 2 * Halved; ++i)
                z[i] = {interleave(z[i].re, z[i + 2].re), interleave(z[i].im, z[i + 2].im)};
            if (images.opposite) butterfly(z[0], z[1]), butterfly(z[2], z[3]);
            Fold &a = even[images.fold], &b = odd[images.fold];
            store(a.sum, z[0]), store(a.difference, z[1]);
            if (!Halved) store(b.sum, z[2]), store(b.difference, z[3]);
        }
    }

    template <bool Halved>
    FASTSIM_NOINLINE void unfold(const Fold* even, CVec* field) const {
        const Fold* const odd = even + folds_;
        for (const Images& images : output_images_) {
            const Fold &a = even[images.fold], &b = odd[images.fold];
            CVec z[4] = {};
            store(z[0], a.sum), store(z[1], a.difference);
            if (!Halved) store(z[2], b.sum), store(z[3], b.difference);
            if (images.opposite) butterfly(z[0], z[1]), butterfly(z[2], z[3]);
            FASTSIM_UNROLL
            for (int i = 0; i < 2 * Halved; ++i) {
                separate(z[i].re, z[i].re, z[i + 2].re);
                separate(z[i].im, z[i].im, z[i + 2].im);
            }
            butterfly(z[0], z[2]), butterfly(z[1], z[3]);
            FASTSIM_UNROLL
            for (int i = 0; i < 4; ++i) write_atom(field, images.atoms[i], z[i]);
        }
    }

    // One parity. Each frequency is merged, multiplied and split while it is in the nearest cache.
    template <bool Halved>
    FASTSIM_NOINLINE void filter(Index first_matrix, PairColumn first) const {
        const Index radix = along_x_.radix, count = along_x_.line_width;
        if (radix == 1) return along_y_.multiply<Halved>(first_matrix, count, first, 1);
        for (Index k = 0; k < count; ++k) {
            along_x_.butterflies<false>(k, first.shifted(k), columns_);
            along_y_.multiply<Halved>(first_matrix + k * radix, radix, first.shifted(k), count + 1);
            along_x_.butterflies<true>(k, first.shifted(k - 1), rows_);
        }
    }

    RowTransform along_x_;
    Index rows_, columns_;  // of a matrix: half the height of the output, and of the input
    Index folds_;           // of one parity
    PairProducts along_y_;
    Buffer<Images> input_images_, output_images_;
};
