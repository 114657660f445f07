// Gauss-Newton steps for the rates of a few streams at one frequency.
//
// One sweep from the streams and one from the users give B and A at every atom, and so the whole
// Jacobian of the link for the price of one gradient. Each atom is turned towards the phase that
// the wanted signals ask of it. Interference is far stiffer than that, but it has few entries, so
// one small system corrects the step for it. The atoms lie in the lanes here.
#pragma once

#include "sweeps/sweep.hpp"

// Replaces `vector` by the solution. Only the upper triangle of `matrix` is read, and it is spoilt.
inline void solve_positive(double* matrix, double* vector, Index count) {
    for (Index i = 0; i < count; ++i) {
        const double* pivots = matrix + i * count;
        const double inverse = 1 / pivots[i];
        for (Index j = i + 1; j < count; ++j) {
            double* __restrict row = matrix + j * count;
            const double factor = pivots[j] * inverse;
            for (Index k = j; k < count; ++k) row[k] -= factor * pivots[k];
            vector[j] -= factor * vector[i];
        }
    }
    for (Index i = count - 1; i >= 0; --i) {
        vector[i] /= matrix[i * count + i];
        for (Index j = 0; j < i; ++j) vector[j] -= matrix[j * count + i] * vector[i];
    }
}

// One of the two sweeps, with each of its fields as a row over all atoms.
class LinkFactor {
public:
    LinkFactor(const Route& route, const Layout& layout)
        : sweep(route, layout, int(layout.vectors)), route_(route), layout_(layout),
          scratch_(route), rows_(2 * layout.fields * layout.length) {}

    Sweep sweep;

    void enter_identity() { sweep.enter_identity(0, scratch_); }

    // `fields` is (fields, sources).
    void enter(const Complex128* fields, double unit) {
        const Index count = route_.sources();
        CVec* sources = scratch_.spare(0);
        std::fill_n(sources, layout_.vectors * count, CVec{});
        for (Index field = 0; field < layout_.fields; ++field) {
            for (Index i = 0; i < count; ++i)
                set_lane(sources[field / kLanes * count + i], field % kLanes, *fields++ / unit);
        }
        sweep.enter(sources, scratch_);
    }

    void update(const Coefficients& atoms) {
        sweep.forward(atoms, scratch_);
        for (Index plane = 0; plane < route_.layers; ++plane) {
            for (Index v = 0; v < layout_.vectors; ++v) {
                for (int part = 0; part < 2; ++part) copy_to_rows(plane, v, part);
            }
        }
    }

    FASTSIM_INLINE CVec at(Index field, Index k) const {
        return {rows_[2 * field * layout_.length + k], rows_[(2 * field + 1) * layout_.length + k]};
    }

private:
    void copy_to_rows(Index plane, Index v, int part) {
        Rows<Real> rows{{}, {}, route_.atoms(plane)};
        for (int lane = 0; lane < kLanes && layout_.field(v, lane) < layout_.fields; ++lane) {
            Vec* row = &rows_[(2 * layout_.field(v, lane) + part) * layout_.length];
            rows.starts[lane] = Layout::reals(row) + route_.first_phase[plane];
            rows.scales[lane] = 1;
        }
        const Vec* parts = reinterpret_cast<const Vec*>(sweep.field(plane) + v * rows.count) + part;
        rows.write<false>(Columns::of(parts, 2));
    }

    const Route& route_;
    const Layout& layout_;
    Scratch scratch_;
    Buffer<Vec> rows_;
};

class GaussNewtonRun {
public:
    FASTSIM_NOINLINE GaussNewtonRun(const PackedHops& hops, const ProblemSpec& spec,
                                    const Codebook& codebook, int threads)
        : spec_(spec), codebook_(codebook),
          shared_(threads > 1 && hops.route(false).size >= kWorthSharing),
          route_(checked_route(hops, spec)), streams_(spec.link.streams),
          leaks_(2 * streams_ * (streams_ - 1)), layout_(route_, 1, streams_),
          length_(layout_.length), atoms_(layout_, false, route_), before_(route_, layout_),
          after_(hops.route(true), layout_), rates_(1, streams_), link_(streams_ * streams_),
          weights_(link_.size()), gram_(leaks_ * leaks_), residual_(leaks_), phases_(length_),
          freedom_(length_), scales_(length_), move_(length_), curvature_(length_), reach_(length_),
          turn_(length_), jacobian_(leaks_ * length_) {
        before_.enter_identity();
    }

    void execute(const GaussNewton& run, Index problem, Interrupt& interrupt) {
        load(run, problem);
        for (Index step = 0; step < run.steps; ++step) {
            interrupt.check();
            atoms_.set(phases_.data(), codebook_, false, nullptr);
            const auto update = [&](int side) { (side ? before_ : after_).update(atoms_); };
            shared_ ? in_parallel(2, interrupt, update) : (update(0), update(1));
            run.history[step * spec_.problems + problem] = weigh_link(run.link_noise[step]);
            follow_signals(Real(run.rate[step]), Real(run.momentum_decay[step]));
            differentiate_leaks();
            cancel_leaks();
        }
        const Index first = problem * route_.size;
        layout_.save(0, phases_.data(), run.phases + first);
        layout_.save(0, move_.data(), run.momentum + first);
        layout_.save(0, curvature_.data(), run.variance + first);
    }

private:
    static constexpr Index kWorthSharing = 2000;  // atoms
    static constexpr Real kLongestMove = 1.5;     // radians
    static constexpr Real kFaintest = 1e-2;  // of the mean pull: a fainter atom moves no further
    static constexpr double kRidge = kSingle ? 2e-5 : 1e-12;  // covers the Gram matrix's rounding

    static const Route& checked_route(const PackedHops& hops, const ProblemSpec& spec) {
        const Route& route = hops.route(false);
        if (hops.bands() > 1 || route.reflects() || !spec.codebook.states.empty() ||
            spec.link.streams != route.sources() || spec.link.streams > kMostGaussNewtonStreams ||
            spec.surrogate.identity || spec.surrogate.radiated_noise != 0)
            throw std::invalid_argument("this link cannot take Gauss-Newton steps");
        return route;
    }

    void load(const GaussNewton& run, Index problem) {
        const Index target = problem / spec_.restarts, entries = streams_ * route_.ends();
        const Complex128* channel = spec_.targets + target * entries;
        rates_.serve(channel, route_.ends());
        channel_unit_ = std::numeric_limits<double>::min();
        for (Index i = 0; i < entries; ++i) {
            channel_unit_ =
                std::max({channel_unit_, std::abs(channel[i].real()), std::abs(channel[i].imag())});
        }
        after_.enter(channel, channel_unit_);
        channel_unit_ *= std::abs(spec_.link.weights[0]);
        if (spec_.atom_gains) atoms_.set_gains(0, spec_.atom_gains + target * route_.size);
        const Index first = problem * route_.size;
        layout_.load_phases(0, run.phases + first, phases_.data());
        layout_.load_values(0, run.momentum + first, move_.data());
        layout_.load_freedom(0, run.frozen ? run.frozen + first : nullptr, freedom_.data());
    }

    // Returns the loss. It is then taken as linear in the link's power gains, with `weights_` as
    // the slopes. `scales_` brings each layer's A B to the unit of `link_`.
    double weigh_link(double noise_factor) {
        const Index layers = route_.layers;
        const double log2_unit = after_.sweep.log2_scale(layers, 0);
        for (Index plane = 0; plane < layers; ++plane) {
            const double excess = before_.sweep.log2_scale(plane, 0) - log2_unit +
                                  after_.sweep.log2_scale(layers - 1 - plane, 0);
            std::fill_n(Layout::reals(scales_.data()) + route_.first_phase[plane],
                        route_.atoms(plane), Real(std::exp2(std::min(excess, 20.0))));
        }
        const double gain_unit = std::norm(channel_unit_ * std::exp2(log2_unit));
        for (Index i = 0; i < link_.size(); ++i) {
            const Index user = i / streams_;
            const Complex128 heard = get_lane(
                after_.sweep.output()[user / kLanes * streams_ + i % streams_], user % kLanes);
            link_[i] = narrow(heard);
            rates_.gains[i] = gain_unit * std::norm(heard);
        }
        const double loss = rates_.evaluate(noisier(spec_.surrogate, noise_factor), 0);
        double steepest = std::numeric_limits<double>::min();
        for (double slope : rates_.slopes) steepest = std::max(steepest, std::abs(slope));
        for (Index i = 0; i < link_.size(); ++i)
            weights_[i] = Real(std::abs(rates_.slopes[i]) / steepest);
        return loss;
    }

    FASTSIM_INLINE CVec coefficient(Index k) const {
        return atoms_.values(0).at<true>(k) * scales_[k];
    }

    // The signals are a sinusoid in each phase, whose amplitude `pull` is also its curvature.
    void follow_signals(Real rate, Real momentum_decay) {
        CVec wanted[kMostGaussNewtonStreams];
        for (Index i = 0; i < streams_; ++i)
            wanted[i] = conj(splat(link_[i * streams_ + i])) * weights_[i * streams_ + i];
        Vec total{};
        for (Index k = 0; k < length_; ++k) {
            CVec pull{};
            for (Index i = 0; i < streams_; ++i)
                pull = multiply_add(wanted[i], after_.at(i, k) * before_.at(i, k), pull);
            pull = pull * coefficient(k);
            turn_[k] = -pull.im;
            total += curvature_[k] = sqrt(norm(pull));
        }
        const Vec floor = sum_lanes(total) * (kFaintest / route_.size) + Real(1e-15);
        for (Index k = 0; k < length_; ++k) {
            const Vec compliance = freedom_[k] * rate / (curvature_[k] + floor);
            move_[k] = momentum_decay * move_[k] + compliance * turn_[k];
            reach_[k] = sqrt(compliance);
        }
    }

    // Each row of the Jacobian is one part of one leak, weighted, by phases in units of `reach_`.
    // The residual is what that part would be after `move_`.
    void differentiate_leaks() {
        Index row = 0;
        for (Index i = 0; i < link_.size(); ++i) {
            const Index user = i / streams_, stream = i % streams_;
            if (user == stream) continue;
            const Real root = std::sqrt(weights_[i]);
            Vec *const re = &jacobian_[row * length_], *const im = re + length_;
            CVec change{};
            for (Index k = 0; k < length_; ++k) {
                const CVec path = after_.at(user, k) * before_.at(stream, k) * coefficient(k);
                const Vec reach = reach_[k] * root;
                change = change + path * move_[k];
                re[k] = -path.im * reach, im[k] = path.re * reach;
            }
            residual_[row++] = root * (link_[i].re - sum_lanes(change.im)[0]);
            residual_[row++] = root * (link_[i].im + sum_lanes(change.re)[0]);
        }
    }

    void cancel_leaks() {
        for (Index row = 0; row < leaks_; row += 4) {
            for (Index column = row; column < leaks_; column += 2) multiply_rows(row, column);
        }
        for (Index row = 0; row < leaks_; ++row) {
            double& diagonal = gram_[row * leaks_ + row];
            diagonal += 1 + kRidge * diagonal;
        }
        solve_positive(gram_.data(), residual_.data(), leaks_);
        turn_.clear();
        for (Index row = 0; row < leaks_; row += 4) {
            Real factors[4];
            FASTSIM_UNROLL
            for (int i = 0; i < 4; ++i) factors[i] = Real(residual_[row + i]);
            for (Index k = 0; k < length_; ++k) {
                Vec sum = turn_[k];
                FASTSIM_UNROLL
                for (int i = 0; i < 4; ++i) sum += factors[i] * jacobian_[(row + i) * length_ + k];
                turn_[k] = sum;
            }
        }
        for (Index k = 0; k < length_; ++k) {
            const Vec move = move_[k] - reach_[k] * turn_[k];
            move_[k] = freedom_[k] * min(max(move, splat(-kLongestMove)), splat(kLongestMove));
            phases_[k] += move_[k];
        }
    }

    // A tile of four by two of the Gram matrix.
    void multiply_rows(Index row, Index column) {
        const Index length = length_;
        const Vec *rows = &jacobian_[row * length], *columns = &jacobian_[column * length];
        Vec sums[8] = {};
        for (Index k = 0; k < length; ++k) {
            FASTSIM_UNROLL
            for (int i = 0; i < 8; ++i)
                sums[i] += rows[i / 2 * length + k] * columns[i % 2 * length + k];
        }
        FASTSIM_UNROLL
        for (int i = 0; i < 8; ++i)
            gram_[(row + i / 2) * leaks_ + column + i % 2] = sum_lanes(sums[i])[0];
    }

    const ProblemSpec& spec_;
    const Codebook& codebook_;
    const bool shared_;  // each sweep has a thread
    const Route& route_;
    const Index streams_, leaks_;  // the latter in real numbers, and so a multiple of four
    const Layout layout_;
    const Index length_;
    Coefficients atoms_;
    LinkFactor before_, after_;
    Rates rates_;
    Buffer<Scalar> link_;  // (users, streams)
    Buffer<Real> weights_;
    Buffer<double> gram_, residual_;
    Buffer<Vec> phases_, freedom_, scales_, move_, curvature_, reach_, turn_, jacobian_;
    double channel_unit_ = 1;
};
