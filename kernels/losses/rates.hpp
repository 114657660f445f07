// From the power gains of a multi-user link to one loss, with the powers that the streams are fed.
// It is a few numbers for each stream, so it is scalar, in double precision and compiled once.
#pragma once

#include <vector>

#include "engine.hpp"

namespace fastsim {

// The link as one step of a descent sees it. `step` may be null.
inline Surrogate seen_by(const Step* step, Surrogate surrogate) {
    if (!step) return surrogate;
    surrogate.drowning = step->drowning, surrogate.level_share = step->level_share;
    surrogate.floor = step->floor, surrogate.thinned = true;
    surrogate.boost *= step->boost, surrogate.exponent += step->exponent;
    surrogate.power_rounds = Index(step->power_rounds);
    return surrogate;
}

// Each stream has the rate r = log(1 + SINR). With R the soft minimum of these at the surrogate's
// exponent, the loss is 1 / (exp(R) - 1): the noise-to-signal ratio of a stream whose rate is R.
class Rates {
public:
    Rates(Index carriers, Index streams);

    // Marks as idle the streams whose row of `channel`, (carriers, streams, outputs), is zero.
    // `levels` are a problem's own of LinkSpec, and may be null.
    void serve(const Complex128* channel, Index outputs, const double* levels = nullptr);

    // If the surrogate is thinned, those that the levels leave out are idle too.
    void choose_streams(const Surrogate& surrogate);

    // `energy` is the mean over the streams of what a unit feed radiates. If `resumed`, the search
    // for the powers goes on from the last ones, and not from equal shares.
    double evaluate(const Surrogate& surrogate, double energy, bool resumed = false);

    // Sets `powers` by the surrogate's rule, for the served streams.
    void share_power(const Surrogate& surrogate, double energy = 0, bool resumed = false);

    Index active() const { return active_; }
    bool idle(Index stream) const { return !served_[stream]; }

    std::vector<double> gains;   // (carriers, users, streams), over the noise, at unit powers
    std::vector<double> slopes;  // of the loss by each gain
    std::vector<double> powers;  // (carriers, streams), with a mean of at most 1 on each carrier
    double energy_slope = 0;

private:
    // What a user hears besides its own stream.
    double disturbance(Index carrier, Index user) const;
    void raise_sum(Index carrier, const Surrogate& surrogate);
    void balance(Index carrier, Index rounds);
    double soft_minimum(double exponent);

    const Index carriers_, streams_;
    Index active_ = 0;
    const double* levels_ = nullptr;
    std::vector<char> hearing_, served_;
    std::vector<double> noises_, rates_, weights_, disturbances_, next_;
};

}  // namespace fastsim
