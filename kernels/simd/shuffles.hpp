// Moving numbers between lanes.
#pragma once

#include "simd/vectors.hpp"

// Swaps the lanes of `low` that have bit `Distance` set with those of `high` that have it clear.
template <int Distance, std::size_t... Lane>
FASTSIM_INLINE void trade_lanes(Vec& low, Vec& high, std::index_sequence<Lane...>) {
    const Vec a = low, b = high;
    low = shuffle<(Lane & Distance ? kLanes + Lane - Distance : Lane)...>(a, b);
    high = shuffle<(Lane & Distance ? kLanes + Lane : Lane + Distance)...>(a, b);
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
    return shuffle<(Back ? Lane % kHalf * 2 + Lane / kHalf : Lane % 2 * kHalf + Lane / 2)...>(x, x);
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
#if FASTSIM_VECTOR_BYTES == 32 && !defined(__clang__)
        asm("vbroadcastf128 %1, %0" : "=x"(both) : "m"(*(const Real(*)[2])pair));
#elif FASTSIM_VECTOR_BYTES == 64 && !defined(__clang__) && !defined(FASTSIM_EMULATE_AVX512)
        asm("vbroadcastf64x2 %1, %0" : "=v"(both) : "m"(*(const Real(*)[2])pair));
#else
        FASTSIM_UNROLL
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
