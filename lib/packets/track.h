// What is believed of one burst. The reference is _packets/track.py.
#pragma once

#include "../stages/axis.h"
#include "rows.h"

namespace {

constexpr int MAX_WIDTH = 8;  // bits in a symbol

// A symbol's mean, and its mean energy.
struct Belief {
    cv mean;
    vf energy;
};

// A view of a job's track.
struct Track {
    const PacketJob& job;
    const Axis axis = axis_of(job);

    INLINE float* row(TrackRow which) const { return job.rows + ptrdiff_t(which) * job.symbols; }
    INLINE vf get(TrackRow which, int t) const { return load_any(row(which) + t); }
    INLINE Row means() const { return {row(REAL), row(IMAG)}; }

    // The symbols from t as they arrive: their means, at the carrier's phase.
    INLINE cv turned(int t) const { return means()[t] * phasor(get(PHASE, t)); }

    // As given, or else the posterior from r.
    INLINE Belief belief(int t, cv r, float variance) const {
        const vf precision = splat(1 / variance);
        const Moments i = axis.posterior(r.re, precision);
        const Moments q = job.width > 1 ? axis.posterior(r.im, precision) : Moments{};
        const vi free = get(KIND, t) == FREE;
        const vf energy = square(i.mean) + square(q.mean) + i.variance + q.variance;
        return {{free ? i.mean : get(REAL, t), free ? q.mean : get(IMAG, t)},
                free ? energy : get(ENERGY, t)};
    }

    // Whether a symbol's `bit` is 1 at a level of its axis. The bits alternate between the axes,
    // which share a labelling.
    INLINE bool is_one(int bit, int level) const {
        return job.labels[level] >> (job.width - 1 - bit / 2 * 2) & 1;
    }

    // Calls function(lane, bit, its LLR) for the symbols from t that are not known, and moves on.
    template <class F> INLINE void for_llrs(int t, float*& llr, F function) const {
        const float* const kinds = row(KIND) + t;
        const int width = job.width;
        for (int lane = 0; lane < LANES; ++lane)
            if (kinds[lane] != KNOWN)
                for (int bit = 0; bit < width; ++bit) function(lane, bit, *llr++);
    }

    static Axis axis_of(const PacketJob& job) {
        Job frames{};
        frames.levels = job.levels;
        frames.level_count = job.level_count;
        return Axis(frames);
    }
};

// Holds the symbols that are not known at what `llr` says of them.
void give(PacketJob& job) {
    const Track track{job};
    const int axes = min(job.width, 2);
    float* llr = job.llr;
    alignas(64) float given[MAX_WIDTH][LANES] = {};
    for (int t = 0; t < job.symbols; t += LANES) {
        track.for_llrs(t, llr, [&](int lane, int bit, float value) { given[bit][lane] = value; });
        vf ones[MAX_WIDTH], means[2] = {}, energy{};
        for (int bit = 0; bit < job.width; ++bit)
            ones[bit] = 0.5f + 0.5f * tanh(load(given[bit]) / 2);
        for (int part = 0; part < axes; ++part)
            for (int i = 0; i < job.level_count; ++i) {
                vf term = splat(job.levels[i]);
                for (int bit = part; bit < job.width; bit += 2)
                    term *= track.is_one(bit, i) ? ones[bit] : 1 - ones[bit];
                means[part] += term, energy += term * job.levels[i];
            }
        const vi known = track.get(KIND, t) == KNOWN;
        const vf values[] = {means[0], means[1], energy, splat(GIVEN)};
        UNROLL for (int row = REAL; row <= KIND; ++row) store_any(
            track.row(TrackRow(row)) + t, known ? track.get(TrackRow(row), t) : values[row]);
    }
}

}  // namespace
