// Following one burst's carrier phase. The reference is _packets/phase.py.
#pragma once

#include "track.h"

namespace {

constexpr int GROUP = 16;  // symbols

// A group's phase and slope, and the smoother's gain from the next group.
struct Knot {
    double phase, slope, gain[2][2];

    // The phases of the symbols from t.
    INLINE vf at(int t) const {
        const vf offsets = (to_float(lane_numbers() + t % GROUP) - (GROUP - 1) / 2.f) / GROUP;
        return float(phase) + float(slope) * offsets;
    }
};

// The Kalman filter. Returns how well its predicted phases fit the symbols.
double filter_phase(const Track& track, Row u, const float* variances, double noise, Knot* knots) {
    const PacketConstants& c = track.job.constants;
    const float* const known = track.row(PHASE);
    const int seen = track.job.seen * SEGMENT;
    Knot state{known[GROUP / 2], GROUP * (double(known[seen - 1]) - known[0]) / seen, {}};
    double p00 = c.phase_prior, p01 = 0, p11 = c.slope_prior * GROUP * GROUP, fit = 0;
    for (int first = 0; first < track.job.segments * SEGMENT; first += GROUP) {
        const float variance = variances[first / SEGMENT], scale = 2 / variance;
        vf pull{}, fits{}, given{}, unknown{}, squares{};
        UNROLL for (int t = first; t < first + GROUP; t += LANES) {
            const cv r = u[t] * phasor(-state.at(t));
            const cv mean = track.belief(t, r, variance + float(p00)).mean;
            const cv term = r * mean.conj() * scale;
            const vf free = max(track.get(KIND, t), vf{}), sure = mean.norm() * scale;
            pull += term.im, fits += term.re - sure / 2;
            given += sure - sure * free, unknown += sure * free, squares += square(term.im) * free;
        }
        fit += sum(fits);
        const double curvature = sum(given) + min(sum(unknown), sum(squares));
        const double shrink = 1 / (1 + curvature * p00), step = sum(pull) * shrink;
        state.phase += p00 * step, state.slope += p01 * step;
        p11 -= curvature * shrink * p01 * p01, p01 *= shrink, p00 *= shrink;

        const double q00 = p00 + 2 * p01 + p11 + noise * GROUP, q01 = p01 + p11;
        const double q11 = p11 + noise * GROUP * c.slope_noise * GROUP * GROUP;
        const double inverse = 1 / (q00 * q11 - q01 * q01), ahead = p00 + p01;
        *knots++ = {state.phase,
                    state.slope,
                    {{(ahead * q11 - p01 * q01) * inverse, (p01 * q00 - ahead * q01) * inverse},
                     {(q01 * q11 - p11 * q01) * inverse, (p11 * q00 - q01 * q01) * inverse}}};
        state.phase += state.slope;
        p00 = q00, p01 = q01, p11 = q11;
    }
    return fit;
}

// Sets the track's phases, under the best of the job's models.
void follow_phase(const Track& track, Row u, const float* variances) {
    const PacketJob& job = track.job;
    const int groups = job.segments * SEGMENT / GROUP;
    const Buffer<Knot> memory(2 * groups, false);
    Knot* best = nullptr;
    double best_fit = 0, noise = job.constants.phase_noise;
    for (int model = 0; model < job.models; ++model, noise *= job.constants.phase_noise_factor) {
        Knot* const knots = &memory[best == memory.data() ? groups : 0];
        const double fit = filter_phase(track, u, variances, noise, knots);
        if (!best || fit > best_fit) best = knots, best_fit = fit;
    }
    for (int g = groups - 2; g >= 0; --g) {
        Knot& knot = best[g];
        const double phase = best[g + 1].phase - knot.phase - knot.slope;
        const double slope = best[g + 1].slope - knot.slope;
        knot.phase += knot.gain[0][0] * phase + knot.gain[0][1] * slope;
        knot.slope += knot.gain[1][0] * phase + knot.gain[1][1] * slope;
    }
    for (int t = 0; t < groups * GROUP; t += LANES)
        store_any(track.row(PHASE) + t, best[t / GROUP].at(t));
}

}  // namespace
