#include "threads.hpp"

#include <condition_variable>
#include <memory>
#include <mutex>
#include <utility>
#include <vector>

#include "platform.hpp"

namespace fastsim {
namespace {

using Clock = std::chrono::steady_clock;
using namespace std::chrono_literals;

constexpr auto kPollInterval = 50ms;
// Waking a sleeping thread takes about as long as this, and a small gradient little longer. So a
// thread watches for the next hand-over this long before it sleeps.
constexpr auto kWatchTime = 100us;

// Python code must see denormals as usual.
template <class Call>
auto with_denormals(const Call& call) {
    const platform::DenormalMode usual(false);
    return call();
}

template <class Condition>
bool watch_briefly(Condition met) {
    const auto deadline = Clock::now() + kWatchTime;
    while (!met()) {
        if (Clock::now() > deadline) return false;
        platform::relax();
    }
    return true;
}

struct Task {
    void (*job)(const void*, int);
    const void* context;
    int member;

    std::exception_ptr run() const {
        try {
            // Denormal numbers slow some CPUs down a hundredfold.
            const platform::DenormalMode flushed(true);
            job(context, member);
            return nullptr;
        } catch (const std::exception&) {
            return std::current_exception();
        }
    }
};

class Worker {
public:
    Worker* next = nullptr;  // in the pool's idle list, or in a team

    void start() {
        // Signals belong to the host's threads.
        [[maybe_unused]] const platform::SignalsBlocked blocked;
        std::thread([this] { serve(); }).detach();
    }

    void assign(const Task& task) {
        task_ = task;
        publish(State::assigned);
    }

    // On a busy machine the worker may not have started yet: then the caller does its task.
    std::exception_ptr finish(Interrupt& interrupt) {
        if (claim(State::idle)) return task_.run();
        const auto done = [this] { return state_ == State::idle; };
        if (!watch_briefly(done)) {
            while (!sleep_until(done)) interrupt.requested();
        }
        return std::move(error_);
    }

private:
    enum class State { idle, assigned, running };

    void serve() {
        const auto wanted = [this] { return state_ == State::assigned; };
        for (;;) {
            if (!watch_briefly(wanted)) {
                std::unique_lock<std::mutex> lock(mutex_);
                changed_.wait(lock, wanted);
            }
            if (!claim(State::running)) continue;
            error_ = task_.run();
            publish(State::idle);
        }
    }

    bool claim(State outcome) {
        State expected = State::assigned;
        return state_.compare_exchange_strong(expected, outcome);
    }

    void publish(State state) {
        state_ = state;
        // Passing through the mutex orders this change with a thread that is about to sleep.
        { std::lock_guard<std::mutex> lock(mutex_); }
        changed_.notify_all();
    }

    template <class Condition>
    bool sleep_until(Condition met) {
        std::unique_lock<std::mutex> lock(mutex_);
        return changed_.wait_for(lock, kPollInterval, met);
    }

    std::atomic<State> state_{State::idle};
    Task task_{};
    std::exception_ptr error_;
    std::mutex mutex_;
    std::condition_variable changed_;
};

class Pool {
public:
    // Null if the system has no more threads to give.
    Worker* borrow() {
        {
            std::lock_guard<std::mutex> lock(mutex_);
            if (Worker* worker = idle_) {
                idle_ = worker->next;
                return worker;
            }
        }
        try {
            auto worker = std::make_unique<Worker>();
            worker->start();
            return worker.release();
        } catch (const std::exception&) {
            return nullptr;
        }
    }

    void give_back(Worker* worker) {
        std::lock_guard<std::mutex> lock(mutex_);
        worker->next = idle_;
        idle_ = worker;
    }

private:
    std::mutex mutex_;
    Worker* idle_ = nullptr;
};

HostLock host_lock{};

// Never destroyed: workers outlive static destructors. A forked child has none of its parent's
// threads, so it starts a new pool and a new generation of turns.
Pool* pool = new Pool;
std::atomic<unsigned> generation{1};
[[maybe_unused]] const bool forks = platform::call_in_forked_children([] {
    pool = new Pool;
    ++generation;
});

thread_local HostTeam host_team;

// The runtime may send more threads or fewer than there are members, so they take them as they
// come.
struct HostedTeam {
    const Task first;
    const int size;
    const std::thread::id caller = std::this_thread::get_id();
    std::atomic<int> next{1};
    std::atomic<bool> failed{false};
    std::exception_ptr error{};

    static void serve(void* self) {
        HostedTeam& team = *static_cast<HostedTeam*>(self);
        int member = std::this_thread::get_id() == team.caller ? 0 : team.next++;
        for (; member < team.size; member = team.next++) {
            const std::exception_ptr outcome =
                Task{team.first.job, team.first.context, member}.run();
            if (outcome && !team.failed.exchange(true)) team.error = outcome;
        }
    }
};

}  // namespace

UseHostTeam::UseHostTeam(HostTeam team) : before_(std::exchange(host_team, team)) {}
UseHostTeam::~UseHostTeam() { host_team = before_; }

Interrupt::Interrupt(Poll poll)
    : poll_(poll), owner_(std::this_thread::get_id()), next_poll_(Clock::now() + kPollInterval) {}

bool Interrupt::requested() {
    if (stop_.load(std::memory_order_relaxed)) return true;
    if (!poll_ || std::this_thread::get_id() != owner_ || Clock::now() < next_poll_) return false;
    if (with_denormals(poll_)) stop_ = true;
    next_poll_ = Clock::now() + kPollInterval;
    return stop_;
}

double ask_host(double (*call)(void*, std::ptrdiff_t), void* context, std::ptrdiff_t argument) {
    const double value = with_denormals([&] { return call(context, argument); });
    if (value != value) throw Cancelled();
    return value;
}

void set_host_lock(HostLock lock) { host_lock = lock; }

Turn::Turn(Holder& holder, Interrupt& interrupt) : holder_(holder) {
    const unsigned mine = generation;
    unsigned previous;
    while ((previous = holder_.generation.exchange(mine, std::memory_order_acquire)) == mine) {
        if (holder_.thread == std::this_thread::get_id()) throw Reentered();
        // The running call needs the host's lock to poll for signals, so do not wait with it.
        if (!host_state_ && host_lock.release) host_state_ = host_lock.release();
        // Only callers without the host's lock can be interrupted, so there is none to restore.
        interrupt.check();
        std::this_thread::sleep_for(50us);
    }
    after_unfinished_call = previous != 0;
    holder_.thread = std::this_thread::get_id();
}

Turn::~Turn() {
    holder_.thread = std::thread::id();
    holder_.generation.store(0, std::memory_order_release);
    if (host_state_) host_lock.restore(host_state_);
}

void run_team(int size, Interrupt& interrupt, void (*job)(const void*, int), const void* context) {
    // An OpenMP runtime waits for ever in a forked child.
    if (const HostTeam host = host_team; size > 1 && size <= host.size && generation == 1) {
        const UseHostTeam not_nested({});
        HostedTeam hosted{{job, context, 0}, size};
        // Always all of its threads: the runtime ends those that a smaller team leaves out.
        host.parallel(HostedTeam::serve, &hosted, host.size, 0);
        if (hosted.error) std::rethrow_exception(hosted.error);
        return interrupt.check();
    }
    Worker* team = nullptr;
    int staffed = 1;
    for (; staffed < size; ++staffed) {
        Worker* worker = pool->borrow();
        if (!worker) break;
        worker->next = team;
        team = worker;
        worker->assign({job, context, staffed});
    }
    std::exception_ptr error = Task{job, context, 0}.run();
    for (int member = staffed; member < size && !error; ++member) {
        error = Task{job, context, member}.run();
    }
    while (Worker* worker = team) {
        team = worker->next;
        const std::exception_ptr outcome = worker->finish(interrupt);
        if (!error) error = outcome;
        pool->give_back(worker);
    }
    if (error) std::rethrow_exception(error);
    interrupt.check();
}

}  // namespace fastsim
