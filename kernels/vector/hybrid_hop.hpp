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
          input_places_(places(spec.input_order, spec.input_width, spec.input_height)),
          output_places_(places(spec.output_order, spec.output_width, spec.output_height)) {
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
        Vec* const lines = t.scratch;  // of the even row, then of the odd row
        Pair* const results = reinterpret_cast<Pair*>(lines + 4 * width_);
        Pair* const spectra = results + 1;
        for (int v = 0; v < t.vectors; ++v) {
            for (Index y = 0; y < columns_; ++y) {
                const Place* places = &input_places_[y * width_];
                t.layer.per_lane ? fold<true>(t.in + v * inputs, t.layer, places, lines)
                                 : fold<false>(t.in + v * inputs, t.layer, places, lines);
                along_x_.lines->forward(lines, 2 * along_x_.radix, spectra + y * stride_);
            }
            filter(0, {spectra, stride_});
            filter(width_, {spectra + stride_ / 2, stride_});
            for (Index y = 0; y < rows_; ++y) {
                along_x_.lines->inverse(results + y * stride_, 2 * along_x_.radix, lines);
                unfold(lines, &output_places_[y * width_], t.out + v * outputs);
            }
        }
    }

private:
    // An atom, its mirror image, and where their sum goes among the lines.
    struct Place {
        std::int32_t atom, image, dealt;
    };

    Buffer<Place> places(const std::int32_t* order, Index width, Index height) const {
        if (width > width_)
            throw std::invalid_argument("the transform is too short for the lattice");
        Buffer<Place> table(ceil_div(height, 2) * width_);
        for (Index i = 0; i < table.size(); ++i) {
            const Index y = i / width_, x = i % width_;
            table[i] = {x < width ? order[y * width + x] : -1,
                        x < width ? order[(height - 1 - y) * width + x] : -1,
                        std::int32_t(along_x_.dealt(x))};
        }
        return table;
    }

    template <bool PerLane>
    FASTSIM_NOINLINE void fold(const CVec* field, const Layer layer, const Place* place,
                               Vec* even) const {
        Vec *const even_im = even + along_x_.line_width, *const odd = even + 2 * width_;
        Vec* const odd_im = odd + along_x_.line_width;
        for (const Place* end = place + width_; place != end; ++place) {
            const CVec a = read_atom<PerLane>(field, layer, place->atom);
            const CVec b = read_atom<PerLane>(field, layer, place->image);
            const Index i = place->dealt;
            even[i] = a.re + b.re, even_im[i] = a.im + b.im;
            odd[i] = a.re - b.re, odd_im[i] = a.im - b.im;
        }
    }

    FASTSIM_NOINLINE void unfold(const Vec* even, const Place* place, CVec* field) const {
        const Vec *const even_im = even + along_x_.line_width, *const odd = even + 2 * width_;
        const Vec* const odd_im = odd + along_x_.line_width;
        for (const Place* end = place + width_; place != end; ++place) {
            const auto [atom, image, i] = *place;
            const CVec a{even[i], even_im[i]}, b{odd[i], odd_im[i]};
            write_atom(field, atom, a + b);
            write_atom(field, image, a - b);
        }
    }

    // One parity. Each frequency is merged, multiplied and split while it is in the nearest cache.
    FASTSIM_NOINLINE void filter(Index first_matrix, PairColumn first) const {
        const Index radix = along_x_.radix, count = along_x_.line_width;
        if (radix == 1) return along_y_.multiply(first_matrix, count, first, 1);
        for (Index k = 0; k < count; ++k) {
            along_x_.butterflies<false>(k, first.shifted(k), columns_);
            along_y_.multiply(first_matrix + k * radix, radix, first.shifted(k), count + 1);
            along_x_.butterflies<true>(k, first.shifted(k - 1), rows_);
        }
    }

    RowTransform along_x_;
    Index width_, rows_, columns_;
    Index stride_;  // the pairs of an even and an odd row
    PairProducts along_y_;
    Buffer<Place> input_places_, output_places_;
};
