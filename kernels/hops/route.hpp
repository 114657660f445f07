// A cascade's hops, packed once, in the order of travel from either end.
#pragma once

#include "hops/atom_lane_convolution.hpp"
#include "hops/atom_lane_products.hpp"
#include "hops/hybrid_hop.hpp"
#include "hops/matrix_hops.hpp"

// Of a layer. The front one looks towards the sources.
enum Face { kFront, kBack };

// A hop that only reflected waves cross; null if there is none.
struct ScaledHop {
    const Hop* hop = nullptr;
    double log2_scale = 0;
};

// A ReflectorSpec, as a route meets it.
struct Reflector {
    Real through;
    Scalar reflection;
    ScaledHop returning, coupling[2];
};

// Hop i leads to plane i. Planes 0 to layers - 1 carry phases, and plane `layers` is the far end.
struct Route {
    List<const Hop*> ahead, back;            // back[i] is the transpose of ahead[i]
    List<double> log2_scale;                 // of the hops up to each plane
    List<Index> first_phase;                 // of each layer, in the stack's vector of phases
    const Complex128* atom_gains = nullptr;  // optional: (size)
    bool atoms_in_lanes = false;
    Index layers = 0, size = 0;
    Index widest = 0, scratch_size = 0, member_room = 0;  // in vectors

    List<Reflector> reflectors;       // of each layer; empty if nothing reflects
    const Route* opposite = nullptr;  // the transposed route
    // How many coefficients each atom has, and which of them serve here.
    Index paths = 1, through_path = 0, reflection_path[2] = {0, 0};

    bool reflects() const { return !reflectors.empty(); }
    Index sources() const { return ahead[0]->inputs; }
    Index atoms(Index plane) const { return ahead[plane]->outputs; }
    Index ends() const { return atoms(layers); }
    // The same in the vectors of a field.
    Index source_length() const { return ahead[0]->input_length; }
    Index length(Index plane) const { return ahead[plane]->output_length; }
    Index end_length() const { return length(layers); }

    void append(const Hop* hop, const Hop* transposed, double scale) {
        ahead.push_back(hop);
        back.push_back(transposed);
        log2_scale.push_back(scale + (log2_scale.empty() ? 0 : log2_scale.back()));
        widest = std::max({widest, hop->input_length, hop->output_length});
        scratch_size = std::max({scratch_size, hop->scratch_size, transposed->scratch_size});
    }
};

class PackedHops {
public:
    FASTSIM_SETUP explicit PackedHops(const CascadeSpec& spec) {
        if (spec.atoms_in_lanes && !spec.reflectors.empty())
            throw std::invalid_argument("reflections need fields in the lanes");
        Index member_room = 0;
        for (const HopSpec& hop : spec.specs) {
            Owned<Hop> packed = spec.atoms_in_lanes ? pack_for_atom_lanes(hop) : pack(hop);
            if (hop.plus >= 0)
                packed.reset(new SumHop(hop, std::move(packed), *hops_.at(hop.plus)));
            if (hop.before >= 0)
                packed.reset(new SeriesHop(*hops_.at(hop.before), std::move(packed)));
            member_room = std::max(member_room, packed->member_room);
            hops_.push_back(std::move(packed));
        }
        // One scratch serves every band, whose given matrices may have other forms.
        Index scratch_size = 0;
        for (const std::vector<HopUse>& uses : spec.bands) {
            routes_.push_back(both_ways(uses));
            if (!spec.reflectors.empty()) add_reflectors(spec, bands() - 1);
            scratch_size = std::max(scratch_size, routes_.back()[0].scratch_size);
        }
        for (Index atom = 0; spec.atom_gains && atom < route(false).size; ++atom)
            atom_gains_.push_back(spec.atom_gains[atom]);
        for (auto& pair : routes_) {
            for (Route& each : pair) {
                each.scratch_size = scratch_size, each.member_room = member_room;
                each.atoms_in_lanes = spec.atoms_in_lanes;
                each.opposite = &pair[&each == &pair[0]];
                each.atom_gains = spec.atom_gains ? atom_gains_.data() : nullptr;
            }
        }
    }

    Index bands() const { return Index(routes_.size()); }
    const Route& route(bool transposed, Index band = 0) const {
        return routes_.at(band)[transposed];
    }

private:
    std::array<Route, 2> both_ways(const std::vector<HopUse>& uses) const {
        Route forward, transposed;
        for (auto use = uses.begin(); use != uses.end(); ++use) {
            forward.append(hop(use->forward), hop(use->transposed), use->log2_scale);
        }
        for (auto use = uses.rbegin(); use != uses.rend(); ++use) {
            transposed.append(hop(use->transposed), hop(use->forward), use->log2_scale);
        }
        forward.layers = transposed.layers = Index(uses.size()) - 1;
        for (Index layer = 0; layer < forward.layers; ++layer) {
            forward.first_phase.push_back(forward.size);
            forward.size += forward.atoms(layer);
        }
        transposed.size = forward.size;
        for (Index layer = forward.layers - 1; layer >= 0; --layer)
            transposed.first_phase.push_back(forward.first_phase[layer]);
        return {std::move(forward), std::move(transposed)};
    }

    void add_reflectors(const CascadeSpec& spec, Index band) {
        Route &forward = routes_[band][0], &transposed = routes_[band][1];
        const auto link = [&](const HopUse& use, bool transpose) {
            if (use.forward < 0) return ScaledHop{};
            const Hop* packed = hop(transpose ? use.transposed : use.forward);
            forward.scratch_size = std::max(forward.scratch_size, packed->scratch_size);
            return ScaledHop{packed, use.log2_scale};
        };
        const std::vector<ReflectorSpec>& layers = spec.reflectors.at(band);
        for (Index i = 0, count = forward.layers; i < count; ++i) {
            const ReflectorSpec &own = layers.at(i), &mirrored = layers.at(count - 1 - i);
            forward.reflectors.push_back(
                {Real(own.through),
                 narrow(own.reflection),
                 link(own.returning, false),
                 {link(own.front_coupling, false), link(own.back_coupling, false)}});
            transposed.reflectors.push_back(
                {Real(mirrored.through),
                 narrow(mirrored.reflection),
                 i ? link(layers[count - i].returning, true) : ScaledHop{},
                 {link(mirrored.back_coupling, true), link(mirrored.front_coupling, true)}});
        }
        forward.paths = transposed.paths = spec.paths;
        if (spec.paths == 1) return;
        const Index first = 3 * band % spec.paths;
        forward.through_path = transposed.through_path = first;
        forward.reflection_path[kFront] = transposed.reflection_path[kBack] = first + 1;
        forward.reflection_path[kBack] = transposed.reflection_path[kFront] = first + 2;
    }

    static Owned<Hop> pack(const HopSpec& spec) {
        switch (spec.kind) {
            case HopKind::blocks: return Owned<Hop>(new BlockHop(spec));
            case HopKind::mirror: return Owned<Hop>(new MirrorHop(spec));
            case HopKind::convolution: return Owned<Hop>(new ConvolutionHop(spec));
            case HopKind::hybrid: return Owned<Hop>(new HybridHop(spec));
            default: return Owned<Hop>(new IdentityHop(spec));
        }
    }

    static Owned<Hop> pack_for_atom_lanes(const HopSpec& spec) {
        if (spec.plus >= 0 || spec.kind == HopKind::mirror || spec.kind == HopKind::hybrid)
            throw std::invalid_argument("this form of a hop needs fields in the lanes");
        if (spec.kind == HopKind::blocks) return Owned<Hop>(new AtomLaneMatrix(spec));
        if (spec.kind == HopKind::convolution) return Owned<Hop>(new AtomLaneConvolution(spec));
        return Owned<Hop>(new AtomLaneIdentity(spec));
    }

    const Hop* hop(Index spec) const { return hops_.at(spec).get(); }

    List<Owned<Hop>> hops_;
    List<std::array<Route, 2>> routes_;  // of each band: forward, and transposed
    List<Complex128> atom_gains_;
};
