// The rates of streams that pass through the response and then a channel, where each radiates the
// same power. In link_loss.hpp it is the fed power that is fixed.
//
// The loss is the squared mean of sqrt(1 / (1 + SINR)), on the scale of an NMSE. The geometric mean
// would be the sum rate exactly, but it gains by abandoning a weak user; this one does not.
// Problems are always in the lanes, so that the many tiny ones of a tiled stack need no scalar
// code.
#pragma once

#include "losses/loss.hpp"

class RadiatedRate final : public Loss {
public:
    RadiatedRate(const ProblemSpec& spec, const Route& route, const Layout& layout)
        : Loss(spec, route, layout), streams_(layout.fields), height_(streams_ + ends_),
          matrix_(height_ * ends_), images_(streams_ * height_), inverse_power_(streams_),
          own_slope_(streams_), foreign_slope_(streams_) {
        loss_unit.fill(1);
        gradient_unit.fill(1);
    }

    void load(Index group) override {
        for (int lane = 0; lane < kLanes; ++lane) {
            const Complex128* values = target(group, lane, matrix_.size());
            for (Index i = 0; i < matrix_.size(); ++i) set_lane(matrix_[i], lane, values[i]);
        }
    }

    Vec evaluate(Response& response, LossOptions options) override {
        const Vec energy = project(response);
        const Vec mean_root = weigh_streams();
        Vec loss = mean_root * mean_root;
        const Vec power_slope = options.relative ? charge_for_power(response, energy, loss) : Vec{};
        for (Index j = 0; j < streams_; ++j) {
            CVec* image = &images_[j * height_];
            const Vec unit = mean_root * inverse_power_[j] * Real(2.0 / streams_);
            Vec radial{};
            for (Index i = 0; i < streams_; ++i) {
                const Vec slope = unit * (i == j ? own_slope_[i] : foreign_slope_[i]);
                radial -= slope * norm(image[i]) * inverse_power_[j];
                store(image[i], conj(image[i]) * slope);
            }
            CVec* values = response.vectors[j];
            for (Index end = 0; end < ends_; ++end) {
                CVec seed = conj(image[streams_ + end] * radial + values[end] * power_slope);
                for (Index i = 0; i < streams_; ++i)
                    seed = multiply_add(image[i], matrix_[i * ends_ + end], seed);
                store(values[end], seed);
            }
        }
        return loss;
    }

private:
    // Each stream's image holds what every user receives, then Gram * response. Returns the energy.
    Vec project(const Response& response) {
        Vec energy{};
        for (Index j = 0; j < streams_; ++j) {
            const CVec* values = response.vectors[j];
            CVec* image = &images_[j * height_];
            for (Index i = 0; i < height_; ++i) {
                CVec sum{};
                for (Index end = 0; end < ends_; ++end)
                    sum = multiply_add(matrix_[i * ends_ + end], values[end], sum);
                store(image[i], sum);
            }
            Vec power{};
            for (Index end = 0; end < ends_; ++end) {
                power += times_conj(image[streams_ + end], values[end]).re;
                energy += norm(values[end]);
            }
            inverse_power_[j] = safe_divide(splat(1), power);
        }
        return energy;
    }

    // Returns the mean root error, and leaves twice each root's slope by its own and foreign power.
    Vec weigh_streams() {
        Vec sum{};
        for (Index i = 0; i < streams_; ++i) {
            Vec disturbance = splat(1);
            for (Index j = 0; j < streams_; ++j) {
                if (j != i) disturbance += norm(images_[j * height_ + i]) * inverse_power_[j];
            }
            const Vec inverse_total =
                1 / (disturbance + norm(images_[i * height_ + i]) * inverse_power_[i]);
            const Vec root = sqrt(disturbance * inverse_total);
            own_slope_[i] = -root * inverse_total;
            foreign_slope_[i] = root * (1 / disturbance - inverse_total);
            sum += root;
        }
        return sum / Real(streams_);
    }

    const Index streams_, height_;
    Buffer<CVec> matrix_, images_;
    Buffer<Vec> inverse_power_, own_slope_, foreign_slope_;
};
