// Between the caller's rows of numbers and vectors that hold one row in each lane.
//
// A complex row is read as twice as many reals, which a plain transpose turns into CVecs.
#pragma once

#include "simd/shuffles.hpp"

// A run of vectors, one for each column of the rows. A sign of -1 conjugates complex ones.
struct Columns {
    Vec *even, *odd;
    Index step = 1;  // from one even column to the next
    Real odd_sign = 1;

    static Columns of(const Vec* first, Index stride = 1, Real odd_sign = 1) {
        Vec* const even = const_cast<Vec*>(first);
        return {even, even + stride, 2 * stride, odd_sign};
    }

    // Only an even column may come first where there is a sign.
    Columns from(Index i) const { return {place(i), place(i + 1), step, odd_sign}; }
    FASTSIM_INLINE Vec* place(std::size_t i) const { return (i % 2 ? odd : even) + i / 2 * step; }
    FASTSIM_INLINE Vec get(Index i) const { return i % 2 ? odd_sign * *place(i) : *place(i); }
    FASTSIM_INLINE void set(Index i, Vec x) const { *place(i) = i % 2 ? odd_sign * x : x; }
};

// One row of `count` numbers for each lane. Scales apply in the rows' own precision, so that a
// double beyond the range of a float survives.
template <class Stored>
struct Rows {
    Stored* starts[kLanes];  // null for a spare lane
    Stored scales[kLanes];
    Index count;
    Index pair_stride = 2;  // from one complex number to the next
    bool in_lanes = false;  // there is one row, of complex numbers, and it lies along the lanes

    Stored& at(int lane, Index i) const { return starts[lane][i / 2 * pair_stride + i % 2]; }
    // How many numbers can be moved in whole squares.
    Index squared() const { return pair_stride == 2 ? count - count % kLanes : 0; }
    // The same, if the last square may overlap the one before.
    Index covered() const { return squared() ? count : 0; }

    // The largest magnitude in a row.
    Stored peak(int lane) const {
        if (!starts[lane]) return 0;
        typedef Stored Run __attribute__((vector_size(sizeof(Vec))));
        constexpr int kRun = sizeof(Run) / sizeof(Stored);
        Run highest{}, lowest{};
        for (Index i = 0, end = squared(); i < end; i += kRun) {
            Run run;
            std::memcpy(&run, starts[lane] + i, sizeof run);
            highest = run > highest ? run : highest;
            lowest = run < lowest ? run : lowest;
        }
        Stored largest = 0;
        for (int i = 0; i < kRun; ++i) largest = std::max({largest, highest[i], -lowest[i]});
        for (Index i = squared(); i < count; ++i)
            largest = std::max(largest, std::abs(at(lane, i)));
        return largest;
    }

    // Spare lanes get zeros.
    FASTSIM_NOINLINE void read(const Columns columns) const {
        if (in_lanes) return read_along(columns);
        const Index whole = covered();
        for (Index next = 0; next < whole; next += kLanes) {
            const Index first = std::min(next, whole - kLanes);
            Vec square[kLanes];
            FASTSIM_UNROLL
            for (int lane = 0; lane < kLanes; ++lane) {
                square[lane] = Vec{};
                if (!starts[lane]) continue;
                const Side values = side(lane, first)->values * scales[lane];
                square[lane] = __builtin_convertvector(values, Vec);
            }
            transpose_square(square);
            const Columns run = columns.from(first);
            FASTSIM_UNROLL
            for (int i = 0; i < kLanes; ++i) run.set(i, square[i]);
        }
        for (Index i = whole; i < count; ++i) {
            Vec column{};
            FASTSIM_UNROLL
            for (int lane = 0; lane < kLanes; ++lane) {
                if (starts[lane]) column[lane] = Real(at(lane, i) * scales[lane]);
            }
            columns.set(i, column);
        }
    }

    // Sets the rows from the columns, or adds those to them.
    template <bool Add>
    FASTSIM_NOINLINE void write(const Columns columns) const {
        if (!Add && in_lanes) return write_along(columns);
        const Index whole = Add ? squared() : covered();
        for (Index next = 0; next < whole; next += kLanes) {
            const Index first = std::min(next, whole - kLanes);
            const Columns run = columns.from(first);
            Vec square[kLanes];
            FASTSIM_UNROLL
            for (int i = 0; i < kLanes; ++i) square[i] = run.get(i);
            transpose_square(square);
            FASTSIM_UNROLL
            for (int lane = 0; lane < kLanes; ++lane) {
                if (!starts[lane]) continue;
                const Side values = __builtin_convertvector(square[lane], Side) * scales[lane];
                Unaligned* const place = side(lane, first);
                place->values = Add ? place->values + values : values;
            }
        }
        for (int lane = 0; lane < kLanes; ++lane) {
            for (Index i = whole; starts[lane] && i < count; ++i) {
                const Stored value = Stored(columns.get(i)[lane]) * scales[lane];
                at(lane, i) = Add ? at(lane, i) + value : value;
            }
        }
    }

private:
    void read_along(const Columns columns) const {
        const Stored *values = starts[0], scale = scales[0];
        for (Index left = count / 2, i = 0; left > 0; left -= kLanes, i += 2) {
            Vec re{}, im{};
            for (Index lane = 0; lane < kLanes && lane < left; ++lane) {
                const Stored* pair = values + (i / 2 * kLanes + lane) * pair_stride;
                re[lane] = Real(pair[0] * scale), im[lane] = Real(pair[1] * scale);
            }
            columns.set(i, re), columns.set(i + 1, im);
        }
    }

    void write_along(const Columns columns) const {
        Stored* const values = starts[0];
        const Stored scale = scales[0];
        for (Index left = count / 2, i = 0; left > 0; left -= kLanes, i += 2) {
            const Vec re = columns.get(i), im = columns.get(i + 1);
            for (Index lane = 0; lane < kLanes && lane < left; ++lane) {
                Stored* pair = values + (i / 2 * kLanes + lane) * pair_stride;
                pair[0] = re[lane] * scale, pair[1] = im[lane] * scale;
            }
        }
    }

    typedef Stored Side __attribute__((vector_size(kLanes * sizeof(Stored))));
    struct __attribute__((packed)) Unaligned {
        Side values;
    };

    FASTSIM_INLINE Unaligned* side(int lane, Index first) const {
        return reinterpret_cast<Unaligned*>(starts[lane] + first);
    }
};
