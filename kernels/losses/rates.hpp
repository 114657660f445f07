// From the power gains of a multi-user link to one loss, with the powers that the streams are fed.
// It is a few numbers for each stream, so it is scalar, in double precision and compiled once.
#pragma once

#include <vector>

#include "engine.hpp"

namespace fastsim {

inline Surrogate noisier(Surrogate surrogate, double factor) {
    surrogate.noise *= factor, surrogate.radiated_noise *= factor;
    return surrogate;
}

// Each stream has the rate r = log(1 + SINR). With R the soft minimum of these at the surrogate's
// exponent, the loss is 1 / (exp(R) - 1): the noise-to-signal ratio of a stream whose rate is R.
class Rates {
public:
    Rates(Index carriers, Index streams);

    // Marks as idle the streams whose row of `channel`, (carriers, streams, outputs), is zero.
    void serve(const Complex128* channel, Index outputs);

    // `energy` is the mean over the streams of what a unit feed radiates.
    double evaluate(const Surrogate& surrogate, double energy);

    // The mean squared error of the streams, at equal powers and with the best complex gain for
    // each carrier. `traces` holds the sum of each carrier's own amplitudes, and is left holding
    // the further seed of each of them.
    double match_identity(const Surrogate& surrogate, double energy, Complex128* traces);

    // Sets `powers` by this rule, for the served streams.
    void share_power(Sharing sharing, double noise);

    Index active() const { return active_; }
    bool idle(Index stream) const { return !served_[stream]; }

    std::vector<double> gains;   // (carriers, users, streams), over the noise, at unit powers
    std::vector<double> slopes;  // of the loss by each gain
    std::vector<double> powers;  // (carriers, streams), with a mean of at most 1 on each carrier
    double energy_slope = 0;

private:
    // What a user hears besides its own stream.
    double disturbance(Index carrier, Index user, double noise) const;
    void raise_sum(Index carrier, double noise);
    void balance(Index carrier, double noise);
    double soft_minimum(double exponent);

    const Index carriers_, streams_;
    Index active_ = 0;
    std::vector<char> served_;
    std::vector<double> rates_, weights_, disturbances_, next_;
};

}  // namespace fastsim
