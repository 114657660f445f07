// Chooses among the compiled variants at run time.
#include <algorithm>
#include <stdexcept>

#include "engine.hpp"
#include "platform.hpp"

namespace fastsim {

using Factory = std::shared_ptr<Cascade>(const CascadeSpec&);
Factory portable_single, portable_double, avx2_single, avx2_double, avx512_single, avx512_double;

#if defined(FASTSIM_EMULATE_AVX512)
constexpr int kAvx512Bytes = 32;
#else
constexpr int kAvx512Bytes = 64;
#endif

// A build for one CPU has the variants from AVX2 up to this width, and no others.
#if defined(FASTSIM_WIDEST_BUILT)
constexpr int kNarrowestBuilt = 32, kWidestBuilt = FASTSIM_WIDEST_BUILT;
#elif FASTSIM_X86
constexpr int kNarrowestBuilt = 16, kWidestBuilt = 64;
#else
constexpr int kNarrowestBuilt = 16, kWidestBuilt = 16;
#endif

std::vector<std::string> instruction_sets() {
    // Asking the CPU takes microseconds under a hypervisor.
    static const int bytes = std::min(platform::widest_vector_bytes(), kWidestBuilt);
    std::vector<std::string> names;
    if (bytes >= kAvx512Bytes) names.push_back("avx512");
    if (bytes >= 32) names.push_back("avx2");
    if (kNarrowestBuilt == 16) names.push_back("portable");
    return names;
}

std::shared_ptr<Cascade> make_cascade(const CascadeSpec& spec, const std::string& instruction_set,
                                      bool single_precision) {
    const auto usable = instruction_sets();
    const auto is = [&](const char* name) {
        return instruction_set == name && std::count(usable.begin(), usable.end(), name);
    };
    if constexpr (kWidestBuilt >= 64) {
        if (is("avx512")) return (single_precision ? avx512_single : avx512_double)(spec);
    }
    if constexpr (kWidestBuilt >= 32) {
        if (is("avx2")) return (single_precision ? avx2_single : avx2_double)(spec);
    }
    if constexpr (kNarrowestBuilt == 16) {
        if (is("portable")) return (single_precision ? portable_single : portable_double)(spec);
    }
    throw std::invalid_argument("this CPU cannot run " + instruction_set);
}

}  // namespace fastsim
