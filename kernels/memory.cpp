#include "memory.hpp"

#include <cstdint>
#include <cstring>
#include <new>

#include "platform.hpp"

namespace fastsim {
namespace {

std::align_val_t alignment(std::size_t bytes) {
    return std::align_val_t{bytes >= platform::kHugePage ? platform::kHugePage : 64};
}

}  // namespace

void* allocate_zeroed(std::ptrdiff_t count, std::size_t item_bytes) {
    if (count < 0 || std::size_t(count) > PTRDIFF_MAX / item_bytes) throw std::bad_alloc();
    if (count == 0) return nullptr;
    const std::size_t bytes = count * item_bytes;
    void* const memory = ::operator new(bytes, alignment(bytes));
    if (bytes >= platform::kHugePage) platform::prefer_huge_pages(memory, bytes);
    return std::memset(memory, 0, bytes);
}

void release(void* memory, std::size_t bytes) noexcept {
    ::operator delete(memory, alignment(bytes));
}

}  // namespace fastsim
