// |gain * response - target|^2, with the gain in closed form.
#pragma once

#include "losses/loss.hpp"

class LeastSquares final : public Loss {
public:
    // A run of vectors in one band. No gain may be shared with fields outside it.
    struct Extent {
        Index band, first, vectors;
    };

    // `norms` holds each target's Frobenius norm over all bands; targets are stored divided by it.
    FASTSIM_SETUP LeastSquares(const ProblemSpec& spec, const Route& route, const Layout& layout,
                               const double* norms, Extent extent, Index bands)
        : Loss(spec, route, layout, bands), norms_(norms), band_(extent.band), first_(extent.first),
          vectors_(extent.vectors), first_field_(layout.field(first_, 0)),
          end_field_(std::min(layout.field(first_ + vectors_, 0), layout.fields)),
          wide_(spec.objective == Objective::wide_gains), target_(vectors_ * length_),
          best_(wide_ ? length_ : vectors_), used_(best_.size()), energy_(best_.size()) {}

    void load(Index group) override {
        const Complex128* matrices[kLanes];
        for (int lane = 0; lane < kLanes; ++lane) {
            const Index slot = layout_.slot(lane), entries = inputs_ * outputs_;
            norm_[lane] = norms_[layout_.problem(group, slot) / spec_.restarts];
            matrices[lane] = target(group, slot, bands_ * entries) + band_ * entries;
        }
        for (Index v = 0; v < vectors_; ++v) {
            Rows<double> rows = rows_of(first_ + v, matrices);
            for (int lane = 0; lane < kLanes; ++lane)
                rows.scales[lane] = norm_[lane] > 0 ? 1 / norm_[lane] : 0;
            rows.read(Columns::of(&target_[v * length_].re));
        }
    }

    Vec evaluate(Response& response, LossOptions options) override {
        if (spec_.objective == Objective::block_gains) drop_off_block(response);
        const Vec energy = correlate(response);
        Vec charge{};
        const Vec power_slope =
            options.relative ? charge_for_power(response, energy, charge) : Vec{};
        if (spec_.objective == Objective::fixed_gain) {
            if (!options.relative) record_moments(response, energy);
            return fixed_gain_loss(response, options, power_slope) + charge;
        }
        solve_gains();
        const Vec excess = choose_gains(response, options.hold_gain);
        for (int lane = 0; lane < kLanes; ++lane) {
            loss_unit[lane] = gradient_unit[lane] = norm_[lane] * norm_[lane];
        }
        Vec error{};
        for (Index v = 0; v < vectors_; ++v) {
            CVec* values = response.vectors[v];
            const CVec* target = &target_[v * length_];
            const CVec* gains = wide_ ? used_.data() : &used_[v];
            Vec row_error{};
            const auto [first, last] = window(v);
            for (Index end = first, step = wide_; end < last; ++end) {
                const CVec gain = gains[end * step], residual = gain * values[end] - target[end];
                row_error += norm(residual);
                store(values[end],
                      times_conj(gain, residual) * Real(2) + conj(values[end]) * power_slope);
            }
            error += row_error;
        }
        return max(layout_.total(error) - excess, Vec{}) + charge;
    }

    void complete_seed(Index v, CVec* values) const override {
        const auto [first, last] = window(v);
        std::memset(static_cast<void*>(values), 0, first * sizeof(CVec));
        std::memset(static_cast<void*>(values + last), 0, (length_ - last) * sizeof(CVec));
    }

private:
    struct Place {
        Index vector, lane;
    };

    Place place_of(Index field, Index slot) const {
        field -= first_field_;
        return layout_.fields_in_lanes() ? Place{field / kLanes, field % kLanes}
                                         : Place{field, slot};
    }

    Index ends_in_a_vector() const { return layout_.atoms_in_lanes ? kLanes : 1; }

    // The run of ends that count for a vector's fields: with block gains, those of their blocks.
    std::pair<Index, Index> window(Index v) const {
        if (spec_.objective != Objective::block_gains) return {0, length_};
        const Index span = layout_.fields / spec_.gain_groups, height = ends_ / spec_.gain_groups;
        const Index last_field =
            std::min(layout_.field(first_ + v, kLanes - 1), layout_.fields - 1);
        const Index first = layout_.field(first_ + v, 0) / span * height;
        return {first / ends_in_a_vector(),
                ceil_div((last_field / span + 1) * height, ends_in_a_vector())};
    }

    void drop_off_block(Response& response) const {
        const Index span = layout_.fields / spec_.gain_groups, height = ends_ / spec_.gain_groups;
        for (Index v = 0; v < vectors_; ++v) {
            Vec first;
            for (int lane = 0; lane < kLanes; ++lane)
                first[lane] = Real(layout_.field(first_ + v, lane) / span * height -
                                   lane % ends_in_a_vector());
            CVec* values = response.vectors[v];
            for (auto [end, last] = window(v); end < last; ++end) {
                const Index at = end * ends_in_a_vector();
                const Mask inside = (first <= Real(at)) & (first > Real(at - height));
                store(values[end], {select(inside, values[end].re, Vec{}),
                                    select(inside, values[end].im, Vec{})});
            }
        }
    }

    // Leaves sum(target conj(response)) in best_ and sum |response|^2 in energy_, for each field or
    // for each end. Returns the whole energy.
    Vec correlate(const Response& response) {
        Vec whole{};
        for (Index i = 0; i < best_.size(); ++i) {
            CVec cross{};
            Vec energy{};
            for (auto [k, last] = wide_ ? std::pair{Index{0}, vectors_} : window(i); k < last;
                 ++k) {
                const Index v = wide_ ? k : i, end = wide_ ? i : k;
                cross = cross + times_conj(target_[v * length_ + end], response.vectors[v][end]);
                energy += norm(response.vectors[v][end]);
            }
            store(best_[i], cross);
            energy_[i] = energy;
            whole += energy;
        }
        return layout_.total(whole);
    }

    // Turns the sums in best_ into the gains that minimise the error.
    void solve_gains() {
        if (wide_) {
            const auto over_fields = [&](Vec x) {
                return layout_.fields_in_lanes() ? sum_lanes(x) : x;
            };
            for (Index end = 0; end < length_; ++end) {
                const Vec inverse = safe_divide(splat(1), over_fields(energy_[end]));
                store(best_[end],
                      CVec{over_fields(best_[end].re), over_fields(best_[end].im)} * inverse);
            }
            return;
        }
        const Index span = layout_.fields / spec_.gain_groups;
        for (Index slot = 0; slot < layout_.width; ++slot) {
            for (Index first = first_field_; first < end_field_; first += span) {
                Complex128 cross = 0;
                double energy = 0;
                for (Index field = first; field < first + span; ++field) {
                    const Place place = place_of(field, slot);
                    for (Index lane = place.lane; lane < place.lane + ends_in_a_vector(); ++lane) {
                        cross += get_lane(best_[place.vector], lane);
                        energy += energy_[place.vector][lane];
                    }
                }
                if (spec_.objective == Objective::real_gain) cross = cross.real();
                const Complex128 gain = cross * (energy > kTiny ? 1 / energy : 0);
                for (Index field = first; field < first + span; ++field) {
                    const Place place = place_of(field, slot);
                    for (Index lane = place.lane; lane < place.lane + ends_in_a_vector(); ++lane)
                        set_lane(best_[place.vector], lane, gain);
                }
            }
        }
    }

    // Fills used_, and returns the error that a held gain adds to the best gain's.
    Vec choose_gains(const Response& response, bool hold) {
        Vec unit_change = splat(1), excess{};
        for (int lane = 0; hold && lane < kLanes; ++lane) {
            const double shift = response.log2_scale[lane] - held_scale_[lane];
            if (shift != 0) unit_change[lane] = Real(std::exp2(std::min(shift, 60.0)));
        }
        held_scale_ = response.log2_scale;
        for (Index i = 0; i < used_.size(); ++i) {
            store(used_[i], hold ? used_[i] * unit_change : best_[i]);
            excess += energy_[i] * norm(used_[i] - best_[i]);
        }
        return layout_.total(excess);
    }

    void record_moments(const Response& response, Vec energy) {
        Vec cross{};
        for (Index v = 0; v < vectors_; ++v) cross += best_[v].re;
        cross = layout_.total(cross);
        for (int lane = 0; lane < kLanes; ++lane) {
            const double size = std::exp2(response.log2_scale[lane]);
            overlap[lane] = cross[lane] * size * norm_[lane];
            response_energy[lane] = energy[lane] * size * size;
        }
    }

    // With no gain to bridge them, response and target are restated in the larger one's unit.
    Vec fixed_gain_loss(Response& response, LossOptions options, Vec power_slope) {
        Vec response_weight, target_weight, loss_weight = splat(1), seed_weight = splat(2);
        for (int lane = 0; lane < kLanes; ++lane) {
            const double size = options.gain * std::exp2(response.log2_scale[lane]);
            const double unit =
                std::max({std::abs(size), norm_[lane], std::numeric_limits<double>::min()});
            response_weight[lane] = Real(size / unit);
            target_weight[lane] = Real(norm_[lane] / unit);
            loss_unit[lane] = unit * unit;
            gradient_unit[lane] = unit * size;
            if (!options.relative) continue;
            const double ratio = std::clamp(size / norm_[lane], 1e-6, 1e6),
                         larger = std::max(ratio, 1.0);
            loss_weight[lane] = Real(larger * larger);
            seed_weight[lane] = Real(2 * larger * ratio);
        }
        Vec error{};
        for (Index v = 0; v < vectors_; ++v) {
            CVec* values = response.vectors[v];
            Vec row_error{};
            for (Index end = 0; end < length_; ++end) {
                const CVec residual =
                    values[end] * response_weight - target_[v * length_ + end] * target_weight;
                row_error += norm(residual);
                store(values[end], conj(residual * seed_weight + values[end] * power_slope));
            }
            error += row_error;
        }
        return layout_.total(error) * loss_weight;
    }

    const double* norms_;
    const Index band_, first_, vectors_, first_field_, end_field_;
    const bool wide_;  // one gain for each end, not for each run of fields
    PerLane norm_{}, held_scale_{};
    Buffer<CVec> target_, best_, used_;
    Buffer<Vec> energy_;
};

// The errors of all bands added up. They share their units, as they share the response's and the
// norm.
class WidebandLeastSquares final : public Loss {
public:
    WidebandLeastSquares(const ProblemSpec& spec, const Route& route, const Layout& layout,
                         const double* norms, Index bands)
        : Loss(spec, route, layout, bands) {
        for (Index band = 0; band < bands; ++band)
            errors_.emplace_back(
                new LeastSquares(spec, route, layout, norms, {band, 0, layout.vectors}, bands));
    }

    void load(Index group) override {
        for (auto& error : errors_) error->load(group);
    }

    Vec evaluate(Response& response, LossOptions options) override {
        Vec sum{};
        overlap = response_energy = PerLane{};
        part_.log2_scale = response.log2_scale;
        auto first = response.vectors.begin();
        for (auto& error : errors_) {
            part_.vectors.resize(layout_.vectors);
            std::copy_n(first, layout_.vectors, part_.vectors.data());
            first += layout_.vectors;
            sum += error->evaluate(part_, options);
            for (int lane = 0; lane < kLanes; ++lane) {
                overlap[lane] += error->overlap[lane];
                response_energy[lane] += error->response_energy[lane];
            }
        }
        loss_unit = errors_[0]->loss_unit;
        gradient_unit = errors_[0]->gradient_unit;
        return sum;
    }

    void complete_seed(Index v, CVec* values) const override {
        errors_[0]->complete_seed(v, values);
    }

private:
    List<Owned<LeastSquares>> errors_;
    Response part_;
};
