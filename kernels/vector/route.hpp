// A cascade's hops, packed once, in the order of travel from either end.
#pragma once

#include "convolution_hop.hpp"
#include "matrix_hops.hpp"

// Hop i leads to plane i. Planes 0 to layers - 1 carry phases, and plane `layers` is the far end.
struct Route {
    std::vector<const Hop*> ahead, back;  // back[i] is the transpose of ahead[i]
    std::vector<double> log2_scale;       // of the hops up to each plane
    std::vector<Index> first_phase;       // of each layer, in the stack's vector of phases
    Index layers = 0, size = 0, widest = 0, scratch_size = 0;

    Index sources() const { return ahead[0]->inputs; }
    Index atoms(Index plane) const { return ahead[plane]->outputs; }
    Index ends() const { return atoms(layers); }

    void append(const Hop* hop, const Hop* transposed, double scale) {
        ahead.push_back(hop);
        back.push_back(transposed);
        log2_scale.push_back(scale + (log2_scale.empty() ? 0 : log2_scale.back()));
        widest = std::max({widest, hop->inputs, hop->outputs});
        scratch_size = std::max({scratch_size, hop->scratch_size, transposed->scratch_size});
    }
};

class PackedHops {
public:
    explicit PackedHops(const CascadeSpec& spec) {
        for (const HopSpec& hop : spec.specs) {
            std::unique_ptr<Hop> packed = pack(hop);
            if (hop.plus >= 0)
                packed.reset(new SumHop(hop, std::move(packed), *hops_.at(hop.plus)));
            hops_.push_back(std::move(packed));
        }
        for (auto use = spec.hops.begin(); use != spec.hops.end(); ++use) {
            forward_.append(hop(use->forward), hop(use->transposed), use->log2_scale);
        }
        for (auto use = spec.hops.rbegin(); use != spec.hops.rend(); ++use) {
            transposed_.append(hop(use->transposed), hop(use->forward), use->log2_scale);
        }
        forward_.layers = transposed_.layers = Index(spec.hops.size()) - 1;
        for (Index layer = 0; layer < forward_.layers; ++layer) {
            forward_.first_phase.push_back(forward_.size);
            forward_.size += forward_.atoms(layer);
        }
        transposed_.size = forward_.size;
        transposed_.first_phase.assign(forward_.first_phase.rbegin(), forward_.first_phase.rend());
    }

    const Route& route(bool transposed) const { return transposed ? transposed_ : forward_; }

private:
    static std::unique_ptr<Hop> pack(const HopSpec& spec) {
        switch (spec.kind) {
            case HopKind::blocks: return std::unique_ptr<Hop>(new BlockHop(spec));
            case HopKind::mirror: return std::unique_ptr<Hop>(new MirrorHop(spec));
            case HopKind::convolution:
                return std::unique_ptr<Hop>(new ConvolutionHop<FftColumns>(spec));
            case HopKind::hybrid:
                return std::unique_ptr<Hop>(new ConvolutionHop<MirrorColumns>(spec));
            default: return std::unique_ptr<Hop>(new IdentityHop(spec));
        }
    }

    const Hop* hop(Index spec) const { return hops_.at(spec).get(); }

    std::vector<std::unique_ptr<Hop>> hops_;
    Route forward_, transposed_;
};
