#include "losses/rates.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace fastsim {
namespace {

constexpr double kSettled = 1e-8, kDead = 1e-14;
// Between these rates, in nats, the loss and its squared gradient stay within single precision.
constexpr double kLeastRate = 1e-15, kMostRate = 40;

// Replaces `values` by `next`, scaled to a mean of 1. Returns whether nothing is left to change.
bool settle(double* values, const std::vector<double>& next) {
    const double mean = std::accumulate(next.begin(), next.end(), 0.0) / next.size();
    if (!(mean > 0 && std::isfinite(mean))) return true;
    double change = 0;
    for (std::size_t i = 0; i < next.size(); ++i) {
        change = std::max(change, std::abs(next[i] / mean - values[i]) / (values[i] + 1e-6));
        values[i] = next[i] / mean;
    }
    return change < kSettled;
}

}  // namespace

Rates::Rates(Index carriers, Index streams)
    : gains(carriers * streams * streams), slopes(gains.size()), powers(carriers * streams),
      carriers_(carriers), streams_(streams), hearing_(powers.size()), served_(powers.size()),
      noises_(powers.size()), rates_(powers.size()), weights_(powers.size()),
      disturbances_(powers.size()), next_(streams) {}

void Rates::serve(const Complex128* channel, Index outputs, const double* levels) {
    levels_ = levels;
    for (char& hearing : hearing_) {
        hearing = std::any_of(channel, channel + outputs, [](Complex128 z) { return z != 0.0; });
        channel += outputs;
    }
    choose_streams({});
}

void Rates::choose_streams(const Surrogate& surrogate) {
    active_ = 0;
    for (std::size_t i = 0; i < served_.size(); ++i)
        active_ += served_[i] = hearing_[i] && !(surrogate.thinned && levels_ && levels_[i] < 0);
}

double Rates::disturbance(Index carrier, Index user) const {
    double noise = noises_[carrier * streams_ + user];
    const double* heard = &gains[(carrier * streams_ + user) * streams_];
    const double* fed = &powers[carrier * streams_];
    for (Index j = 0; j < streams_; ++j) noise += j == user ? 0 : heard[j] * fed[j];
    return noise;
}

// Maximises a lower bound of the sum rate that touches it at the current powers, again and again.
// The noise is counted as each stream's share of it, which takes the place of the power limit.
void Rates::raise_sum(Index carrier, const Surrogate& surrogate) {
    const double* noises = &noises_[carrier * streams_];
    const double* gain = &gains[carrier * streams_ * streams_];
    double *fed = &powers[carrier * streams_], *prices = &disturbances_[carrier * streams_];
    for (Index round = 0; round < surrogate.power_rounds; ++round) {
        std::fill_n(prices, streams_, 0.0);
        for (Index i = 0; i < streams_; ++i) {
            // A stream that has died out is left alone, which is most of the work among many users.
            next_[i] = 0;
            if (fed[i] < kDead) continue;
            const double rest = disturbance(carrier, i),
                         own = surrogate.boost * gain[i * streams_ + i] * fed[i];
            next_[i] = own / (own + rest);
            const double harm = next_[i] / rest;
            for (Index j = 0; j < streams_; ++j)
                prices[j] += harm * (noises[i] / streams_ + (j == i ? 0 : gain[i * streams_ + j]));
        }
        for (Index i = 0; i < streams_; ++i) next_[i] /= prices[i] + 1e-300;
        if (settle(fed, next_)) return;
    }
}

// Equal SINRs come from the Perron vector of the matrix of disturbance over own gain. Its left
// vector says how much each user's gains move that common SINR.
void Rates::balance(Index carrier, Index rounds) {
    const double* noises = &noises_[carrier * streams_];
    const double* gain = &gains[carrier * streams_ * streams_];
    double *fed = &powers[carrier * streams_], *duals = &weights_[carrier * streams_];
    const auto iterate = [&](double* vector, bool left) {
        for (Index round = 0; round < rounds; ++round) {
            std::fill(next_.begin(), next_.end(), 0.0);
            for (Index i = 0; i < streams_; ++i) {
                const double own = 1 / (gain[i * streams_ + i] + 1e-100);
                for (Index j = 0; j < streams_; ++j) {
                    const double entry =
                        own * (noises[i] / streams_ + (j == i ? 0 : gain[i * streams_ + j]));
                    next_[left ? j : i] += entry * vector[left ? i : j];
                }
            }
            // Without this shift, two users who drown each other would swap powers for ever.
            const double shift = std::accumulate(next_.begin(), next_.end(), 0.0) / (4 * streams_);
            for (Index i = 0; i < streams_; ++i) next_[i] += shift * vector[i];
            if (settle(vector, next_)) return;
        }
    };
    iterate(fed, false);
    iterate(duals, true);
    for (Index i = 0; i < streams_; ++i) next_[i] = duals[i] * fed[i];
    settle(duals, next_);
}

// Leaves in weights_ the result's slope by each rate.
double Rates::soft_minimum(double exponent) {
    double lowest = kMostRate, mean = 0, total = 0;
    for (std::size_t i = 0; i < rates_.size(); ++i) {
        if (served_[i]) lowest = std::min(lowest, rates_[i]);
    }
    for (std::size_t i = 0; i < rates_.size(); ++i) {
        const double term = exponent > 0 ? std::expm1(exponent * (lowest - rates_[i])) : rates_[i];
        mean += weights_[i] * term / active_;
        if (exponent > 0) weights_[i] *= 1 + term;
        total += weights_[i];
    }
    for (double& weight : weights_) weight /= total;
    return exponent > 0 ? lowest - std::log1p(mean) / exponent : mean;
}

void Rates::share_power(const Surrogate& surrogate, double energy, bool resumed) {
    for (std::size_t i = 0; i < noises_.size(); ++i) {
        const double level = levels_ ? std::abs(levels_[i]) : 0;
        noises_[i] = surrogate.noise + surrogate.radiated_noise * energy + surrogate.floor * level;
        if (surrogate.drowning > 0)
            noises_[i] += std::pow(1 + surrogate.level_share * level, surrogate.drowning) - 1;
    }
    if (!resumed) std::copy(served_.begin(), served_.end(), powers.begin());
    std::copy(served_.begin(), served_.end(), weights_.begin());
    for (Index carrier = 0; carrier < carriers_; ++carrier) {
        if (surrogate.sharing == Sharing::best_sum) raise_sum(carrier, surrogate);
        if (surrogate.sharing == Sharing::balanced && surrogate.power_rounds)
            balance(carrier, surrogate.power_rounds);
    }
}

double Rates::evaluate(const Surrogate& surrogate, double energy, bool resumed) {
    share_power(surrogate, energy, resumed);
    for (Index carrier = 0; carrier < carriers_; ++carrier) {
        for (Index i = 0, user = carrier * streams_; i < streams_; ++i, ++user) {
            disturbances_[user] = disturbance(carrier, i);
            rates_[user] = std::log1p(surrogate.boost * gains[user * streams_ + i] * powers[user] /
                                      disturbances_[user]);
        }
    }
    const double rate = active_ ? soft_minimum(surrogate.exponent) : 0;
    const double loss = 1 / std::expm1(rate > kLeastRate ? std::min(rate, kMostRate) : kLeastRate);

    // The powers are at an optimum, so they count as constants here.
    energy_slope = 0;
    for (Index user = 0, i = 0; user < carriers_ * streams_;
         ++user, i = i + 1 < streams_ ? i + 1 : 0) {
        const double* fed = &powers[user - i];
        const double own = surrogate.boost * gains[user * streams_ + i] * fed[i],
                     rest = disturbances_[user];
        const double help =
            served_[user] ? -surrogate.boost * loss * (1 + loss) * weights_[user] / (own + rest)
                          : 0;
        const double harm = -help * own / rest;
        for (Index j = 0; j < streams_; ++j)
            slopes[user * streams_ + j] = fed[j] * (j == i ? surrogate.boost * help : harm);
        energy_slope += harm * surrogate.radiated_noise;
    }
    return surrogate.boost * loss;
}

}  // namespace fastsim
