// Looking for NaN and infinity in the caller's arrays.
#pragma once

#include <cstdint>
#include <cstring>

#include "engine.hpp"

namespace fastsim {

// On the bits, so that it vectorises: only a full exponent carries into the sign.
template <class Word>
bool no_full_exponent(const void* values, Index count, Word exponent) {
    Word carries = 0;
#pragma GCC unroll 4
    for (Index i = 0; i < count; ++i) {
        Word bits;
        std::memcpy(&bits, static_cast<const char*>(values) + i * sizeof bits, sizeof bits);
        carries |= (bits & exponent) + (exponent & -exponent);
    }
    return carries >> (8 * sizeof(Word) - 1) == 0;
}

inline bool all_finite(const void* values, Index count, bool single = false) {
    return single ? no_full_exponent<std::uint32_t>(values, count, 0x7f800000)
                  : no_full_exponent<std::uint64_t>(values, count, 0x7ff0000000000000);
}

}  // namespace fastsim
