// A small fork-safe thread pool, and the means to cancel work that runs on it.
#pragma once

#include <algorithm>
#include <atomic>
#include <chrono>
#include <cstddef>
#include <exception>
#include <new>
#include <thread>

namespace fastsim {

struct Cancelled : std::exception {
    const char* what() const noexcept override { return "the call was interrupted"; }
};

struct Reentered : std::exception {
    const char* what() const noexcept override {
        return "a signal handler called the plan that it had interrupted";
    }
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

// A lock of the host's that a caller may hold, which is Python's GIL. `release` returns null if
// the calling thread does not hold it.
struct HostLock {
    void* (*release)();
    void (*restore)(void*);
};
void set_host_lock(HostLock lock);

// Runs a function of the host's under the host's floating-point settings. NaN cancels the call.
double ask_host(double (*call)(void*, std::ptrdiff_t), void* context, std::ptrdiff_t argument);

// Makes calls on one object take turns. Unlike a mutex, it is free again in a forked child.
class Turn {
public:
    struct Holder {
        std::atomic<unsigned> generation{0};
        std::atomic<std::thread::id> thread{};
    };

    Turn(Holder& holder, Interrupt& interrupt);
    ~Turn();
    Turn(const Turn&) = delete;

    // The process was forked in the middle of another call, which left its memory half-written.
    bool after_unfinished_call = false;

private:
    Holder& holder_;
    void* host_state_ = nullptr;
};

// Starts an object afresh without running its destructor, which is unsafe when it is half-written.
template <class Object, class... Arguments>
void abandon(Object& object, Arguments... arguments) {
    new (&object) Object(arguments...);
}

// The threads of a host's OpenMP runtime. They spin for milliseconds after each job of the host's,
// so threads of our own would have to fight them for the cores.
struct HostTeam {
    void (*parallel)(void (*)(void*), void*, unsigned, unsigned) = nullptr;  // GOMP_parallel
    int size = 0;
};

// While this lives, the calling thread's teams run on the host's, if that is large enough.
class UseHostTeam {
public:
    explicit UseHostTeam(HostTeam team);
    ~UseHostTeam();
    UseHostTeam(const UseHostTeam&) = delete;

private:
    HostTeam before_;
};

// Runs job(context, member) for every member below `size`, and rethrows the first exception.
// The caller is member 0. Each call borrows its own workers, so teams nest and run side by side.
void run_team(int size, Interrupt& interrupt, void (*job)(const void*, int), const void* context);

template <class Job>
void in_parallel(int members, Interrupt& interrupt, const Job& job) {
    struct Call {
        static void run(const void* context, int member) {
            (*static_cast<const Job*>(context))(member);
        }
    };
    run_team(members, interrupt, &Call::run, &job);
}

// A place in a team's running loop, for a thread that has run out of other work. Zeroed
// memory is a closed one.
struct alignas(64) Vacancy {
    enum State { closed, open, filled };
    std::atomic<State> state{closed};
    std::atomic<bool> team_at_work{false};
    void (*job)(const void*, int) = nullptr;
    const void* context = nullptr;
    std::exception_ptr* error = nullptr;
};

struct AtWork {
    explicit AtWork(Vacancy& vacancy) : flag(vacancy.team_at_work) { flag = true; }
    ~AtWork() { flag = false; }
    std::atomic<bool>& flag;
};

// Fills these as they open, until none of their teams is at work.
void fill_vacancies(Vacancy* vacancies, int count, Interrupt& interrupt);

// Threads that share the items of loops. Each begins with the same items every time, which are then
// still in its cache, and goes on to those that a slower or later thread has not reached.
struct Team {
    using Index = std::ptrdiff_t;
    static constexpr Index kMostRuns = 32, kShortestRun = 256;

    int size = 1;
    Interrupt* interrupt = nullptr;
    Vacancy* vacancy = nullptr;  // optional; whoever fills it is member `size`

    // Calls job(item, member) for every item below `count`.
    template <class Job>
    void share(Index count, const Job& job) const {
        struct Call {
            static void run(const void* context, Index item, int member) {
                (*static_cast<const Job*>(context))(item, member);
            }
        };
        share_items(count, &Call::run, &job);
    }

    // Calls job(first, end, run) for each of `runs(length)` runs of an array of vectors. They
    // depend on the length alone, so sums over them do not depend on the threads.
    template <class Job>
    void share_runs(Index length, const Job& job) const {
        struct Call {
            static void run(const void* context, Index first, Index end, Index run) {
                (*static_cast<const Job*>(context))(first, end, run);
            }
        };
        share_each_run(length, &Call::run, &job);
    }
    static Index runs(Index length) {
        return std::clamp<Index>(length / kShortestRun, 1, kMostRuns);
    }

private:
    void share_items(Index count, void (*job)(const void*, Index, int), const void* context) const;
    void share_each_run(Index length, void (*job)(const void*, Index, Index, Index),
                        const void* context) const;
};

}  // namespace fastsim
