// Compiles the vector kernels for one precision and one vector width.
//
// The instruction set is switched on by pragma, after the standard headers, and the kernels have
// internal linkage. So the linker can never hand a wide-vector copy of a shared function to code
// that must run on any CPU. So the kernels' own headers include nothing from outside.
#include <algorithm>
#include <array>
#include <cmath>
#include <cstdlib>
#include <cstring>
#include <limits>
#include <new>
#include <stdexcept>
#include <string>
#include <string_view>
#include <type_traits>
#include <utility>

#include "engine.hpp"
#include "losses/rates.hpp"
#include "memory.hpp"
#include "optimisers/leaks.hpp"
#include "platform.hpp"

#if FASTSIM_VECTOR_BYTES == 16 || FASTSIM_X86

#if FASTSIM_VECTOR_BYTES == 64 && !defined(FASTSIM_EMULATE_AVX512)
#define FASTSIM_TARGET "avx2,fma,avx512f,avx512dq"
#elif FASTSIM_VECTOR_BYTES > 16
#define FASTSIM_TARGET "avx2,fma"
#endif

#define FASTSIM_STRINGIFY(text) #text
#define FASTSIM_PRAGMA(text) _Pragma(FASTSIM_STRINGIFY(text))
#if defined(FASTSIM_TARGET) && defined(__clang__)
FASTSIM_PRAGMA(clang attribute push(__attribute__((target(FASTSIM_TARGET))), apply_to = function))
#elif defined(FASTSIM_TARGET)
#pragma GCC push_options
FASTSIM_PRAGMA(GCC target(FASTSIM_TARGET))
#endif

namespace fastsim {
namespace {

#include "sweeps/propagator.hpp"
#include "optimisers/solver.hpp"

class VectorCascade final : public Cascade {
public:
    explicit VectorCascade(const CascadeSpec& spec) : hops_(spec) {}

    Index bands() const override { return hops_.bands(); }
    std::unique_ptr<Solver> solver(const ProblemSpec& spec) const override {
        return std::unique_ptr<Solver>(new VectorSolver(shared_hops(), spec));
    }
    std::unique_ptr<Propagator> propagator(int threads) const override {
        return std::unique_ptr<Propagator>(new VectorPropagator(shared_hops(), threads));
    }

private:
    std::shared_ptr<const PackedHops> shared_hops() const { return {shared_from_this(), &hops_}; }

    PackedHops hops_;
};

}  // namespace
}  // namespace fastsim

#if defined(FASTSIM_TARGET) && defined(__clang__)
#pragma clang attribute pop
#elif defined(FASTSIM_TARGET)
#pragma GCC pop_options
#endif

namespace fastsim {
std::shared_ptr<Cascade> FASTSIM_VARIANT(const CascadeSpec& spec) {
    return std::make_shared<VectorCascade>(spec);
}
}  // namespace fastsim

#endif
