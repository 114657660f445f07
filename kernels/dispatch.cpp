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

std::vector<std::string> instruction_sets() {
    // Asking the CPU takes microseconds under a hypervisor.
    static const int bytes = platform::widest_vector_bytes();
    std::vector<std::string> names;
    if (bytes >= kAvx512Bytes) names.push_back("avx512");
    if (bytes >= 32) names.push_back("avx2");
    names.push_back("portable");
    return names;
}

std::shared_ptr<Cascade> make_cascade(const CascadeSpec& spec, const std::string& instruction_set,
                                      bool single_precision) {
    const auto usable = instruction_sets();
    if (std::find(usable.begin(), usable.end(), instruction_set) == usable.end()) {
        throw std::invalid_argument("this CPU cannot run " + instruction_set);
    }
#if FASTSIM_X86
    if (instruction_set == "avx512")
        return (single_precision ? avx512_single : avx512_double)(spec);
    if (instruction_set == "avx2") return (single_precision ? avx2_single : avx2_double)(spec);
#endif
    return (single_precision ? portable_single : portable_double)(spec);
}

}  // namespace fastsim
