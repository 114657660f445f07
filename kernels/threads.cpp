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
// On a virtual or busy machine, a sleeping thread takes hundreds of microseconds to wake. If its
// partner gave up waiting sooner, the two would wake each other at every hand-over, and be slower
// than one. So a thread watches this long before it sleeps, and soon lets others have its core.
constexpr auto kWatchTime = 1ms;
constexpr auto kSpinTime = 50us;

// Python code must see denormals as usual.
template <class Call>
auto with_denormals(const Call& call) {
    const platform::DenormalMode usual(false);
    return call();
}

template <class Condition>
bool watch_briefly(Condition met) {
    const auto began = Clock::now();
    while (!met()) {
        const auto waited = Clock::now() - began;
        if (waited > kWatchTime) return false;
        waited > kSpinTime ? std::this_thread::yield() : platform::relax();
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
        {
            std::lock_guard<std::mutex> lock(mutex_);
        }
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

// The items of a loop, in a range for each member.
class Ranges {
public:
    using Index = Team::Index;

    Ranges(Index items, int members) : items_(items), count_(std::min(members, kMost)) {
        for (int i = 0; i < count_; ++i) next_[i].item.store(first(i), std::memory_order_relaxed);
    }

    // From the member's own range and then from the others'; -1 if none is left.
    Index take(int member) {
        for (int i = 0; i < count_; ++i) {
            const int range = (member + i) % count_;
            if (next_[range].item >= first(range + 1)) continue;
            if (const Index item = next_[range].item++; item < first(range + 1)) return item;
        }
        return -1;
    }

private:
    static constexpr int kMost = 64;
    Index first(int range) const { return range * items_ / count_; }

    const Index items_;
    const int count_;
    struct alignas(64) {
        std::atomic<Index> item;
    } next_[kMost];
};

// Holds a vacancy open for one loop.
class Opening {
public:
    template <class Job>
    Opening(Vacancy* vacancy, const Job& job, std::exception_ptr& error) : vacancy_(vacancy) {
        if (!vacancy) return;
        vacancy->job = [](const void* own, int) { (*static_cast<const Job*>(own))(); };
        vacancy->context = &job, vacancy->error = &error;
        vacancy->state = Vacancy::open;
    }
    Opening(const Opening&) = delete;

    ~Opening() {
        Vacancy::State open = Vacancy::open;
        if (!vacancy_ || vacancy_->state.compare_exchange_strong(open, Vacancy::closed)) return;
        const auto left = [this] { return vacancy_->state == Vacancy::closed; };
        if (watch_briefly(left)) return;
        while (!left()) std::this_thread::sleep_for(kSpinTime);
    }

private:
    Vacancy* const vacancy_;
};

}  // namespace

void fill_vacancies(Vacancy* vacancies, int count, Interrupt& interrupt) {
    bool any_at_work = true;
    const auto fill_one = [&] {
        any_at_work = false;
        for (Vacancy* vacancy = vacancies; vacancy != vacancies + count; ++vacancy) {
            any_at_work |= vacancy->team_at_work;
            Vacancy::State open = Vacancy::open;
            if (vacancy->state != open ||
                !vacancy->state.compare_exchange_strong(open, Vacancy::filled))
                continue;
            *vacancy->error = Task{vacancy->job, vacancy->context, 0}.run();
            vacancy->state = Vacancy::closed;
            any_at_work = true;
            return true;
        }
        return !any_at_work;
    };
    while (any_at_work && !interrupt.requested()) {
        if (watch_briefly(fill_one)) continue;
        while (!fill_one() && !interrupt.requested()) std::this_thread::sleep_for(kSpinTime);
    }
}

void Team::share_items(Index count, void (*job)(const void*, Index, int),
                       const void* context) const {
    const int members = int(std::min<Index>(size, count));
    if (count <= 1 || (members == 1 && !vacancy)) {
        for (Index item = 0; item < count; ++item) job(context, item, 0);
        return;
    }
    Ranges ranges(count, members);
    const auto work = [&](int member) {
        for (Index item; (item = ranges.take(member)) >= 0;) job(context, item, member);
    };
    const auto help = [&] { work(size); };
    std::exception_ptr error;
    {
        const Opening opening(vacancy, help, error);
        members == 1 ? work(0) : in_parallel(members, *interrupt, work);
    }
    if (error) std::rethrow_exception(error);
}

void Team::share_each_run(Index length, void (*job)(const void*, Index, Index, Index),
                          const void* context) const {
    const Index count = runs(length);
    if (count == 1) return job(context, 0, length, 0);
    share(count, [&](Index run, int) {
        job(context, run * length / count, (run + 1) * length / count, run);
    });
}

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
