// Solves x = K x + c for an operator that can only be applied, in every lane at once.
#pragma once

#include "hops/hop.hpp"

// One number for each field of a chunk.
using PerField = std::array<Vec, kChunk>;

// A chunk's fields on several planes. Each plane's lie together, one vector after another.
struct Unknowns {
    List<Index> planes;  // how many atoms each has
    int vectors = 0;

    Index size() const {
        Index atoms = 0;
        for (Index count : planes) atoms += count;
        return atoms * vectors;
    }

    template <class Visit>
    FASTSIM_INLINE void each(int vector, const Visit& visit) const {
        Index start = 0;
        for (Index count : planes) {
            for (Index i = start + vector * count, end = i + count; i < end; ++i) visit(i);
            start += vectors * count;
        }
    }
};

inline bool within(const PerField& values, const PerField& limits, int vectors) {
    for (int v = 0; v < vectors; ++v) {
        if (any(~(values[v] <= limits[v]))) return false;
    }
    return true;
}

// Van der Vorst's BiCGSTAB. On these systems it needs about as few products as GMRES, and its
// memory does not grow with them. Each field has its own coefficients, and rests once it is done.
class BiCgStab {
public:
    static constexpr Index kArrays = 5;

    // `room` holds kArrays sets of unknowns, and the operator acts in place on `work`.
    BiCgStab(const Unknowns& unknowns, CVec* work, CVec* room)
        : unknowns_(unknowns), size_(unknowns.size()), work_(work), x_(room), residual_(x_ + size_),
          shadow_(residual_ + size_), direction_(shadow_ + size_), image_(direction_ + size_) {}

    // Takes `work` as the guess. The caller then replaces it with K work + c, and calls `improve`.
    void keep_guess() { copy(work_, x_); }

    // Leaves a better x in `work`, ideally with |residual|^2 below `goal`. `apply` is K.
    template <class Apply>
    void improve(const PerField& goal, Index most_products, const Apply& apply) {
        for (int v = 0; v < unknowns_.vectors; ++v) start(v);
        for (Index products = 0; products < most_products; products += 2) {
            if (done(goal)) break;
            apply();
            for (int v = 0; v < unknowns_.vectors; ++v) follow_direction(v, goal[v]);
            if (done(goal)) break;
            apply();
            for (int v = 0; v < unknowns_.vectors; ++v) stabilise(v, goal[v]);
        }
        copy(x_, work_);
    }

private:
    // Also when a residual is NaN, which no further step mends.
    bool done(const PerField& goal) const {
        for (int v = 0; v < unknowns_.vectors; ++v) {
            if (any(left_[v] > goal[v])) return false;
        }
        return true;
    }

    void start(int v) {
        Vec left{};
        unknowns_.each(v, [&](Index i) {
            const CVec r = work_[i] - x_[i];
            store(residual_[i], r), store(shadow_[i], r), store(direction_[i], r);
            store(work_[i], r);
            left += norm(r);
        });
        left_[v] = left;
        overlap_[v] = {left, Vec{}};
    }

    // `work` comes as K direction, and leaves as the new residual.
    void follow_direction(int v, Vec goal) {
        CVec overlap{};
        unknowns_.each(v, [&](Index i) {
            store(image_[i], direction_[i] - work_[i]);
            overlap = overlap + times_conj(image_[i], shadow_[i]);
        });
        const CVec step = step_[v] = quotient(overlap_[v], overlap, left_[v] > goal);
        Vec left{};
        unknowns_.each(v, [&](Index i) {
            const CVec r = residual_[i] - step * image_[i];
            store(x_[i], multiply_add(step, direction_[i], x_[i]));
            store(residual_[i], r), store(work_[i], r);
            left += norm(r);
        });
        left_[v] = left;
    }

    // `work` comes as K residual, and leaves as the new direction.
    void stabilise(int v, Vec goal) {
        CVec along{}, overlap{};
        Vec length{}, left{};
        unknowns_.each(v, [&](Index i) {
            const CVec image = residual_[i] - work_[i];
            along = along + times_conj(residual_[i], image);
            length += norm(image);
        });
        const Mask open = left_[v] > goal;
        const CVec step = quotient(along, {length, Vec{}}, open);
        unknowns_.each(v, [&](Index i) {
            const CVec r = residual_[i] - step * (residual_[i] - work_[i]);
            store(x_[i], multiply_add(step, residual_[i], x_[i]));
            store(residual_[i], r);
            overlap = overlap + times_conj(r, shadow_[i]);
            left += norm(r);
        });
        const CVec turn = quotient(overlap, overlap_[v], open) * quotient(step_[v], step, open);
        unknowns_.each(v, [&](Index i) {
            const CVec next = multiply_add(turn, direction_[i] - step * image_[i], residual_[i]);
            store(direction_[i], next), store(work_[i], next);
        });
        left_[v] = left, overlap_[v] = overlap;
    }

    // Zero for a field that is done or has broken down. Scaled, since |bottom|^2 may underflow.
    static CVec quotient(CVec top, CVec bottom, Mask open) {
        const Vec unit = safe_divide(splat(1), max(abs(bottom.re), abs(bottom.im)));
        const CVec scaled = bottom * unit;
        return times_conj(top, scaled) * select(open, safe_divide(unit, norm(scaled)), Vec{});
    }

    void copy(const CVec* from, CVec* to) const {
        std::memcpy(static_cast<void*>(to), from, size_ * sizeof(CVec));
    }

    const Unknowns& unknowns_;
    const Index size_;
    CVec *const work_, *const x_, *const residual_, *const shadow_, *const direction_,
                                                                        *const image_;
    PerField left_{};  // |residual|^2
    std::array<CVec, kChunk> overlap_{}, step_{};
};
