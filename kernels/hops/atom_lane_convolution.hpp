// The 2-D convolution of one field, whose atoms lie along the lanes.
//
// A transform takes a vector of lines at once. So a strip of rows is turned on its side and
// transformed along x, and then turned back, which leaves neighbouring columns in the lanes for the
// filter along y. The crew shares the strips, then the columns, and then the strips again.
#pragma once

#include "hops/convolution_hop.hpp"
#include "simd/rows.hpp"

// Moves strips of kLanes rows between a field and vectors that hold one place of each row. They
// pass through `stage`, which has their real parts and then their imaginary parts, row by row.
class Strips {
public:
    FASTSIM_SETUP Strips(const std::int32_t* order, Index width, Index height, Index atoms)
        : width(width), height(height), count(ceil_div(height, kLanes)), atoms_(atoms) {
        for (Index place = 0; place < width * height && !order_.size(); ++place) {
            if (order[place] != place) order_ = copy_order(order, width * height);
        }
    }

    const Index width, height, count;

    void read(Index strip, const CVec* field, const Layer layer, Vec* stage, CVec* places) const {
        const Index first = strip * width, vectors = vectors_of(strip);
        Vec *const re = stage, *const im = stage + width;
        if (order_.size()) {
            for (Index i = 0, end = rows_of(strip) * width; i < end; ++i) {
                const Index atom = order_[first * kLanes + i];
                Scalar z{};
                if (atom >= 0) {
                    const Real* value = lane_entry(field, atom);
                    const Index at = layer.per_lane ? atom : atom / kLanes;
                    z = {value[0] * layer.re[at] - value[kLanes] * layer.im[at],
                         value[0] * layer.im[at] + value[kLanes] * layer.re[at]};
                }
                reinterpret_cast<Real*>(re)[i] = z.re, reinterpret_cast<Real*>(im)[i] = z.im;
            }
        } else {
            // Row by row and without holes, a strip is a whole number of the field's vectors.
            for (Index i = 0; i < vectors; ++i) {
                const CVec z = field[first + i] * layer.at(first + i);
                re[i] = z.re, im[i] = z.im;
            }
        }
        rows(strip, re).read(Columns::of(&places->re, 2));
        rows(strip, im).read(Columns::of(&places->im, 2));
    }

    void write(Index strip, const CVec* places, Vec* stage, CVec* field) const {
        const Index first = strip * width, vectors = vectors_of(strip);
        Vec *const re = stage, *const im = stage + width;
        re[vectors - 1] = im[vectors - 1] = Vec{};
        rows(strip, re).write<false>(Columns::of(&places->re, 2));
        rows(strip, im).write<false>(Columns::of(&places->im, 2));
        if (!order_.size()) {
            for (Index i = 0; i < vectors; ++i) store(field[first + i], {re[i], im[i]});
            return;
        }
        for (Index i = 0, end = rows_of(strip) * width; i < end; ++i) {
            const Index atom = order_[first * kLanes + i];
            if (atom < 0) continue;
            Real* value = lane_entry(field, atom);
            value[0] = reinterpret_cast<Real*>(re)[i],
            value[kLanes] = reinterpret_cast<Real*>(im)[i];
        }
    }

    // Before any strip is written: the lanes past the last atom must hold zeros.
    void clear_padding(CVec* field) const { store(field[(atoms_ - 1) / kLanes], CVec{}); }

private:
    Index rows_of(Index strip) const { return std::min<Index>(kLanes, height - strip * kLanes); }
    Index vectors_of(Index strip) const { return ceil_div(rows_of(strip) * width, kLanes); }

    Rows<Real> rows(Index strip, Vec* part) const {
        Rows<Real> found{{}, {}, width};
        for (Index row = 0; row < rows_of(strip); ++row)
            found.starts[row] = reinterpret_cast<Real*>(part) + row * width, found.scales[row] = 1;
        return found;
    }

    const Index atoms_;
    Buffer<std::int32_t> order_;  // of the lattice's places; empty if that is the atoms' own
};

class AtomLaneConvolution final : public Hop {
public:
    FASTSIM_SETUP explicit AtomLaneConvolution(const HopSpec& spec)
        : Hop(spec, kLanes), along_x_(spec.transform_length), along_y_(spec.rows),
          from_(spec.input_order, spec.input_width, spec.input_height, inputs),
          to_(spec.output_order, spec.output_width, spec.output_height, outputs),
          blocks_(ceil_div(along_x_.length, kLanes)),
          // An odd stride spreads a strip over all cache sets.
          stride_(std::max(from_.count, to_.count) * kLanes + 1),
          line_(std::max(blocks_ * kLanes, along_y_.length)), width_(along_x_.length / 2),
          spectrum_(2 * blocks_ * kLanes * along_y_.length) {
        if (std::max(from_.width, to_.width) > width_)
            throw std::invalid_argument("the FFT is too short for the lattice");
        arrange_spectrum(spec.values, along_x_, along_y_, kLanes, spectrum_.data());
        scratch_size = 2 * blocks_ * stride_;
        member_room = 2 * (line_ + width_);
        flops = convolution_flops(along_x_, along_y_, from_.height + to_.height);
    }

    void apply(const Transfer& t) const override {
        CVec* const columns = reinterpret_cast<CVec*>(t.scratch);
        const Crew& crew = *t.crew;
        // A member's room is a line and a strip. The stage lies in the line while that is free.
        const auto line_of = [&](int member) { return reinterpret_cast<CVec*>(crew.room(member)); };
        for (int v = 0; v < t.vectors; ++v) {
            crew.team.share(from_.count, [&](Index strip, int member) {
                CVec *const line = line_of(member), *const places = line + line_;
                from_.read(strip, t.in + v * input_length, t.layer, &line->re, places);
                along_x_.forward(Places{places, 1, from_.width}, line);
                turn_squares(line, kLanes, columns + strip * kLanes, stride_);
            });
            crew.team.share(blocks_, [&](Index block, int member) {
                CVec* const column = columns + block * stride_;
                const Index entries = kLanes * along_y_.length;
                const Real* factors = &spectrum_[2 * block * entries];
                along_y_.filter({column, 1, from_.height}, {factors, factors + entries, true},
                                line_of(member), {column, 1, to_.height});
            });
            CVec* const out = t.out + v * output_length;
            to_.clear_padding(out);
            crew.team.share(to_.count, [&](Index strip, int member) {
                CVec *const line = line_of(member), *const places = line + line_;
                turn_squares(columns + strip * kLanes, stride_, line, kLanes);
                along_x_.inverse(line, Places{places, 1, to_.width});
                to_.write(strip, places, &line->re, out);
            });
        }
    }

private:
    // Transposes a square for each block. The steps lead from one square to the next.
    FASTSIM_NOINLINE void turn_squares(const CVec* from, Index from_step, CVec* to,
                                       Index to_step) const {
        for (Index left = blocks_; left > 0; --left, from += from_step, to += to_step) {
            FASTSIM_KEEP_LOOP
            for (int part = 0; part < 2; ++part) {
                Vec square[kLanes];
                FASTSIM_UNROLL
                for (int i = 0; i < kLanes; ++i) {
                    square[i] = reinterpret_cast<const Vec*>(from + i)[part];
                    __builtin_prefetch(reinterpret_cast<const Vec*>(from + from_step + i) + part);
                    __builtin_prefetch(reinterpret_cast<Vec*>(to + to_step + i) + part, 1);
                }
                transpose_square(square);
                FASTSIM_UNROLL
                for (int i = 0; i < kLanes; ++i) reinterpret_cast<Vec*>(to + i)[part] = square[i];
            }
        }
    }

    PaddedFft along_x_, along_y_;
    Strips from_, to_;
    Index blocks_, stride_;  // runs of kLanes frequencies along x, and the vectors in each
    Index line_, width_;     // the vectors in the longest line, and in the widest strip
    Buffer<Real> spectrum_;
};
