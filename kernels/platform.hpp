// All that the kernels know of an operating system, and of a CPU beyond its vectors.
#pragma once

#include <cstddef>
#include <cstdint>

#if defined(__x86_64__)
#define FASTSIM_X86 1
#include <cpuid.h>
#elif defined(__aarch64__)
#define FASTSIM_ARM 1
#endif

#if !defined(_WIN32)
#include <pthread.h>
#include <signal.h>
#include <sys/mman.h>
#endif

namespace fastsim::platform {

// The widest vectors that both the CPU and the system support, in bytes. 32 includes FMA.
// Asked directly, because clang-cl links no runtime for __builtin_cpu_supports.
inline int widest_vector_bytes() {
#if FASTSIM_X86
    const auto has = [](unsigned bits, unsigned wanted) { return (bits & wanted) == wanted; };
    unsigned a = 0, b = 0, c = 0, d = 0;
    if (!__get_cpuid(1, &a, &b, &c, &d) || !has(c, bit_OSXSAVE | bit_AVX | bit_FMA)) return 16;
    // The registers that the system saves when it switches threads.
    constexpr unsigned kYmm = 0x06, kZmm = 0xe6;
    unsigned saved;
    asm volatile("xgetbv" : "=a"(saved), "=d"(d) : "c"(0));
    if (!__get_cpuid_count(7, 0, &a, &b, &c, &d) || !has(saved, kYmm) || !has(b, bit_AVX2))
        return 16;
    return has(saved, kZmm) && has(b, bit_AVX512F | bit_AVX512DQ) ? 64 : 32;
#else
    return 16;
#endif
}

// For a loop that waits for another thread.
inline void relax() {
#if FASTSIM_X86
    asm volatile("pause");
#elif FASTSIM_ARM
    asm volatile("yield");
#endif
}

constexpr std::size_t kHugePage = std::size_t{1} << 21;

// For memory that starts on such a page. With small ones, large fields spend much of their time on
// the translation of addresses, above all in a virtual machine.
inline void prefer_huge_pages([[maybe_unused]] void* start, [[maybe_unused]] std::size_t bytes) {
#if defined(MADV_HUGEPAGE)
    madvise(start, bytes, MADV_HUGEPAGE);
#endif
}

// While this lives, the calling thread takes denormal numbers for zero, or else does not.
class DenormalMode {
public:
    explicit DenormalMode(bool flushed) : saved_(control()) {
        set_control(flushed ? saved_ | kFlush : saved_ & ~kFlush);
    }
    ~DenormalMode() { set_control(saved_); }
    DenormalMode(const DenormalMode&) = delete;

private:
#if FASTSIM_X86
    using Register = std::uint32_t;
    static constexpr Register kFlush = 0x8040;  // MXCSR's FTZ and DAZ
    static Register control() {
        Register bits;
        asm volatile("stmxcsr %0" : "=m"(bits));
        return bits;
    }
    static void set_control(Register bits) { asm volatile("ldmxcsr %0" : : "m"(bits) : "memory"); }
#elif FASTSIM_ARM
    using Register = std::uint64_t;
    static constexpr Register kFlush = 1 << 24;  // FPCR's FZ
    static Register control() {
        Register bits;
        asm volatile("mrs %0, fpcr" : "=r"(bits));
        return bits;
    }
    static void set_control(Register bits) {
        asm volatile("msr fpcr, %0" : : "r"(bits) : "memory");
    }
#else
    using Register = unsigned;
    static constexpr Register kFlush = 0;
    static Register control() { return 0; }
    static void set_control(Register) {}
#endif

    const Register saved_;
};

// A thread that is started while this lives takes no signals. Windows sends it none anyway.
class SignalsBlocked {
#if !defined(_WIN32)
public:
    SignalsBlocked() {
        sigset_t all;
        sigfillset(&all);
        pthread_sigmask(SIG_SETMASK, &all, &saved_);
    }
    ~SignalsBlocked() { pthread_sigmask(SIG_SETMASK, &saved_, nullptr); }
    SignalsBlocked(const SignalsBlocked&) = delete;

private:
    sigset_t saved_;
#endif
};

// Returns whether the system can fork, and has taken the function.
inline bool call_in_forked_children([[maybe_unused]] void (*function)()) {
#if defined(_WIN32)
    return false;
#else
    return pthread_atfork(nullptr, nullptr, function) == 0;
#endif
}

}  // namespace fastsim::platform
