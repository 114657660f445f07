// A loss that the caller computes, one response at a time.
#pragma once

#include "losses/loss.hpp"

class HostLoss final : public Loss {
public:
    HostLoss(const ProblemSpec& spec, const Route& route, const Layout& layout, Index bands)
        : Loss(spec, route, layout, bands), entries_(bands * outputs_ * inputs_),
          responses_(std::min(layout.width, layout.problems) * entries_),
          room_(spec.host.compiled ? 2 * entries_ : 0) {
        loss_unit.fill(1);
        gradient_unit.fill(1);
    }

    void load(Index group) override { group_ = group; }

    Vec evaluate(Response& response, LossOptions) override {
        exchange(response, false);
        Vec loss{};
        for (Index slot = 0; slot < layout_.filled(group_); ++slot) {
            const Index target = layout_.problem(group_, slot) / spec_.restarts;
            loss[slot] =
                Real(spec_.host.ask(target, &responses_[slot * entries_], entries_, room_.data()));
        }
        exchange(response, true);
        return layout_.total(loss);
    }

private:
    // The true responses go to the caller's order, and their cotangents come back as seeds.
    FASTSIM_NOINLINE void exchange(const Response& response, bool back) const {
        PerLane units;
        for (int lane = 0; lane < kLanes; ++lane)
            units[lane] = std::exp2(response.log2_scale[lane]);
        for (Index band = 0; band < bands_; ++band) {
            const Complex128* matrices[kLanes] = {};
            for (Index slot = 0; slot < layout_.filled(group_); ++slot)
                matrices[slot] = &responses_[slot * entries_ + band * outputs_ * inputs_];
            for (Index v = 0; v < layout_.vectors; ++v) {
                Rows<double> rows = rows_of(v, matrices);
                std::copy_n(units.data(), kLanes, rows.scales);
                const Vec* parts = &response.vectors[band * layout_.vectors + v]->re;
                back ? rows.read(Columns::of(parts, 1, -1)) : rows.write<false>(Columns::of(parts));
            }
        }
    }

    const Index entries_;
    Buffer<Complex128> responses_, room_;
    Index group_ = 0;
};
