// A loss that the caller computes, one response at a time.
#pragma once

#include "losses/loss.hpp"

class HostLoss final : public Loss {
public:
    HostLoss(const ProblemSpec& spec, const Route& route, const Layout& layout, Index bands)
        : Loss(spec, route, layout, bands) {
        loss_unit.fill(1);
        gradient_unit.fill(1);
    }

    void load(Index group) override { group_ = group; }

    Vec evaluate(Response& response, LossOptions) override {
        const HostFunction& host = spec_.host;
        Vec loss{};
        for (Index slot = 0; slot < layout_.filled(group_); ++slot) {
            const double unit = std::exp2(response.log2_scale[slot]);
            each_entry(response, slot, [&](Real* z, Complex128& shared) {
                shared = {unit * z[0], unit * z[kLanes]};
            });
            loss[slot] = Real(
                ask_host(host.call, host.context, layout_.problem(group_, slot) / spec_.restarts));
            each_entry(response, slot, [&](Real* z, Complex128& shared) {
                z[0] = Real(unit * shared.real()), z[kLanes] = Real(-unit * shared.imag());
            });
        }
        return layout_.total(loss);
    }

private:
    template <class Visit>
    void each_entry(const Response& response, Index slot, const Visit& visit) const {
        Complex128* shared = spec_.host.exchange;
        for (Index band = 0; band < bands_; ++band) {
            for (Index out = 0; out < outputs_; ++out) {
                for (Index in = 0; in < inputs_; ++in)
                    visit(entry(response, slot, band, out, in), *shared++);
            }
        }
    }

    Index group_ = 0;
};
