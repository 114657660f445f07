// One-atom annealing of a link's rates.
//
// With a layer's factors at hand, changing atom m by d changes the link by d A[:, m] B[m, :]. The
// loss is taken as linear in the link's power gains, with slopes that are refreshed now and then,
// so the cost of every state is a quadratic in d. A state is drawn from a heat bath, the link is
// updated in place, and B is carried on to the next layer. The streams lie in the lanes.
#pragma once

#include "hops/route.hpp"

// The fields of one band: A at every layer, and B at the layer in hand.
struct BandFactors {
    BandFactors(const Route& ahead, const Route& back, Index rows, Index first, Index end)
        : ahead(ahead), back(back), first(first), end(end), probes(rows * back.sources()),
          after(rows * ahead.size), entered((end - first) * ahead.atoms(0)),
          before((end - first) * ahead.widest), next(before.size()), scratch(ahead.scratch_size) {}

    const Route &ahead, &back;
    const Index first, end;  // the vectors of streams that have a share in this band
    Buffer<CVec> probes, after, entered, before, next;
    Buffer<Vec> scratch;
};

class Annealer {
public:
    FASTSIM_NOINLINE Annealer(const PackedHops& hops, const ProblemSpec& spec, int threads)
        : spec_(spec), link_(spec.link), route_(hops.route(false)), threads_(threads),
          streams_(link_.streams), count_(link_.carriers * streams_),
          vectors_(ceil_div(count_, kLanes)),
          from_users_(link_.span == 1 && link_.carriers == hops.bands() &&
                      streams_ < route_.ends() && spec.surrogate.radiated_noise == 0),
          rows_(from_users_ ? streams_ : route_.ends()), row_vectors_(ceil_div(rows_, kLanes)),
          height_(from_users_ ? streams_ : streams_ + rows_), rates_(link_.carriers, streams_),
          atoms_(2 * route_.size), unit_(2 * route_.widest),
          channel_(from_users_ ? 0 : vectors_ * streams_ * rows_), received_(vectors_ * height_),
          direction_(received_.size()), slopes_(received_.size()) {
        if (route_.atoms_in_lanes)
            throw std::invalid_argument("annealing needs fields in the lanes");
        std::fill_n(unit_.data(), route_.widest, Real(1));
        bands_.reserve(hops.bands());
        for (Index band = 0; band < hops.bands(); ++band) {
            const Index first = link_.band_stride ? band * streams_ : 0;
            const Index end = link_.band_stride ? first + streams_ : count_;
            bands_.emplace_back(hops.route(false, band), hops.route(true, band), row_vectors_,
                                first / kLanes, ceil_div(end, kLanes));
            launch_streams(band, first, end);
        }
    }

    Index execute(const Annealing& run, Index problem, Interrupt& interrupt) {
        run_ = &run, interrupt_ = &interrupt;
        states_ = run.indices + problem * route_.size;
        frozen_ = run.frozen ? run.frozen + problem * route_.size : nullptr;
        const Index target = problem / spec_.restarts;
        gains_ = spec_.atom_gains ? spec_.atom_gains + target * route_.size : route_.atom_gains;
        random_ = run.seed + 0x632be59bd9b4e019 * std::uint64_t(problem + 1);
        load_channel(spec_.targets + target * count_ * route_.ends());
        for (Index atom = 0; atom < route_.size; ++atom) set_state(atom, states_[atom]);

        // Temperatures are relative to the stiffness that the sweep before has found.
        double stiffness = run.temperatures[0] > 0 ? sweep(kOnlyMeasure) : 0;
        for (Index step = 0; step < run.sweeps; ++step) {
            stiffness = sweep(run.temperatures[step] * stiffness);
            run.history[step * spec_.problems + problem] = refresh_slopes();
        }
        return run.sweeps;
    }

private:
    static constexpr double kOnlyMeasure = -1;
    static constexpr Index kMovesPerRefresh = 16, kResumedRounds = 2;
    static constexpr Index kWindow = 8;  // states along the codebook's loop that a move may reach

    // The true size of a band's response, over that of the stored fields.
    double scale(Index band) const {
        return std::exp2(bands_[band].ahead.log2_scale.back() +
                         spec_.codebook.log2_scale * route_.layers);
    }
    Layer no_layer() const { return {unit_.data(), unit_.data() + route_.widest, false}; }
    Layer layer(Index first_phase) const {
        return {&atoms_[first_phase], &atoms_[route_.size + first_phase], false};
    }

    static void cross(const Hop& hop, const CVec* in, Layer layer, CVec* out, Index vectors,
                      Vec* scratch) {
        hop.apply_in_chunks({in, layer, out, int(vectors), scratch});
    }

    void launch_streams(Index band, Index first, Index end) {
        BandFactors& own = bands_[band];
        for (Index stream = first; stream < end; ++stream) {
            const Index carrier = stream / streams_;
            const Complex128 weight =
                link_.weights[carrier * link_.span + band - carrier * link_.band_stride];
            set_lane(
                own.before[(stream / kLanes - own.first) * route_.sources() + link_.input(stream)],
                stream % kLanes, weight * scale(band) / scale(0));
        }
        cross(*own.ahead.ahead[0], own.before.data(), no_layer(), own.entered.data(),
              own.end - own.first, own.scratch.data());
    }

    // A is swept from the users if they are few. Otherwise it starts from the outputs, and each
    // atom's column goes through the channel afterwards.
    void load_channel(const Complex128* channel) {
        const Index outputs = route_.ends();
        const double unit = scale(0);
        rates_.serve(channel, outputs);
        slopes_.clear();
        for (Index user = 0; user < count_; ++user) {
            const Index i = user % streams_;
            for (Index out = 0; out < outputs; ++out) {
                const Complex128 entry = channel[user * outputs + out] * unit;
                if (from_users_) {
                    set_lane(bands_[user / streams_].probes[i / kLanes * outputs + out], i % kLanes,
                             entry);
                    continue;
                }
                for (Index stream = user - i; stream < user - i + streams_; ++stream) {
                    set_lane(channel_[(stream / kLanes * streams_ + i) * rows_ + out],
                             stream % kLanes, entry);
                }
            }
        }
        for (Index out = 0; out < outputs && !from_users_; ++out) {
            for (BandFactors& band : bands_)
                set_lane(band.probes[out / kLanes * outputs + out], out % kLanes, 1);
        }
    }

    template <class Job>
    void each_band(const Job& job) {
        Team{threads_, interrupt_}.share(bands_.size(),
                                         [&](Index band, int) { job(bands_[band]); });
    }

    void sweep_back(BandFactors& band) const {
        const CVec* in = band.probes.data();
        Layer crossed = no_layer();
        for (Index plane = 0; plane < route_.layers; ++plane) {
            const Index first_phase = band.back.first_phase[plane];
            CVec* out = &band.after[first_phase * row_vectors_];
            cross(*band.back.ahead[plane], in, crossed, out, row_vectors_, band.scratch.data());
            in = out, crossed = layer(first_phase);
        }
        std::copy_n(band.entered.data(), band.entered.size(), band.before.data());
    }

    void carry_on(BandFactors& band, Index plane) const {
        cross(*band.ahead.ahead[plane], band.before.data(), layer(route_.first_phase[plane - 1]),
              band.next.data(), band.end - band.first, band.scratch.data());
        std::swap(band.before, band.next);
    }

    // Visits every atom, and returns the mean cost of a step of length 1.
    double sweep(double temperature) {
        each_band([&](BandFactors& band) { sweep_back(band); });
        received_.clear();
        for (Index atom = 0; atom < route_.atoms(0); ++atom) {
            find_direction(0, atom);
            move_link({atoms_[atom], atoms_[route_.size + atom]});
        }
        double stiffness = 0;
        for (Index plane = 0; plane < route_.layers; ++plane) {
            interrupt_->check();
            if (plane) each_band([&](BandFactors& band) { carry_on(band, plane); });
            refresh_slopes(plane > 0);
            for (Index atom = 0; atom < route_.atoms(plane); ++atom)
                stiffness += visit(plane, atom, temperature);
        }
        return stiffness / route_.size;
    }

    // The link's change for a unit change of one atom.
    void find_direction(Index plane, Index atom) {
        const Index atoms = route_.atoms(plane), first = route_.first_phase[plane] * row_vectors_;
        for (Index v = 0; v < vectors_; ++v) {
            CVec* paths = &direction_[(v + 1) * height_ - rows_];
            for (Index row = 0; row < rows_; ++row) store(paths[row], CVec{});
            for (const BandFactors& band : bands_) {
                if (v < band.first || v >= band.end) continue;
                const CVec arriving = band.before[(v - band.first) * atoms + atom];
                for (Index row = 0; row < rows_; ++row) {
                    const CVec& leaving = band.after[first + row / kLanes * atoms + atom];
                    const Scalar own = {leaving.re[row % kLanes], leaving.im[row % kLanes]};
                    store(paths[row], multiply_add(splat(own), arriving, paths[row]));
                }
            }
            for (Index i = 0; i < streams_ && !from_users_; ++i) {
                const CVec* channel = &channel_[(v * streams_ + i) * rows_];
                CVec sum{};
                for (Index row = 0; row < rows_; ++row)
                    sum = multiply_add(channel[row], paths[row], sum);
                store(direction_[v * height_ + i], sum);
            }
        }
    }

    void move_link(Scalar change) {
        for (Index i = 0; i < received_.size(); ++i)
            store(received_[i], multiply_add(splat(change), direction_[i], received_[i]));
    }

    // Slopes are kept relative to the loss, which is returned. Within a sweep the powers hardly
    // change, so their search is `resumed`.
    FASTSIM_NOINLINE double refresh_slopes(bool resumed = false) {
        const double energy_unit = std::norm(scale(0)) / std::max<Index>(rates_.active(), 1);
        const auto each_entry = [&](const auto& visit) {
            for (Index stream = 0; stream < count_; ++stream) {
                const Index j = stream % streams_, first = stream / kLanes * height_;
                for (Index i = 0; i < height_ && !rates_.idle(stream); ++i)
                    visit(i < streams_ ? (stream - j + i) * streams_ + j : -1, first + i,
                          stream % kLanes);
            }
        };
        double energy = 0;
        each_entry([&](Index gain, Index at, Index lane) {
            const double power = std::norm(get_lane(received_[at], lane));
            gain < 0 ? energy += power : rates_.gains[gain] = power;
        });
        Surrogate surrogate = spec_.surrogate;
        if (resumed && surrogate.sharing == Sharing::best_sum)
            surrogate.power_rounds = kResumedRounds;
        const double loss = rates_.evaluate(surrogate, energy * energy_unit, resumed);
        each_entry([&](Index gain, Index at, Index lane) {
            const double slope = gain < 0 ? rates_.energy_slope * energy_unit : rates_.slopes[gain];
            slopes_[at][lane] = Real(slope / loss);
        });
        moves_ = 0;
        return loss;
    }

    double visit(Index plane, Index place, double temperature) {
        const Index atom = route_.first_phase[plane] + place;
        find_direction(plane, place);
        CVec pull{};
        Vec curvature{}, stiffness{};
        for (Index i = 0; i < received_.size(); ++i) {
            pull = pull + times_conj(direction_[i], received_[i]) * slopes_[i];
            curvature += slopes_[i] * norm(direction_[i]);
            stiffness += abs(slopes_[i]) * norm(direction_[i]);
        }
        if (temperature != kOnlyMeasure && !(frozen_ && frozen_[atom])) {
            const Complex128 gain = gains_ ? gains_[atom] : 1.0;
            const Complex128 slope = {sum_lanes(pull.re)[0], sum_lanes(pull.im)[0]};
            const Index old = states_[atom],
                        drawn = draw_state(old, 2.0 * gain * slope,
                                           std::norm(gain) * sum_lanes(curvature)[0], temperature);
            if (drawn != old) {
                set_state(atom, drawn);
                move_link(narrow(gain * (run_->states[drawn] - run_->states[old])));
                if (++moves_ == kMovesPerRefresh) refresh_slopes(true);
            }
        }
        return sum_lanes(stiffness)[0];
    }

    // A change d of the state costs Re(d slope) + |d|^2 curvature.
    Index draw_state(Index old, Complex128 slope, double curvature, double temperature) {
        constexpr double kNegligible = 14;  // temperatures above the cheapest state
        const Index count = run_->state_count, window = count <= kWindow ? count : kWindow - 1;
        Index states[kWindow], cheapest = window / 2;
        double costs[kWindow];
        for (Index k = 0; k < window; ++k) {
            const Index state = old + k - window / 2;
            states[k] = state < 0 ? state + count : state >= count ? state - count : state;
            const Complex128 d = run_->states[states[k]] - run_->states[old];
            costs[k] = d.real() * slope.real() - d.imag() * slope.imag() + std::norm(d) * curvature;
        }
        for (Index k = 0; k < window; ++k) cheapest = costs[k] < costs[cheapest] ? k : cheapest;
        const double least = costs[cheapest];
        double total = 0;
        for (Index k = 0; k < window; ++k) {
            const double excess = costs[k] - least;
            if (k == cheapest)
                total += 1;
            else if (excess < kNegligible * temperature)
                total += std::exp(-excess / temperature);
            costs[k] = total;
        }
        const double drawn = total * std::ldexp(double(split_mix(random_++) >> 11), -53);
        for (Index k = 0; k < window; ++k) {
            if (drawn < costs[k]) return states[k];
        }
        return states[cheapest];
    }

    void set_state(Index atom, Index state) {
        const Scalar value = narrow(run_->states[state] * (gains_ ? gains_[atom] : 1.0));
        states_[atom] = std::int32_t(state);
        atoms_[atom] = value.re, atoms_[route_.size + atom] = value.im;
    }

    const ProblemSpec& spec_;
    const LinkSpec& link_;
    const Route& route_;
    const int threads_;
    const Index streams_, count_, vectors_;  // on a carrier; on all carriers; that those fill
    const bool from_users_;
    const Index rows_, row_vectors_;  // of A
    const Index height_;  // what each user receives of a stream, and then what each output sends
    Rates rates_;
    List<BandFactors> bands_;
    Buffer<Real> atoms_, unit_;          // all real parts, then all imaginary parts
    Buffer<CVec> channel_;               // (vectors, users, outputs)
    Buffer<CVec> received_, direction_;  // (vectors, height)
    Buffer<Vec> slopes_;

    const Annealing* run_ = nullptr;
    Interrupt* interrupt_ = nullptr;
    std::int32_t* states_ = nullptr;
    const std::uint8_t* frozen_ = nullptr;
    const Complex128* gains_ = nullptr;
    std::uint64_t random_ = 0;
    Index moves_ = 0;
};
