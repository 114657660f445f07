// What goes into the SIMD lanes: independent problems, or the fields of one problem.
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

// A group is the problems that are swept together. Its per-atom arrays are stored (atom, problem)
// and read as `length` vectors, so the optimisers need not know which layout they run in.
//
// Nothing here depends on the number of threads, which is why results do not.
struct Layout {
    Index problems, fields, size;
    bool per_lane;  // one problem in each lane
    Index width;    // problems in a group
    Index groups, vectors, chunks, length;

    Layout(const Route& route, Index problems, Index fields, bool force_per_lane = false)
        : problems(problems), fields(fields), size(route.size) {
        // Problems in lanes need no sums across lanes, but hold kLanes times as many fields.
        const bool cached = fields * size * Index(sizeof(CVec)) <= (Index{1} << 20);
        const double problem_work = ceil_div(problems, kLanes) * fields * (cached ? 1.0 : 1.15);
        const double field_work = problems * ceil_div(fields, kLanes) * (cached ? 1.15 : 1.0);
        per_lane = force_per_lane || (problems > 1 && problem_work <= field_work);
        width = per_lane ? kLanes : 1;
        groups = ceil_div(problems, width);
        vectors = per_lane ? fields : ceil_div(fields, kLanes);
        length = per_lane ? size : ceil_div(size, kLanes);
        chunks = ceil_div(vectors, kChunk);
        // A lone group is shared out by chunks, so it needs an even number of them.
        if (groups == 1) chunks = std::min(vectors, chunks + chunks % 2);
    }

    Index first_vector(Index chunk) const { return chunk * vectors / chunks; }
    int chunk_vectors(Index chunk) const {
        return int(first_vector(chunk + 1) - first_vector(chunk));
    }

    bool half_empty() const { return !per_lane && 2 * fields <= kLanes; }

    // Spare lanes of the last group repeat its last problem, and are never read back.
    Index problem(Index group, Index slot) const {
        return std::min(group * width + slot, problems - 1);
    }
    Index filled(Index group) const { return std::min(width, problems - group * width); }

    // Which problem of the group, and which of its fields, a lane holds.
    Index slot(int lane) const { return per_lane ? lane : 0; }
    Index field(Index vector, int lane) const { return per_lane ? vector : vector * kLanes + lane; }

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

    void load_values(Index group, const double* source, Vec* target) const {
        if (!per_lane)
            return load(group, source, reals(target), [](double value) { return value; });
        Rows<double> rows{{}, {}, size};
        double* const only_read = const_cast<double*>(source);
        for (int lane = 0; lane < kLanes; ++lane)
            rows.starts[lane] = only_read + problem(group, lane) * size, rows.scales[lane] = 1;
        rows.read(Columns::of(target));
    }

    void load_phases(Index group, const double* source, Vec* target) const {
        load_values(group, source, target);
        Vec largest{};
        for (Index i = 0; i < length; ++i) largest = max(largest, abs(target[i]));
        if (!any(largest >= kNearZero)) return;
        load(group, source, reals(target), [](double phase) { return wrapped(phase); });
    }

    // 1 for an atom that may move, 0 for a frozen one and for padding.
    void load_freedom(Index group, const std::uint8_t* frozen, Vec* target) const {
        if (frozen) {
            load(group, frozen, reals(target), [](std::uint8_t flag) { return !flag; });
        } else {
            std::fill_n(reals(target), size * width, Real(1));
        }
    }

    void save_freedom(Index group, const Vec* source, std::uint8_t* frozen) const {
        const Real* values = reinterpret_cast<const Real*>(source);
        for (Index slot = 0; slot < filled(group); ++slot) {
            std::uint8_t* row = frozen + problem(group, slot) * size;
            for (Index atom = 0; atom < size; ++atom) row[atom] = values[atom * width + slot] == 0;
        }
    }

    void save(Index group, const Vec* source, double* target,
              const double* scales = nullptr) const {
        Rows<double> rows{{}, {}, size};
        for (Index slot = 0; slot < filled(group); ++slot) {
            rows.starts[slot] = target + problem(group, slot) * size;
            rows.scales[slot] = scales ? scales[slot] : 1.0;
        }
        if (per_lane) return rows.write<false>(Columns::of(source));
        const Real* values = reinterpret_cast<const Real*>(source);
        for (Index atom = 0; atom < size; ++atom)
            rows.starts[0][atom] = rows.scales[0] * values[atom];
    }
    void save_each(Index group, Vec source, double* target) const {
        for (Index slot = 0; slot < filled(group); ++slot)
            target[problem(group, slot)] = source[slot];
    }

    static Real* reals(Vec* vectors) { return reinterpret_cast<Real*>(vectors); }
};
