// Vectors of real and complex numbers, on the compiler's vector extensions.
#pragma once

#define FASTSIM_INLINE inline __attribute__((always_inline))
#define FASTSIM_NOINLINE __attribute__((noinline))
// For what runs once, before the steps: it is compiled for size, which is much quicker. So is all
// that must follow a call of it.
#define FASTSIM_SETUP __attribute__((cold, noinline))
#define FASTSIM_UNROLL _Pragma("GCC unroll 16")
#define FASTSIM_KEEP_LOOP _Pragma("GCC unroll 1")

using Real = FASTSIM_REAL;
constexpr bool kSingle = sizeof(Real) == 4;
using Word = std::conditional_t<kSingle, std::uint32_t, std::uint64_t>;

typedef Real Vec __attribute__((vector_size(FASTSIM_VECTOR_BYTES)));
typedef Word Bits __attribute__((vector_size(FASTSIM_VECTOR_BYTES)));
using Mask = decltype(Vec{} < Vec{});

constexpr int kLanes = FASTSIM_VECTOR_BYTES / sizeof(Real);
constexpr int kWordBits = 8 * sizeof(Word);
constexpr int kMantissaBits = std::numeric_limits<Real>::digits - 1;
constexpr double kPi = 3.14159265358979323846;
constexpr Real kTiny = std::numeric_limits<Real>::min();

constexpr Index ceil_div(Index count, Index step) { return (count + step - 1) / step; }

// The start of a sum. The compiler may drop an addition to -0, but not one to +0.
constexpr Vec kNothing = -Vec{};

FASTSIM_INLINE Vec splat(Real value) { return value - Vec{}; }
FASTSIM_INLINE Vec load_unaligned(const Real* place) {
    Vec x;
    std::memcpy(&x, place, sizeof x);
    return x;
}
FASTSIM_INLINE void store_unaligned(Real* place, Vec x) {
    typedef Vec Unaligned __attribute__((aligned(sizeof(Real))));
    *reinterpret_cast<Unaligned*>(place) = x;
}
FASTSIM_INLINE Vec select(Mask mask, Vec yes, Vec no) { return mask ? yes : no; }
FASTSIM_INLINE Vec max(Vec a, Vec b) { return a > b ? a : b; }
FASTSIM_INLINE Vec min(Vec a, Vec b) { return a < b ? a : b; }
FASTSIM_INLINE Vec abs(Vec x) { return (Vec)((Bits)x & (~Word{0} >> 1)); }

// A quotient that is 0, not NaN, for a dead row or a zero step.
FASTSIM_INLINE Vec safe_divide(Vec top, Vec bottom) {
    return select(bottom > kTiny, top / max(bottom, splat(kTiny)), Vec{});
}

FASTSIM_INLINE Vec sqrt(Vec x) {
#if defined(__clang__) || !FASTSIM_X86 || defined(FASTSIM_EMULATE_AVX512)
    FASTSIM_UNROLL
    for (int lane = 0; lane < kLanes; ++lane) x[lane] = std::sqrt(x[lane]);
#else
    // GCC leaves the loop above scalar.
    constexpr bool kLegacy = FASTSIM_VECTOR_BYTES == 16;
    if constexpr (kSingle && kLegacy) asm("sqrtps %0, %0" : "+x"(x));
    if constexpr (!kSingle && kLegacy) asm("sqrtpd %0, %0" : "+x"(x));
    if constexpr (kSingle && !kLegacy) asm("vsqrtps %0, %0" : "+v"(x));
    if constexpr (!kSingle && !kLegacy) asm("vsqrtpd %0, %0" : "+v"(x));
#endif
    return x;
}

FASTSIM_INLINE bool any(Mask mask) {
    Word found = 0;
    FASTSIM_UNROLL
    for (int lane = 0; lane < kLanes; ++lane) found |= mask[lane];
    return found != 0;
}

// Lane i of the result is lane Source[i] of `a` followed by `b`.
template <std::size_t... Source>
FASTSIM_INLINE Vec shuffle(Vec a, Vec b) {
#if defined(__clang__)
    return __builtin_shufflevector(a, b, Source...);
#else
    return __builtin_shuffle(a, b, Bits{Word(Source)...});
#endif
}

// Swaps lanes that are `Distance` apart.
template <int Distance, std::size_t... Lane>
FASTSIM_INLINE Vec exchange(Vec x, std::index_sequence<Lane...>) {
    return shuffle<(Lane ^ Distance)...>(x, x);
}

// The sum of all lanes, in every lane.
template <int Distance = kLanes / 2>
FASTSIM_INLINE Vec sum_lanes(Vec x) {
    x += exchange<Distance>(x, std::make_index_sequence<kLanes>{});
    if constexpr (Distance > 1) return sum_lanes<Distance / 2>(x);
    return x;
}

template <int Distance = kLanes / 2>
FASTSIM_INLINE Vec max_lanes(Vec x) {
    x = max(x, exchange<Distance>(x, std::make_index_sequence<kLanes>{}));
    if constexpr (Distance > 1) return max_lanes<Distance / 2>(x);
    return x;
}

// Adding this pushes a number's fraction out of the mantissa, which rounds it.
constexpr Real kRounder = Real(1.5) * (Word{1} << kMantissaBits);
FASTSIM_INLINE Vec round(Vec x) { return (x + kRounder) - kRounder; }

// Real and imaginary parts stay apart, so complex arithmetic needs no shuffles.
struct CVec {
    Vec re, im;
};

// One complex number for all lanes.
struct Scalar {
    Real re, im;
};

FASTSIM_INLINE CVec splat(Scalar z) { return {splat(z.re), splat(z.im)}; }
FASTSIM_INLINE CVec operator+(CVec a, CVec b) { return {a.re + b.re, a.im + b.im}; }
FASTSIM_INLINE CVec operator-(CVec a, CVec b) { return {a.re - b.re, a.im - b.im}; }
FASTSIM_INLINE CVec operator*(CVec a, Vec b) { return {a.re * b, a.im * b}; }
FASTSIM_INLINE CVec operator*(CVec a, Real b) { return {a.re * b, a.im * b}; }
FASTSIM_INLINE CVec operator*(CVec a, CVec b) {
    return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}
FASTSIM_INLINE CVec conj(CVec a) { return {a.re, -a.im}; }
FASTSIM_INLINE Vec norm(CVec a) { return a.re * a.re + a.im * a.im; }
FASTSIM_INLINE CVec times_conj(CVec a, CVec b) {
    return {a.re * b.re + a.im * b.im, a.im * b.re - a.re * b.im};
}
// sum + a * b, bracketed so that it becomes four fused multiply-adds.
FASTSIM_INLINE CVec multiply_add(CVec a, CVec b, CVec sum) {
    return {(sum.re + a.re * b.re) - a.im * b.im, (sum.im + a.re * b.im) + a.im * b.re};
}

// Part by part: GCC copies a whole struct through narrow registers.
FASTSIM_INLINE void store(CVec& place, const CVec& z) { place.re = z.re, place.im = z.im; }

// Where the real part of entry i lies, if a field's entries are in the lanes.
FASTSIM_INLINE Real* lane_entry(const CVec* field, std::size_t i) {
    return reinterpret_cast<Real*>(const_cast<CVec*>(field) + i / kLanes) + i % kLanes;
}

inline Scalar narrow(Complex128 z) { return {Real(z.real()), Real(z.imag())}; }
inline Complex128 get_lane(const CVec& z, Index lane) { return {z.re[lane], z.im[lane]}; }
inline void set_lane(CVec& z, Index lane, Complex128 value) {
    z.re[lane] = Real(value.real());
    z.im[lane] = Real(value.imag());
}

constexpr double inverse_factorial(int n) { return n < 2 ? 1.0 : inverse_factorial(n - 1) / n; }

// 1/First! - x/(First + 2)! + x^2/(First + 4)! ..., far enough for angles up to pi/4.
template <int First>
FASTSIM_INLINE Vec alternating_series(Vec x) {
    constexpr Real term = Real(inverse_factorial(First));
    if constexpr (First >= (kSingle ? 8 : 15)) {
        return splat(term);
    } else {
        return term - x * alternating_series<First + 2>(x);
    }
}

// exp(j angle), for angles of up to a few hundred radians.
FASTSIM_INLINE CVec phasor(Vec angle) {
    // pi/2 in two parts, the first so short that its multiples are exact.
    constexpr Real kHigh = kSingle ? Real(1.5703125) : Real(1.57079632673412561417);
    constexpr Real kLow = kSingle ? Real(kPi / 2 - 1.5703125) : Real(6.07710050650619224932e-11);
    const Vec shifted = angle * Real(2 / kPi) + kRounder;
    const Bits quadrant = (Bits)shifted;
    const Vec quarters = shifted - kRounder;
    const Vec rest = (angle - quarters * kHigh) - quarters * kLow;
    const Vec cosine = alternating_series<0>(rest * rest);
    const Vec sine = rest * alternating_series<1>(rest * rest);
    const Mask odd = (quadrant & 1) != 0;
    const Bits cosine_sign = ((quadrant + 1) & 2) << (kWordBits - 2);
    const Bits sine_sign = (quadrant & 2) << (kWordBits - 2);
    return {(Vec)((Bits)select(odd, sine, cosine) ^ cosine_sign),
            (Vec)((Bits)select(odd, cosine, sine) ^ sine_sign)};
}

// The SplitMix64 finaliser of Steele, Lea and Flood.
inline std::uint64_t split_mix(std::uint64_t x) {
    x += 0x9e3779b97f4a7c15;
    x = (x ^ (x >> 30)) * 0xbf58476d1ce4e5b9;
    x = (x ^ (x >> 27)) * 0x94d049bb133111eb;
    return x ^ (x >> 31);
}
