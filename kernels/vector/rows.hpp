// Between the caller's rows of numbers and vectors that hold one row in each lane.
//
// A complex row is read as twice as many reals, which a plain transpose turns into CVecs.
#pragma once

#include "simd.hpp"

// Swaps the lanes of `low` that have bit `Distance` set with those of `high` that have it clear.
template <int Distance, std::size_t... Lane>
FASTSIM_INLINE void trade_lanes(Vec& low, Vec& high, std::index_sequence<Lane...>) {
    const Vec a = low, b = high;
#if defined(__clang__)
    low = __builtin_shufflevector(a, b, (Lane & Distance ? kLanes + Lane - Distance : Lane)...);
    high = __builtin_shufflevector(a, b, (Lane & Distance ? kLanes + Lane : Lane + Distance)...);
#else
    low = __builtin_shuffle(a, b, Bits{Word(Lane & Distance ? kLanes + Lane - Distance : Lane)...});
    high =
        __builtin_shuffle(a, b, Bits{Word(Lane & Distance ? kLanes + Lane : Lane + Distance)...});
#endif
}

template <int Distance = kLanes / 2>
FASTSIM_INLINE void transpose_square(Vec* square) {
    FASTSIM_UNROLL
    for (int i = 0; i < kLanes; ++i) {
        if (i & Distance) continue;
        trade_lanes<Distance>(square[i], square[i + Distance], std::make_index_sequence<kLanes>{});
    }
    if constexpr (Distance > 1) transpose_square<Distance / 2>(square);
}

// Deals the lower half of the lanes out to the even ones, and the upper half to the odd; or back.
template <bool Back, std::size_t... Lane>
FASTSIM_INLINE Vec riffle(Vec x, std::index_sequence<Lane...>) {
    constexpr int kHalf = kLanes / 2;
#if defined(__clang__)
    return __builtin_shufflevector(
        x, x, (Back ? Lane % kHalf * 2 + Lane / kHalf : Lane % 2 * kHalf + Lane / 2)...);
#else
    return __builtin_shuffle(
        x, Bits{Word(Back ? Lane % kHalf * 2 + Lane / kHalf : Lane % 2 * kHalf + Lane / 2)...});
#endif
}

// The lower halves of both, in turns.
FASTSIM_INLINE Vec interleave(Vec even, Vec odd) {
    trade_lanes<kLanes / 2>(even, odd, std::make_index_sequence<kLanes>{});
    return riffle<false>(even, std::make_index_sequence<kLanes>{});
}

// Its transpose, which leaves the upper halves zero.
FASTSIM_INLINE void separate(Vec both, Vec& even, Vec& odd) {
    even = riffle<true>(both, std::make_index_sequence<kLanes>{}), odd = Vec{};
    trade_lanes<kLanes / 2>(even, odd, std::make_index_sequence<kLanes>{});
}

// Two numbers in turns, which takes one load and no shuffle.
FASTSIM_INLINE Vec splat_pair(const Real* pair) {
    Vec both;
    if constexpr (kSingle) {
        typedef std::uint64_t Pairs __attribute__((vector_size(sizeof(Vec))));
        std::uint64_t bits;
        std::memcpy(&bits, pair, sizeof bits);
        both = (Vec)(Pairs{} + bits);
    } else {
#if FASTSIM_VECTOR_BYTES == 32
        asm("vbroadcastf128 %1, %0" : "=x"(both) : "m"(*(const Real(*)[2])pair));
#elif FASTSIM_VECTOR_BYTES == 64 && !defined(FASTSIM_EMULATE_AVX512)
        asm("vbroadcastf64x2 %1, %0" : "=v"(both) : "m"(*(const Real(*)[2])pair));
#else
        for (int lane = 0; lane < kLanes; ++lane) both[lane] = pair[lane % 2];
#endif
    }
    return both;
}

// Lane i of the result is the sum of the lanes of square[i], added in the order of sum_lanes.
template <int Distance = kLanes / 2>
FASTSIM_INLINE Vec sum_each(Vec* square) {
    FASTSIM_UNROLL
    for (int i = 0; i < Distance; ++i) {
        trade_lanes<Distance>(square[i], square[i + Distance], std::make_index_sequence<kLanes>{});
        square[i] += square[i + Distance];
    }
    if constexpr (Distance > 1) return sum_each<Distance / 2>(square);
    return square[0];
}

// One row of `count` numbers for each lane. Scales apply in the rows' own precision, so that a
// double beyond the range of a float survives.
template <class Stored>
struct Rows {
    Stored* starts[kLanes];  // null for a spare lane
    std::remove_const_t<Stored> scales[kLanes];
    Index count;
    Index pair_stride = 2;  // from one complex number to the next

    Stored& at(int lane, Index i) const { return starts[lane][i / 2 * pair_stride + i % 2]; }
    // How many numbers can be moved in whole squares.
    Index squared() const { return pair_stride == 2 ? count - count % kLanes : 0; }

    // The largest magnitude in a row.
    Stored peak(int lane) const {
        if (!starts[lane]) return 0;
        typedef Stored Run __attribute__((vector_size(sizeof(Vec)), aligned(sizeof(Stored))));
        constexpr int kRun = sizeof(Run) / sizeof(Stored);
        Run highest{}, lowest{};
        for (Index i = 0, end = squared(); i < end; i += kRun) {
            const Run run = *reinterpret_cast<const Run*>(starts[lane] + i);
            highest = run > highest ? run : highest;
            lowest = run < lowest ? run : lowest;
        }
        Stored largest = 0;
        for (int i = 0; i < kRun; ++i) largest = std::max({largest, highest[i], -lowest[i]});
        for (Index i = squared(); i < count; ++i)
            largest = std::max(largest, std::abs(at(lane, i)));
        return largest;
    }

    // Calls put(i, vector) for each column. Spare lanes hold zeros.
    template <class Put>
    FASTSIM_INLINE void read(const Put& put) const {
        const Index whole = squared();
        for (Index first = 0; first < whole; first += kLanes) {
            Vec square[kLanes];
            FASTSIM_UNROLL
            for (int lane = 0; lane < kLanes; ++lane) {
                square[lane] = Vec{};
                if (starts[lane])
                    square[lane] = __builtin_convertvector(side(lane, first) * scales[lane], Vec);
            }
            transpose_square(square);
            FASTSIM_UNROLL
            for (int i = 0; i < kLanes; ++i) put(first + i, square[i]);
        }
        for (Index i = whole; i < count; ++i) {
            Vec column{};
            for (int lane = 0; lane < kLanes; ++lane) {
                if (starts[lane]) column[lane] = Real(at(lane, i) * scales[lane]);
            }
            put(i, column);
        }
    }

    // Sets each column to get(i), or adds that to it.
    template <bool Add, class Get>
    FASTSIM_INLINE void write(const Get& get) const {
        const Index whole = squared();
        for (Index first = 0; first < whole; first += kLanes) {
            Vec square[kLanes];
            FASTSIM_UNROLL
            for (int i = 0; i < kLanes; ++i) square[i] = get(first + i);
            transpose_square(square);
            FASTSIM_UNROLL
            for (int lane = 0; lane < kLanes; ++lane) {
                if (!starts[lane]) continue;
                const Side values = __builtin_convertvector(square[lane], Side) * scales[lane];
                side(lane, first) = Add ? side(lane, first) + values : values;
            }
        }
        for (Index i = whole; i < count; ++i) {
            const Vec column = get(i);
            for (int lane = 0; lane < kLanes; ++lane) {
                if (!starts[lane]) continue;
                at(lane, i) = (Add ? at(lane, i) : 0) + Stored(column[lane]) * scales[lane];
            }
        }
    }

private:
    typedef Stored Side
        __attribute__((vector_size(kLanes * sizeof(Stored)), aligned(sizeof(Stored))));

    FASTSIM_INLINE Side& side(int lane, Index first) const {
        return *reinterpret_cast<Side*>(starts[lane] + first);
    }
};
