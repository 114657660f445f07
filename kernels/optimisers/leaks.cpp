#include "optimisers/leaks.hpp"

#include <algorithm>
#include <cmath>

namespace fastsim {
namespace {

constexpr int kMostProducts = 30;

double dot(const std::vector<Complex128>& a, const std::vector<Complex128>& b) {
    double sum = 0;
    for (std::size_t i = 0; i < a.size(); ++i)
        sum += a[i].real() * b[i].real() + a[i].imag() * b[i].imag();
    return sum;
}

double power(Complex128 z) { return z.real() * z.real() + z.imag() * z.imag(); }

}  // namespace

Leaks::Leaks(Index count)
    : heard(count), weights(count), diagonal(count), last_(count), first_residual_(count),
      residual_(count), solution_(count), direction_(count), image_(count), seeds_(count),
      roots_(count) {}

Leaks::~Leaks() = default;

void Leaks::forget() { std::fill(last_.begin(), last_.end(), 0.0); }

void Leaks::rescale(Index first, Index count, double log2_growth) {
    const double growth = std::exp2(std::min(log2_growth, 100.0));
    for (Index i = first; i < first + count; ++i) last_[i] *= growth;
}

void Leaks::solve(LeakProducts& products, double tolerance) {
    const Index count = size();
    for (Index i = 0; i < count; ++i) {
        roots_[i] = weights[i] > 1e-200 ? std::sqrt(weights[i]) : 0;
        // A price that no leak of this weight could have is a stale one.
        if (!(power(last_[i]) < weights[i])) last_[i] = 0;
        seeds_[i] = std::conj(last_[i]);
    }
    products.respond(seeds_.data(), true, image_.data());
    for (Index i = 0; i < count; ++i) {
        residual_[i] = roots_[i] ? roots_[i] * (heard[i] + image_[i]) - last_[i] / roots_[i] : 0;
        first_residual_[i] = residual_[i], solution_[i] = direction_[i] = 0;
    }

    // The squared residual is the gap between the step's value and its dual's.
    double earlier = 1;
    for (int product = 0; product < kMostProducts; ++product) {
        // What is left at first is a bias that the next step would meet again.
        if (dot(residual_, residual_) < (product ? tolerance : tolerance / 8)) break;
        double energy = 0;
        for (Index i = 0; i < count; ++i) {
            image_[i] = residual_[i] * (1 / (1 + weights[i] * diagonal[i]));
            energy +=
                residual_[i].real() * image_[i].real() + residual_[i].imag() * image_[i].imag();
        }
        if (!(energy > 0)) break;
        for (Index i = 0; i < count; ++i) {
            direction_[i] = image_[i] + energy / earlier * direction_[i];
            seeds_[i] = roots_[i] * std::conj(direction_[i]);
        }
        earlier = energy;
        products.respond(seeds_.data(), false, image_.data());
        for (Index i = 0; i < count; ++i) image_[i] = direction_[i] + roots_[i] * image_[i];
        const double length = energy / dot(direction_, image_);
        if (!(length > 0 && std::isfinite(length))) break;
        products.take(length);
        for (Index i = 0; i < count; ++i)
            solution_[i] += length * direction_[i], residual_[i] -= length * image_[i];
    }

    // An unfinished solution can overshoot, so the step takes the best multiple of it.
    for (Index i = 0; i < count; ++i) image_[i] = first_residual_[i] - residual_[i] - solution_[i];
    share = dot(first_residual_, image_) / (dot(solution_, image_) + dot(image_, image_) + 1e-300);
    if (!(share > 0)) share = 0;
    for (Index i = 0; i < count; ++i) last_[i] += share * roots_[i] * solution_[i];
}

}  // namespace fastsim
