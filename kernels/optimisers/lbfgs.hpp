// L-BFGS for all lanes in lockstep.
//
// Every step costs one evaluation. A lane whose trial point fails the Armijo test stays where it
// was and shortens its next step, but still learns the curvature that the trial revealed.
#pragma once

#include "losses/evaluator.hpp"
#include "optimisers/rounding.hpp"

class LbfgsRun {
public:
    LbfgsRun(Evaluator& evaluator, const Refinement& run)
        : evaluator_(evaluator), layout_(evaluator.layout), team_(evaluator.team), run_(run),
          length_(layout_.length), memory_(std::clamp<Index>(run.memory, 1, kMaxMemory)),
          point_(evaluator.arrays(5 + 2 * memory_)), gradient_(point_ + length_),
          trial_(gradient_ + length_), direction_(trial_ + length_), freedom_(direction_ + length_),
          moves_(freedom_ + length_), changes_(moves_ + memory_ * length_) {}

    // Returns the evaluations that were needed.
    Index execute() {
        const Index group = evaluator_.group;
        layout_.load_phases(group, run_.phases, point_, team_);
        layout_.load_freedom(group, run_.frozen, freedom_);
        if (run_.free_share < 1) round_more();
        Vec loss = evaluator_.loss(point_, false, freedom_, {});
        const Vec* first = evaluator_.gradient();
        for (Index i = 0; i < length_; ++i) gradient_[i] = first[i] * freedom_[i];
        // The step that would reach a tenth of the way to zero loss.
        curvature_scale_ = safe_divide(abs(loss) * Real(0.1), dot(gradient_, gradient_));

        Mask active = curvature_scale_ > 0;
        Vec reach = splat(1), earlier_loss = loss;
        Index taken = 1;
        for (Index step = 0; step < run_.steps; ++step) {
            if (step > 0 && any(active) && !evaluator_.enough(loss)) {
                const Mask accepted = try_step(step - 1, select(active, reach, Vec{}), loss);
                reach = select(accepted, min(reach * 4, splat(1)), reach * Real(0.3));
                ++taken;
            }
            if (step % kWindow == kWindow - 1) {
                active &= (earlier_loss - loss > Real(run_.tolerance * kWindow) * abs(loss)) |
                          (reach < 1);
                active &= reach > Real(1e-7);
                earlier_loss = loss;
            }
            layout_.save_each(group, loss, run_.history + step * layout_.problems);
        }
        layout_.save(group, point_, run_.phases, team_);
        return taken;
    }

private:
    static constexpr Index kMaxMemory = 64;
    static constexpr Index kWindow = 8;      // steps over which progress is judged
    static constexpr Real kLongestMove = 1;  // radians

    void round_more() {
        layout_.load_values(evaluator_.group, run_.variance, trial_, team_);
        const Rounding rounding{layout_,  evaluator_.codebook, team_, run_.order, trial_, point_,
                                freedom_, direction_};
        rounding.leave_free(run_.free_share);
        layout_.save_freedom(evaluator_.group, freedom_, run_.frozen);
    }

    Mask try_step(Index pairs, Vec reach, Vec& loss) {
        find_direction(pairs);
        const Vec longest = over_runs<true>(team_, length_, [this](Index first, Index end) {
            Vec peak{};
            for (Index i = first; i < end; ++i) peak = max(peak, abs(direction_[i]));
            return peak;
        });
        const Vec stride = -reach * kLongestMove / max(layout_.peak(longest), splat(kLongestMove));
        Vec *move = pair(moves_, pairs), *change = pair(changes_, pairs);
        team_.share_runs(length_, [=](Index first, Index end, Index) {
            for (Index i = first; i < end; ++i) {
                move[i] = direction_[i] * stride;
                trial_[i] = point_[i] + move[i];
            }
        });
        const Vec trial_loss = evaluator_.loss(trial_, false, freedom_, {});
        const Vec* trial_gradient = evaluator_.gradient();
        const Mask accepted = trial_loss < loss + Real(1e-4) * min(dot(gradient_, move), Vec{});
        team_.share_runs(length_, [=](Index first, Index end, Index) {
            for (Index i = first; i < end; ++i) {
                const Vec slope = trial_gradient[i] * freedom_[i];
                change[i] = slope - gradient_[i];
                gradient_[i] = select(accepted, slope, gradient_[i]);
                point_[i] = select(accepted, trial_[i], point_[i]);
            }
        });
        loss = select(accepted, trial_loss, loss);

        // A pair without clear positive curvature gets no weight.
        const Vec along = dot(move, change), change_energy = dot(change, change);
        const Mask convex =
            along > max(Real(1e-5) * sqrt(change_energy) * sqrt(dot(move, move)), splat(kTiny));
        weights_[pairs % memory_] = select(convex, safe_divide(splat(1), along), Vec{});
        curvature_scale_ = select(
            convex, safe_divide(along, change_energy),
            select(accepted, min(curvature_scale_ * 2, splat(Real(1e15))), curvature_scale_));
        return accepted;
    }

    // The two-loop recursion: direction = inverse Hessian * gradient. Each pass over the direction
    // also takes the dot product that the next pass needs.
    void find_direction(Index pairs) {
        Vec shares[kMaxMemory];
        Vec* const direction = direction_;
        const Index oldest = std::max<Index>(pairs - memory_, 0);
        std::memcpy(direction, gradient_, length_ * sizeof(Vec));
        Vec overlap = pairs ? dot(pair(moves_, pairs - 1), direction) : Vec{};
        for (Index k = pairs - 1; k >= oldest; --k) {
            shares[k - oldest] = weights_[k % memory_] * overlap;
            overlap = add_to_direction(pair(changes_, k), -shares[k - oldest],
                                       k > oldest ? pair(moves_, k - 1) : pair(changes_, k));
        }
        for (Index i = 0; i < length_; ++i) direction[i] *= curvature_scale_;
        overlap *= curvature_scale_;
        for (Index k = oldest; k < pairs; ++k) {
            const Vec factor = shares[k - oldest] - weights_[k % memory_] * overlap;
            overlap = add_to_direction(pair(moves_, k), factor,
                                       pair(changes_, std::min(k + 1, pairs - 1)));
        }
    }

    Vec* pair(Vec* ring, Index k) const { return ring + k % memory_ * length_; }

    // Returns the new direction's dot product with `next`.
    FASTSIM_NOINLINE Vec add_to_direction(const Vec* values, Vec factor, const Vec* next) {
        Vec* const direction = direction_;
        return sum_of_products(next, [=](Index i) { return direction[i] += factor * values[i]; });
    }

    FASTSIM_NOINLINE Vec dot(const Vec* a, const Vec* b) const {
        return sum_of_products(a, [b](Index i) { return b[i]; });
    }

    // Four sums in flight hide the latency of the multiply-add.
    template <class Other>
    FASTSIM_INLINE Vec sum_of_products(const Vec* values, const Other& other) const {
        return layout_.total(over_runs(team_, length_, [=](Index i, Index end) {
            const Other own = other;  // a copy may stay in registers
            Vec sums[4] = {};
            for (; i + 4 <= end; i += 4) {
                FASTSIM_UNROLL
                for (int k = 0; k < 4; ++k) sums[k] += own(i + k) * values[i + k];
            }
            for (; i < end; ++i) sums[0] += own(i) * values[i];
            return (sums[0] + sums[1]) + (sums[2] + sums[3]);
        }));
    }

    Evaluator& evaluator_;
    const Layout& layout_;
    const Team& team_;
    const Refinement& run_;
    const Index length_, memory_;
    Vec *const point_, *const gradient_, *const trial_, *const direction_, *const freedom_;
    Vec *const moves_, *const changes_;
    Vec weights_[kMaxMemory], curvature_scale_;
};
