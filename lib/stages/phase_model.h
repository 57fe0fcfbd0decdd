// Each user's phase over a frame, fitted to sums over the subcarriers.
// The references are _stages/phase_model.py and _stages/phase.py.
#pragma once

#include "../math/multiply.h"
#include "../math/solve.h"
#include "axis.h"

namespace {

struct Phase {
    static constexpr int MAX_SEGMENTS = 128;

    const Job& job;
    const int length = job.data_len;
    const int segment_len = length <= MAX_SEGMENTS ? 1 : round_up(length, 512) / 32;
    const int segments = job.track_phase ? (length + segment_len - 1) / segment_len : 0;
    Buffer<float> intercept{job.users}, slope{job.users};
    Table wander{job.users, segments};
};

// The m-th power of symbols, shrunk by their variance and so that no outlier can overflow.
template <class Real>
INLINE cv without_data(const Constants& c, int bits_per_symbol, cv x, Real variance) {
    const vf excess = max(x.norm() * (1 / c.OUTLIER_POWER), splat(1));
    const cv shrunk = x * (1 / ((1 + variance) * excess)), twice = shrunk * shrunk;
    if (bits_per_symbol == 1) return twice;
    return twice * twice * (bits_per_symbol == 2 ? -1 / (x.norm() + c.QPSK_SOFTENING) : splat(-1));
}

class PhaseModel {
    const Job& job_;
    const int K = job_.users, Tt = job_.pilot_len, Td = job_.data_len;
    const bool centred_ = job_.start_frequency;

public:
    // What the centre of the search alone makes of the pilots, and of the data if there is one.
    Matrices reference{K, Tt}, carrier{K, centred_ ? Td : 0};
    const float duration = time(Tt + Td - 1) + 1;

    PhaseModel(const Job& job, const Phase& phase)
        : job_(job), segment_len_(phase.segment_len), segments_(phase.segments) {
        for (int t = 0; t < Tt; ++t) middle_ += time(t) / Tt;
        for (int t = 0; t < Tt; ++t) pilot_times_[t] = time(t) - middle_;
        for (int t = 0; t < Td; ++t) data_times_[t] = time(Tt + t) - middle_;
        for (int b = 0; b < segments_; ++b) {
            double total = 0;
            for (int t = b * segment_len_; t < segment_end(b); ++t) total += data_times_[t];
            centres_[b] = total / (segment_end(b) - b * segment_len_);
            for (int g = 0; g < DRIFTS; g += LANES)
                steering_.put(b, g, phasor(-order_ * centres_[b] / duration * drifts(g)));
        }
        for (int k = 0; k < K; ++k) pilots_.read_row(k, job.pilots + 2 * ptrdiff_t(k) * Tt);
        reference.copy(pilots_);
    }

    // Each user at the centre of its search, for a frame of the job.
    void first(int64_t frame, Phase& out) {
        out.intercept.clear();
        out.slope.clear();
        out.wander.clear();
        if (!centred_) return;
        frequency_ = job_.start_frequency + frame * K;
        reference.fill([&](int k, int t) { return pilots_.get(k, t) * centre(k, t); });
        carrier.fill([&](int k, int t) { return centre(k, Tt + t); });
    }

    // The pilots at this phase, from symbol t.
    INLINE cv pilots(const Phase& phase, int k, int t) const {
        return reference.get(k, t) *
               phasor(phase.intercept[k] + phase.slope[k] * load(&pilot_times_[t]));
    }

    // exp(j phase) from data symbol t, with a slope that is `steeper` by so much.
    INLINE cv rotation(const Phase& phase, int k, int t, float steeper = 0) const {
        const vf line = phase.intercept[k] + (phase.slope[k] + steeper) * load(&data_times_[t]);
        const cv rest = phasor(line + wander(phase, k, t));
        return centred_ ? rest * carrier.get(k, t) : rest;
    }

    // Takes in user k's row along the data, for `acquire` or `refine`.
    void take(int k, Matrix row) {
        energy_[k] = row.energy(0);
        if (segment_len_ == 1) return sums_.only_row(k).copy(row);
        for (int b = 0; b < segments_; ++b) {
            cv total{};
            for (int t = b * segment_len_; t < segment_end(b); t += LANES)
                total = total + row.get(0, t);
            sums_.set(k, b, {sum(total.re), sum(total.im)});
        }
    }

    // Picks the likeliest line on a grid of slopes, from a row of `without_data`, and from
    // `pilots`, which is Σ equalized pilot × conj(sent pilot) / variance. The line replaces `phase`
    // at `first`, and later only where the two are too far apart for decisions to bring them
    // together. Returns whether it did.
    bool acquire(int k, cf pilots, bool first, Phase& phase) {
        multiply(spectrum_, sums_.only_row(k), steering_);
        // Both are scaled as log-likelihoods of m times the intercept.
        vf peaks{};
        for (int g = 0; g < DRIFTS; g += LANES) peaks = max(peaks, spectrum_.get(0, g).norm());
        const float scale = 2 * __builtin_sqrtf(largest(peaks)) / (energy_[k] + 1e-30f);
        const float size = __builtin_hypotf(pilots.re, pilots.im) + 1e-30f;
        const cf unit = pilots * (1 / size), twice = unit * unit;
        const cf anchored = (order_ == 4 ? twice * twice : twice) * (2 * size / square(order_));

        float best = -HUGE_COST, best_drift = 0;
        vf held = splat(-HUGE_COST);
        cf peak{};
        for (int g = 0; g < DRIFTS; g += LANES) {
            const vf drift = drifts(g);
            const cv total =
                spectrum_.get(0, g) * scale + cv{splat(anchored.re), splat(anchored.im)};
            const vf prior = (drift == 0 ? splat(c_.STILL_BONUS) : vf{}) -
                             square(drift) / (2 * c_.DRIFT_VARIANCE);
            const vf score = sqrt(total.norm()) + prior;
            held = abs(drift - phase.slope[k] * duration) < c_.PULL_IN ? max(held, score) : held;
            if (!any(score > best)) continue;
            for (int i = 0; i < LANES; ++i)
                if (score[i] > best)
                    best = score[i], best_drift = drift[i], peak = {total.re[i], total.im[i]};
        }
        const float intercept = angle(unit) + angle(peak * anchored.conj()) / order_;
        const bool slipped = __builtin_fabsf(intercept - phase.intercept[k]) > c_.SLIP;
        if (!(first || best > largest(held) + c_.SWITCH_MARGIN || slipped)) return false;
        phase.slope[k] = best_drift / duration, phase.intercept[k] = intercept;
        for (int b = 0; b < segments_; ++b) phase.wander[k][b] = 0;
        return true;
    }

    // Corrects the phase by each segment's angle, from a row of cavity × conj(symbol) / variance.
    void refine(int k, Phase& phase) const {
        float measured[Phase::MAX_SEGMENTS], weight[Phase::MAX_SEGMENTS];
        float* wander = phase.wander[k];
        float total = 1e-20f, centre = 0, mean = 0;
        for (int b = 0; b < segments_; ++b) {
            const cf z = sums_.at(k, b);
            // 1 / the variance of the angle
            weight[b] = 2 * __builtin_sqrt(square<double>(z.re) + square<double>(z.im)) + 1e-20f;
            measured[b] = wander[b] + 2 * z.im / weight[b];
            total += weight[b], centre += weight[b] * centres_[b], mean += weight[b] * measured[b];
        }
        centre /= total, mean /= total;
        float moment = square(duration), turn = 0, misfit = 1e-20f;
        for (int b = 0; b < segments_; ++b) {
            moment += weight[b] * square(centres_[b] - centre);
            turn += weight[b] * (centres_[b] - centre) * (measured[b] - mean);
        }
        const float step = turn / moment;
        for (int b = 0; b < segments_; ++b) {
            measured[b] -= mean + step * (centres_[b] - centre);
            misfit += weight[b] * square(measured[b]);
        }
        const float shrinkage = max(0.f, 1 - c_.PHASE_NOISE_CHANCE * segments_ / misfit);
        for (int b = 0; b < segments_; ++b) wander[b] = shrinkage * measured[b];
        // The channel has taken up the mean error, so the line turns about its centre.
        phase.intercept[k] -= step * centre;
        phase.slope[k] += step;
    }

    // Reports user k's phase from zero at the first symbol. Returns the factor by which its channel
    // takes up the difference.
    cv write(int64_t frame, int k, const Phase& phase) const {
        const float middle = middle_;
        float* out = job_.phase + (frame * K + k) * (Tt + Td);
        const float slope = phase.slope[k] + (centred_ ? 2 * PI * frequency_[k] : 0);
        job_.frequency_offset[frame * K + k] = slope / (2 * PI);
        for (int t = 0; t < Tt; ++t) out[t] = slope * time(t);
        for (int t = 0; t < Td; t += LANES) {
            const vf part = slope * (load(&data_times_[t]) + middle) + wander(phase, k, t);
            if (t + LANES <= Td)
                __builtin_memcpy(out + Tt + t, &part, sizeof part);
            else
                __builtin_memcpy(out + Tt + t, &part, (Td - t) * sizeof(float));
        }
        return phasor(splat(phase.intercept[k] - phase.slope[k] * middle));
    }

private:
    static constexpr int DRIFTS = 64;  // that `acquire` tries

    const Constants& c_ = *job_.constants;
    const int segment_len_, segments_;
    const float order_ = job_.bits_per_symbol == 1 ? 2 : 4;  // m
    double middle_ = 0;  // of the pilots; the times below count from there
    Buffer<float> pilot_times_{Tt}, data_times_{Td}, centres_{segments_}, energy_{K};
    const double* frequency_ = nullptr;
    Matrices pilots_{K, Tt}, sums_{K, segments_};
    Matrices steering_{segments_, DRIFTS}, spectrum_{1, DRIFTS};

    double time(int t) const { return job_.times ? job_.times[t] : t; }
    int segment_end(int b) const { return min((b + 1) * segment_len_, Td); }
    vf drifts(int g) const { return to_float(lane_numbers() + (g - DRIFTS / 2)) * c_.DRIFT_STEP; }
    static float angle(cf z) { return __builtin_atan2f(z.im, z.re); }

    INLINE vf wander(const Phase& phase, int k, int t) const {
        return segment_len_ > 1 ? splat(phase.wander[k][t / segment_len_])
                                : load(phase.wander[k] + t);
    }

    // exp(j 2π f t) from symbol t. Whole turns are dropped in double precision.
    cv centre(int k, int t) const {
        vf turns{};
        for (int lane = 0; lane < min(LANES, Tt + Td - t); ++lane) {
            const double all = frequency_[k] * time(t + lane);
            turns[lane] = all - double(int64_t(all));
        }
        return phasor(turns * (2 * PI));
    }
};

}  // namespace
