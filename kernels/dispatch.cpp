// Chooses among the compiled variants at run time.
#include <algorithm>
#include <stdexcept>

#include "engine.hpp"

namespace fastsim {

using Factory = std::shared_ptr<Cascade>(const CascadeSpec&);
Factory portable_single, portable_double, avx2_single, avx2_double, avx512_single, avx512_double;

std::vector<std::string> instruction_sets() {
    std::vector<std::string> names;
#if defined(__x86_64__)
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
#if defined(FASTSIM_EMULATE_AVX512)
        names.push_back("avx512");
#else
        if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq")) {
            names.push_back("avx512");
        }
#endif
        names.push_back("avx2");
    }
#endif
    names.push_back("portable");
    return names;
}

std::shared_ptr<Cascade> make_cascade(const CascadeSpec& spec, const std::string& instruction_set,
                                      bool single_precision) {
    const auto usable = instruction_sets();
    if (std::find(usable.begin(), usable.end(), instruction_set) == usable.end()) {
        throw std::invalid_argument("this CPU cannot run " + instruction_set);
    }
#if defined(__x86_64__)
    if (instruction_set == "avx512")
        return (single_precision ? avx512_single : avx512_double)(spec);
    if (instruction_set == "avx2") return (single_precision ? avx2_single : avx2_double)(spec);
#endif
    return (single_precision ? portable_single : portable_double)(spec);
}

}  // namespace fastsim
