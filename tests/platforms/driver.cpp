// The kernels as a program, for a platform that has no Python here. driver_checks.py runs it.
// Its commands:
//
// - info: the instruction sets that the CPU runs
// - denormals: whether one survives on each of two threads, and afterwards
// - cancel: what the caller catches when another thread throws
// - loss INSTRUCTION_SET SINGLE: reads a problem's numbers, and prints losses and gradients
#include <deque>
#include <iostream>
#include <limits>
#include <stdexcept>

#include "bindings/plan.hpp"

using namespace fastsim;

namespace {

constexpr int kThreads = 2;

template <class Value = Index>
Value next() {
    Value value;
    if (!(std::cin >> value)) throw std::runtime_error("the input is cut short");
    return value;
}

// A count and so many values, which are kept until the program ends.
template <class Value>
const Value* next_array() {
    static std::deque<std::vector<Value>> arrays;
    std::vector<Value>& array = arrays.emplace_back(next());
    for (Value& value : array) value = next<Value>();
    return array.data();
}

const Complex128* next_complex_array() {
    return reinterpret_cast<const Complex128*>(next_array<double>());
}

HopSpec next_hop() {
    HopSpec hop;
    hop.kind = HopKind(next());
    for (Index* member : {&hop.outputs, &hop.inputs, &hop.plus, &hop.before, &hop.rows,
                          &hop.columns, &hop.input_height, &hop.input_width, &hop.output_height,
                          &hop.output_width, &hop.transform_length, &hop.transform_radix}) {
        *member = next();
    }
    hop.count = hop.input_height;
    hop.shared = next();
    hop.values = next_complex_array();
    hop.input_order = next_array<std::int32_t>();
    hop.output_order = next_array<std::int32_t>();
    return hop;
}

void loss(const std::string& instruction_set, bool single) {
    CascadeSpec spec;
    spec.specs.resize(next());
    for (HopSpec& hop : spec.specs) hop = next_hop();
    for (HopUse& use : spec.bands.emplace_back(next())) use = {next(), next(), next<double>()};
    const Index size = next(), inputs = next(), outputs = next();

    ProblemSpec problem;
    problem.objective = Objective::narrow_gains;
    problem.transposed = outputs < inputs;
    problem.threads = kThreads;
    problem.problems = next();
    problem.targets = next_complex_array();

    const auto cascade = make_cascade(spec, instruction_set, single);
    const Plan plan(*cascade, size, inputs, outputs, kThreads, &problem, false);
    std::vector<double> results(plan.batch * (1 + size));
    if (const int status = fastsim_value_and_grad(&plan, next_array<double>(), results.data(),
                                                  results.data() + plan.batch)) {
        throw std::runtime_error(fastsim_status_text(status));
    }
    std::cout.precision(17);
    for (const double value : results) std::cout << value << '\n';
}

// Waits until each member has a thread: the caller would otherwise do a late worker's task.
template <class Job>
void on_every_thread(const Job& job) {
    Interrupt interrupt;
    std::atomic<int> begun{0};
    in_parallel(kThreads, interrupt, [&](int member) {
        for (++begun; begun < kThreads;) std::this_thread::yield();
        job(member);
    });
}

bool denormal_survives() {
    volatile double value = std::numeric_limits<double>::min();
    value = value / 4;
    return value > 0;
}

}  // namespace

int main(int count, char** words) try {
    const std::string command = count > 1 ? words[1] : "";
    if (command == "info") {
        for (const std::string& name : instruction_sets()) std::cout << name << '\n';
    } else if (command == "denormals") {
        bool within[kThreads];
        on_every_thread([&](int member) { within[member] = denormal_survives(); });
        std::cout << within[0] << ' ' << within[1] << ' ' << denormal_survives() << '\n';
    } else if (command == "cancel") {
        try {
            on_every_thread([](int member) {
                if (member) throw Cancelled();
            });
        } catch (const Cancelled&) {
            std::cout << "cancelled\n";
        }
    } else if (command == "loss" && count == 4) {
        loss(words[2], std::stoi(words[3]));
    } else {
        throw std::runtime_error("unknown command");
    }
} catch (const std::exception& error) {
    std::cerr << error.what() << '\n';
    return 1;
}
