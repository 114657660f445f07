// Hops that are products with stored matrices.
#pragma once

#include "hops/product.hpp"

// Scratch for `parts` products side by side: all operands, then all results.
inline Index product_scratch(Index parts, Index rows, Index columns) {
    return parts * kChunk * (3 * columns + 2 * PackedMatrix::padded(rows));
}

// A block-diagonal matrix under any order of atoms. A dense matrix is one block.
class BlockHop final : public Hop {
public:
    explicit BlockHop(const HopSpec& spec)
        : Hop(spec), count_(spec.count), rows_(spec.rows), columns_(spec.columns),
          input_order_(copy_order(spec.input_order, count_ * columns_)),
          output_order_(copy_order(spec.output_order, count_ * rows_)) {
        for (Index block = 0; block < (spec.shared ? 1 : count_); ++block) {
            matrices_.emplace_back(spec.values + block * rows_ * columns_, rows_, columns_);
        }
        for (Index block = 0; block < count_; ++block) flops += matrix(block).flops();
        scratch_size = product_scratch(1, rows_, columns_);
    }

    void apply(const Transfer& transfer) const override { specialise(*this, transfer); }

    template <int Vectors, bool PerLane>
    void run(const Transfer t) const {
        auto* x = reinterpret_cast<Operand<Vectors>*>(t.scratch);
        const Results<Vectors> y{reinterpret_cast<CVec*>(x + columns_)};
        for (Index block = 0; block < count_; ++block) {
            for (Index k = 0; k < columns_; ++k) {
                const Index atom = input_order_[block * columns_ + k];
                if (atom < 0) {
                    x[k] = Operand<Vectors>{};
                    continue;
                }
                const CVec coefficient = t.layer.at<PerLane>(atom);
                FASTSIM_UNROLL
                for (int v = 0; v < Vectors; ++v)
                    x[k].set(v, t.in[v * inputs + atom] * coefficient);
            }
            matrix(block).multiply(x, y);
            for (Index row = 0; row < rows_; ++row) {
                const Index atom = output_order_[block * rows_ + row];
                if (atom < 0) continue;
                FASTSIM_UNROLL
                for (int v = 0; v < Vectors; ++v) store(t.out[v * outputs + atom], y.at(row, v));
            }
        }
    }

private:
    const PackedMatrix& matrix(Index block) const {
        return matrices_[matrices_.size() == 1 ? 0 : block];
    }

    Index count_, rows_, columns_;
    Buffer<std::int32_t> input_order_, output_order_;
    List<PackedMatrix> matrices_;
};

// Between planes that are symmetric in both axes, a hop keeps a field's parity in x and in y. So
// it splits into four matrices of a quarter the side, for a quarter of the arithmetic.
class MirrorHop final : public Hop {
public:
    explicit MirrorHop(const HopSpec& spec)
        : Hop(spec), rows_(spec.rows), columns_(spec.columns),
          input_images_(copy_order(spec.input_order, 4 * columns_)),
          output_images_(copy_order(spec.output_order, 4 * rows_)) {
        for (Index parity = 0; parity < 4; ++parity) {
            matrices_.emplace_back(spec.values + parity * rows_ * columns_, rows_, columns_);
            flops += matrices_.back().flops();
        }
        scratch_size = product_scratch(4, rows_, columns_);
    }

    void apply(const Transfer& transfer) const override { specialise(*this, transfer); }

    template <int Vectors, bool PerLane>
    void run(const Transfer t) const {
        const Index columns = columns_, rows = PackedMatrix::padded(rows_);
        auto* x = reinterpret_cast<Operand<Vectors>*>(t.scratch);
        const Results<Vectors> y{reinterpret_cast<CVec*>(x + 4 * columns)};
        for (Index k = 0; k < columns; ++k) {
            const std::int32_t* images = &input_images_[4 * k];
            FASTSIM_UNROLL
            for (int v = 0; v < Vectors; ++v) {
                CVec z[4];
                FASTSIM_UNROLL
                for (int i = 0; i < 4; ++i) {
                    z[i] = t.in[v * inputs + images[i]] * t.layer.at<PerLane>(images[i]);
                }
                butterflies(z);
                FASTSIM_UNROLL
                for (int i = 0; i < 4; ++i) x[i * columns + k].set(v, z[i]);
            }
        }
        for (int i = 0; i < 4; ++i) matrices_[i].multiply(x + i * columns, y.from(i * rows));
        for (Index row = 0; row < rows_; ++row) {
            const std::int32_t* images = &output_images_[4 * row];
            FASTSIM_UNROLL
            for (int v = 0; v < Vectors; ++v) {
                CVec z[4];
                FASTSIM_UNROLL
                for (int i = 0; i < 4; ++i) z[i] = y.at(i * rows + row, v);
                butterflies(z);
                FASTSIM_UNROLL
                for (int i = 0; i < 4; ++i) store(t.out[v * outputs + images[i]], z[i]);
            }
        }
    }

private:
    // Between four mirror images and four parities; its own inverse, up to a factor of 4.
    static FASTSIM_INLINE void butterflies(CVec* z) {
        const CVec a = z[0] + z[1], b = z[0] - z[1], c = z[2] + z[3], d = z[2] - z[3];
        z[0] = a + c, z[1] = b + d, z[2] = a - c, z[3] = b - d;
    }

    Index rows_, columns_;
    Buffer<std::int32_t> input_images_, output_images_;
    List<PackedMatrix> matrices_;
};
