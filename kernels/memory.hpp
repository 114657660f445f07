// Zeroed memory on a cache-line boundary.
#pragma once

#include <cstddef>

namespace fastsim {

void* allocate_zeroed(std::ptrdiff_t count, std::size_t item_bytes);
void release(void* memory, std::size_t bytes) noexcept;

}  // namespace fastsim
