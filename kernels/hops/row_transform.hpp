// The pairs of short_transform.hpp for a longer row: the row is dealt out into `radix` short lines,
// and one pass of FFT butterflies merges their spectra, in place.
#pragma once

#include "hops/fft.hpp"
#include "hops/short_transform.hpp"

class RowTransform {
public:
    RowTransform(Index width, Index radix)
        : width(width), radix(radix), line_width(width / radix),
          lines_(make_short_transform(line_width)), twiddles_(width) {
        if (radix > 5 && radix != 8) throw std::invalid_argument("unsupported transform length");
        for (Index i = 0; i < width; ++i)
            twiddles_[i] = narrow(std::polar(1.0, -kPi * (i / radix + 0.5) * (i % radix) / width));
    }

    // Once merged, pair k of a row's spectrum r has the frequency pi (this + 1/2) / width.
    Index frequency(Index k, Index r) const {
        const Index turned = k + 2 * line_width * r;
        return std::min(turned, 2 * width - 1 - turned);
    }

    // Of one row, one way, with the customary count for the butterflies.
    double flops() const { return width * (1.5 * line_width + 4 + 10 * std::log2(double(radix))); }

    // A row's spectra take this much room.
    Index pairs() const { return radix * (line_width + 1); }

    // The short transforms alone. Place x of a row is place x / radix of its line x % radix.
    void forward(const Fold* folds, Index rows, Pair* spectra) const {
        lines_->forward(folds, rows * radix, spectra);
    }
    void inverse(const Pair* spectra, Index rows, Fold* folds) const {
        lines_->inverse(spectra, rows * radix, folds);
    }

    // Merges pair k of each row's spectra, or splits it again. `pairs` are those of spectrum 0.
    template <bool Inverse>
    void butterflies(Index k, PairColumn pairs, Index rows) const {
        const Butterflies<Inverse> pass{&twiddles_[k * radix], pairs, rows, 2 * (line_width + 1)};
        radix == 8 ? pass.template run<8>() : with_radix(int(radix), pass);
    }

    const Index width, radix, line_width;

private:
    template <bool Inverse>
    struct Butterflies {
        const Scalar* table;
        PairColumn pairs;
        Index rows, spacing;

        template <int Radix>
        void run() const {
            const Butterflies pass = *this;
            const Twiddles<Radix> twiddles(table);
            for (Index y = 0; y < pass.rows; ++y) {
                CVec* const parts = reinterpret_cast<CVec*>(&pass.pairs[y]);
                FASTSIM_KEEP_LOOP
                for (int part = 0; part < 2; ++part) {
                    CVec z[Radix];
                    load_butterfly<Radix>(z, parts + part, pass.spacing);
                    Inverse ? twiddles.inverse(z) : twiddles.forward(z);
                    store_butterfly<Radix>(z, parts + part, pass.spacing);
                }
            }
        }
    };

    Owned<LineTransform> lines_;
    Buffer<Scalar> twiddles_;
};
