// One thread's share of a propagation: from the caller's arrays, through sweeps, and back.
#pragma once

#include "simd/rows.hpp"
#include "sweeps/sweep.hpp"

// The shape of a request, and how it is cut up.
//
// A piece is one chunk of a group's fields in one band, and a task is a run of a group's pieces.
// The tasks of a group are its strips, each with a partial gradient of its own. Their number does
// not depend on the threads, so neither does the order of the sums.
struct Workload {
    static constexpr Index kTasks = 16;

    const PackedHops& hops;
    const bool transposed, coefficients;
    const Layout layout;
    const Index pieces, strips;  // of one group
    const Index tasks;

    Workload(const PackedHops& hops, const Propagation& request)
        : hops(hops), transposed(request.transposed), coefficients(request.coefficients),
          layout(route(0), request.problems, request.fields), pieces(hops.bands() * layout.chunks),
          strips(layout.crewed ? 1 : std::min(pieces, ceil_div(kTasks, layout.groups))),
          tasks(strips * layout.groups) {}

    bool fits(const Propagation& request) const {
        return transposed == request.transposed && coefficients == bool(request.coefficients) &&
               layout.problems == request.problems && layout.fields == request.fields;
    }

    const Route& route(Index band) const { return hops.route(transposed, band); }
    Index first_piece(Index strip) const { return strip * pieces / strips; }
};

// What a task's forward sweeps leave for their adjoints.
struct Trail {
    struct Piece {
        Index band;
        Sweep sweep;
        PerLane input_scale;  // the exponent that was taken out of the inputs
    };

    explicit Trail(const Workload& load) : atoms(load.layout, load.coefficients, load.route(0)) {}

    static double bytes(const Workload& load) {
        const Route& route = load.route(0);
        const double per_atom = sizeof(Vec) * double(load.layout.length);
        // Reflections need the waves on both faces of a layer, and the adjoint's too.
        const double atoms = (route.reflects() ? 6.0 : 1.0) * route.size + route.ends();
        const double fields = sizeof(CVec) * atoms / (route.atoms_in_lanes ? kLanes : 1) *
                              load.layout.largest_chunk();
        const double scales =
            (sizeof(Vec) + sizeof(PerLane) + sizeof(Index)) * (route.layers + 8.0);
        return (load.coefficients ? 6 : 4) * per_atom +
               ceil_div(load.pieces, load.strips) * (fields + scales + per_atom);
    }

    Coefficients atoms;
    List<Owned<Piece>> pieces;
};

class PropagationWorker {
public:
    PropagationWorker(const Workload& load, int crew_size)
        : load_(load), layout_(load.layout),
          scratch_(load.route(0), layout_.largest_chunk(), crew_size),
          per_atom_(layout_.length + 1) {}

    // Sweeps forward onto `kept`, unless it is `recalled` and holds those sweeps already. Without
    // it, one piece's room serves for all. A cotangent's gradient is written to `gradient`.
    void run(const Propagation& request, Index task, Trail* kept, bool recalled, double* gradient,
             Interrupt& interrupt) {
        if (!kept && !own_) own_.reset(new Trail(load_));
        Trail& trail = kept ? *kept : *own_;
        const Index strip = task % load_.strips;
        const Index first = load_.first_piece(strip), end = load_.first_piece(strip + 1);
        group_ = task / load_.strips;
        scratch_.crew.team.interrupt = &interrupt;
        if (!recalled) load_atoms(request, trail.atoms);
        trail.pieces.resize(kept ? end - first : 1);
        for (Index index = first; index < end; ++index) {
            interrupt.check();
            const Index chunk = index % layout_.chunks;
            band_ = index / layout_.chunks;
            first_vector_ = layout_.first_vector(chunk);
            vectors_ = layout_.chunk_vectors(chunk);
            auto& piece = trail.pieces[kept ? index - first : 0];
            if (!piece || piece->band != band_) {
                const int room = kept ? vectors_ : layout_.largest_chunk();
                piece.reset(new Trail::Piece{band_, Sweep(route(), layout_, room), {}});
            }
            piece->sweep.vectors = vectors_;
            if (!recalled) forward(request, trail.atoms, *piece);
            if (request.cotangent.data)
                backward(request, trail.atoms, *piece, gradient, index > first);
        }
    }

private:
    const Route& route() const { return load_.route(band_); }

    void load_atoms(const Propagation& request, Coefficients& atoms) {
        if (request.coefficients) return atoms.load(group_, request.coefficients);
        layout_.load_phases(group_, request.phases, per_atom_.data(), scratch_.crew.team);
        atoms.set(per_atom_.data(), continuous_, scratch_.crew.team);
    }

    void forward(const Propagation& request, const Coefficients& atoms, Trail::Piece& piece) {
        Sweep& sweep = piece.sweep;
        if (request.inputs.data) {
            piece.input_scale = pack(request.inputs, route().sources(), 1, scratch_.spare(0));
            sweep.enter(scratch_.spare(0), scratch_);
        } else {
            piece.input_scale = {};
            sweep.enter_identity(first_vector_, scratch_);
        }
        sweep.forward(atoms, scratch_);
        for (Index plane = 0; request.arrivals.data && plane < route().layers; ++plane) {
            unpack(sweep.field(plane), route().atoms(plane), 1, field_scale(piece, plane),
                   request.arrivals, route().first_phase[plane]);
        }
        if (request.outputs.data) {
            unpack(sweep.output(), route().ends(), 1, field_scale(piece, route().layers),
                   request.outputs);
        }
    }

    static PerLane field_scale(const Trail::Piece& piece, Index plane) {
        PerLane scale = piece.input_scale;
        for (int lane = 0; lane < kLanes; ++lane)
            scale[lane] += piece.sweep.log2_scale(plane, lane);
        return scale;
    }

    void backward(const Propagation& request, const Coefficients& atoms, Trail::Piece& piece,
                  double* gradient, bool add) {
        Sweep& sweep = piece.sweep;
        PerLane scale = pack(request.cotangent, route().ends(), -1, sweep.output());
        Vec* radial = request.coefficients ? per_atom_.data() : nullptr;
        const CVec* at_sources =
            sweep.backward(atoms, scratch_, request.input_gradient.data, radial);
        for (int lane = 0; lane < kLanes; ++lane) scale[lane] += sweep.log2_adjoint_scale(lane);
        if (request.input_gradient.data)
            unpack(at_sources, route().sources(), -1, scale, request.input_gradient);
        for (int lane = 0; lane < kLanes; ++lane) scale[lane] += piece.input_scale[lane];
        write_gradient(sweep.gradient.data(), radial, scale, gradient, add);
    }

    // With `radial`, the two are the imaginary and real parts of a complex gradient.
    void write_gradient(Vec* angular, Vec* radial, const PerLane& log2_scale, double* total,
                        bool add) const {
        const Index size = layout_.size, count = radial ? 2 * size : size;
        if (layout_.per_lane) {
            Rows<double> rows{{}, {}, count};
            for (int lane = 0; lane < layout_.filled(group_); ++lane) {
                rows.starts[lane] = total + layout_.problem(group_, lane) * count;
                rows.scales[lane] = std::exp2(log2_scale[lane]);
            }
            const Columns columns = radial ? Columns{radial, angular} : Columns::of(angular);
            return add ? rows.write<true>(columns) : rows.write<false>(columns);
        }
        const double scale = std::exp2(log2_scale[0]);
        const Real *im = Layout::reals(angular), *re = Layout::reals(radial);
        double* row = total + group_ * count;
        scratch_.crew.team.share_runs(layout_.length, [=](Index first, Index end, Index) {
            first *= kLanes, end = std::min(end * kLanes, size);
            if (!add) std::fill(row + first * (count / size), row + end * (count / size), 0.0);
            if (!re) {
                for (Index atom = first; atom < end; ++atom) row[atom] += scale * im[atom];
                return;
            }
            for (Index atom = first; atom < end; ++atom)
                row[2 * atom] += scale * re[atom], row[2 * atom + 1] += scale * im[atom];
        });
    }

    Index length_of(Index atoms) const {
        return layout_.atoms_in_lanes ? ceil_div(atoms, kLanes) : atoms;
    }

    // The fields that one vector of the piece holds.
    template <class Stored>
    Rows<Stored> rows(const FieldArray& array, int v, Index first_atom, Index atoms) const {
        Rows<Stored> found{{}, {}, 2 * atoms, 2 * array.atom_stride, layout_.atoms_in_lanes};
        for (int lane = 0; lane < layout_.rows(); ++lane) {
            const Index field = layout_.field(first_vector_ + v, lane), slot = layout_.slot(lane);
            if (field >= layout_.fields || slot >= layout_.filled(group_)) continue;
            const Index place =
                array.place(layout_.problem(group_, slot), band_, field, first_atom);
            found.starts[lane] = static_cast<Stored*>(array.data) + 2 * place;
        }
        return found;
    }

    // Brings each problem's fields to a size near 1, and returns the exponent that was taken out.
    PerLane pack(const FieldArray& array, Index atoms, Real sign, CVec* packed) const {
        return array.single ? pack_as<float>(array, atoms, sign, packed)
                            : pack_as<double>(array, atoms, sign, packed);
    }

    template <class Stored>
    PerLane pack_as(const FieldArray& array, Index atoms, Real sign, CVec* packed) const {
        Rows<Stored> fields[kChunk];
        Stored peaks[kLanes] = {};
        for (int v = 0; v < vectors_; ++v) {
            fields[v] = rows<Stored>(array, v, 0, atoms);
            for (int lane = 0; lane < kLanes; ++lane) {
                Stored& peak = peaks[layout_.slot(lane)];
                peak = std::max(peak, fields[v].peak(lane));
            }
        }
        PerLane exponents;
        for (int lane = 0; lane < kLanes; ++lane) {
            const Stored peak = peaks[layout_.slot(lane)];
            const int exponent = std::isnormal(peak) ? std::ilogb(peak) : 0;
            exponents[lane] = exponent;
            for (int v = 0; v < vectors_; ++v)
                fields[v].scales[lane] = std::ldexp(Stored(1), -exponent);
        }
        for (int v = 0; v < vectors_; ++v)
            fields[v].read(Columns::of(&packed[v * length_of(atoms)].re, 1, sign));
        return exponents;
    }

    void unpack(const CVec* packed, Index atoms, Real sign, const PerLane& log2_scale,
                const FieldArray& array, Index first_atom = 0) const {
        if (array.single)
            return unpack_as<float>(packed, atoms, sign, log2_scale, array, first_atom);
        unpack_as<double>(packed, atoms, sign, log2_scale, array, first_atom);
    }

    template <class Stored>
    void unpack_as(const CVec* packed, Index atoms, Real sign, const PerLane& log2_scale,
                   const FieldArray& array, Index first_atom) const {
        Stored scales[kLanes];
        for (int lane = 0; lane < kLanes; ++lane)
            scales[lane] = Stored(std::exp2(log2_scale[lane]));
        for (int v = 0; v < vectors_; ++v) {
            Rows<Stored> fields = rows<Stored>(array, v, first_atom, atoms);
            std::copy_n(scales, kLanes, fields.scales);
            fields.template write<false>(Columns::of(&packed[v * length_of(atoms)].re, 1, sign));
        }
    }

    const Workload& load_;
    const Layout& layout_;
    const Codebook continuous_;
    Scratch scratch_;
    Owned<Trail> own_;
    Buffer<Vec> per_atom_;  // phases on the way in, and the radial gradient on the way out
    Index group_ = 0, band_ = 0, first_vector_ = 0;
    int vectors_ = 0;
};
