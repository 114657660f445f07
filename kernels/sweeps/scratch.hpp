// What a thread needs besides the fields.
#pragma once

#include "sweeps/coefficients.hpp"

struct Scratch {
    explicit Scratch(const Route& route)
        : hop(route.scratch_size), adjoint(2 * kChunk * route.widest), unit(2 * route.widest),
          widest(route.widest) {
        std::fill_n(unit.data(), widest, Real(1));
    }

    Layer no_layer() const { return {unit.data(), unit.data() + widest, false}; }
    CVec* spare(Index which) const { return &adjoint[which % 2 * kChunk * widest]; }
    // For a Krylov method, or else for the fields of sweeps that take turns.
    CVec* room(Index count) const {
        if (grown.size() < count) grown = Buffer<CVec>(count);
        return grown.data();
    }

    Buffer<Vec> hop;
    Buffer<CVec> adjoint;
    Buffer<Real> unit;
    Index widest;
    mutable Buffer<CVec> grown;
    Interrupt* interrupt = nullptr;  // of the running call, for sweeps that repeat
};

using PerLane = std::array<double, kLanes>;

// `sum` is an atom's field times its adjoint times its slope, in each lane. `radial` may be null.
template <bool PerLane>
FASTSIM_INLINE void put_derivatives(CVec sum, Index atom, Real* gradient, Real* radial) {
    if constexpr (PerLane) {
        reinterpret_cast<Vec*>(gradient)[atom] = -sum.im;
        if (radial) reinterpret_cast<Vec*>(radial)[atom] = sum.re;
    } else {
        gradient[atom] = sum_lanes(-sum.im)[0];
        if (radial) radial[atom] = sum_lanes(sum.re)[0];
    }
}
