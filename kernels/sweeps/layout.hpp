// What goes into the SIMD lanes: independent problems, the fields of one problem, or the atoms of
// one field.
#pragma once

#include "hops/route.hpp"
#include "simd/rows.hpp"

constexpr Real kNearZero = 7;

// Brings a phase near zero in double precision, before it is narrowed.
inline double wrapped(double phase) {
    if (std::abs(phase) < kNearZero) return phase;
    if (std::abs(phase) > 1e3) return std::atan2(std::sin(phase), std::cos(phase));
    return phase - 2 * kPi * std::nearbyint(phase / (2 * kPi));
}

// The sum, or else the largest, of what job(first, end) gives for the runs of an array.
template <bool Largest = false, class Job>
FASTSIM_INLINE Vec over_runs(const Team& team, Index length, const Job& job) {
    Vec parts[Team::kMostRuns];
    team.share_runs(length,
                    [&](Index first, Index end, Index run) { parts[run] = job(first, end); });
    Vec whole = parts[0];
    for (Index run = 1; run < Team::runs(length); ++run)
        whole = Largest ? max(whole, parts[run]) : whole + parts[run];
    return whole;
}

// A group is the problems that are swept together. Its per-atom arrays are stored (atom, problem)
// and read as `length` vectors, so the optimisers need not know which layout they run in.
//
// Nothing here depends on the number of threads, which is why results do not.
struct Layout {
    static constexpr Index kWorthACrew = 1 << 14;  // atoms in a layer

    Index problems, fields, size;
    bool atoms_in_lanes;
    bool crewed;    // threads share each field, and not the fields among them
    bool per_lane;  // one problem in each lane
    Index width;    // problems in a group
    Index groups, vectors, chunks, length;

    FASTSIM_NOINLINE Layout(const Route& route, Index problems, Index fields,
                            bool force_per_lane = false)
        : problems(problems), fields(fields), size(route.size),
          atoms_in_lanes(route.atoms_in_lanes),
          crewed(atoms_in_lanes && (fields == 1 || route.widest * kLanes >= kWorthACrew)) {
        if (atoms_in_lanes && force_per_lane)
            throw std::invalid_argument("this objective needs problems in the lanes");
        // Problems in lanes need no sums across lanes, but hold kLanes times as many fields.
        const bool cached = fields * size * Index(sizeof(CVec)) <= (Index{1} << 20);
        const double problem_work = ceil_div(problems, kLanes) * fields * (cached ? 1.0 : 1.15);
        const double field_work = problems * ceil_div(fields, kLanes) * (cached ? 1.15 : 1.0);
        per_lane =
            force_per_lane || (!atoms_in_lanes && problems > 1 && problem_work <= field_work);
        width = per_lane ? kLanes : 1;
        groups = ceil_div(problems, width);
        vectors = fields_in_lanes() ? ceil_div(fields, kLanes) : fields;
        length = per_lane ? size : ceil_div(size, kLanes);
        chunks = ceil_div(vectors, kChunk);
        // A lone group is shared out by chunks, so it needs an even number of them.
        if (groups == 1 && !crewed) chunks = std::min(vectors, chunks + chunks % 2);
    }

    Index first_vector(Index chunk) const { return chunk * vectors / chunks; }
    int chunk_vectors(Index chunk) const {
        return int(first_vector(chunk + 1) - first_vector(chunk));
    }

    int largest_chunk() const { return int(ceil_div(vectors, chunks)); }

    bool fields_in_lanes() const { return !per_lane && !atoms_in_lanes; }
    bool half_empty() const { return fields_in_lanes() && 2 * fields <= kLanes; }

    // Spare lanes of the last group repeat its last problem, and are never read back.
    Index problem(Index group, Index slot) const {
        return std::min(group * width + slot, problems - 1);
    }
    Index filled(Index group) const { return std::min(width, problems - group * width); }

    // Which problem of the group, and which of its fields, a lane holds.
    Index slot(int lane) const { return per_lane ? lane : 0; }
    Index field(Index vector, int lane) const {
        return fields_in_lanes() ? vector * kLanes + lane : vector;
    }
    // The lanes that hold different rows of a vector.
    int rows() const { return atoms_in_lanes ? 1 : kLanes; }

    // From partial results in each lane to each problem's result in all of its lanes.
    FASTSIM_INLINE Vec total(Vec partial) const { return per_lane ? partial : sum_lanes(partial); }
    FASTSIM_INLINE Vec peak(Vec partial) const { return per_lane ? partial : max_lanes(partial); }

    // From the caller's (problems, count) array to a group's, and back.
    template <class Item, class Convert>
    void load(Index group, const Item* source, Real* target, Convert convert) const {
        const Item* rows[kLanes];
        for (int lane = 0; lane < kLanes; ++lane)
            rows[lane] = source + problem(group, slot(lane)) * size;
        if (!per_lane) {
            for (Index atom = 0; atom < size; ++atom) target[atom] = Real(convert(rows[0][atom]));
            return;
        }
        for (Index atom = 0; atom < size; ++atom) {
            FASTSIM_UNROLL
            for (int lane = 0; lane < kLanes; ++lane) {
                target[atom * kLanes + lane] = Real(convert(rows[lane][atom]));
            }
        }
    }

    FASTSIM_NOINLINE void load_values(Index group, const double* source, Vec* target,
                                      const Team& team) const {
        team.share_runs(length, [&](Index first, Index end, Index) {
            if (per_lane)
                return run_of(group, source, first, end, kLanes).read(Columns::of(target + first));
            const double* row = source + group * size;
            Real* values = reals(target);
            for (Index atom = first * kLanes, last = std::min(end * kLanes, size); atom < last;
                 ++atom)
                values[atom] = Real(row[atom]);
        });
    }

    FASTSIM_NOINLINE void load_phases(Index group, const double* source, Vec* target,
                                      const Team& team) const {
        load_values(group, source, target, team);
        const Vec largest = over_runs<true>(team, length, [=](Index first, Index end) {
            Vec peak{};
            for (Index i = first; i < end; ++i) peak = max(peak, abs(target[i]));
            return peak;
        });
        if (!any(largest >= kNearZero)) return;
        load(group, source, reals(target), [](double phase) { return wrapped(phase); });
    }

    // 1 for an atom that may move, 0 for a frozen one and for padding.
    FASTSIM_NOINLINE void load_freedom(Index group, const std::uint8_t* frozen, Vec* target) const {
        if (frozen) {
            load(group, frozen, reals(target), [](std::uint8_t flag) { return !flag; });
        } else {
            std::fill_n(reals(target), size * width, Real(1));
        }
    }

    FASTSIM_NOINLINE void save_freedom(Index group, const Vec* source, std::uint8_t* frozen) const {
        const Real* values = reinterpret_cast<const Real*>(source);
        for (Index slot = 0; slot < filled(group); ++slot) {
            std::uint8_t* row = frozen + problem(group, slot) * size;
            for (Index atom = 0; atom < size; ++atom) row[atom] = values[atom * width + slot] == 0;
        }
    }

    FASTSIM_NOINLINE void save(Index group, const Vec* source, double* target, const Team& team,
                               const double* scales = nullptr) const {
        team.share_runs(length, [&](Index first, Index end, Index) {
            if (per_lane) {
                Rows<double> rows = run_of(group, target, first, end, filled(group));
                if (scales) std::copy_n(scales, kLanes, rows.scales);
                return rows.write<false>(Columns::of(source + first));
            }
            const Real* values = reinterpret_cast<const Real*>(source);
            const double scale = scales ? scales[0] : 1;
            double* row = target + group * size;
            for (Index atom = first * kLanes, last = std::min(end * kLanes, size); atom < last;
                 ++atom)
                row[atom] = scale * values[atom];
        });
    }
    void save_each(Index group, Vec source, double* target) const {
        for (Index slot = 0; slot < filled(group); ++slot)
            target[problem(group, slot)] = source[slot];
    }

    static Real* reals(Vec* vectors) { return reinterpret_cast<Real*>(vectors); }

private:
    Rows<double> run_of(Index group, const double* array, Index first, Index end,
                        Index slots) const {
        Rows<double> rows{{}, {}, end - first};
        for (Index slot = 0; slot < slots; ++slot) {
            rows.starts[slot] = const_cast<double*>(array) + problem(group, slot) * size + first;
            rows.scales[slot] = 1;
        }
        return rows;
    }
};
