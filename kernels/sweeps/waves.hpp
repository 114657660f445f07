// The waves in a stack that reflects, for one chunk of fields.
//
// At each layer one wave arrives on the front face and one on the back. A pass updates the back
// faces from the last layer to the first, then the front faces from the first to the last: block
// Gauss-Seidel, which adds two orders of reflection. Where that is slow, a pass becomes the
// operator of BiCGSTAB. Only a pass that changes next to nothing ends a solve.
#pragma once

#include "sweeps/fixed_point.hpp"
#include "sweeps/scratch.hpp"

class Waves {
public:
    Waves(const Route& route, const Layout& layout, int capacity)
        : route_(route), layout_(layout), fields_(2 * capacity * route.size),
          exponents_(route.layers), factors_(route.layers) {
        for (Index layer = 0, start = 0; layer < route.layers; start += route.atoms(layer++)) {
            const Reflector& reflector = route.reflectors[layer];
            coupled_ |= reflector.coupling[kFront].hop || reflector.coupling[kBack].hop;
            starts_.push_back(start);
        }
        // Without coupling, the front faces' waves alone decide what a pass gives.
        for (int face = 0; face < (coupled_ ? 2 : 1); ++face) {
            for (Index layer = 0; layer < route.layers; ++layer)
                unknowns_.planes.push_back(route.atoms(layer));
        }
        coupled_wave_ = Buffer<CVec>(coupled_ ? capacity * route.widest : 0);
    }

    // What arrives on one face of a layer, in the route's unit times 2 to the power `exponents`.
    CVec* arriving(Index layer, Face face) const {
        return &fields_[unknowns_.vectors * (face * route_.size + starts_[layer])];
    }
    const PerLane& exponents(Index layer) const { return exponents_[layer]; }

    // The next solve starts from nothing, and so does not depend on those before it.
    void forget() { warm_ = false; }

    // `source` is what the first hop delivers. Throws Unsettled.
    void solve(const CVec* source, int vectors, const Coefficients& atoms, const Scratch& scratch) {
        const Call call{source, atoms, scratch};
        unknowns_.vectors = vectors;
        // A warm start keeps the units of a cold one, which the waves may have outgrown.
        warm_ = (std::exchange(warm_, false) && settle(call, true)) || settle(call, false);
        if (!warm_) throw Unsettled();
    }

    // Sends what leaves the last layer through the last hop.
    void leave(CVec* output, Vec gain, const Coefficients& atoms, const Scratch& scratch) const {
        const Index last = route_.layers - 1;
        cross(last, kBack, *route_.ahead[last + 1], gain, output, {nullptr, atoms, scratch});
    }

private:
    // Of a pass's change, relative to the waves. Plain passes leave an error well below it, but a
    // resonant stack can leave one above, so BiCGSTAB goes further.
    static constexpr Real kTolerance = kSingle ? 1e-4 : 1e-12;
    static constexpr Real kKrylovTolerance = kSingle ? 2e-5 : 1e-12;
    static constexpr Real kShareOfStep = 1e-2;
    static constexpr Real kSlowestPass = 0.35;  // the ratio of successive changes
    static constexpr Index kCycles = 8, kProductsPerCycle = 400;

    struct Call {
        const CVec* source;  // null for the operator alone
        const Coefficients& atoms;
        const Scratch& scratch;
    };

    static constexpr Real square(Real x) { return x * x; }

    bool settle(const Call& call, bool warm) {
        const Index count = warm ? 0 : 2 * unknowns_.vectors * route_.size;
        std::memset(static_cast<void*>(fields_.data()), 0, count * sizeof(CVec));
        change_ = energy_ = PerField{};
        for (Index layer = 0; layer < route_.layers; ++layer) update(layer, kFront, call, !warm);
        first_energy_ = energy_;
        // The step that the atoms took moved the waves by this much. An error far below it is
        // nothing to an optimiser, and shrinks as its steps do.
        for (int v = 0; v < unknowns_.vectors; ++v)
            allowance_[v] = warm ? min(change_[v], energy_[v]) * square(kShareOfStep) : Vec{};
        return settle_by_passes(call) || settle_by_krylov(call);
    }

    PerField goal(Real tolerance) const {
        // Beside a chunk's strongest field, which is near 1, one this weak is nothing.
        constexpr Real kNothing = kTiny * Real(1e8);
        PerField goal{};
        for (int v = 0; v < unknowns_.vectors; ++v) {
            // Capped, or a wave that swells at a sharp resonance would excuse its own error.
            const Vec energy = min(energy_[v], first_energy_[v] * 100);
            goal[v] = max(allowance_[v], energy * square(tolerance) + kNothing);
        }
        return goal;
    }

    bool settled(Real tolerance) const {
        return within(change_, goal(tolerance), unknowns_.vectors) && !overflowed();
    }

    bool settle_by_passes(const Call& call) {
        pass(call);
        while (!settled(kTolerance)) {
            PerField expected = goal(kTolerance);
            for (int v = 0; v < unknowns_.vectors; ++v)
                expected[v] = max(expected[v], change_[v] * square(kSlowestPass));
            pass(call);
            if (!within(change_, expected, unknowns_.vectors) || overflowed()) return false;
        }
        return true;
    }

    bool settle_by_krylov(const Call& call) {
        BiCgStab krylov(unknowns_, fields_.data(),
                        call.scratch.room(BiCgStab::kArrays * unknowns_.size()));
        for (Index cycle = 0; cycle <= kCycles; ++cycle) {
            krylov.keep_guess();
            pass(call);
            if (settled(kKrylovTolerance)) return true;
            if (cycle == kCycles || overflowed()) break;
            // With a margin, for the residual that it tracks drifts from the true one.
            PerField aim = goal(kKrylovTolerance);
            for (Vec& limit : aim) limit *= Real(0.5);
            krylov.improve(aim, kProductsPerCycle,
                           [&] { pass({nullptr, call.atoms, call.scratch}); });
        }
        return false;
    }

    bool overflowed() const {
        for (int v = 0; v < unknowns_.vectors; ++v) {
            if (any(~(energy_[v] + change_[v] < std::numeric_limits<Real>::max()))) return true;
        }
        return false;
    }

    void pass(const Call& call) {
        call.scratch.crew.team.interrupt->check();
        change_ = energy_ = PerField{};
        for (Index layer = route_.layers - 1; layer >= 0; --layer) update(layer, kBack, call);
        for (Index layer = 0; layer < route_.layers; ++layer) update(layer, kFront, call);
    }

    // Renews the wave on one face: the neighbour's, and the layer's own that coupling returns.
    void update(Index layer, Face face, const Call& call, bool choose_unit = false) {
        const Index count = unknowns_.vectors * route_.atoms(layer);
        const bool measured = face == kFront || coupled_;
        CVec* fresh = measured ? call.scratch.spare(1) : arriving(layer, face);
        if (choose_unit) factors_[layer] = splat(1);
        if (!from_neighbour(layer, face, fresh, call))
            std::memset(static_cast<void*>(fresh), 0, count * sizeof(CVec));
        if (choose_unit) normalise(layer, fresh, count);
        if (const ScaledHop& coupling = route_.reflectors[layer].coupling[face]; coupling.hop) {
            const Real gain = Real(std::exp2(coupling.log2_scale + call.atoms.log2_scale()));
            cross(layer, face, *coupling.hop, splat(gain), coupled_wave_.data(), call);
            for (Index i = 0; i < count; ++i) store(fresh[i], fresh[i] + coupled_wave_[i]);
        }
        if (measured) replace(arriving(layer, face), fresh, route_.atoms(layer));
    }

    // False if nothing comes from that side.
    bool from_neighbour(Index layer, Face face, CVec* wave, const Call& call) const {
        if (face == kFront && layer == 0) {
            const Index count = call.source ? unknowns_.vectors * route_.atoms(0) : 0;
            for (Index i = 0; i < count; ++i) store(wave[i], call.source[i] * factors_[0]);
            return call.source;
        }
        if (face == kFront) {
            cross(layer - 1, kBack, *route_.ahead[layer], factors_[layer], wave, call);
            return true;
        }
        if (layer + 1 == route_.layers || !route_.reflectors[layer + 1].returning.hop) return false;
        const ScaledHop& link = route_.reflectors[layer + 1].returning;
        const Real round_trip = Real(std::exp2(link.log2_scale + 2 * call.atoms.log2_scale()));
        cross(layer + 1, kFront, *link.hop, round_trip / factors_[layer + 1], wave, call);
        return true;
    }

    // Sends what leaves one face of a layer, times `gain`, through a hop.
    void cross(Index layer, Face face, const Hop& hop, Vec gain, CVec* wave,
               const Call& call) const {
        const Reflector& reflector = route_.reflectors[layer];
        const Index first = route_.first_phase[layer];
        CVec* leaving = call.scratch.spare(0);
        specialise(Departure{route_.atoms(layer), arriving(layer, face),
                             call.atoms.values(first, route_.reflection_path[face]),
                             gain * reflector.through, splat(reflector.reflection) * gain},
                   {arriving(layer, Face(1 - face)), call.atoms.values(first, route_.through_path),
                    leaving, unknowns_.vectors, nullptr});
        hop.apply({leaving, call.scratch.no_layer(), wave, unknowns_.vectors,
                   call.scratch.hop.data(), layout_.half_empty()});
    }

    // What comes through from the other face, plus what this one reflects.
    struct Departure {
        Index count;
        const CVec* incident;
        Layer reflections;
        Vec through_factor;
        CVec reflection_factor;

        template <int Vectors, bool PerLane>
        void run(const Transfer t) const {
            const Departure d = *this;
            for (Index atom = 0; atom < d.count; ++atom) {
                const CVec through = t.layer.at<PerLane>(atom) * d.through_factor;
                const CVec reflection = d.reflections.at<PerLane>(atom) * d.reflection_factor;
                FASTSIM_UNROLL
                for (int v = 0; v < Vectors; ++v) {
                    const Index i = v * d.count + atom;
                    store(t.out[i], multiply_add(reflection, d.incident[i], through * t.in[i]));
                }
            }
        }
    };

    void replace(CVec* wave, const CVec* fresh, Index count) {
        for (int v = 0; v < unknowns_.vectors; ++v, wave += count, fresh += count) {
            CVec change{}, energy{};  // by parts, which makes four short chains of additions
            for (Index i = 0; i < count; ++i) {
                const CVec z = fresh[i], step = z - wave[i];
                change = {change.re + step.re * step.re, change.im + step.im * step.im};
                energy = {energy.re + z.re * z.re, energy.im + z.im * z.im};
                store(wave[i], z);
            }
            change_[v] += change.re + change.im, energy_[v] += energy.re + energy.im;
        }
    }

    // Each layer gets the unit that brings the direct wave near 1. That keeps deep stacks in
    // range, and gives every layer a like weight in the test of convergence.
    void normalise(Index layer, CVec* wave, Index count) {
        Vec peak{};
        for (Index i = 0; i < count; ++i) peak = max(peak, max(abs(wave[i].re), abs(wave[i].im)));
        peak = layout_.peak(peak);
        for (int lane = 0; lane < kLanes; ++lane) {
            const int exponent = std::isnormal(peak[lane]) ? std::ilogb(peak[lane]) : 0;
            factors_[layer][lane] = std::ldexp(Real(1), -exponent);
            exponents_[layer][lane] = exponent + (layer ? exponents_[layer - 1][lane] : 0);
        }
        for (Index i = 0; i < count; ++i) store(wave[i], wave[i] * factors_[layer]);
    }

    const Route& route_;
    const Layout& layout_;
    Buffer<CVec> fields_;  // every front face, then every back face
    Buffer<CVec> coupled_wave_;
    List<Index> starts_;
    List<PerLane> exponents_;
    Buffer<Vec> factors_;  // from the unit of the layer before
    Unknowns unknowns_;
    PerField change_{}, energy_{};  // squared norms, of the last pass
    PerField first_energy_{}, allowance_{};
    bool coupled_ = false, warm_ = false;
};
