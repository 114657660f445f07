// The rates of streams that pass through the response and then a channel, at a fixed fed power.
// A problem's outputs lie in the lanes here, whatever the sweeps have in theirs.
#pragma once

#include "losses/loss.hpp"

class LinkLoss final : public Loss {
public:
    LinkLoss(const ProblemSpec& spec, const Route& route, const Layout& layout, Index bands)
        : Loss(spec, route, layout, bands), link_(spec.link),
          count_(link_.carriers * link_.streams), column_(ceil_div(outputs_, kLanes)),
          channels_(layout.width * count_ * column_), columns_(channels_.size()),
          received_(count_ * link_.streams),
          rates_(layout.width, Rates(link_.carriers, link_.streams)) {
        loss_unit.fill(1);
        gradient_unit.fill(1);
    }

    void load(Index group) override {
        filled_ = layout_.filled(group);
        for (Index slot = 0; slot < filled_; ++slot) {
            const Complex128* channel = target(group, slot, count_ * outputs_);
            rates_[slot].serve(channel, outputs_,
                               spec_.link.levels_of(layout_.problem(group, slot)));
            double peak = std::numeric_limits<double>::min();
            for (Index i = 0; i < count_ * outputs_; ++i)
                peak = std::max({peak, std::abs(channel[i].real()), std::abs(channel[i].imag())});
            channel_unit_[slot] = peak;
            for (Index user = 0; user < count_; ++user) {
                for (Index out = 0; out < outputs_; ++out)
                    set_lane(row(slot, user)[out / kLanes], out % kLanes, *channel++ / peak);
            }
        }
    }

    Vec evaluate(Response& response, LossOptions options) override {
        const Surrogate surrogate = seen_by(options.step, spec_.surrogate);
        Vec loss{};
        for (Index slot = 0; slot < filled_; ++slot) {
            exchange_columns<false>(response, slot);
            loss[slot] = Real(seed_columns(surrogate, slot, std::exp2(response.log2_scale[slot])));
        }
        clear(response);
        for (Index slot = 0; slot < filled_; ++slot) exchange_columns<true>(response, slot);
        return layout_.total(loss);
    }

private:
    CVec* row(Index slot, Index user) const { return &channels_[(slot * count_ + user) * column_]; }
    CVec* column(Index slot, Index stream) const {
        return &columns_[(slot * count_ + stream) * column_];
    }

    // Interpolates each stream's column from the bands, or else adds its seed back to them.
    template <bool Back>
    void exchange_columns(const Response& response, Index slot) const {
        if (!Back) std::fill_n(column(slot, 0), count_ * column_, CVec{});
        for (Index carrier = 0; carrier < link_.carriers; ++carrier) {
            for (Index k = 0; k < link_.span; ++k) {
                const Scalar weight = narrow(link_.weights[carrier * link_.span + k]);
                for (Index j = 0; j < link_.streams; ++j) {
                    exchange<Back>(response, slot, carrier * link_.band_stride + k,
                                   carrier * link_.input_stride + j, weight,
                                   column(slot, carrier * link_.streams + j));
                }
            }
        }
    }

    template <bool Back>
    FASTSIM_INLINE void exchange(const Response& response, Index slot, Index band, Index in,
                                 Scalar weight, CVec* own) const {
        // Such a sweep has the outputs in its lanes too.
        if (spec_.transposed ? layout_.fields_in_lanes() : layout_.atoms_in_lanes) {
            for (Index v = 0; v < column_; ++v) {
                CVec& swept = spec_.transposed ? response.vectors[band * column_ + v][in]
                                               : response.vectors[band * inputs_ + in][v];
                CVec &from = Back ? own[v] : swept, &to = Back ? swept : own[v];
                store(to, multiply_add(splat(weight), from, to));
            }
            return;
        }
        Real* const top = entry(response, slot, band, 0, in);
        const bool in_one_field = !spec_.transposed;
        for (std::size_t out = 0, end = outputs_; out < end; ++out) {
            Real* swept =
                in_one_field ? top + 2 * kLanes * out : entry(response, slot, band, out, in);
            Real* kept = reinterpret_cast<Real*>(own + out / kLanes) + out % kLanes;
            const Real re = (Back ? kept : swept)[0], im = (Back ? kept : swept)[kLanes];
            (Back ? swept : kept)[0] += weight.re * re - weight.im * im;
            (Back ? swept : kept)[kLanes] += weight.re * im + weight.im * re;
        }
    }

    // Replaces a problem's columns, which are true ones over `unit`, by their seeds.
    double seed_columns(const Surrogate& surrogate, Index slot, double unit) {
        Rates& rates = rates_[slot];
        rates.choose_streams(surrogate);
        const Index streams = link_.streams;
        const double gain_unit = std::norm(unit * channel_unit_[slot]);
        const double energy_unit = unit * unit / std::max<Index>(rates.active(), 1);
        Vec energy{};
        for (Index stream = 0, j = 0; stream < count_; ++stream, j = j + 1 < streams ? j + 1 : 0) {
            const CVec* values = column(slot, stream);
            for (Index user = stream - j; user < stream - j + streams; ++user) {
                const CVec* channel = row(slot, user);
                CVec sum{};
                for (Index v = 0; v < column_; ++v) sum = multiply_add(channel[v], values[v], sum);
                const Scalar heard = {sum_lanes(sum.re)[0], sum_lanes(sum.im)[0]};
                received_[user * streams + j] = heard;
                rates.gains[user * streams + j] =
                    gain_unit * (heard.re * heard.re + heard.im * heard.im);
            }
            for (Index v = 0; v < column_ && !rates.idle(stream); ++v) energy += norm(values[v]);
        }
        const double loss = rates.evaluate(surrogate, energy_unit * sum_lanes(energy)[0]);

        for (Index stream = 0, j = 0; stream < count_; ++stream, j = j + 1 < streams ? j + 1 : 0) {
            CVec* values = column(slot, stream);
            const Real radial = rates.idle(stream) ? 0 : Real(2 * rates.energy_slope * energy_unit);
            for (Index v = 0; v < column_; ++v) store(values[v], conj(values[v]) * radial);
            for (Index user = stream - j; user < stream - j + streams; ++user) {
                const Real slope = Real(2 * gain_unit * rates.slopes[user * streams + j]);
                const CVec factor = conj(splat(received_[user * streams + j])) * slope;
                const CVec* channel = row(slot, user);
                for (Index v = 0; v < column_; ++v)
                    store(values[v], multiply_add(factor, channel[v], values[v]));
            }
        }
        return loss;
    }

    const LinkSpec& link_;
    const Index count_, column_;  // streams on all carriers; vectors in a column
    Buffer<CVec> channels_, columns_;
    Buffer<Scalar> received_;
    List<Rates> rates_;
    PerLane channel_unit_{};
    Index filled_ = 0;
};
