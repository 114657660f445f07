// What a thread needs besides the fields.
#pragma once

#include "sweeps/coefficients.hpp"

struct Scratch {
    // For up to `vectors` at once, and a crew of so many threads.
    FASTSIM_SETUP Scratch(const Route& route, int vectors, int crew_size)
        : hop(route.scratch_size), adjoint(2 * vectors * route.widest), unit(2 * route.widest),
          widest(route.widest), crew{{crew_size}, Buffer<Vec>(crew_size * route.member_room)} {
        std::fill_n(unit.data(), widest, Real(1));
    }

    Layer no_layer() const { return {unit.data(), unit.data() + widest, false}; }
    CVec* spare(Index which) const { return &adjoint[which % 2 * adjoint.size() / 2]; }
    // For a Krylov method, or else for the fields of sweeps that take turns.
    CVec* room(Index count) const {
        if (grown.size() < count) grown = Buffer<CVec>(count);
        return grown.data();
    }

    Buffer<Vec> hop;
    Buffer<CVec> adjoint;
    Buffer<Real> unit;
    Index widest;
    Crew crew;  // with the running call's interrupt
    mutable Buffer<CVec> grown;
};

using PerLane = std::array<double, kLanes>;

// `sum` is an atom's field times its adjoint times its slope, in each lane. `radial` may be null.
template <bool PerLane>
FASTSIM_INLINE void put_derivatives(CVec sum, Index atom, Real* gradient, Real* radial) {
    if constexpr (PerLane) {
        store_unaligned(gradient + atom * kLanes, -sum.im);
        if (radial) store_unaligned(radial + atom * kLanes, sum.re);
    } else {
        gradient[atom] = sum_lanes(-sum.im)[0];
        if (radial) radial[atom] = sum_lanes(sum.re)[0];
    }
}
