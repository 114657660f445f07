// A small fork-safe thread pool, and the means to cancel work that runs on it.
#pragma once

#include <atomic>
#include <chrono>
#include <exception>
#include <thread>

namespace fastsim {

struct Cancelled : std::exception {
    const char* what() const noexcept override { return "the call was interrupted"; }
};

// Lets the calling thread ask its host, now and then, whether all threads should stop.
class Interrupt {
public:
    using Poll = int (*)();  // nonzero means stop

    explicit Interrupt(Poll poll = nullptr);
    bool requested();
    void check() {
        if (requested()) throw Cancelled();
    }

private:
    Poll poll_;
    std::thread::id owner_;
    std::chrono::steady_clock::time_point next_poll_;
    std::atomic<bool> stop_{false};
};

// Makes calls on one object take turns. Unlike a mutex, it is free again in a forked child.
class Turn {
public:
    using Holder = std::atomic<unsigned>;

    Turn(Holder& holder, Interrupt& interrupt);
    ~Turn() { holder_.store(0, std::memory_order_release); }
    Turn(const Turn&) = delete;

private:
    Holder& holder_;
};

// Runs job(context, member) for every member below `size`, and rethrows the first exception.
// The caller is member 0. Each call borrows its own workers, so teams nest and run side by side.
void run_team(int size, Interrupt& interrupt, void (*job)(const void*, int), const void* context);

}  // namespace fastsim
