// What stands in for both sweeps when a stack reflects.
//
// By reciprocity, the adjoint is the transposed stack lit from the far end. A change dS of one
// atom's S-matrix then changes the loss by Re(adjoint arrivals^T dS arrivals), over its two faces.
#pragma once

#include "sweeps/waves.hpp"

class ReflectingSweep {
public:
    ReflectingSweep(const Route& route, const Layout& layout, int capacity)
        : route_(route), layout_(layout), capacity_(capacity), waves_(route, layout, capacity) {}

    // The next solve starts from nothing, and each after it from the one before.
    void begin_steps() {
        warm_ = true;
        waves_.forget();
        if (adjoint_) adjoint_->forget();
    }

    const Waves& waves() const { return waves_; }

    // The output is in the unit of the last layer's waves.
    void forward(const CVec* source, CVec* output, int vectors, const Coefficients& atoms,
                 const Scratch& scratch) {
        if (!warm_) waves_.forget();
        waves_.solve(source, vectors, atoms, scratch);
        waves_.leave(output, splat(1), atoms, scratch);
    }

    // As Sweep::backward.
    const CVec* backward(const CVec* seed, int vectors, const Coefficients& atoms,
                         const Scratch& scratch, bool to_sources, Vec* gradient, Vec* radial) {
        const Index last = route_.layers - 1;
        if (!adjoint_) {
            adjoint_.reset(new Waves(*route_.opposite, layout_, capacity_));
            entering_ = Buffer<CVec>(capacity_ * route_.atoms(last));
        }
        if (!warm_) adjoint_->forget();
        route_.back[last + 1]->apply(
            {seed, scratch.no_layer(), entering_.data(), vectors, scratch.hop.data()});
        adjoint_->solve(entering_.data(), vectors, atoms, scratch);
        for (Index layer = 0; layer <= last; ++layer)
            correlate(layer, vectors, atoms, gradient, radial);
        if (!to_sources) return nullptr;
        CVec* at_sources = scratch.spare(1);
        adjoint_->leave(at_sources, unit(PerLane{}, adjoint_->exponents(last)), atoms, scratch);
        return at_sources;
    }

private:
    // From the product of two fields' units to the output's.
    Vec unit(const PerLane& first, const PerLane& second) const {
        const PerLane& output = waves_.exponents(route_.layers - 1);
        Vec factor;
        for (int lane = 0; lane < kLanes; ++lane)
            factor[lane] = Real(std::exp2(first[lane] + second[lane] - output[lane]));
        return factor;
    }

    void correlate(Index layer, int vectors, const Coefficients& atoms, Vec* gradient,
                   Vec* radial) const {
        // The adjoint meets the layers in reverse, and each from behind.
        const Index mirrored = route_.layers - 1 - layer, first = route_.first_phase[layer];
        const Reflector& reflector = route_.reflectors[layer];
        const Vec scale = unit(waves_.exponents(layer), adjoint_->exponents(mirrored));
        specialise(
            Correlation{route_.atoms(layer),
                        {waves_.arriving(layer, kFront), waves_.arriving(layer, kBack)},
                        {adjoint_->arriving(mirrored, kBack), adjoint_->arriving(mirrored, kFront)},
                        {atoms.slopes(first, route_.reflection_path[kFront]),
                         atoms.slopes(first, route_.reflection_path[kBack])},
                        scale * reflector.through,
                        splat(reflector.reflection) * scale,
                        Layout::reals(gradient) + first * layout_.width,
                        radial ? Layout::reals(radial) + first * layout_.width : nullptr},
            {nullptr, atoms.slopes(first, route_.through_path), nullptr, vectors, nullptr});
    }

    struct Correlation {
        Index count;
        const CVec *wave[2], *adjoint[2];  // by the face that they arrive on
        Layer reflections[2];
        Vec through_factor;
        CVec reflection_factor;
        Real *gradient, *radial;

        template <int Vectors, bool PerLane>
        void run(const Transfer t) const {
            const Correlation c = *this;
            for (Index atom = 0; atom < c.count; ++atom) {
                CVec through{}, reflected[2] = {};
                for (Index i = atom; i < Vectors * c.count; i += c.count) {
                    FASTSIM_UNROLL
                    for (int face = 0; face < 2; ++face) {
                        const CVec wave = c.wave[face][i];
                        through = multiply_add(wave, c.adjoint[1 - face][i], through);
                        reflected[face] = multiply_add(wave, c.adjoint[face][i], reflected[face]);
                    }
                }
                const CVec back = reflected[kFront] * c.reflections[kFront].at<PerLane>(atom) +
                                  reflected[kBack] * c.reflections[kBack].at<PerLane>(atom);
                const CVec sum =
                    multiply_add(back, c.reflection_factor,
                                 through * t.layer.at<PerLane>(atom) * c.through_factor);
                put_derivatives<PerLane>(sum, atom, c.gradient, c.radial);
            }
        }
    };

    const Route& route_;
    const Layout& layout_;
    const int capacity_;
    Waves waves_;
    Owned<Waves> adjoint_;  // made by the first gradient
    Buffer<CVec> entering_;
    bool warm_ = false;
};
