// First-order steps: Adam under phase noise or through the quantiser, and projected gradient.
#pragma once

#include "losses/evaluator.hpp"

// One xorshift generator in each lane.
class Noise {
public:
    Noise(const Layout& layout, Index group, const Descent& run) {
        for (int lane = 0; lane < kLanes; ++lane) {
            const Index stream =
                layout.per_lane ? group * kLanes + lane : (group * kLanes + lane) ^ -1;
            state_[lane] =
                Word(split_mix(split_mix(split_mix(run.seed) + stream) + run.first_step)) | 1;
        }
    }

    // Uniform on [-1, 1).
    FASTSIM_INLINE Vec next() {
        state_ ^= state_ << 13;
        state_ ^= state_ >> (kSingle ? 17 : 7);
        state_ ^= state_ << (kSingle ? 5 : 17);
        return (Vec)((state_ >> (kWordBits - kMantissaBits)) | (Bits)splat(2)) - 3;
    }

private:
    Bits state_;
};

class DescentRun {
public:
    DescentRun(Evaluator& evaluator, const Descent& run)
        : evaluator_(evaluator), layout_(evaluator.layout), codebook_(evaluator.codebook),
          run_(run), length_(layout_.length), hidden_(evaluator.arrays(6)),
          shown_(hidden_ + length_), momentum_(shown_ + length_), variance_(momentum_ + length_),
          best_(variance_ + length_), freedom_(best_ + length_) {}

    void execute() {
        const Index group = evaluator_.group;
        layout_.load_phases(group, run_.phases, hidden_);
        layout_.load_phases(group, run_.best_phases, best_);
        layout_.load_values(group, run_.momentum, momentum_);
        layout_.load_values(group, run_.variance, variance_);
        layout_.load_freedom(group, run_.frozen, freedom_);
        Vec best_loss;
        for (int lane = 0; lane < kLanes; ++lane) {
            best_loss[lane] = Real(run_.best_loss[layout_.problem(group, layout_.slot(lane))]);
        }
        Noise noise(layout_, group, run_);

        for (Index step = 0; step < run_.steps; ++step) {
            const bool quantized = run_.quantized[step];
            LossOptions options;
            options.hold_gain = step % run_.gain_every != 0;
            options.link_noise = run_.link_noise[step];
            const Vec loss = evaluator_.loss(show(Real(run_.noise[step]), quantized, noise),
                                             quantized, freedom_, options);
            layout_.save_each(group, loss, run_.history + step * layout_.problems);
            const Mask better = loss < best_loss;
            if (quantized && any(better)) {
                best_loss = select(better, loss, best_loss);
                for (Index i = 0; i < length_; ++i) best_[i] = select(better, shown_[i], best_[i]);
            }
            run_.projected ? project(step) : adam(step, loss);
            if (run_.pull[step] != 0) pull(Real(run_.pull[step]));
            if (run_.capture[step] != 0) capture(Real(run_.capture[step]));
        }

        layout_.save(group, hidden_, run_.phases);
        layout_.save(group, best_, run_.best_phases);
        layout_.save(group, momentum_, run_.momentum);
        layout_.save(group, variance_, run_.variance);
        layout_.save_each(group, best_loss, run_.best_loss);
        if (run_.frozen && captured_) layout_.save_freedom(group, freedom_, run_.frozen);
    }

private:
    // The phases that the forward sweep sees.
    const Vec* show(Real spread, bool quantized, Noise& noise) {
        if (spread == 0 && !quantized && !run_.projected) return hidden_;
        for (Index i = 0; i < length_; ++i) {
            const Vec phase =
                spread > 0 ? hidden_[i] + noise.next() * spread * freedom_[i] : hidden_[i];
            shown_[i] = quantized ? codebook_.snap(phase) : phase;
        }
        return shown_;
    }

    void adam(Index step, Vec loss) {
        const Vec unit = run_.logarithmic ? safe_divide(splat(1), loss) : splat(1);
        const Vec* gradient = evaluator_.gradient();
        const double count = double(run_.first_step + step + 1);
        const Real rate =
            Real(run_.rate[step] * std::sqrt(1 - std::pow(run_.variance_decay, count)) /
                 (1 - std::pow(run_.momentum_decay, count)));
        const Real momentum_gain = Real(1 - run_.momentum_decay),
                   variance_gain = Real(1 - run_.variance_decay);
        for (Index i = 0; i < length_; ++i) {
            const Vec slope = gradient[i] * freedom_[i] * unit;
            const Vec momentum = momentum_[i] + momentum_gain * (slope - momentum_[i]);
            const Vec variance = variance_[i] + variance_gain * (slope * slope - variance_[i]);
            momentum_[i] = momentum, variance_[i] = variance;
            hidden_[i] -= rate * momentum / (sqrt(variance) + Real(1e-15));
        }
    }

    // The steepest atom moves by the rate, the others in proportion, and all are rounded.
    void project(Index step) {
        const Vec* gradient = evaluator_.gradient();
        Vec steepest{};
        for (Index i = 0; i < length_; ++i)
            steepest = max(steepest, abs(gradient[i] * freedom_[i]));
        const Vec rate = safe_divide(splat(Real(run_.rate[step])), layout_.peak(steepest));
        for (Index i = 0; i < length_; ++i) {
            hidden_[i] = codebook_.snap(shown_[i] - rate * gradient[i] * freedom_[i]);
        }
    }

    void pull(Real share) {
        for (Index i = 0; i < length_; ++i)
            hidden_[i] += share * (codebook_.snap(hidden_[i]) - hidden_[i]);
    }

    // Moving atoms pass their states, where fixing them costs next to nothing. Sensitive ones are
    // caught from further away, and so sooner, while many others can still undo their error.
    void capture(Real radius) {
        Vec total{};
        for (Index i = 0; i < length_; ++i) total += variance_[i];
        const Vec reach = safe_divide(splat(radius * layout_.size), layout_.total(total));
        for (Index i = 0; i < length_; ++i) {
            const Vec state = codebook_.snap(hidden_[i]);
            const Mask caught = abs(state - hidden_[i]) < reach * variance_[i] * freedom_[i];
            hidden_[i] = select(caught, state, hidden_[i]);
            momentum_[i] = select(caught, Vec{}, momentum_[i]);
            freedom_[i] = select(caught, Vec{}, freedom_[i]);
        }
        captured_ = true;
    }

    Evaluator& evaluator_;
    const Layout& layout_;
    const Codebook& codebook_;
    const Descent& run_;
    const Index length_;
    Vec *const hidden_, *const shown_, *const momentum_, *const variance_, *const best_,
                                                                               *const freedom_;
    bool captured_ = false;
};
