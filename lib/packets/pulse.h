// Root-raised-cosine pulses, to and from samples. The reference is _packets/pulse.py.
//
// A segment's samples are split by their phase within a symbol, so that symbols lie along the
// lanes.
#pragma once

#include "rows.h"

namespace {

constexpr int SPAN = 12;    // symbols
constexpr int EXTENT = 64;  // symbols: whole vectors that hold a segment and its pulses' tails

// The first sample under a segment's pulses, and their taps.
struct Placement {
    int64_t first;
    const float* taps;

    Placement(const PacketJob& job, Sync sync, int segment) {
        const double symbol = SEGMENT * segment;
        const double start =
            sync.start + job.oversampling * (symbol + (symbol + SEGMENT / 2) * sync.clock);
        const double steps = __builtin_floor(clamp(start, -1e12, 1e12) * job.phases + 0.5);
        const int64_t whole = __builtin_floor(steps / job.phases);
        first = whole + 1 - SPAN * job.oversampling / 2;
        taps = job.pulses + (int64_t(steps) - whole * job.phases) * SPAN * job.oversampling;
    }
};

// Sample t goes to column t / T of row t mod T. samples(t) gives a vector of them.
template <class F> INLINE void split_phases(Matrix phases, Row scratch, F samples) {
    if (phases.rows == 2) {
        UNROLL for (int m = 0; m < EXTENT; m += LANES) {
            const cv a = samples(2 * m), b = samples(2 * m + LANES);
            const auto even = [](auto i) { return 2 * i; };
            const auto odd = [](auto i) { return 2 * i + 1; };
            phases.put(0, m, {shuffle(a.re, b.re, even), shuffle(a.im, b.im, even)});
            phases.put(1, m, {shuffle(a.re, b.re, odd), shuffle(a.im, b.im, odd)});
        }
        return;
    }
    for (int t = 0; t < EXTENT * phases.rows; t += LANES) scratch.put(t, samples(t));
    for (int m = 0, t = 0; m < EXTENT; ++m)
        for (int p = 0; p < phases.rows; ++p, ++t) phases.set(p, m, {scratch.re[t], scratch.im[t]});
}

// The inverse.
INLINE void join_phases(Row samples, Matrix phases) {
    if (phases.rows == 2) {
        UNROLL for (int m = 0; m < EXTENT; m += LANES) {
            const cv even = phases.get(0, m), odd = phases.get(1, m);
            store_pairs(samples.re + 2 * m, {even.re, odd.re});
            store_pairs(samples.im + 2 * m, {even.im, odd.im});
        }
        return;
    }
    for (int m = 0, t = 0; m < EXTENT; ++m)
        for (int p = 0; p < phases.rows; ++p, ++t)
            samples.re[t] = phases.at(p, m).re, samples.im[t] = phases.at(p, m).im;
}

// The `count` pairs of an antenna from sample `first`, with silence beyond its ends.
INLINE const float* samples_at(const PacketJob& job, int antenna, int64_t first, int count,
                               float* spare) {
    const float* const row = job.y + 2 * antenna * job.samples;
    if (first >= 0 && first + count <= job.samples) return row + 2 * first;
    for (int64_t i = 0, at = 2 * first; i < 2 * count; ++i, ++at)
        spare[i] = at >= 0 && at < 2 * job.samples ? row[at] : 0;
    return spare;
}

// The matched filter's symbols, into `segments` segments of z (antennas, ...). It uses the middle
// USED symbols of the pulse. With two HALVES, those half a symbol later follow them.
template <int USED = SPAN, int HALVES = 1>
void matched(const PacketJob& job, Sync sync, int segments, Matrix z) {
    const int step = job.oversampling, count = EXTENT * step;
    const Matrices lines(2, count), phases(step, EXTENT, job.antennas);
    const Buffer<float> spare(2 * count, false);
    const Row ramp(lines, 0), still(lines, 1);
    const bool turns = sync.frequency != 0;
    for (int t = 0; t < count; t += LANES) ramp.put(t, carrier(-sync.frequency, t));
    for (int s = 0; s < segments; ++s) {
        const int64_t first = Placement(job, sync, s).first;
        for (int a = 0; a < job.antennas; ++a) {
            const float* const y = samples_at(job, a, first, count, spare.data());
            const auto plain = [=](int t) { return load_pairs(y + 2 * t); };
            if (turns)
                split_phases(phases[a], still, [&](int t) { return plain(t) * ramp[t]; });
            else
                split_phases(phases[a], still, plain);
        }
        const cv turned = turns ? carrier(-sync.frequency, first - sync.start) : cv{};
        const cf turn = {turned.re[0], turned.im[0]};
        for (int h = 0; h < HALVES; ++h) {
            const Placement place(job, {sync.start + h * step / 2., 0, sync.clock}, s);
            const int later = place.first - first, col = (h * segments + s) * SEGMENT;
            for (int a = 0; a < job.antennas; ++a)
                for (int m = 0; m < SEGMENT; m += 3 * LANES) {
                    cv total[3] = {};
                    for (int p = 0; p < step; ++p) {
                        const bool wraps = p + later >= step;
                        const Row x(phases[a], p + later - wraps * step, m + wraps);
                        UNROLL for (int q = (SPAN - USED) / 2; q < (SPAN + USED) / 2; ++q)
                            UNROLL for (int v = 0; v < 3; ++v) total[v] =
                                total[v] + x[q + v * LANES] * place.taps[q * step + p];
                    }
                    UNROLL for (int v = 0; v < 3; ++v)
                        z.put(a, col + m + v * LANES, turns ? total[v] * turn : total[v]);
                }
        }
    }
}

// Adds the pulses of `symbols` to `out`, whose first sample is that of the first segment's
// placement, and puts them on the carrier. `out` needs room for EXTENT − SEGMENT more symbols.
void shaped(const PacketJob& job, Sync sync, Row symbols, int segments, Row out, int length) {
    const int step = job.oversampling, count = EXTENT * step;
    const Matrices padded(1, 2 * EXTENT), phases(step, EXTENT), line(1, count);
    const Row x(padded, 0, EXTENT - SEGMENT), samples(line, 0);
    const int64_t first = Placement(job, sync, 0).first;
    for (int s = 0; s < segments; ++s) {
        const Placement place(job, sync, s);
        for (int m = 0; m < SEGMENT; m += LANES) x.put(m, symbols[s * SEGMENT + m]);
        for (int p = 0; p < step; ++p)
            for (int m = 0; m < EXTENT; m += LANES) {
                cv total{};
                UNROLL for (int q = 0; q < SPAN; ++q) total =
                    total + x[m - q] * place.taps[q * step + p];
                phases.put(p, m, total);
            }
        join_phases(samples, phases);
        for (int64_t t = 0, at = place.first - first; t < count; t += LANES, at += LANES)
            out.put(at, out[at] + samples[t]);
    }
    for (int t = 0; t < length; t += LANES)
        out.put(t, out[t] * carrier(sync.frequency, first + t - sync.start));
}

}  // namespace
