// The passes of a 1-D FFT whose elements are vectors of independent fields.
//
// The forward transform decimates in frequency and the inverse undoes it pass by pass, so the
// spectrum stays in digit-reversed order and nothing is ever sorted.
#pragma once

#include "simd.hpp"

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
    } else if constexpr (Radix == 6) {
        // 2 and 3 are coprime, so an index map takes the place of twiddles.
        CVec even[3] = {z[0] + z[3], z[2] + z[5], z[4] + z[1]};
        CVec odd[3] = {z[0] - z[3], z[2] - z[5], z[4] - z[1]};
        dft<3, Inverse>(even);
        dft<3, Inverse>(odd);
        z[0] = even[0], z[4] = even[1], z[2] = even[2], z[3] = odd[0], z[1] = odd[1], z[5] = odd[2];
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

// One pass: butterflies of `radix` elements that lie `spacing` apart.
struct FftPass {
    int radix;
    Index spacing;
    Buffer<Scalar> twiddles;  // (spacing, radix)

    FftPass(int radix, Index spacing) : radix(radix), spacing(spacing), twiddles(spacing * radix) {
        for (Index j = 0; j < spacing; ++j) {
            for (int q = 0; q < radix; ++q) {
                twiddles[j * radix + q] =
                    narrow(std::polar(1.0, -2 * kPi * j * q / (radix * spacing)));
            }
        }
    }
};

template <int Radix>
FASTSIM_INLINE void store_twiddled(const CVec* z, const Scalar* twiddles, CVec* line,
                                   Index spacing) {
    store(line[0], z[0]);
    FASTSIM_UNROLL
    for (int q = 1; q < Radix; ++q) store(line[q * spacing], z[q] * splat(twiddles[q]));
}

template <int Radix>
FASTSIM_INLINE void load_untwiddled(CVec* z, const Scalar* twiddles, const CVec* line,
                                    Index spacing) {
    z[0] = line[0];
    FASTSIM_UNROLL
    for (int q = 1; q < Radix; ++q) z[q] = times_conj(line[q * spacing], splat(twiddles[q]));
}

// The first forward pass. Only the lower half of the input exists, and `source` supplies it.
template <int Radix, class Source>
FASTSIM_INLINE void entry_pass(const FftPass& pass, const Source source, CVec* line) {
    const Index spacing = pass.spacing;
    const Scalar* twiddles = pass.twiddles.data();
    for (Index j = 0; j < spacing; ++j) {
        CVec z[Radix];
        FASTSIM_UNROLL
        for (int q = 0; q < Radix / 2; ++q) z[q] = source.read(j + q * spacing);
        dft<Radix, false, true>(z);
        store_twiddled<Radix>(z, twiddles + j * Radix, line + j, spacing);
    }
}

// The last inverse pass. Only the lower half is wanted, so the compiler drops the rest.
template <int Radix, class Sink>
FASTSIM_INLINE void exit_pass(const FftPass& pass, const CVec* line, const Sink sink) {
    const Index spacing = pass.spacing;
    const Scalar* twiddles = pass.twiddles.data();
    for (Index j = 0; j < spacing; ++j) {
        CVec z[Radix];
        load_untwiddled<Radix>(z, twiddles + j * Radix, line + j, spacing);
        dft<Radix, true>(z);
        FASTSIM_UNROLL
        for (int q = 0; q < Radix / 2; ++q) sink.write(j + q * spacing, z[q]);
    }
}

template <bool Inverse>
struct InnerPass {
    const FftPass& pass;
    CVec* line;
    Index length;

    template <int Radix>
    void run() const {
        const Index spacing = pass.spacing;
        CVec* const end = line + length;
        CVec z[Radix];
        for (CVec* block = line; block != end; block += Radix * spacing) {
            // The first butterfly of a block has no twiddles.
            FASTSIM_UNROLL
            for (int q = 0; q < Radix; ++q) z[q] = block[q * spacing];
            dft<Radix, Inverse>(z);
            FASTSIM_UNROLL
            for (int q = 0; q < Radix; ++q) store(block[q * spacing], z[q]);
            const Scalar* twiddles = pass.twiddles.data();
            for (Index j = 1; j < spacing; ++j) {
                if constexpr (Inverse) {
                    load_untwiddled<Radix>(z, twiddles + j * Radix, block + j, spacing);
                    dft<Radix, true>(z);
                    FASTSIM_UNROLL
                    for (int q = 0; q < Radix; ++q) store(block[j + q * spacing], z[q]);
                } else {
                    FASTSIM_UNROLL
                    for (int q = 0; q < Radix; ++q) z[q] = block[j + q * spacing];
                    dft<Radix, false>(z);
                    store_twiddled<Radix>(z, twiddles + j * Radix, block + j, spacing);
                }
            }
        }
    }
};

// The last forward pass, the product with the spectrum and the first inverse pass, in registers.
struct FilterPass {
    const Scalar* spectrum;
    CVec* line;
    Index length;

    template <int Radix>
    void run() const {
        const Scalar* factors = spectrum;
        CVec* const end = line + length;
        for (CVec* block = line; block != end; block += Radix, factors += Radix) {
            CVec z[Radix];
            FASTSIM_UNROLL
            for (int q = 0; q < Radix; ++q) z[q] = block[q];
            dft<Radix, false>(z);
            FASTSIM_UNROLL
            for (int q = 0; q < Radix; ++q) z[q] = z[q] * splat(factors[q]);
            dft<Radix, true>(z);
            FASTSIM_UNROLL
            for (int q = 0; q < Radix; ++q) store(block[q], z[q]);
        }
    }
};

template <class Pass>
FASTSIM_INLINE void with_radix(int radix, const Pass& pass) {
    switch (radix) {
        case 2: return pass.template run<2>();
        case 3: return pass.template run<3>();
        case 4: return pass.template run<4>();
        case 5: return pass.template run<5>();
        case 6: return pass.template run<6>();
        default: return pass.template run<8>();
    }
}

// Transforms of a length of at least 8 that is 4 times a product of 2s, 3s and 5s.
class PaddedFft {
public:
    explicit PaddedFft(Index length) : length(length) {
        const int entry = length % 8 == 0 && length > 32 ? 8 : 4;
        Index rest = length / entry;
        if (length % 4 != 0 || rest < 2) throw std::invalid_argument("unsupported FFT length");
        passes_.emplace_back(entry, rest);
        while (rest > 1) {
            const int radix = next_radix(rest);
            passes_.emplace_back(radix, rest /= radix);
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
        enter(source, line, passes_.size());
    }

    template <class Sink>
    void inverse(CVec* line, const Sink& sink) const {
        leave(line, sink, passes_.size());
    }

    template <class Source, class Sink>
    void filter(const Source& source, const Scalar* spectrum, CVec* line, const Sink& sink) const {
        enter(source, line, passes_.size() - 1);
        with_radix(passes_.back().radix, FilterPass{spectrum, line, length});
        leave(line, sink, passes_.size() - 1);
    }

    const Index length;

private:
    static int next_radix(Index rest) {
        if (rest == 16 || rest == 12) return 4;  // 8 or 6 would leave a wasteful pass of 2
        for (int radix : {8, 6, 5, 4, 3, 2}) {
            if (rest % radix == 0) return radix;
        }
        throw std::invalid_argument("unsupported FFT length");
    }

    template <class Source>
    FASTSIM_INLINE void enter(const Source& source, CVec* line, std::size_t passes) const {
        if (passes_[0].radix == 8) entry_pass<8>(passes_[0], source, line);
        if (passes_[0].radix == 4) entry_pass<4>(passes_[0], source, line);
        for (std::size_t i = 1; i < passes; ++i) {
            with_radix(passes_[i].radix, InnerPass<false>{passes_[i], line, length});
        }
    }

    template <class Sink>
    FASTSIM_INLINE void leave(CVec* line, const Sink& sink, std::size_t passes) const {
        for (std::size_t i = passes - 1; i > 0; --i) {
            with_radix(passes_[i].radix, InnerPass<true>{passes_[i], line, length});
        }
        if (passes_[0].radix == 8) exit_pass<8>(passes_[0], line, sink);
        if (passes_[0].radix == 4) exit_pass<4>(passes_[0], line, sink);
    }

    std::vector<FftPass> passes_;
};
