// Phase tracking: each user's phase over a frame, common to all subcarriers.
// The reference is _stages/phase.py.
#pragma once

#include "phase_search.h"

namespace {

class PhaseTracker {
public:
    PhaseTracker(const Problem& p, const Phase& phase)
        : p_(p), segment_len_(phase.segment_len), segments_(phase.segments) {
        for (int t = 0; t < p.Tt; ++t) middle_ += time(t) / p.Tt;
        for (int t = 0; t < p.Tt; ++t) pilot_times_[t] = time(t) - middle_;
        for (int t = 0; t < p.Td; ++t) data_times_[t] = time(p.Tt + t) - middle_;
        for (int b = 0; b < segments_; ++b) {
            double total = 0;
            for (int t = b * segment_len_; t < segment_end(b); ++t) total += data_times_[t];
            centres_[b] = total / (segment_end(b) - b * segment_len_);
            for (int g = 0; g < DRIFTS; g += LANES)
                steering_.put(b, g, phasor(-order_ * centres_[b] / duration_ * drifts(g)));
        }
        reference_.copy(p.pilots);
    }

    // Each user at the centre of its search, for a frame of the job.
    void first(int64_t frame, Phase& out) {
        out.intercept.clear();
        out.slope.clear();
        out.wander.clear();
        if (!centred_) return;
        frequency_ = p_.job.start_frequency + frame * p_.K;
        reference_.fill([&](int k, int t) { return p_.pilots.get(k, t) * carrier(k, t); });
        carrier_.fill([&](int k, int t) { return carrier(k, p_.Tt + t); });
    }

    // Turns the problem's pilots and its rotation to this phase.
    void turn(const Phase& phase, Problem& p) const {
        p.xt.fill([&](int k, int t) {
            return reference_.get(k, t) *
                   phasor(phase.intercept[k] + phase.slope[k] * load(&pilot_times_[t]));
        });
        p.rotation.fill([&](int k, int t) { return rotation(phase, k, t, 0); });
        p.turning = true;
        p.correlate_pilots();
    }

    // Picks the likeliest line on a grid of slopes. It replaces `phase` at `first`, and later only
    // where the two are too far apart for decisions to bring them together.
    void acquire(const Cavity& cavity, bool first, Phase& phase) {
        float energy[MAX_USERS];
        for (int k = 0; k < p_.K; ++k) {
            sum_segments(k, [&](int s) { return without_data(cavity, s, k); });
            energy[k] = row_.energy(0);
        }
        multiply(spectrum_, sums_, steering_);
        for (int k = 0; k < p_.K; ++k) {
            // Both are scaled as log-likelihoods of m times the intercept.
            vf peaks{};
            for (int g = 0; g < DRIFTS; g += LANES) peaks = max(peaks, spectrum_.get(k, g).norm());
            const float scale = 2 * __builtin_sqrtf(largest(peaks)) / (energy[k] + 1e-30f);
            const cf pilots = anchor(cavity, k);
            const float size = __builtin_hypotf(pilots.re, pilots.im) + 1e-30f;
            const cf unit = pilots * (1 / size), twice = unit * unit;
            const cf anchored = (order_ == 4 ? twice * twice : twice) * (2 * size / square(order_));

            float best = -HUGE_COST, best_drift = 0, held = -HUGE_COST;
            cf peak{};
            for (int g = 0; g < DRIFTS; g += LANES) {
                const vf drift = drifts(g);
                const cv total =
                    spectrum_.get(k, g) * scale + cv{splat(anchored.re), splat(anchored.im)};
                const vf prior = (drift == 0 ? splat(c_.STILL_BONUS) : vf{}) -
                                 square(drift) / (2 * c_.DRIFT_VARIANCE);
                const vf score = sqrt(total.norm()) + prior;
                for (int i = 0; i < LANES; ++i) {
                    if (score[i] > best)
                        best = score[i], best_drift = drift[i], peak = {total.re[i], total.im[i]};
                    if (__builtin_fabsf(drift[i] - phase.slope[k] * duration_) < c_.PULL_IN)
                        held = max<float>(held, score[i]);
                }
            }
            const float intercept = angle(unit) + angle(peak * anchored.conj()) / order_;
            const bool slipped = __builtin_fabsf(intercept - phase.intercept[k]) > c_.SLIP;
            if (first || best > held + c_.SWITCH_MARGIN || slipped) {
                phase.slope[k] = best_drift / duration_, phase.intercept[k] = intercept;
                for (int b = 0; b < segments_; ++b) phase.wander[k][b] = 0;
                if (p_.axis.count < c_.SEARCHED_LEVELS) continue;
                const auto with = [&](int t, float drift) {
                    return rotation(phase, k, t, drift / duration_);
                };
                phase.slope[k] += further_drift(p_, cavity, k, with) / duration_;
            }
        }
    }

    // Corrects the phase by each segment's angle between the cavities and the soft symbols.
    void refine(const Cavity& cavity, const Soft& soft, Phase& phase) {
        float measured[Phase::MAX_SEGMENTS], weight[Phase::MAX_SEGMENTS];
        for (int k = 0; k < p_.K; ++k) {
            sum_segments(k, [&](int s) {
                return [k, x = cavity.mean[s], mean = soft.mean[s],
                        precision = 1 / cavity.variance[s][k]](int t) {
                    return x.get(k, t) * mean.get(k, t).conj() * precision;
                };
            });
            float* wander = phase.wander[k];
            float total = 1e-20f, centre = 0, mean = 0;
            for (int b = 0; b < segments_; ++b) {
                const cf z = sums_.at(k, b);
                // 1 / the variance of the angle
                weight[b] =
                    2 * __builtin_sqrt(square<double>(z.re) + square<double>(z.im)) + 1e-20f;
                measured[b] = wander[b] + 2 * z.im / weight[b];
                total += weight[b], centre += weight[b] * centres_[b],
                    mean += weight[b] * measured[b];
            }
            centre /= total, mean /= total;
            float moment = square(duration_), turn = 0, misfit = 1e-20f;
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
    }

    // Reports the phase from zero at the first symbol; the channel takes up the difference.
    void write(int64_t frame, const Phase& phase, Channel& channel) const {
        const float middle = middle_;
        for (int k = 0; k < p_.K; ++k) {
            float* out = p_.job.phase + (frame * p_.K + k) * (p_.Tt + p_.Td);
            const float slope = phase.slope[k] + (centred_ ? 2 * PI * frequency_[k] : 0);
            p_.job.frequency_offset[frame * p_.K + k] = slope / (2 * PI);
            for (int t = 0; t < p_.Tt; ++t) out[t] = slope * time(t);
            for (int t = 0; t < p_.Td; t += LANES) {
                const vf part = slope * (load(&data_times_[t]) + middle) + wander(phase, k, t);
                if (t + LANES <= p_.Td)
                    __builtin_memcpy(out + p_.Tt + t, &part, sizeof part);
                else
                    __builtin_memcpy(out + p_.Tt + t, &part, (p_.Td - t) * sizeof(float));
            }
            const cv start = phasor(splat(phase.slope[k] * middle - phase.intercept[k]));
            for (int s : p_.all)
                for (int n = 0; n < p_.N; n += LANES)
                    channel.adjoint[s].put(k, n, channel.adjoint[s].get(k, n) * start);
        }
        for (int s : p_.all) channel[s].update();
    }

private:
    static constexpr int DRIFTS = 64;  // that `acquire` tries

    const Problem& p_;
    const Constants& c_ = p_.constants;
    const int segment_len_, segments_;
    const float order_ = 2 * p_.axes;  // m
    const float duration_ = time(p_.Tt + p_.Td - 1) + 1;
    double middle_ = 0;  // of the pilots; the times below count from there
    Buffer<float> pilot_times_{p_.Tt}, data_times_{p_.Td}, centres_{segments_};

    // What the centre of the search alone makes of the pilots, and of the data.
    const bool centred_ = p_.job.start_frequency;
    const double* frequency_ = nullptr;
    Matrices reference_{p_.K, p_.Tt}, carrier_{p_.K, centred_ ? p_.Td : 0};

    Matrices row_{1, p_.Td}, sums_{p_.K, segments_};
    Matrices steering_{segments_, DRIFTS}, spectrum_{p_.K, DRIFTS};

    double time(int t) const { return p_.job.times ? p_.job.times[t] : t; }
    int segment_end(int b) const { return min((b + 1) * segment_len_, p_.Td); }
    vf drifts(int g) const { return to_float(lane_numbers() + (g - DRIFTS / 2)) * c_.DRIFT_STEP; }
    static float angle(cf z) { return __builtin_atan2f(z.im, z.re); }

    INLINE vf wander(const Phase& phase, int k, int t) const {
        return segment_len_ > 1 ? splat(phase.wander[k][t / segment_len_])
                                : load(phase.wander[k] + t);
    }

    // exp(j phase) from data symbol t, with a slope that is `steeper` by so much.
    INLINE cv rotation(const Phase& phase, int k, int t, float steeper) const {
        const vf line = phase.intercept[k] + (phase.slope[k] + steeper) * load(&data_times_[t]);
        const cv rest = phasor(line + wander(phase, k, t));
        return centred_ ? rest * carrier_.get(k, t) : rest;
    }

    // exp(j 2π f t) from symbol t. Whole turns are dropped in double precision.
    cv carrier(int k, int t) const {
        vf turns{};
        for (int lane = 0; lane < min(LANES, p_.Tt + p_.Td - t); ++lane) {
            const double all = frequency_[k] * time(t + lane);
            turns[lane] = all - double(int64_t(all));
        }
        return phasor(turns * (2 * PI));
    }

    // Σ equalized pilot × conj(sent pilot) / variance
    cf anchor(const Cavity& cavity, int k) const {
        cv total{};
        for (int s : p_.all)
            for (int t = 0; t < p_.Tt; t += LANES)
                total = total + cavity.pilots[s].get(k, t) * reference_.get(k, t).conj() *
                                    (1 / cavity.variance[s][k]);
        return {sum(total.re), sum(total.im)};
    }

    // The m-th power of symbols, shrunk by their uncertainty and so that no outlier can overflow.
    struct WithoutData {
        Matrix x, carrier;
        float inflation, outlier, softening;
        bool real, qpsk;

        INLINE cv operator()(int t) const {
            const cv value = carrier.cols ? x.get(0, t) * carrier.get(0, t).conj() : x.get(0, t);
            const cv shrunk = value * (1 / (inflation * max(value.norm() * outlier, splat(1))));
            const cv twice = shrunk * shrunk;
            if (real) return twice;
            return twice * twice * (qpsk ? -1 / (value.norm() + softening) : splat(-1));
        }
    };

    WithoutData without_data(const Cavity& cavity, int s, int k) const {
        return {cavity.mean[s].only_row(k), carrier_.only_row(k), 1 + cavity.variance[s][k],
                1 / c_.OUTLIER_POWER,       c_.QPSK_SOFTENING,    p_.axes == 1,
                p_.axis.count == 2};
    }

    // Adds up on_subcarrier(s)(t) over the subcarriers in `row_`, and then by segment in row k of
    // `sums_`.
    template <class F> void sum_segments(int k, F on_subcarrier) {
        const Matrix row = row_;
        for (int s : p_.all) {
            const auto term = on_subcarrier(s);
            row.fill([=](int, int t) { return s ? row.get(0, t) + term(t) : term(t); });
        }
        if (segment_len_ == 1) return sums_.only_row(k).copy(row);
        for (int b = 0; b < segments_; ++b) {
            cv total{};
            for (int t = b * segment_len_; t < segment_end(b); t += LANES)
                total = total + row.get(0, t);
            sums_.set(k, b, {sum(total.re), sum(total.im)});
        }
    }
};

}  // namespace
