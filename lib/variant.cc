// The kernel's entry points. Compiled once for each instruction set.
#include "detector.h"
#include "probe.h"

DECLARE_VARIANT(VARIANT)

void VARIANT::detect(const Job& job, int64_t* next) {
    if (job.few_passes) return few_users(job, next);
    Detector detector(job);
    for (int64_t frame; (frame = __atomic_fetch_add(next, 1, __ATOMIC_RELAXED)) < job.frames;)
        if (!job.settled[frame]) detector.detect(frame);
}

bool VARIANT::probe(const Job& job, const char* stage, bool first, Exchange exchange) {
    return Probe(job, exchange).run(stage, first);
}

double VARIANT::spin(int64_t steps) {
    constexpr int CHAINS = 12;  // enough to hide the latency of two multiply-add units
    volatile float opaque = 0.5f;
    const vf factor = splat(opaque);
    vf chains[CHAINS];
    UNROLL for (int i = 0; i < CHAINS; ++i) chains[i] = splat(opaque);
    for (int64_t step = 0; step < steps; ++step)
        UNROLL for (int i = 0; i < CHAINS; ++i) chains[i] = chains[i] * factor + factor;
    UNROLL for (int i = 0; i < CHAINS; ++i) opaque = sum(chains[i]);
    return 2.0 * LANES * CHAINS * steps;
}
