// Progressive rounding: freezing a few atoms on their states, so that the rest can make up for it.
#pragma once

#include "sweeps/coefficients.hpp"

// Within 0.09 of log2(x) plus a constant, and rising with x: its exponent and first bits.
FASTSIM_INLINE Vec rough_log2(Vec x) {
    constexpr int kFractionBits = kSingle ? 14 : 32;
    const Bits leading = (Bits)abs(x) >> (kMantissaBits - kFractionBits);
    return ((Vec)(leading | (Bits)splat(kRounder)) - kRounder) *
           Real(1.0 / (Word{1} << kFractionBits));
}

struct Rounding {
    const Layout& layout;
    const Codebook& codebook;
    const Team& team;
    RoundingOrder order;
    const Vec* variance;
    Vec *phases, *freedom, *reluctance;  // the last is room for the logarithms of the order

    // Leaves this share of the atoms free, or a few more.
    FASTSIM_NOINLINE void leave_free(double share) const {
        const Vec free =
            layout.total(over_runs(team, layout.length, [this](Index first, Index end) {
                Vec count{};
                for (Index i = first; i < end; ++i) count += freedom[i];
                return count;
            }));
        const Vec excess = free - Real(std::ceil(share * layout.size));
        if (!any(excess > 0)) return;
        const Vec least = rank(), limit = share > 0 ? limit_for(excess, least) : splat(kFrozen / 2);
        team.share_runs(layout.length, [&](Index first, Index end, Index) {
            for (Index i = first; i < end; ++i) {
                const Mask chosen = reluctance[i] <= limit;
                if (!any(chosen)) continue;
                phases[i] = select(chosen, codebook.snap(phases[i]), phases[i]);
                freedom[i] = select(chosen, Vec{}, freedom[i]);
            }
        });
    }

private:
    static constexpr Real kFrozen = Real(1e30), kWidestRange = 256;
    static constexpr int kMostBisections = 20;

    // Fills `reluctance`, and returns the least.
    FASTSIM_NOINLINE Vec rank() const {
        return -layout.peak(over_runs<true>(team, layout.length, [this](Index first, Index end) {
            Vec least = splat(kFrozen);
            for (Index i = first; i < end; ++i) {
                reluctance[i] = splat(kFrozen);
                if (!any(freedom[i] > 0)) continue;
                const Vec cost = abs(codebook.snap(phases[i]) - phases[i]) + Real(order.leniency);
                const Vec own = rough_log2(cost) - Real(order.sensitivity_power) *
                                                       rough_log2(variance[i] + Real(1e-30));
                least = min(least, reluctance[i] = select(freedom[i] > 0, own, splat(kFrozen)));
            }
            return -least;
        }));
    }

    // A reluctance with nearly `wanted` atoms up to it, and no more, by bisection.
    Vec limit_for(Vec wanted, Vec least) const {
        Vec low = min(least, splat(kFrozen / 2)) - 1, high = low + kWidestRange;
        Mask open = wanted > 0;
        for (int bisection = 0; bisection < kMostBisections && any(open); ++bisection) {
            const Vec middle = (low + high) * Real(0.5);
            const Vec below =
                layout.total(over_runs(team, layout.length, [&](Index first, Index end) {
                    Vec count{};
                    for (Index i = first; i < end; ++i)
                        count += select(reluctance[i] <= middle, splat(1), Vec{});
                    return count;
                }));
            low = select(open & (below <= wanted), middle, low);
            high = select(below > wanted, middle, high);
            open &= (below > wanted) | (below < wanted * Real(0.9));
        }
        return low;
    }
};
