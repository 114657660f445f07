// A hop between centred lattices of one pitch and one width.
//
// Each row is folded with its mirror image into an even and an odd row, and these are transformed
// along x. That leaves, for each parity and frequency, a small matrix along y.
#pragma once

#include "hop.hpp"
#include "pair_product.hpp"
#include "row_transform.hpp"

class HybridHop final : public Hop {
public:
    explicit HybridHop(const HopSpec& spec)
        : Hop(spec), along_x_(spec.transform_length, spec.transform_radix), width_(along_x_.width),
          rows_(spec.rows), columns_(spec.columns), stride_(2 * (width_ + along_x_.radix)),
          along_y_(2 * width_, rows_, columns_),
          input_images_(images(spec.input_order, spec.input_width, spec.input_height)),
          output_images_(images(spec.output_order, spec.output_width, spec.output_height)) {
        for (Index i = 0; i < 2 * width_; ++i) {
            const Index parity = i / width_, k = i % width_ / along_x_.radix;
            const Index matrix = 2 * along_x_.frequency(k, i % along_x_.radix) + parity;
            along_y_.set(i, spec.values + matrix * rows_ * columns_);
        }
        const Index height = std::max(PairProducts::padded(rows_), columns_);
        scratch_size = 4 * (width_ + 1 + height * stride_);
        flops = 2 * (rows_ + columns_) * along_x_.flops() + along_y_.flops();
    }

    void apply(const Transfer& t) const override {
        const Index folds = width_ / 2, radix = along_x_.radix;
        Fold* const lines = reinterpret_cast<Fold*>(t.scratch);
        Pair* const results = reinterpret_cast<Pair*>(lines + folds);
        Pair* const spectra = results + 1;
        for (int v = 0; v < t.vectors; ++v) {
            for (Index y = 0; y < columns_; ++y) {
                const Images* images = &input_images_[y * folds];
                t.layer.per_lane ? fold<true>(t.in + v * inputs, t.layer, images, lines)
                                 : fold<false>(t.in + v * inputs, t.layer, images, lines);
                along_x_.lines->forward(lines, radix, spectra + y * stride_);
            }
            filter(0, {spectra, stride_});
            filter(width_, {spectra + along_x_.line_width + 1, stride_});
            for (Index y = 0; y < rows_; ++y) {
                along_x_.lines->inverse(results + y * stride_, radix, lines);
                unfold(lines, &output_images_[y * folds], t.out + v * outputs);
            }
        }
    }

private:
    // The atoms of one fold: its two places in a row, and then in the mirror image of that row.
    struct Images {
        std::int32_t atoms[4], fold;
    };

    // In each row the folds that are numbered 0 in their lines come first.
    Buffer<Images> images(const std::int32_t* order, Index width, Index height) const {
        if (width > width_)
            throw std::invalid_argument("the transform is too short for the lattice");
        const Index radix = along_x_.radix, half = along_x_.line_width / 2, folds = width_ / 2;
        Buffer<Images> table(ceil_div(height, 2) * folds);
        for (Index i = 0; i < table.size(); ++i) {
            const Index y = i / folds, d = i % folds / radix, line = i % radix;
            const Index places[2] = {half - d, d ? half + d : 0}, rows[2] = {y, height - 1 - y};
            for (int image = 0; image < 4; ++image) {
                const Index x = places[image % 2] * radix + line;
                table[i].atoms[image] = x < width ? order[rows[image / 2] * width + x] : -1;
            }
            table[i].fold = std::int32_t(line * half + d);
        }
        return table;
    }

    // Between two values and their sum and difference; its own transpose.
    static FASTSIM_INLINE void butterfly(CVec& a, CVec& b) {
        const CVec sum = a + b;
        b = a - b, a = sum;
    }

    template <bool PerLane>
    FASTSIM_NOINLINE void fold(const CVec* field, const Layer layer, const Images* images,
                               Fold* lines) const {
        const Images *const plain_end = images + along_x_.radix, *const end = images + width_ / 2;
        for (; images != end; ++images) {
            CVec z[4];
            FASTSIM_UNROLL
            for (int i = 0; i < 4; ++i) z[i] = read_atom<PerLane>(field, layer, images->atoms[i]);
            butterfly(z[0], z[2]), butterfly(z[1], z[3]);
            if (images >= plain_end) butterfly(z[0], z[1]), butterfly(z[2], z[3]);
            Fold& fold = lines[images->fold];
            store(fold.sum[0], z[0]), store(fold.sum[1], z[2]);
            store(fold.difference[0], z[1]), store(fold.difference[1], z[3]);
        }
    }

    FASTSIM_NOINLINE void unfold(const Fold* lines, const Images* images, CVec* field) const {
        const Images *const plain_end = images + along_x_.radix, *const end = images + width_ / 2;
        for (; images != end; ++images) {
            const Fold& fold = lines[images->fold];
            CVec z[4];
            store(z[0], fold.sum[0]), store(z[2], fold.sum[1]);
            store(z[1], fold.difference[0]), store(z[3], fold.difference[1]);
            if (images >= plain_end) butterfly(z[0], z[1]), butterfly(z[2], z[3]);
            butterfly(z[0], z[2]), butterfly(z[1], z[3]);
            FASTSIM_UNROLL
            for (int i = 0; i < 4; ++i) write_atom(field, images->atoms[i], z[i]);
        }
    }

    // One parity. Each frequency is merged, multiplied and split while it is in the nearest cache.
    FASTSIM_NOINLINE void filter(Index first_matrix, PairColumn first) const {
        const Index radix = along_x_.radix, count = along_x_.line_width;
        if (radix == 1) return along_y_.multiply(first_matrix, count, first, 1);
        for (Index k = 0; k < count; ++k) {
            along_x_.butterflies<false>(k, first.shifted(k), columns_);
            along_y_.multiply(first_matrix + k * radix, radix, first.shifted(k), 2 * (count + 1));
            along_x_.butterflies<true>(k, first.shifted(k - 1), rows_);
        }
    }

    RowTransform along_x_;
    Index width_, rows_, columns_;
    Index stride_;  // the pairs of an even and an odd row
    PairProducts along_y_;
    Buffer<Images> input_images_, output_images_;
};
