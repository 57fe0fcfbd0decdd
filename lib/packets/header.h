// The Viterbi decoder of a burst's header. The reference is _packets/header.py.
#pragma once

#include "rows.h"

namespace {

constexpr int HEADER_STEPS = 48, MEMORY = 6, STATES = 1 << MEMORY;
constexpr int GENERATORS[] = {0117, 0127, 0155, 0171};

// outputs[g][register], as floats
struct Trellis {
    alignas(64) float outputs[4][2 * STATES] = {};

    constexpr Trellis() {
        for (int g = 0; g < 4; ++g)
            for (int bits = 0; bits < 2 * STATES; ++bits)
                outputs[g][bits] = __builtin_parity(bits & GENERATORS[g]);
    }
};

// Sets `count` to the likeliest word for the descrambled `llr`.
void viterbi(PacketJob& job) {
    static constexpr Trellis trellis;
    alignas(64) float metrics[STATES], doubled[2 * STATES], oldest[HEADER_STEPS][STATES];
    for (int state = 0; state < STATES; ++state) metrics[state] = state ? -HUGE_COST : 0;
    for (int step = 0; step < HEADER_STEPS; ++step) {
        for (int i = 0; i < STATES; i += LANES)
            store_pairs(doubled + 2 * i, {load(metrics + i), load(metrics + i)});
        const auto path = [&](int bits) {
            vf metric = load(doubled + bits);
            UNROLL for (int g = 0; g < 4; ++g) metric +=
                job.llr[4 * step + g] * load(trellis.outputs[g] + bits);
            return metric;
        };
        for (int i = 0; i < STATES; i += LANES) {
            const vf zero = path(i), one = path(STATES + i);
            store(oldest[step] + i, one - zero);
            store(metrics + i, max(one, zero));
        }
    }
    job.count = 0;
    for (int position = 0, state = 0; position < HEADER_STEPS - MEMORY; ++position) {
        const int bit = oldest[HEADER_STEPS - 1 - position][state] > 0;
        job.count |= int64_t(bit) << position;
        state = state >> 1 | bit << (MEMORY - 1);
    }
}

}  // namespace
