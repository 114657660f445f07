// The correction of a Gauss-Newton step for a link's leaks. It is a few numbers for each leak, so
// it is scalar, in double precision and compiled once.
//
// With J the leaks' Jacobian, W their weights and C the atoms' compliances, the step d minimises
// (d - move)^2 / C + W |heard + J d|^2. So d = move - C J^T y, where
// (1 / W + J C J^T) y = heard + J move. Conjugate gradients solve that, from the last step's y.
#pragma once

#include <vector>

#include "engine.hpp"

namespace fastsim {

class LeakProducts {
public:
    // Gives J C J^T y for the conjugates of y. The first time, it takes C J^T y out of the move
    // instead, and gives J times what is left.
    virtual void respond(const Complex128* seeds, bool first_time, Complex128* changes) = 0;
    // Adds so much of the last C J^T y to the correction.
    virtual void take(double length) = 0;

protected:
    ~LeakProducts() = default;
};

class Leaks {
public:
    explicit Leaks(Index count);
    ~Leaks();

    Index size() const { return Index(weights.size()); }
    void forget();
    // The unit in which these entries are heard has grown by a power of two.
    void rescale(Index first, Index count, double log2_growth);
    // Until the step is within `tolerance` of the least value, or for a bounded number of products.
    void solve(LeakProducts& products, double tolerance);

    std::vector<Complex128> heard;
    std::vector<double> weights;   // zero for an entry that is no leak
    std::vector<double> diagonal;  // of J C J^T, roughly
    double share = 0;              // of the correction, that does most good

private:
    // These are scaled by the roots of the weights, but for the last step's y.
    std::vector<Complex128> last_, first_residual_, residual_, solution_, direction_, image_,
        seeds_;
    std::vector<double> roots_;
};

}  // namespace fastsim
