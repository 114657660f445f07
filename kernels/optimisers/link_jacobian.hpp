// The Jacobian of a link by the phases, kept as its factors.
//
// One sweep from the streams and one from the users give B and A at every atom, for the price of
// one gradient. Entry (user, stream) of the link then moves by j A[user] B[stream] times an atom's
// slope. Each field is kept as a row over all atoms, which lie in the lanes here.
#pragma once

#include "sweeps/sweep.hpp"

// One of the two sweeps, in one band.
class LinkFactor {
public:
    FASTSIM_SETUP LinkFactor(const Route& route, const Layout& layout)
        : sweep(route, layout, int(layout.vectors)), route_(route), layout_(layout),
          stride_(layout.length | 1), rows_(2 * layout.fields * stride_) {}

    Sweep sweep;

    struct Row {
        Vec *re, *im;
        FASTSIM_INLINE CVec operator[](Index k) const { return {re[k], im[k]}; }
    };
    Row row(Index field) const {
        return {&rows_[2 * field * stride_], &rows_[(2 * field + 1) * stride_]};
    }

    // `fields` is (fields, sources).
    void enter(const Complex128* fields, double unit, const Scratch& scratch) {
        const Index count = route_.sources();
        CVec* sources = scratch.spare(0);
        for (Index v = 0; v < layout_.vectors; ++v) {
            Rows<double> rows{{}, {}, 2 * count, 2, layout_.atoms_in_lanes};
            for (int lane = 0; lane < rows_in(v); ++lane) {
                rows.starts[lane] =
                    (double*)(fields + layout_.field(v, lane) * count);  // only read
                rows.scales[lane] = 1 / unit;
            }
            rows.read(Columns::of(&sources[v * route_.source_length()].re));
        }
        sweep.enter(sources, scratch);
    }

    FASTSIM_NOINLINE void update(const Coefficients& atoms, const Scratch& scratch) {
        sweep.forward(atoms, scratch);
        scratch.crew.team.share(route_.layers, [&](Index plane, int) {
            for (Index v = 0; v < layout_.vectors; ++v) {
                for (int part = 0; part < 2; ++part) copy_to_rows(plane, v, part);
            }
        });
    }

    Complex128 output(Index field, Index end) const {
        if (!layout_.atoms_in_lanes)
            return get_lane(sweep.output()[field / kLanes * route_.ends() + end], field % kLanes);
        const Real* value = lane_entry(sweep.output() + field * route_.end_length(), end);
        return {value[0], value[kLanes]};
    }

private:
    int rows_in(Index v) const {
        return int(std::min<Index>(layout_.rows(), layout_.fields - layout_.field(v, 0)));
    }

    void copy_to_rows(Index plane, Index v, int part) {
        Rows<Real> rows{{}, {}, route_.atoms(plane)};
        for (int lane = 0; lane < rows_in(v); ++lane) {
            Vec* row = &rows_[(2 * layout_.field(v, lane) + part) * stride_];
            rows.starts[lane] = Layout::reals(row) + route_.first_phase[plane];
            rows.scales[lane] = 1;
        }
        const Vec* parts = &sweep.field(plane)[v * route_.length(plane)].re + part;
        if (!layout_.atoms_in_lanes) return rows.write<false>(Columns::of(parts, 2));
        const Index whole = rows.count / kLanes;
        for (Index i = 0; i < whole; ++i)
            store_unaligned(rows.starts[0] + i * kLanes, parts[2 * i]);
        std::memcpy(rows.starts[0] + whole * kLanes, parts + 2 * whole,
                    rows.count % kLanes * sizeof(Real));
    }

    const Route& route_;
    const Layout& layout_;
    const Index stride_;  // odd, to spread the rows over the cache's sets
    Buffer<Vec> rows_;
};

// The part of one band's Jacobian that belongs to the streams in use, and its two products. Arrays
// over its entries are (side, side), where `side` is their number, padded to whole tiles.
class LinkJacobian {
public:
    static constexpr Index kTile = 4;

    explicit LinkJacobian(Index streams)
        : streams(padded(streams)), a(padded(streams)), b(a.size()) {}

    static Index padded(Index count) { return ceil_div(count, kTile) * kTile; }

    Index count = 0, side = 0;
    Buffer<Index> streams;
    Buffer<LinkFactor::Row> a, b;  // `b` includes the slopes. Rows of padding repeat the first.

    // change = A diag(move) B^T, over a run of vectors. The link moves by j times that.
    FASTSIM_NOINLINE void multiply(const Vec* move, Index first, Index end, Scalar* change) const {
        for (Index s = 0; s < count; s += kTile) {
            LinkFactor::Row tile[kTile];
            std::copy_n(&b[s], kTile, tile);
            for (Index u = 0; u < count; ++u) {
                const LinkFactor::Row user = a[u];
                CVec sums[kTile] = {};
                for (Index k = first; k < end; ++k) {
                    const CVec moved = user[k] * move[k];
                    FASTSIM_UNROLL
                    for (int i = 0; i < kTile; ++i)
                        sums[i] = multiply_add(moved, tile[i][k], sums[i]);
                }
                FASTSIM_UNROLL
                for (int i = 0; i < kTile; ++i)
                    change[u * side + s + i] = {sum_lanes(sums[i].re)[0], sum_lanes(sums[i].im)[0]};
            }
        }
    }

    // Adds to `slope` the gradient of Re sum(seed * link), over a run of vectors.
    FASTSIM_NOINLINE void add_gradient(const Scalar* seed, Index first, Index end,
                                       Vec* slope) const {
        for (Index k = first; k < end; ++k) {
            Vec total = slope[k];
            for (Index s = 0; s < count; s += kTile) {
                CVec sums[kTile] = {};
                for (Index u = 0; u < count; ++u) {
                    const CVec user = a[u][k];
                    FASTSIM_UNROLL
                    for (int i = 0; i < kTile; ++i)
                        sums[i] = multiply_add(splat(seed[u * side + s + i]), user, sums[i]);
                }
                FASTSIM_UNROLL
                for (int i = 0; i < kTile; ++i) total -= (sums[i] * b[s + i][k]).im;
            }
            slope[k] = total;
        }
    }
};
