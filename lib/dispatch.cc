// The C interface: chooses a variant for this processor and spreads frames over threads.
#include <algorithm>
#include <atomic>
#include <cstring>
#include <exception>
#include <new>
#include <thread>
#include <vector>

#include "coding/code.h"
#include "job.h"
#include "packets/job.h"
#include "radio/job.h"
#include "varying/job.h"

#ifdef __linux__
#include <pthread.h>
#include <sched.h>
#endif

#define DECLARE_ALL(name) \
    DECLARE_VARIANT(name) \
    DECLARE_DECODER(name) DECLARE_PACKETS(name) DECLARE_VARYING(name) DECLARE_RADIO(name)
#define ENTRIES(name)                                        \
    {#name,        name::detect,  name::probe,   name::spin, \
     name::decode, name::packets, name::varying, name::radio}

#ifdef X86_VARIANTS
#include <xmmintrin.h>
DECLARE_ALL(avx512)
DECLARE_ALL(avx2)
#endif
DECLARE_ALL(baseline)

namespace {

struct Variant {
    const char* name;
    void (*detect)(const Job&, int64_t*);
    bool (*probe)(const Job&, const char*, bool, Exchange);
    double (*spin)(int64_t);
    void (*decode)(const DecodeJob&, int64_t*);
    void (*packets)(PacketJob&);
    void (*varying)(const VaryingJob&, int64_t*);
    void (*radio)(const RadioJob&);
};

// The variants that this processor can run, best first.
const std::vector<Variant>& variants() {
    static const std::vector<Variant> usable = [] {
        std::vector<Variant> found;
#ifdef X86_VARIANTS
        if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
            __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512bw"))
            found.push_back(ENTRIES(avx512));
        if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
            found.push_back(ENTRIES(avx2));
#endif
        found.push_back(ENTRIES(baseline));
        return found;
    }();
    return usable;
}

// Tiny probabilities become subnormal numbers, which are very slow on x86.
struct FlushSubnormals {
#ifdef X86_VARIANTS
    const unsigned saved = _mm_getcsr();
    FlushSubnormals() { _mm_setcsr(saved | 0x8040); }
    ~FlushSubnormals() { _mm_setcsr(saved); }
#endif
};

// Linux may start a thread on its parent's core, and leave it there for longer than a call takes.
void keep_off_this_core([[maybe_unused]] std::thread& thread) {
#ifdef __linux__
    cpu_set_t cores;
    const int here = sched_getcpu();
    if (here < 0 || sched_getaffinity(0, sizeof cores, &cores)) return;
    CPU_CLR(here, &cores);
    if (CPU_COUNT(&cores)) pthread_setaffinity_np(thread.native_handle(), sizeof cores, &cores);
#endif
}

// Calls function(&next) on up to `threads` threads, which share `items` through that counter.
// Returns 0, or 1 if memory ran out.
template <class F> int spread(int64_t items, int threads, F function) {
    int64_t next = 0;
    std::atomic<int> status{0};
    const auto work = [&] {
        [[maybe_unused]] const FlushSubnormals flush;
        try {
            function(&next);
        } catch (const std::bad_alloc&) {
            status = 1;
        }
    };
    std::atomic<bool> placed{false};
    std::vector<std::thread> helpers;
    try {
        for (int64_t i = 1; i < std::min<int64_t>(threads, items); ++i)
            keep_off_this_core(helpers.emplace_back([&] {
                work();
                // Placing a thread that has ended would place the caller instead.
                while (!placed) std::this_thread::yield();
            }));
    } catch (const std::exception&) {
        // The threads that did start share the items.
    }
    placed = true;
    work();
    for (auto& helper : helpers) helper.join();
    return status;
}

}  // namespace

#ifdef _WIN32
#define EXPORT extern "C" __declspec(dllexport)
#else
#define EXPORT extern "C" __attribute__((visibility("default")))
#endif

EXPORT int jedadmm_job_size() { return sizeof(Job); }

// The fields of `Constants`, with commas between them.
EXPORT const char* jedadmm_constants() { return CONSTANT_NAMES; }

// The name of a usable variant, or null past the last.
EXPORT const char* jedadmm_variant(int index) {
    return index < int(variants().size()) ? variants()[index].name : nullptr;
}

EXPORT double jedadmm_spin(int variant, int64_t steps) { return variants()[variant].spin(steps); }

// Returns 0, 1 if memory ran out, or 2 if the job has no such stage.
EXPORT int jedadmm_probe(const Job* job, int variant, const char* stage, int first,
                         Exchange exchange) {
    try {
        return variants()[variant].probe(*job, stage, first, exchange) ? 0 : 2;
    } catch (const std::bad_alloc&) {
        return 1;
    }
}

// These two return 0, or 1 if memory ran out.
EXPORT int jedadmm_detect(const Job* job, int variant, int threads) {
    return spread(job->frames, threads, [&](auto next) { variants()[variant].detect(*job, next); });
}

EXPORT int jedadmm_decode(const DecodeJob* job, int variant, int threads) {
    return spread(job->packets, threads,
                  [&](auto next) { variants()[variant].decode(*job, next); });
}

// Returns 0, 1 if memory ran out, or 2 if Python's job has another size.
EXPORT int jedadmm_packets(PacketJob* job, int size, int variant) {
    if (size != sizeof *job) return 2;
    return spread(1, 1, [&](auto) { variants()[variant].packets(*job); });
}

// The same.
EXPORT int jedadmm_varying(const VaryingJob* job, int size, int variant, int threads) {
    if (size != sizeof *job) return 2;
    return spread(job->count, threads, [&](auto next) { variants()[variant].varying(*job, next); });
}

// The same.
EXPORT int jedadmm_radio(const RadioJob* job, int size, int variant) {
    if (size != sizeof *job) return 2;
    return spread(1, 1, [&](auto) { variants()[variant].radio(*job); });
}
