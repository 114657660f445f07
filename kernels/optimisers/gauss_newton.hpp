// Gauss-Newton steps for a link's rates.
//
// The loss is taken as linear in the link's power gains. Each atom is turned towards the phase that
// the wanted signals ask of it. Leaks between users are far stiffer than that, but they are few, so
// a system with a row for each corrects the step for them: see leaks.hpp.
#pragma once

#include "optimisers/link_jacobian.hpp"
#include "optimisers/rounding.hpp"

class GaussNewtonRun final : LeakProducts {
public:
    FASTSIM_SETUP GaussNewtonRun(const PackedHops& hops, const ProblemSpec& spec,
                                 const Codebook& codebook, int threads)
        : spec_(spec), codebook_(codebook), route_(checked_route(hops, spec)),
          streams_(spec.link.streams),
          square_(LinkJacobian::padded(streams_) * LinkJacobian::padded(streams_)),
          layout_(route_, 1, streams_), length_(layout_.length), runs_(Team::runs(length_)),
          team_{hops.bands() * streams_ * route_.size >= kWorthSharing ? threads : 1},
          atoms_(layout_, codebook.tabulated(), route_), rates_(hops.bands(), streams_),
          leaks_(hops.bands() * square_), scratch_(team_.size), partials_(runs_ * leaks_.size()),
          reaches_(runs_ * hops.bands() * (2 * streams_ + 1)), phases_(length_), freedom_(length_),
          move_(length_), variance_(length_), compliance_(length_), work_(length_), turn_(length_),
          correction_(length_) {
        for (Index band = 0; band < hops.bands(); ++band) bands_.emplace_back(hops, band, layout_);
    }

    // Returns the steps that were needed.
    Index execute(const Descent& run, Index problem, Interrupt& interrupt) {
        team_.interrupt = &interrupt;
        load(run, problem);
        const Rounding rounding{layout_,          codebook_,      team_,           run.order,
                                variance_.data(), phases_.data(), freedom_.data(), work_.data()};
        double lowest = std::numeric_limits<double>::infinity(), caution = 1;
        Index taken = 0;
        while (taken < run.steps) {
            const Index index = taken++;
            interrupt.check();
            Step step = run.schedule[index];
            atoms_.set(phases_.data(), codebook_, team_, false, freedom_.data(),
                       Real(step.roundness));
            each_factor([&](Band& band, bool users, const Scratch& scratch) {
                (users ? band.after : band.before).update(atoms_, scratch);
            });
            const double loss = weigh_link(seen_by(&step, spec_.surrogate));
            run.history[index * spec_.problems + problem] = loss;
            if (spec_.enough && real_loss() <= spec_.enough[problem / spec_.restarts]) {
                for (Index rest = taken; rest < run.steps; ++rest)
                    run.history[rest * spec_.problems + problem] = loss;
                break;
            }
            // Long moves make leaks that no linear model foresees, and the layers of a deep stack
            // overshoot together. Either would end by losing users.
            const bool setback = loss > kSetback * lowest && step.free_share == 1;
            if (setback) step.momentum_decay /= 2;
            lowest = setback ? loss : std::min(lowest, loss);
            caution = setback ? caution * kBackOff : std::min(caution * kRecovery, 1.0);
            measure_atoms(Real(caution * step.rate));
            follow_signals(step, rounding);
            leaks_.solve(*this, run.leak_tolerance);
            team_.share_runs(length_, [&](Index first, Index end, Index) {
                for (Index k = first; k < end; ++k) {
                    const Vec move = move_[k] - Real(leaks_.share) * correction_[k];
                    move_[k] =
                        freedom_[k] * min(max(move, splat(-kLongestMove)), splat(kLongestMove));
                    phases_[k] += move_[k];
                }
            });
        }
        const Index first = problem * route_.size;
        layout_.save(0, phases_.data(), run.phases + first, team_);
        layout_.save(0, move_.data(), run.momentum + first, team_);
        layout_.save(0, variance_.data(), run.variance + first, team_);
        if (run.frozen) layout_.save_freedom(0, freedom_.data(), run.frozen + first);
        return taken;
    }

private:
    static constexpr Index kWorthSharing = 8000;  // fields times atoms
    static constexpr Real kLongestMove = 1.5;     // radians
    static constexpr Real kFaintest = 1e-2;  // of the mean pull: a fainter atom moves no further
    // A loss this much above the lowest halves the momentum, and shortens the steps for a while.
    static constexpr double kSetback = 1.1, kBackOff = 0.7, kRecovery = 1.02;
    static constexpr Index kQuickRounds = 8;
    static constexpr double kUnused = 1e-7;  // of a mean power: such a stream is left out of a step

    struct Band {
        FASTSIM_SETUP Band(const PackedHops& hops, Index band, const Layout& layout)
            : before(hops.route(false, band), layout), after(hops.route(true, band), layout),
              jacobian(layout.fields), wanted(layout.fields), scales(layout.length) {}

        LinkFactor before, after;
        LinkJacobian jacobian;
        Buffer<Scalar> wanted;  // the seed of each used stream's own signal
        Buffer<Vec> scales;     // bring each layer's A B to the unit of the band's link
        double channel_unit = 1, gain_unit = 1, log2_unit = 0;
    };

    static const Route& checked_route(const PackedHops& hops, const ProblemSpec& spec) {
        const Route& route = hops.route(false);
        if (spec.objective != Objective::link || route.reflects() || spec.link.span != 1 ||
            spec.link.carriers != hops.bands() || spec.link.streams != route.sources() ||
            spec.surrogate.radiated_noise != 0)
            throw std::invalid_argument("this link cannot take Gauss-Newton steps");
        return route;
    }

    template <class Job>
    void each_factor(const Job& job) {
        const Team over_factors = layout_.crewed ? Team{} : team_;
        over_factors.share(2 * Index(bands_.size()), [&](Index i, int member) {
            job(bands_[i / 2], i % 2, scratch_of(member));
        });
    }

    FASTSIM_NOINLINE const Scratch& scratch_of(int member) {
        Owned<Scratch>& scratch = scratch_[member];
        if (!scratch)
            scratch.reset(
                new Scratch(route_, int(layout_.vectors), layout_.crewed ? team_.size : 1));
        scratch->crew.team.interrupt = team_.interrupt;
        return *scratch;
    }

    FASTSIM_NOINLINE void load(const Descent& run, Index problem) {
        const Index target = problem / spec_.restarts, entries = streams_ * route_.ends();
        const Complex128* channels = spec_.targets + target * Index(bands_.size()) * entries;
        rates_.serve(channels, route_.ends(), spec_.link.levels_of(problem));
        each_factor([&](Band& band, bool users, const Scratch& scratch) {
            if (!users) return band.before.sweep.enter_identity(0, scratch);
            const Index index = &band - bands_.data();
            const double* parts = reinterpret_cast<const double*>(channels + index * entries);
            double peak = std::numeric_limits<double>::min();
            for (Index i = 0; i < 2 * entries; ++i) peak = std::max(peak, std::abs(parts[i]));
            band.after.enter(channels + index * entries, peak, scratch);
            band.channel_unit = peak * std::abs(spec_.link.weights[index]);
        });
        if (spec_.atom_gains) atoms_.set_gains(0, spec_.atom_gains + target * route_.size);
        const Index first = problem * route_.size;
        layout_.load_phases(0, run.phases + first, phases_.data(), team_);
        layout_.load_values(0, run.momentum + first, move_.data(), team_);
        layout_.load_values(0, run.variance + first, variance_.data(), team_);
        layout_.load_freedom(0, run.frozen ? run.frozen + first : nullptr, freedom_.data());
        leaks_.forget();
    }

    // Returns the loss, and leaves its slopes in `wanted` and in the leaks' weights.
    FASTSIM_NOINLINE double weigh_link(const Surrogate& surrogate) {
        const Index layers = route_.layers;
        double* gain = rates_.gains.data();
        for (Band& band : bands_) {
            const double log2_unit = band.after.sweep.log2_scale(layers, 0);
            if (log2_unit != band.log2_unit) {
                leaks_.rescale((&band - bands_.data()) * square_, square_,
                               log2_unit - band.log2_unit);
                band.log2_unit = log2_unit;
            }
            for (Index plane = 0; plane < layers; ++plane) {
                const double excess = band.before.sweep.log2_scale(plane, 0) - log2_unit +
                                      band.after.sweep.log2_scale(layers - 1 - plane, 0);
                std::fill_n(Layout::reals(band.scales.data()) + route_.first_phase[plane],
                            route_.atoms(plane), Real(std::exp2(std::min(excess, 20.0))));
            }
            band.gain_unit =
                std::norm(band.channel_unit * std::exp2(log2_unit + layers * codebook_.log2_scale));
            for (Index user = 0; user < streams_; ++user) {
                for (Index stream = 0; stream < streams_; ++stream)
                    *gain++ = band.gain_unit * std::norm(band.after.output(user, stream));
            }
        }
        rates_.choose_streams(surrogate);
        const double loss = rates_.evaluate(surrogate, 0);
        // In units of what all the signals are worth, which keeps the slopes within range.
        double worth = std::numeric_limits<double>::min();
        for (std::size_t user = 0; user < rates_.powers.size(); ++user) {
            const Index own = user * streams_ + user % streams_;
            worth -= rates_.slopes[own] * rates_.gains[own];
        }
        for (std::size_t band = 0; band < bands_.size(); ++band) choose_entries(band, 1 / worth);
        return loss;
    }

    // At powers that are not quite the best, so it is never too low.
    double real_loss() {
        Surrogate real = spec_.surrogate;
        if (real.sharing == Sharing::best_sum) real.power_rounds = kQuickRounds;
        rates_.choose_streams(real);
        return rates_.evaluate(real, 0);
    }

    void choose_entries(Index index, double unit) {
        Band& band = bands_[index];
        LinkJacobian& jacobian = band.jacobian;
        const Index before = jacobian.count;
        jacobian.count = 0;
        for (Index stream = 0; stream < streams_; ++stream) {
            if (rates_.powers[index * streams_ + stream] > kUnused)
                jacobian.streams[jacobian.count++] = stream;
        }
        if (jacobian.count != before) leaks_.forget();
        jacobian.side = LinkJacobian::padded(jacobian.count);
        std::fill_n(&leaks_.weights[index * square_], square_, 0.0);
        const double* slopes = &rates_.slopes[index * streams_ * streams_];
        for (Index u = 0; u < jacobian.side; ++u) {
            const Index user = jacobian.streams[u < jacobian.count ? u : 0];
            jacobian.a[u] = band.after.row(user), jacobian.b[u] = band.before.row(user);
            for (Index s = 0; s < jacobian.count && u < jacobian.count; ++s) {
                const Index stream = jacobian.streams[s],
                            at = index * square_ + u * jacobian.side + s;
                const double slope = slopes[user * streams_ + stream] * band.gain_unit * unit;
                const Complex128 heard = band.after.output(user, stream);
                if (u == s) band.wanted[u] = narrow(-slope * std::conj(heard));
                if (u != s) leaks_.weights[at] = slope, leaks_.heard[at] = heard;
            }
        }
    }

    // The signals are a sinusoid in each phase, whose amplitude is also its curvature. Takes the
    // slopes into B, and leaves the signals' gradient in `turn_`.
    FASTSIM_NOINLINE void measure_atoms(Real rate) {
        const Vec total = over_runs(team_, length_, [this](Index first, Index end) {
            Vec sum{};
            for (Index k = first; k < end; ++k) {
                const CVec slope = atoms_.slopes(0).at<true>(k);
                const Vec size = max(norm(slope), norm(atoms_.values(0).at<true>(k)));
                CVec pull{};
                Vec energy{};
                for (const Band& band : bands_) {
                    const LinkJacobian& jacobian = band.jacobian;
                    const CVec scaled = slope * band.scales[k];
                    CVec own{};
                    Vec from_users{}, from_streams{};
                    for (Index i = 0; i < jacobian.count; ++i) {
                        const CVec a = jacobian.a[i][k], b = jacobian.b[i][k], sloped = b * scaled;
                        own = multiply_add(splat(band.wanted[i]), a * b, own);
                        from_users += norm(a), from_streams += norm(b);
                        jacobian.b[i].re[k] = sloped.re, jacobian.b[i].im[k] = sloped.im;
                    }
                    pull = pull + own * band.scales[k];
                    energy += from_users * from_streams * (band.scales[k] * band.scales[k]);
                }
                turn_[k] = -(pull * slope).im, variance_[k] = energy * size;
                sum += compliance_[k] = sqrt(norm(pull) * size);
            }
            return sum;
        });
        floor_ = sum_lanes(total)[0] * (kFaintest / route_.size) + Real(1e-15), rate_ = rate;
    }

    // Rounds as the step asks, and leaves the move before its correction in `move_`.
    FASTSIM_NOINLINE void follow_signals(const Step& step, const Rounding& rounding) {
        Vec* const rounded = correction_.data();
        if (step.free_share < 1) {
            std::memcpy(rounded, phases_.data(), length_ * sizeof(Vec));
            rounding.leave_free(step.free_share);
        }
        const Index each = 2 * streams_ + 1;
        team_.share_runs(length_, [&](Index first, Index end, Index run) {
            for (Index k = first; k < end; ++k) {
                const Vec compliance = freedom_[k] * rate_ / (compliance_[k] + floor_);
                const Vec kept = freedom_[k] * Real(step.momentum_decay) * move_[k];
                compliance_[k] = compliance, move_[k] = kept + compliance * turn_[k];
                // The others make up for a rounding within the same step.
                if (step.free_share < 1) move_[k] += phases_[k] - rounded[k];
            }
            Vec* reaches = &reaches_[run * Index(bands_.size()) * each];
            std::fill_n(reaches, bands_.size() * each, Vec{});
            for (const Band& band : bands_)
                sum_reaches(band.jacobian, first, end, reaches), reaches += each;
        });
        for (std::size_t band = 0; band < bands_.size(); ++band) estimate_diagonal(band);
    }

    // How far the atoms move each user's row of the link, each stream's column, and all of it.
    void sum_reaches(const LinkJacobian& jacobian, Index first, Index end, Vec* reaches) const {
        for (Index k = first; k < end; ++k) {
            Vec users{}, streams{};
            for (Index i = 0; i < jacobian.count; ++i)
                users += norm(jacobian.a[i][k]), streams += norm(jacobian.b[i][k]);
            users *= compliance_[k], reaches[0] += users * streams, streams *= compliance_[k];
            for (Index i = 0; i < jacobian.count; ++i) {
                reaches[1 + 2 * i] += norm(jacobian.a[i][k]) * streams;
                reaches[2 + 2 * i] += norm(jacobian.b[i][k]) * users;
            }
        }
    }

    // The diagonal of J C J^T is close to the product of a user's reach and a stream's.
    void estimate_diagonal(Index band) {
        const LinkJacobian& jacobian = bands_[band].jacobian;
        const Index each = 2 * streams_ + 1;
        Vec* const reaches = &reaches_[band * each];
        for (Index i = 0; i <= 2 * jacobian.count; ++i) {
            for (Index run = 1; run < runs_; ++run)
                reaches[i] += reaches[run * Index(bands_.size()) * each + i];
            reaches[i] = sum_lanes(reaches[i]);
        }
        const double unit = 0.5 / (reaches[0][0] + 1e-300);
        for (Index u = 0; u < jacobian.count; ++u) {
            for (Index s = 0; s < jacobian.count; ++s) {
                leaks_.diagonal[band * square_ + u * jacobian.side + s] =
                    unit * reaches[1 + 2 * u][0] * reaches[2 + 2 * s][0];
            }
        }
    }

    void respond(const Complex128* seeds, bool first_time, Complex128* changes) override {
        const Index entries = leaks_.size();
        for (Index i = 0; i < entries; ++i) seeds_[i] = narrow(seeds[i]);
        team_.share_runs(length_, [&](Index first, Index end, Index run) {
            std::fill(&work_[first], &work_[end], Vec{});
            for (std::size_t band = 0; band < bands_.size(); ++band)
                bands_[band].jacobian.add_gradient(&seeds_[band * square_], first, end,
                                                   work_.data());
            for (Index k = first; k < end; ++k) {
                work_[k] *= compliance_[k];
                if (first_time) work_[k] = move_[k] -= work_[k], correction_[k] = Vec{};
            }
            for (std::size_t band = 0; band < bands_.size(); ++band)
                bands_[band].jacobian.multiply(work_.data(), first, end,
                                               &partials_[run * entries + band * square_]);
        });
        for (Index i = 0; i < entries; ++i) {
            changes[i] = 0;
            for (Index run = 0; run < runs_; ++run)
                changes[i] +=
                    Complex128(-partials_[run * entries + i].im, partials_[run * entries + i].re);
        }
    }

    void take(double length) override {
        team_.share_runs(length_, [&](Index first, Index end, Index) {
            for (Index k = first; k < end; ++k) correction_[k] += Real(length) * work_[k];
        });
    }

    const ProblemSpec& spec_;
    const Codebook& codebook_;
    const Route& route_;
    const Index streams_, square_;  // the latter is the room for one band's entries
    const Layout layout_;
    const Index length_, runs_;
    Team team_;
    Coefficients atoms_;
    Rates rates_;
    Leaks leaks_;
    List<Band> bands_;
    List<Owned<Scratch>> scratch_;
    Buffer<Scalar> partials_, seeds_{leaks_.size()};
    Buffer<Vec> reaches_;
    Buffer<Vec> phases_, freedom_, move_, variance_, compliance_, work_, turn_, correction_;
    Real floor_ = 0, rate_ = 0;
};
