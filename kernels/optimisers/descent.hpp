// First-order steps: Adam under phase noise or through the quantiser, and projected gradient.
#pragma once

#include "losses/evaluator.hpp"
#include "optimisers/rounding.hpp"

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
          team_(evaluator.team), run_(run), length_(layout_.length), hidden_(evaluator.arrays(6)),
          shown_(hidden_ + length_), momentum_(shown_ + length_), variance_(momentum_ + length_),
          best_(variance_ + length_), freedom_(best_ + length_) {}

    // Returns the steps that were needed.
    Index execute() {
        const Index group = evaluator_.group;
        bool keeps_best = false, rounds = false;
        for (Index i = 0; i < run_.steps; ++i)
            keeps_best |= run_.schedule[i].quantized != 0,
                rounds |= run_.schedule[i].free_share < 1;
        layout_.load_phases(group, run_.phases, hidden_, team_);
        if (keeps_best) layout_.load_phases(group, run_.best_phases, best_, team_);
        layout_.load_values(group, run_.momentum, momentum_, team_);
        layout_.load_values(group, run_.variance, variance_, team_);
        layout_.load_freedom(group, run_.frozen, freedom_);
        Vec best_loss;
        for (int lane = 0; lane < kLanes; ++lane) {
            best_loss[lane] = Real(run_.best_loss[layout_.problem(group, layout_.slot(lane))]);
        }
        Noise noise(layout_, group, run_);
        const Rounding rounding{layout_,   codebook_, team_,    run_.order,
                                variance_, hidden_,   freedom_, shown_};

        Index taken = 0;
        while (taken < run_.steps) {
            const Index index = taken++;
            const Step& step = run_.schedule[index];
            const bool quantized = step.quantized != 0;
            LossOptions options;
            options.hold_gain = index % run_.gain_every != 0;
            options.step = &step;
            const Vec loss = evaluator_.loss(show(Real(step.noise), quantized, noise), quantized,
                                             freedom_, options);
            layout_.save_each(group, loss, run_.history + index * layout_.problems);
            if (evaluator_.enough(loss)) {
                for (Index rest = taken; rest < run_.steps; ++rest)
                    layout_.save_each(group, loss, run_.history + rest * layout_.problems);
                break;
            }
            const Mask better = loss < best_loss;
            if (quantized && any(better)) {
                best_loss = select(better, loss, best_loss);
                for (Index i = 0; i < length_; ++i) best_[i] = select(better, shown_[i], best_[i]);
            }
            projected() ? project(Real(step.rate)) : adam(step, run_.first_step + index + 1, loss);
            if (step.free_share < 1) rounding.leave_free(step.free_share);
        }

        layout_.save(group, hidden_, run_.phases, team_);
        layout_.save(group, momentum_, run_.momentum, team_);
        layout_.save(group, variance_, run_.variance, team_);
        if (keeps_best) layout_.save(group, best_, run_.best_phases, team_);
        if (keeps_best) layout_.save_each(group, best_loss, run_.best_loss);
        if (run_.frozen && rounds) layout_.save_freedom(group, freedom_, run_.frozen);
        return taken;
    }

private:
    bool projected() const { return run_.stepper == Stepper::projected; }

    // The phases that the forward sweep sees.
    const Vec* show(Real spread, bool quantized, Noise& noise) {
        if (spread == 0 && !quantized && !projected()) return hidden_;
        for (Index i = 0; i < length_; ++i) {
            const Vec phase =
                spread > 0 ? hidden_[i] + noise.next() * spread * freedom_[i] : hidden_[i];
            shown_[i] = quantized ? codebook_.snap(phase) : phase;
        }
        return shown_;
    }

    void adam(const Step& step, double count, Vec loss) {
        const Vec unit = run_.logarithmic ? safe_divide(splat(1), loss) : splat(1);
        const Vec* gradient = evaluator_.gradient();
        const Real rate = Real(step.rate * std::sqrt(1 - std::pow(run_.variance_decay, count)) /
                               (1 - std::pow(step.momentum_decay, count)));
        const Real momentum_gain = Real(1 - step.momentum_decay),
                   variance_gain = Real(1 - run_.variance_decay), pull = Real(step.pull);
        team_.share_runs(length_, [=](Index first, Index end, Index) {
            for (Index i = first; i < end; ++i) {
                const Vec slope = gradient[i] * freedom_[i] * unit;
                const Vec momentum = momentum_[i] + momentum_gain * (slope - momentum_[i]);
                const Vec variance = variance_[i] + variance_gain * (slope * slope - variance_[i]);
                momentum_[i] = momentum, variance_[i] = variance;
                hidden_[i] -= rate * freedom_[i] * momentum / (sqrt(variance) + Real(1e-15));
            }
            for (Index i = first; pull != 0 && i < end; ++i)
                hidden_[i] += pull * (codebook_.snap(hidden_[i]) - hidden_[i]);
        });
    }

    // The steepest atom moves by the rate, the others in proportion, and all are rounded.
    void project(Real longest) {
        const Vec* gradient = evaluator_.gradient();
        Vec steepest{};
        for (Index i = 0; i < length_; ++i)
            steepest = max(steepest, abs(gradient[i] * freedom_[i]));
        const Vec rate = safe_divide(splat(longest), layout_.peak(steepest));
        for (Index i = 0; i < length_; ++i) {
            hidden_[i] = codebook_.snap(shown_[i] - rate * gradient[i] * freedom_[i]);
        }
    }

    Evaluator& evaluator_;
    const Layout& layout_;
    const Codebook& codebook_;
    const Team& team_;
    const Descent& run_;
    const Index length_;
    Vec *const hidden_, *const shown_, *const momentum_, *const variance_;
    Vec *const best_, *const freedom_;
};
