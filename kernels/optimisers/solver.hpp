// Shares a batch of problems out among threads.
#pragma once

#include "optimisers/annealer.hpp"
#include "optimisers/descent.hpp"
#include "optimisers/gauss_newton.hpp"
#include "optimisers/lbfgs.hpp"

class VectorSolver final : public Solver {
public:
    VectorSolver(std::shared_ptr<const PackedHops> hops, const ProblemSpec& spec)
        : hops_(std::move(hops)), spec_(spec), route_(hops_->route(spec.transposed)),
          layout_(route_, spec.problems, route_.sources(),
                  spec.objective == Objective::radiated_rate),
          codebook_(spec.codebook),
          evaluators_(spec.host.call ? 1 : std::min<Index>(spec.threads, layout_.groups)) {
        if (spec.objective > Objective::wide_gains) return;  // no least squares
        const Index entries = hops_->bands() * route_.sources() * route_.ends();
        for (Index i = 0; i < spec.problems / spec.restarts; ++i) {
            double energy = 0;
            for (Index k = 0; k < entries; ++k) {
                const Complex128 z = spec.targets[i * entries + k];
                energy += z.real() * z.real() + z.imag() * z.imag();
            }
            norms_.push_back(std::sqrt(energy));
        }
    }

    void surrogate(const Surrogate& surrogate) override {
        spec_.surrogate = surrogate;
        for (auto& evaluator : evaluators_) {
            if (evaluator) evaluator->group = -1;
        }
    }

    void anneal(const Annealing& request, Interrupt& interrupt) override {
        each_problem(request, interrupt,
                     [&](int threads) { return Annealer(*hops_, spec_, threads); });
    }

    void evaluate(const Evaluation& request, Interrupt& interrupt) override {
        each_group(interrupt, [&](Evaluator& evaluator) {
            const Index group = evaluator.group;
            Vec* phases = evaluator.arrays(1);
            layout_.load_phases(group, request.phases, phases, evaluator.team);
            for (Index i = 0; request.quantized && i < layout_.length; ++i)
                phases[i] = codebook_.snap(phases[i]);
            LossOptions options;
            options.relative = request.relative, options.gain = request.gain;
            options.with_gradient = request.gradient;
            const Vec loss = evaluator.loss(phases, request.quantized, nullptr, options);
            const Loss& objective = evaluator.objective();
            for (Index slot = 0; slot < layout_.filled(group); ++slot) {
                const Index problem = layout_.problem(group, slot);
                request.loss[problem] =
                    loss[slot] * (request.relative ? 1.0 : objective.loss_unit[slot]);
                if (!request.moments) continue;
                request.moments[2 * problem] = objective.overlap[slot];
                request.moments[2 * problem + 1] = objective.response_energy[slot];
            }
            if (!request.gradient) return;
            layout_.save(group, evaluator.gradient(), request.gradient, evaluator.team,
                         request.relative ? nullptr : objective.gradient_unit.data());
        });
    }

    Index descend(const Descent& request, Interrupt& interrupt) override {
        if (request.stepper == Stepper::gauss_newton) {
            return each_problem(request, interrupt, [&](int threads) {
                return GaussNewtonRun(*hops_, spec_, codebook_, threads);
            });
        }
        return most_steps<DescentRun>(request, interrupt);
    }

    Index refine(const Refinement& request, Interrupt& interrupt) override {
        return most_steps<LbfgsRun>(request, interrupt);
    }

    double flops() const override {
        double per_field = 0;
        for (Index plane = 1; plane <= route_.layers; ++plane) {
            per_field += route_.ahead[plane]->flops + route_.back[plane]->flops;
        }
        return per_field * hops_->bands() * layout_.fields * layout_.problems;
    }

    int busy_threads() const override {
        const Index members = Index(evaluators_.size());
        if (layout_.crewed) return int(members * (spec_.threads / members));
        return int(members * std::min(spec_.threads / members, hops_->bands() * layout_.chunks));
    }

private:
    template <class Run, class Request>
    Index most_steps(const Request& request, Interrupt& interrupt) {
        const Buffer<Index> taken(layout_.groups);
        each_group(interrupt, [&](Evaluator& evaluator) {
            taken[evaluator.group] = Run(evaluator, request).execute();
        });
        return *std::max_element(taken.begin(), taken.end());
    }

    // For the methods that take one problem at a time. `make` gets the threads that each may use.
    template <class Request, class Make>
    Index each_problem(const Request& request, Interrupt& interrupt, const Make& make) {
        Turn turn(holder_, interrupt);
        const int members = int(std::min<Index>(spec_.threads, spec_.problems));
        const Buffer<Index> taken(spec_.problems);
        std::atomic<Index> next{members};
        in_parallel(members, interrupt, [&](int member) {
            auto method = make(spec_.threads / members);
            for (Index problem = member; problem < spec_.problems; problem = next++)
                taken[problem] = method.execute(request, problem, interrupt);
        });
        return *std::max_element(taken.begin(), taken.end());
    }

    // Threads take whole groups. Any that are left over, or find no more, share the work within
    // one.
    template <class Job>
    void each_group(Interrupt& interrupt, const Job& job) {
        Turn turn(holder_, interrupt);
        if (turn.after_unfinished_call)
            abandon(evaluators_, evaluators_.size()), vacancies_.clear();
        const int members = int(evaluators_.size());
        std::atomic<Index> next{members};
        in_parallel(members, interrupt, [&](int member) {
            // Made by the thread that uses it, so that its memory is local to that thread's core.
            Owned<Evaluator>& evaluator = evaluators_[member];
            if (!evaluator) {
                evaluator.reset(new Evaluator({spec_, *hops_, layout_, codebook_, norms_.data()},
                                              spec_.threads / members,
                                              members > 1 ? &vacancies_[member] : nullptr));
            }
            {
                const AtWork at_work(vacancies_[member]);
                for (Index group = member; group < layout_.groups; group = next++) {
                    evaluator->begin(group, interrupt);
                    job(*evaluator);
                }
            }
            if (members > 1) fill_vacancies(vacancies_.data(), members, interrupt);
        });
    }

    const std::shared_ptr<const PackedHops> hops_;
    ProblemSpec spec_;
    const Route& route_;
    const Layout layout_;
    const Codebook codebook_;
    List<double> norms_;
    List<Owned<Evaluator>> evaluators_;
    Buffer<Vacancy> vacancies_{Index(evaluators_.size())};
    Turn::Holder holder_;
};
