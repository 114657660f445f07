// Sums of cosines and sines over a short line, held in registers.
//
// A symmetric convolution on n places multiplies both sums at the frequency pi (k + 1/2) / n by one
// factor. Their weights are real, so a field's real and imaginary parts are separate lines.
#pragma once

#include "simd.hpp"

// One frequency of a field. To a transform each part is a complex number: cosines - j sines.
struct Pair {
    CVec of_re, of_im;
};

// One frequency of several rows.
struct PairColumn {
    Pair* top;
    Index stride;

    FASTSIM_INLINE Pair& operator[](Index row) const { return top[row * stride]; }
    PairColumn shifted(Index pairs) const { return {top + pairs, stride}; }
};

// A line is `width` real parts, then as many imaginary parts. A spectrum is `width` pairs and one
// spare, which lets a filter work in place and spreads the spectra over all cache sets.
class LineTransform {
public:
    virtual ~LineTransform() = default;
    virtual void forward(const Vec* lines, Index count, Pair* spectra) const = 0;
    virtual void inverse(const Pair* spectra, Index count, Vec* lines) const = 0;  // the transpose
};

// Offsets count from place Width / 2, and opposite ones share a weight up to its sign. So do
// opposite frequencies: they need the sum over even offsets, and that over odd ones, only once.
template <int Width>
class ShortTransform final : public LineTransform {
public:
    ShortTransform() {
        for (int i = 0; i < Width; ++i) cosines_[i] = splat(Real(std::cos(kPi * i / (2 * Width))));
    }

    void forward(const Vec* lines, Index count, Pair* spectra) const override {
        for (Index i = 0; i < count; ++i, spectra += Width + 1) {
            FASTSIM_KEEP_LOOP
            for (int part = 0; part < 2; ++part, lines += Width) {
                Vec* sums = reinterpret_cast<Vec*>(spectra) + 2 * part;
                analyse<false, 1, 4>(lines + kHalf, sums);
                analyse<true, 1, 4>(lines + kHalf, sums + 1);
            }
        }
    }

    void inverse(const Pair* spectra, Index count, Vec* lines) const override {
        for (Index i = 0; i < count; ++i, spectra += Width + 1) {
            FASTSIM_KEEP_LOOP
            for (int part = 0; part < 2; ++part, lines += Width) {
                const Vec* sums = reinterpret_cast<const Vec*>(spectra) + 2 * part;
                synthesise<false, 1, 4>(sums, lines + kHalf);
                synthesise<true, 1, 4>(sums + 1, lines + kHalf);
            }
        }
    }

private:
    static constexpr int kHalf = Width / 2;

    // sum + x * the wave of frequency k at an offset. Once unrolled, this is one instruction.
    template <bool Sine>
    FASTSIM_INLINE Vec add_term(Vec sum, Vec x, int k, int offset) const {
        const int angle = ((2 * k + 1) * offset + 3 * Sine * Width) % (4 * Width);
        const int within = angle % (2 * Width), reduced = std::min(within, 2 * Width - within);
        if (reduced == Width) return sum;
        const Vec term = reduced == 0 ? x : x * cosines_[reduced];
        return angle > Width && angle < 3 * Width ? sum - term : sum + term;
    }

    // The offsets that are multiples of Step give Width / Step distinct sums, Stride apart.
    template <bool Sine, int Step, int Stride>
    FASTSIM_INLINE void analyse(const Vec* middle, Vec* sums) const {
        constexpr int kCount = Width / Step;
        constexpr bool kSplit = kCount % 2 == 0;
        constexpr int kFirst = kSplit ? Step : 0, kSkip = kSplit ? 2 * Step : Step;
        Vec even[kCount], folded[kHalf + 1];
        if constexpr (kSplit) analyse<Sine, 2 * Step, 1>(middle, even);
        FASTSIM_UNROLL
        for (int d = kFirst; d <= kHalf; d += kSkip) {
            folded[d] = d % kHalf == 0 ? middle[-d]
                        : Sine         ? middle[-d] - middle[d]
                                       : middle[-d] + middle[d];
        }
        FASTSIM_UNROLL
        for (int k = 0; k < (kSplit ? kCount / 2 : kCount); ++k) {
            Vec sum = kNothing;
            FASTSIM_UNROLL
            for (int d = kFirst; d <= kHalf; d += kSkip) sum = add_term<Sine>(sum, folded[d], k, d);
            sums[k * Stride] = kSplit ? even[k] + sum : sum;
            if (kSplit) sums[(kCount - 1 - k) * Stride] = Sine ? sum - even[k] : even[k] - sum;
        }
    }

    // The cosines leave their sums in the lower half of a line, and the sines complete it.
    template <bool Sine, int Step, int Stride>
    FASTSIM_INLINE void synthesise(const Vec* sums, Vec* middle) const {
        constexpr int kCount = Width / Step;
        constexpr bool kSplit = kCount % 2 == 0;
        constexpr int kFirst = kSplit ? Step : Sine * Step, kSkip = kSplit ? 2 * Step : Step;
        Vec even[kCount], folded[kHalf + 1];
        FASTSIM_UNROLL
        for (int d = kFirst; d <= kHalf; d += kSkip) folded[d] = kNothing;
        FASTSIM_UNROLL
        for (int k = 0; k < (kSplit ? kCount / 2 : kCount); ++k) {
            Vec sum = sums[k * Stride];
            if (kSplit) {
                const Vec opposite = sums[(kCount - 1 - k) * Stride];
                even[k] = Sine ? sum - opposite : sum + opposite;
                sum = Sine ? sum + opposite : sum - opposite;
            }
            FASTSIM_UNROLL
            for (int d = kFirst; d <= kHalf; d += kSkip)
                folded[d] = add_term<Sine>(folded[d], sum, k, d);
        }
        FASTSIM_UNROLL
        for (int d = kFirst; d <= kHalf; d += kSkip) {
            const Vec cosines = Sine ? middle[-d] : kNothing;
            middle[-d] = cosines + folded[d];
            if (Sine && d < kHalf) middle[d] = cosines - folded[d];
        }
        if constexpr (kSplit) synthesise<Sine, 2 * Step, 1>(even, middle);
    }

    Vec cosines_[Width];  // of a quarter turn
};

template <int Width = 16>
std::unique_ptr<LineTransform> make_short_transform(Index width) {
    if (width == Width) return std::unique_ptr<LineTransform>(new ShortTransform<Width>);
    if constexpr (Width > 6) return make_short_transform<Width - 2>(width);
    throw std::invalid_argument("unsupported transform length");
}
