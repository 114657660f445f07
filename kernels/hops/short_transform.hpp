// Sums of cosines and sines over a short line, held in registers.
//
// A symmetric convolution on n places multiplies both sums at the frequency pi (k + 1/2) / n by one
// factor. Their weights are real, so a field's real and imaginary parts are separate lines.
#pragma once

#include "simd/containers.hpp"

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

// Two places of a line, as their sum and their difference. A line is folded about place width / 2:
// fold d has the places d before and d after it. That leaves the middle place and the first one,
// which fold 0 holds as they are.
struct Fold {
    CVec sum, difference;
};

// The arithmetic of one real line, which unrolls completely.
//
// Opposite frequencies have the same weights up to a sign. So they share their sum over the even
// folds, which is a transform of half the length, and their sum over the odd ones.
template <int Width>
class LineWaves {
public:
    LineWaves() {
        for (int i = 0; i < Width; ++i) cosines_[i] = splat(Real(std::cos(kPi * i / (2 * Width))));
    }

    // `part` is 0 for the real parts of the field, and 1 for the imaginary ones.
    FASTSIM_INLINE void forward(const Fold* line, Pair* spectrum, int part) const {
        const Vec* folds = reinterpret_cast<const Vec*>(line) + part;
        Vec* sums = reinterpret_cast<Vec*>(spectrum) + 2 * part;
        analyse<false, 1, kPairSize>(folds, sums);
        analyse<true, 1, kPairSize>(folds, sums + 1);
    }

    FASTSIM_INLINE void inverse(const Pair* spectrum, Fold* line, int part) const {
        const Vec* sums = reinterpret_cast<const Vec*>(spectrum) + 2 * part;
        Vec* folds = reinterpret_cast<Vec*>(line) + part;
        synthesise<false, 1, kPairSize>(sums, folds);
        synthesise<true, 1, kPairSize>(sums + 1, folds);
    }

private:
    static constexpr int kHalf = Width / 2;
    static constexpr int kPairSize = sizeof(Pair) / sizeof(Vec),
                         kFoldSize = sizeof(Fold) / sizeof(Vec);

    // Where the term at an offset from the middle is. The furthest one serves both waves.
    static constexpr int place(bool sine, int offset) {
        return offset % kHalf * kFoldSize + (sine || offset == kHalf) * kFoldSize / 2;
    }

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
    FASTSIM_INLINE void analyse(const Vec* folds, Vec* sums) const {
        constexpr int kCount = Width / Step;
        constexpr bool kSplit = kCount % 2 == 0;
        constexpr int kFirst = kSplit || Sine ? Step : 0, kSkip = kSplit ? 2 * Step : Step;
        Vec even[kCount], terms[kHalf + 1];
        if constexpr (kSplit) analyse<Sine, 2 * Step, 1>(folds, even);
        FASTSIM_UNROLL
        for (int d = kFirst; d <= kHalf; d += kSkip) terms[d] = folds[place(Sine, d)];
        FASTSIM_UNROLL
        for (int k = 0; k < (kSplit ? kCount / 2 : kCount); ++k) {
            Vec sum = kNothing;
            FASTSIM_UNROLL
            for (int d = kFirst; d <= kHalf; d += kSkip) sum = add_term<Sine>(sum, terms[d], k, d);
            sums[k * Stride] = kSplit ? even[k] + sum : sum;
            if (kSplit) sums[(kCount - 1 - k) * Stride] = Sine ? sum - even[k] : even[k] - sum;
        }
    }

    // The transpose, level by level. The sines come second, and add to the furthest term.
    template <bool Sine, int Step, int Stride>
    FASTSIM_INLINE void synthesise(const Vec* sums, Vec* folds) const {
        constexpr int kCount = Width / Step;
        constexpr bool kSplit = kCount % 2 == 0;
        constexpr int kFirst = kSplit || Sine ? Step : 0, kSkip = kSplit ? 2 * Step : Step;
        Vec even[kCount], terms[kHalf + 1];
        FASTSIM_UNROLL
        for (int d = kFirst; d <= kHalf; d += kSkip)
            terms[d] = Sine && d == kHalf ? folds[place(Sine, d)] : kNothing;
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
                terms[d] = add_term<Sine>(terms[d], sum, k, d);
        }
        FASTSIM_UNROLL
        for (int d = kFirst; d <= kHalf; d += kSkip) folds[place(Sine, d)] = terms[d];
        if constexpr (kSplit) synthesise<Sine, 2 * Step, 1>(even, folds);
    }

    Vec cosines_[Width];  // of a quarter turn
};

// A line is width / 2 folds. Its spectrum is `width` pairs and a spare one, which lets a filter
// work in place and spreads the spectra over all cache sets.
class LineTransform {
public:
    virtual ~LineTransform() = default;
    virtual void forward(const Fold* lines, Index count, Pair* spectra) const = 0;
    virtual void inverse(const Pair* spectra, Index count, Fold* lines) const = 0;  // the transpose
};

template <int Width>
class ShortTransform final : public LineTransform {
public:
    void forward(const Fold* lines, Index count, Pair* spectra) const override {
        const LineWaves<Width> waves = waves_;  // a copy may stay in registers
        for (; count > 0; --count, lines += Width / 2, spectra += Width + 1) {
            FASTSIM_KEEP_LOOP
            for (int part = 0; part < 2; ++part) waves.forward(lines, spectra, part);
        }
    }

    void inverse(const Pair* spectra, Index count, Fold* lines) const override {
        const LineWaves<Width> waves = waves_;
        for (; count > 0; --count, lines += Width / 2, spectra += Width + 1) {
            FASTSIM_KEEP_LOOP
            for (int part = 0; part < 2; ++part) waves.inverse(spectra, lines, part);
        }
    }

private:
    LineWaves<Width> waves_;
};

template <int Width = 16>
Owned<LineTransform> make_short_transform(Index width) {
    if (width == Width) return Owned<LineTransform>(new ShortTransform<Width>);
    if constexpr (Width > 6) return make_short_transform<Width - 2>(width);
    throw std::invalid_argument("unsupported transform length");
}
