// The passes of a 1-D FFT whose elements are vectors of independent lines.
//
// Each pass splits a block into its residues, so all butterflies of a block share their twiddles
// and the first pass has none. The inverse undoes this pass by pass: the spectrum stays in
// digit-reversed order, and nothing is ever sorted.
#pragma once

#include "hops/hop.hpp"

// a + b turned by -90 degrees (forward) or +90 (inverse), and a minus the same.
template <bool Inverse>
FASTSIM_INLINE void quarter_butterfly(CVec a, CVec b, CVec& plus, CVec& minus) {
    const CVec down{a.re + b.im, a.im - b.re}, up{a.re - b.im, a.im + b.re};
    plus = Inverse ? up : down;
    minus = Inverse ? down : up;
}

// The DFT of z[0], z[Stride], ... in place. If `Padded`, the upper half is zero and is not read.
template <int Radix, bool Inverse, bool Padded = false, int Stride = 1>
FASTSIM_INLINE void dft(CVec* z) {
    constexpr int s = Stride;
    if constexpr (Radix == 2) {
        const CVec a = z[0], b = z[s];
        z[0] = a + b, z[s] = a - b;
    } else if constexpr (Radix == 3) {
        const CVec sum = z[s] + z[2 * s], difference = z[s] - z[2 * s];
        const CVec middle = z[0] - sum * Real(0.5);
        z[0] = z[0] + sum;
        quarter_butterfly<Inverse>(middle, difference * Real(0.8660254037844386), z[s], z[2 * s]);
    } else if constexpr (Radix == 4) {
        const CVec a = Padded ? z[0] : z[0] + z[2 * s], b = Padded ? z[0] : z[0] - z[2 * s];
        const CVec c = Padded ? z[s] : z[s] + z[3 * s], d = Padded ? z[s] : z[s] - z[3 * s];
        z[0] = a + c, z[2 * s] = a - c;
        quarter_butterfly<Inverse>(b, d, z[s], z[3 * s]);
    } else if constexpr (Radix == 5) {
        constexpr Real c1 = Real(0.30901699437494745), c2 = Real(-0.8090169943749475);
        constexpr Real s1 = Real(0.9510565162951535), s2 = Real(0.5877852522924731);
        const CVec first = z[0], a = z[1] + z[4], b = z[2] + z[3], c = z[1] - z[4], d = z[2] - z[3];
        z[0] = first + a + b;
        quarter_butterfly<Inverse>(first + a * c1 + b * c2, c * s1 + d * s2, z[1], z[4]);
        quarter_butterfly<Inverse>(first + a * c2 + b * c1, c * s2 - d * s1, z[2], z[3]);
    } else {
        static_assert(Radix == 8);
        constexpr Real kHalfRoot = Real(0.7071067811865476);
        dft<4, Inverse, Padded, 2>(z);
        dft<4, Inverse, Padded, 2>(z + 1);
        const CVec e0 = z[0], e1 = z[2], e2 = z[4], e3 = z[6], o0 = z[1], o2 = z[5];
        CVec o1, o3, unused;  // turned by 45 and -45 degrees, and longer by sqrt(2)
        quarter_butterfly<Inverse>(z[3], z[3], o1, unused);
        quarter_butterfly<Inverse>(z[7], z[7], unused, o3);
        z[0] = e0 + o0, z[4] = e0 - o0;
        z[1] = e1 + o1 * kHalfRoot, z[5] = e1 - o1 * kHalfRoot;
        quarter_butterfly<Inverse>(e2, o2, z[2], z[6]);
        z[3] = e3 - o3 * kHalfRoot, z[7] = e3 + o3 * kHalfRoot;
    }
}

// One pass: blocks of butterflies, each of `radix` elements that lie `spacing` apart.
struct FftPass {
    int radix;
    Index spacing;
    Buffer<Scalar> twiddles;  // (blocks, radix)
};

// A block's twiddles, held in registers while its butterflies run.
template <int Radix>
struct Twiddles {
    CVec values[Radix];

    FASTSIM_INLINE explicit Twiddles(const Scalar* table) {
        FASTSIM_UNROLL
        for (int q = 1; q < Radix; ++q) values[q] = splat(table[q]);
    }
    FASTSIM_INLINE void forward(CVec* z) const {
        FASTSIM_UNROLL
        for (int q = 1; q < Radix; ++q) z[q] = z[q] * values[q];
        dft<Radix, false>(z);
    }
    FASTSIM_INLINE void inverse(CVec* z) const {
        dft<Radix, true>(z);
        FASTSIM_UNROLL
        for (int q = 1; q < Radix; ++q) z[q] = times_conj(z[q], values[q]);
    }
};

template <int Radix>
FASTSIM_INLINE void load_butterfly(CVec* z, const CVec* first, Index spacing) {
    FASTSIM_UNROLL
    for (int q = 0; q < Radix; ++q) z[q] = first[q * spacing];
}

template <int Radix>
FASTSIM_INLINE void store_butterfly(const CVec* z, CVec* first, Index spacing) {
    FASTSIM_UNROLL
    for (int q = 0; q < Radix; ++q) store(first[q * spacing], z[q]);
}

// The first forward pass. Only the lower half of the input exists, and `source` supplies it.
template <int Radix, class Source>
FASTSIM_INLINE void entry_pass(Index spacing, const Source source, CVec* line) {
    for (Index j = 0; j < spacing; ++j) {
        CVec z[Radix];
        FASTSIM_UNROLL
        for (int q = 0; q < Radix / 2; ++q) z[q] = source.read(j + q * spacing);
        dft<Radix, false, true>(z);
        store_butterfly<Radix>(z, line + j, spacing);
    }
}

// The last inverse pass. Only the lower half is wanted, so the compiler drops the rest.
template <int Radix, class Sink>
FASTSIM_INLINE void exit_pass(Index spacing, const CVec* line, const Sink sink) {
    for (Index j = 0; j < spacing; ++j) {
        CVec z[Radix];
        load_butterfly<Radix>(z, line + j, spacing);
        dft<Radix, true>(z);
        FASTSIM_UNROLL
        for (int q = 0; q < Radix / 2; ++q) sink.write(j + q * spacing, z[q]);
    }
}

// A part of a line that is made of whole blocks.
struct Stretch {
    CVec* line;
    Index first, length;
};

template <bool Inverse>
struct InnerPass {
    const FftPass& pass;
    Stretch stretch;

    template <int Radix>
    FASTSIM_NOINLINE void run() const {
        const Index spacing = pass.spacing;
        CVec *block = stretch.line + stretch.first, *const end = block + stretch.length;
        const Scalar* table = pass.twiddles.data() + stretch.first / spacing;
        CVec z[Radix];
        // The first block's twiddles are all 1.
        if (stretch.first == 0) {
            for (Index j = 0; j < spacing; ++j) {
                load_butterfly<Radix>(z, block + j, spacing);
                dft<Radix, Inverse>(z);
                store_butterfly<Radix>(z, block + j, spacing);
            }
            block += Radix * spacing, table += Radix;
        }
        for (; block != end; block += Radix * spacing, table += Radix) {
            const Twiddles<Radix> twiddles(table);
            for (Index j = 0; j < spacing; ++j) {
                load_butterfly<Radix>(z, block + j, spacing);
                Inverse ? twiddles.inverse(z) : twiddles.forward(z);
                store_butterfly<Radix>(z, block + j, spacing);
            }
        }
    }
};

// The last forward pass, the product with the spectrum and the first inverse pass, in registers.
struct FilterPass {
    const FftPass& pass;
    Layer spectrum;
    Stretch stretch;

    template <int Radix>
    FASTSIM_NOINLINE void run() const {
        const Scalar* table = pass.twiddles.data();
        const Layer factors = spectrum;
        CVec* const values = stretch.line;
        for (Index first = stretch.first, end = first + stretch.length; first < end;
             first += Radix) {
            const Twiddles<Radix> twiddles(table + first);
            CVec z[Radix];
            load_butterfly<Radix>(z, values + first, 1);
            twiddles.forward(z);
            FASTSIM_UNROLL
            for (int q = 0; q < Radix; ++q) z[q] = z[q] * factors.at(first + q);
            twiddles.inverse(z);
            store_butterfly<Radix>(z, values + first, 1);
        }
    }
};

// The first `count` places of a line, `stride` apart. The others are zero, or are not wanted.
struct Places {
    CVec* first;
    Index stride, count;

    FASTSIM_INLINE CVec read(Index i) const {
        if (__builtin_expect(i >= count, false)) return {Vec{}, Vec{}};
        __builtin_prefetch(first + i * stride + 1);
        return {first[i * stride].re, first[i * stride].im};
    }
    FASTSIM_INLINE void write(Index i, CVec value) const {
        if (__builtin_expect(i < count, true)) store(first[i * stride], value);
    }
};

template <class Pass>
FASTSIM_INLINE void with_radix(int radix, const Pass& pass) {
    switch (radix) {
        case 2: return pass.template run<2>();
        case 3: return pass.template run<3>();
        case 5: return pass.template run<5>();
        default: return pass.template run<4>();
    }
}

// Transforms of a length of at least 8 that is 4 times a product of 2s, 3s and 5s.
class PaddedFft {
public:
    FASTSIM_SETUP explicit PaddedFft(Index length) : length(length) {
        if (length % 4 != 0 || length < 8) throw std::invalid_argument("unsupported FFT length");
        // The first pass takes an odd factor of 2, which would otherwise cost a pass of its own.
        const bool eight = length > 8 && __builtin_ctzll(length) % 2 == 1;
        for (Index rest = length; rest > 1;) {
            const int radix = rest < length ? next_radix(rest) : eight ? 8 : 4;
            const Index blocks = length / rest, spacing = rest / radix;
            Buffer<Scalar> twiddles(blocks * radix);
            for (Index i = 0; i < twiddles.size(); ++i) {
                const Index turns = frequency(i / radix * rest) * spacing * (i % radix);
                twiddles[i] = narrow(std::polar(1.0, -2 * kPi * turns / length));
            }
            passes_.push_back({radix, spacing, std::move(twiddles)});
            rest = spacing;
        }
    }

    // The frequency that ends up at this place of a line.
    Index frequency(Index place) const {
        Index result = 0, weight = 1;
        for (const FftPass& pass : passes_) {
            result += place / pass.spacing % pass.radix * weight;
            weight *= pass.radix;
        }
        return result;
    }

    // The customary count for a complex FFT, less the stage that padding saves.
    double flops() const { return length * (5 * std::log2(double(length)) - 2); }

    template <class Source>
    void forward(const Source& source, CVec* line) const {
        enter(source, line);
        inner_passes(1, {line, 0, length}, true, nullptr, false);
    }

    template <class Sink>
    void inverse(CVec* line, const Sink& sink) const {
        inner_passes(1, {line, 0, length}, false, nullptr, true);
        leave(line, sink);
    }

    void filter(const Places& source, const Layer& spectrum, CVec* line, const Places& sink) const {
        enter(source, line);
        inner_passes(1, {line, 0, length}, true, &spectrum, true);
        leave(line, sink);
    }

    const Index length;

private:
    static int next_radix(Index rest) {
        for (int radix : {5, 3, 4, 2}) {
            if (rest % radix == 0) return radix;
        }
        throw std::invalid_argument("unsupported FFT length");
    }

    template <class Source>
    FASTSIM_NOINLINE void enter(const Source& source, CVec* line) const {
        if (passes_[0].radix == 8) entry_pass<8>(passes_[0].spacing, source, line);
        if (passes_[0].radix == 4) entry_pass<4>(passes_[0].spacing, source, line);
    }

    template <class Sink>
    FASTSIM_NOINLINE void leave(CVec* line, const Sink& sink) const {
        if (passes_[0].radix == 8) exit_pass<8>(passes_[0].spacing, line, sink);
        if (passes_[0].radix == 4) exit_pass<4>(passes_[0].spacing, line, sink);
    }

    // The passes from `level` on: forward, back, or there and back through a spectrum. Blocks are
    // independent, so each goes through all of them while it is in the nearest cache.
    FASTSIM_NOINLINE void inner_passes(std::size_t level, Stretch whole, bool forward,
                                       const Layer* spectrum, bool back) const {
        constexpr Index kCached = 16384 / sizeof(CVec);
        const FftPass& pass = passes_[level];
        const Index block = pass.radix * pass.spacing;
        const Index step = block * std::max<Index>(kCached / block, 1);
        for (Index done = 0; done < whole.length; done += step) {
            const Stretch part{whole.line, whole.first + done, std::min(step, whole.length - done)};
            if (spectrum && pass.spacing == 1) {
                with_radix(pass.radix, FilterPass{pass, *spectrum, part});
                continue;
            }
            if (forward) with_radix(pass.radix, InnerPass<false>{pass, part});
            if (pass.spacing > 1) inner_passes(level + 1, part, forward, spectrum, back);
            if (back) with_radix(pass.radix, InnerPass<true>{pass, part});
        }
    }

    List<FftPass> passes_;
};
