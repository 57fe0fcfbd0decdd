// One step of joint estimation for one burst. The reference is _packets/demodulate.py.
#pragma once

#include "equalize.h"
#include "phase.h"
#include "pulse.h"

namespace {

constexpr float SLOPES[] = {0.8903f, -0.3062f, 0.0965f};  // at −1, −2 and −3 symbols
constexpr double MAX_TIMING_STEP = 0.5;
constexpr float MAX_LLR = 30, MIN_SHARE = 0.05f;
constexpr int HEAD_SEGMENTS = 4;

// Writes the max-log LLRs of the symbols from t, and returns their tanh²(LLR / 2).
INLINE vf demap(const Track& track, int t, cv r, float variance, float*& out) {
    const PacketJob& job = track.job;
    alignas(64) float llrs[MAX_WIDTH][LANES];
    vf information{};
    for (int bit = 0; bit < job.width; ++bit) {
        const vf x = bit % 2 ? r.im : r.re;
        vf zero = splat(HUGE_COST), one = zero;
        for (int i = 0; i < job.level_count; ++i) {
            const vf cost = square(x - job.levels[i]);
            if (track.is_one(bit, i))
                one = min(one, cost);
            else
                zero = min(zero, cost);
        }
        const vf llr = clamp((zero - one) * (1 / variance), splat(-MAX_LLR), splat(MAX_LLR));
        store(llrs[bit], llr);
        information += square(tanh(llr / 2));
    }
    track.for_llrs(t, out, [&](int lane, int bit, float& to) { to = llrs[bit][lane]; });
    return track.get(KIND, t) == KNOWN ? vf{} : information;
}

// Moves the job's start and clock. `mean` has zeros beyond both ends.
void retime(PacketJob& job, Row mean, Row r, const float* variances) {
    const PacketConstants& c = job.constants;
    double a00 = 1 / c.timing_prior, a01 = 0,
           a11 = job.segments > HEAD_SEGMENTS ? 1 / c.clock_prior : 1e20;
    double b0 = 0, b1 = a11 * job.sync.clock;
    for (int s = 0; s < job.segments; ++s) {
        vf pulls{}, weights{}, errors{}, mixed{}, means{};
        for (int t = s * SEGMENT; t < (s + 1) * SEGMENT; t += LANES) {
            cv slope{};
            UNROLL for (int k = 1; k <= 3; ++k) slope =
                slope + (mean[t + k] - mean[t - k]) * SLOPES[k - 1];
            const cv error = r[t] - mean[t];
            pulls += (error * slope.conj()).re, weights += slope.norm();
            errors += error.norm(), mixed += (error * mean[t].conj()).re, means += mean[t].norm();
        }
        const float left = sum(errors) - square(sum(mixed)) / (sum(means) + 1e-9f * SEGMENT);
        const float share = clamp(left / (SEGMENT * variances[s]), MIN_SHARE, 1.f);
        const double pull = 2 * sum(pulls) / variances[s];
        const double weight = 2 * share * sum(weights) / variances[s];
        const double n = SEGMENT * (s + 0.5);
        a00 += weight, a01 += weight * n, a11 += weight * n * n;
        b0 += pull, b1 += pull * n;
    }
    const double determinant = a00 * a11 - a01 * a01;
    const double late = (a11 * b0 - a01 * b1) / determinant;
    const double slow = (a00 * b1 - a01 * b0) / determinant;
    job.sync.start -= job.oversampling * clamp(late, -MAX_TIMING_STEP, MAX_TIMING_STEP);
    job.sync.clock = clamp(job.sync.clock - slow, -c.max_clock, c.max_clock);
}

// Improves `segments` of the track and its `sync`, and sets their `llr` and `information`, and
// `value` to their noise.
void demodulate(PacketJob& job) {
    const int count = job.segments * SEGMENT, filtered = job.segments + (job.reach > 0);
    const Matrices z(job.antennas, filtered * SEGMENT), lines(2, count + 2 * LANES);
    Sync early = job.sync;
    early.start -= job.reach * job.oversampling;
    matched(job, early, filtered, z);
    normalize(z);
    Row taps[MAX_ROWS];
    const int size = job.antennas * (2 * job.reach + 1);
    for (int i = 0; i < size; ++i) taps[i] = Row(z, i % job.antennas, i / job.antennas);

    const Track track{job};
    const Row u(lines, 0), mean(lines, 1, LANES);
    const Buffer<float> variances(job.segments);
    Equalizer(track, taps, size).run(u, variances.data());
    follow_phase(track, u, variances.data());
    float* llr = job.llr;
    vf information{};
    for (int t = 0; t < count; t += LANES) {
        const cv r = u[t] * phasor(-track.get(PHASE, t));
        const Belief belief = track.belief(t, r, variances[t / SEGMENT]);
        u.put(t, r);
        mean.put(t, belief.mean);
        track.means().put(t, belief.mean);
        store_any(track.row(ENERGY) + t, belief.energy);
        information += demap(track, t, r, variances[t / SEGMENT], llr);
    }
    job.information = sum(information) / max<ptrdiff_t>(llr - job.llr, 1);
    retime(job, mean, u, variances.data());
    job.value = 0;
    for (int s = 0; s < job.segments; ++s) job.value += variances[s] / job.segments;
}

}  // namespace
