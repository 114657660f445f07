// From phases to the complex coefficients of the atoms.
#pragma once

#include "sweeps/layout.hpp"

class Codebook {
public:
    FASTSIM_SETUP explicit Codebook(const CodebookSpec& spec = {}) : log2_scale(spec.log2_scale) {
        if (spec.levels > 0) step_ = Real(2 * kPi / spec.levels);
        for (Complex128 term : spec.harmonics) harmonics_.push_back(narrow(term));
        for (Complex128 term : spec.bends) bends_.push_back(narrow(term));
        if (spec.states.empty()) return;
        // State i is nearest up to limits_[i]. The first and last states recur past the seam.
        const Index count = Index(spec.positions.size());
        positions_.push_back(spec.positions.back() - 2 * kPi);
        for (double position : spec.positions) positions_.push_back(position);
        positions_.push_back(spec.positions.front() + 2 * kPi);
        const Index paths = Index(spec.states.size()) / count;
        for (Index path = 0; path < paths; ++path) {
            for (Index i = -1; i <= count; ++i)
                states_.push_back(narrow(spec.states[path * count + (i + count) % count]));
        }
        order_ = Index(harmonics_.size()) / paths / 2;
        for (Index i = 0; i <= count; ++i)
            limits_.push_back((positions_[i] + positions_[i + 1]) / 2);
        limits_.push_back(std::numeric_limits<double>::infinity());
        for (Index bin = 0, i = 0; bin <= kBins; ++bin) {
            while (limits_[i] < 2 * kPi * bin / kBins) ++i;
            first_in_bin_.push_back(std::int32_t(i));
        }
    }

    const double log2_scale;  // of every coefficient

    bool tabulated() const { return !states_.empty(); }

    // The curve's Fourier series, this share of the way to the round one.
    void curve(Real roundness, List<Scalar>& terms) const {
        terms.resize(harmonics_.size());
        for (std::size_t i = 0; i < terms.size(); ++i) {
            const Scalar bend = bends_.empty() ? Scalar{} : bends_[i];
            terms[i] = {harmonics_[i].re + roundness * bend.re,
                        harmonics_[i].im + roundness * bend.im};
        }
    }

    // The nearest state's place, within the same turn as the phase.
    FASTSIM_INLINE Vec snap(Vec phase) const {
        if (!tabulated()) return step_ > 0 ? round(phase * (1 / step_)) * step_ : phase;
        return snap_to_table(phase);
    }

    // A table's coefficient c on the smooth curve, or exactly where `exact`, and dc/dphase / j.
    FASTSIM_INLINE void look_up(const Scalar* curve, Vec phase, Mask exact, Index path, CVec& value,
                                CVec& slope) const {
        const Scalar* terms = &curve[path * (2 * order_ + 1) + order_];
        const CVec base = phasor(phase);
        CVec power = base;
        value = splat(terms[0]);
        slope = CVec{};
        for (Index h = 1; h <= order_; ++h, power = power * base) {
            const CVec up = splat(terms[h]) * power;
            const CVec down = times_conj(splat(terms[-h]), power);
            value = value + up + down;
            slope = slope + (up - down) * Real(h);
        }
        if (!any(exact)) return;
        const Vec within = within_turn(phase);
        for (int lane = 0; lane < kLanes; ++lane) {
            if (!exact[lane]) continue;
            const Scalar state = states_[path * positions_.size() + nearest(within[lane])];
            value.re[lane] = state.re, value.im[lane] = state.im;
        }
    }

private:
    static constexpr Index kBins = 4096;

    // In [0, 2 pi] even for NaN, since the result indexes a table.
    static FASTSIM_INLINE Vec within_turn(Vec phase) {
        const Vec rest = phase - round(phase * Real(0.5 / kPi) - Real(0.5)) * Real(2 * kPi);
        return min(max(rest, Vec{}), splat(Real(2 * kPi)));
    }

    FASTSIM_NOINLINE Vec snap_to_table(Vec phase) const {
        const Vec within = within_turn(phase);
        for (int lane = 0; lane < kLanes; ++lane)
            phase[lane] += Real(positions_[nearest(within[lane])] - within[lane]);
        return phase;
    }

    Index nearest(Real phase) const {
        Index i = first_in_bin_[Index(phase * Real(kBins / (2 * kPi)))];
        while (limits_[i] < phase) ++i;
        return i;
    }

    Real step_ = 0;
    Index order_ = 0;
    List<double> positions_, limits_;
    List<Scalar> states_, harmonics_, bends_;
    List<std::int32_t> first_in_bin_;
};

// The coefficients of one group of problems.
class Coefficients {
public:
    Coefficients(const Layout& layout, bool tabulated, const Route& route)
        : layout_(layout), paths_(route.paths), values_(2 * paths_ * layout.length + 1),
          slopes_(tabulated ? values_.size() : 0) {
        const Complex128* gains = route.atom_gains;
        for (Index slot = 0; gains && slot < layout.width; ++slot) set_gains(slot, gains);
    }

    void set_gains(Index slot, const Complex128* gains) {
        if (!gains_.size()) gains_ = Buffer<Vec>(2 * layout_.length);
        Real* re = Layout::reals(gains_.data()) + slot;
        Real* im = re + layout_.length * kLanes;
        for (Index atom = 0; atom < layout_.size; ++atom) {
            re[atom * layout_.width] = Real(gains[atom].real());
            im[atom * layout_.width] = Real(gains[atom].imag());
        }
    }

    // Phases are taken as given, but a table supplies exact states if `quantized`, and wherever
    // `freedom` is 0.
    FASTSIM_NOINLINE void set(const Vec* phases, const Codebook& codebook, const Team& team,
                              bool quantized = false, const Vec* freedom = nullptr,
                              Real roundness = 0) {
        log2_scale_ = codebook.log2_scale;
        codebook.curve(roundness, curve_);
        team.share_runs(layout_.length, [&](Index first, Index end, Index) {
            const Index length = layout_.length;
            Vec *values = values_.data(), *slopes = slopes_.data();
            if (!slopes) {
                for (Index i = first; i < end; ++i) {
                    const CVec value = phasor(phases[i]);
                    values[i] = value.re, values[length + i] = value.im;
                }
                return;
            }
            for (Index path = 0; path < paths_; ++path) {
                for (Index i = first, at = 2 * path * length + i; i < end; ++i, ++at) {
                    const Vec free = quantized ? Vec{} : freedom ? freedom[i] : splat(1);
                    CVec value, slope;
                    codebook.look_up(curve_.data(), phases[i], free == 0, path, value, slope);
                    values[at] = value.re, values[length + at] = value.im;
                    slopes[at] = slope.re, slopes[length + at] = slope.im;
                }
            }
        });
        apply_gains(values_);
        if (slopes_.size()) apply_gains(slopes_);
    }

    // With room for a table's slopes, these become the derivatives by the coefficients themselves.
    void load(Index group, const Complex128* coefficients) {
        for (Index path = 0; path < paths_; ++path) {
            const Complex128* own = coefficients + path * layout_.problems * layout_.size;
            Real* re = Layout::reals(&values_[2 * path * layout_.length]);
            layout_.load(group, own, re, [](Complex128 z) { return z.real(); });
            layout_.load(group, own, re + layout_.length * kLanes,
                         [](Complex128 z) { return z.imag(); });
        }
        apply_gains(values_);
        if (!slopes_.size()) return;
        std::fill_n(slopes_.data(), layout_.length, splat(1));
        std::fill_n(slopes_.data() + layout_.length, layout_.length, Vec{});
        apply_gains(slopes_);
    }

    // True coefficients are the stored ones times 2 to this power.
    double log2_scale() const { return log2_scale_; }

    Layer values(Index first_phase, Index path = 0) const {
        return layer(values_, first_phase, path);
    }
    // dc/dphase / j, which for a pure phase shifter is the coefficient itself.
    Layer slopes(Index first_phase, Index path = 0) const {
        return layer(slopes_.size() ? slopes_ : values_, first_phase, path);
    }

private:
    FASTSIM_NOINLINE void apply_gains(Buffer<Vec>& all) const {
        const Index length = gains_.size() / 2;
        for (Index path = 0; length && path < paths_; ++path) {
            Vec* parts = &all[2 * path * length];
            for (Index i = 0; i < length; ++i) {
                const CVec z =
                    CVec{parts[i], parts[length + i]} * CVec{gains_[i], gains_[length + i]};
                parts[i] = z.re, parts[length + i] = z.im;
            }
        }
    }

    Layer layer(const Buffer<Vec>& parts, Index first_phase, Index path) const {
        const Real* re =
            Layout::reals(&parts[2 * path * layout_.length]) + first_phase * layout_.width;
        return {re, re + layout_.length * kLanes, !layout_.fields_in_lanes()};
    }

    const Layout& layout_;
    const Index paths_;
    // Of each path: all real parts, then all imaginary parts. A layer's last vector may run past
    // its end, so there is a spare one.
    Buffer<Vec> values_, slopes_, gains_;
    List<Scalar> curve_;
    double log2_scale_ = 0;
};
