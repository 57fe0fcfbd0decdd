// Separating one burst from the rest. The reference is _packets/equalize.py.
#pragma once

#include "track.h"

namespace {

class Equalizer {
public:
    // `z` has `size` rows: each antenna at each tap.
    Equalizer(const Track& track, const Row* z, int size)
        : track_(track),
          c_(track.job.constants),
          z_(z),
          size_(size),
          entries_(round_up(triangle(size), LANES / 2)),
          segments_(track.job.segments),
          seen_(track.job.seen),
          sent_(1, seen_ * SEGMENT),
          residuals_(ptrdiff_t(segments_ + 1) * entries_),
          powers_(segments_ * size),
          cross_(seen_ * size),
          channels_(seen_ * size),
          energies_(seen_) {
        for (int s = 0; s < seen_; ++s) correlate(s);
        fit_channels();
        for (int s = 0; s < seen_; ++s) remove_signal(s);
    }

    // Sets u, and the variance of its noise in each segment.
    void run(Row u, float* variances) {
        const Buffer<float> own(segments_);
        const float spread = c_.variance_spread;
        for (int s = 0; s < seen_; ++s) {
            const float foreseen = fit_filter(s, false);
            own[s] = error(s, u);
            if (own[s] > c_.surprise * foreseen + c_.min_variance) {
                fit_filter(s, true);
                own[s] = error(s, u);
            }
        }
        const float least = min(own[seen_ - 2], own[seen_ - 1]);
        for (int s = seen_; s < segments_; ++s) {
            const float power = apply(s, u);
            if (power <= c_.power_rise * (1 + own[s - 1])) {
                own[s] = max(min(power - expected(s), own[s - 1]), least);
            } else {
                fit_filter(s, true);
                own[s] = max(apply(s, u) - expected(s), least);
            }
        }
        for (int s = 0; s < segments_; ++s) own[s] = max(own[s], float(c_.min_variance));
        for (int s = 0; s < segments_; ++s) {
            const float smooth = (own[max(s - 1, 0)] + own[s] + own[min(s + 1, segments_ - 1)]) / 3;
            variances[s] = clamp(smooth, own[s] / spread, own[s] * spread);
        }
    }

private:
    const Track& track_;
    const PacketConstants& c_;
    const Row* const z_;
    const int size_, entries_, segments_, seen_;
    const Matrices sent_;
    const Buffer<cf> residuals_;  // of each segment, and then room for a sum
    const Buffer<float> powers_;  // the diagonals of Σ z zᴴ
    const Buffer<cf> cross_, channels_;
    const Buffer<float> energies_;
    cf filter_[MAX_ROWS];

    cf* residual(int s) const { return &residuals_[ptrdiff_t(s) * entries_]; }

    // A segment's covariance is summed only if it is needed. An unsummed one is still all zeros.
    const cf* covariance(int s) const {
        if (powers_[s * size_] == 0) {
            add_covariance(residual(s), z_, size_, s * SEGMENT);
            for (int i = 0; i < size_; ++i)
                powers_[s * size_ + i] = residual(s)[diagonal_at(i)].re + LEAST_POWER;
        }
        return residual(s);
    }

    void correlate(int s) const {
        covariance(s);
        vf energy{};
        for (int t = s * SEGMENT; t < (s + 1) * SEGMENT; t += LANES) {
            sent_.put(0, t, track_.turned(t));
            energy += track_.get(ENERGY, t);
        }
        energies_[s] = sum(energy);
        for (int i = 0; i < size_; ++i)
            cross_[s * size_ + i] = segment_product(z_[i], Row(sent_, 0), s * SEGMENT);
    }

    void fit_channels() const {
        double signal = 1e-30 * PEAK * PEAK;
        for (int i = 0; i < size_; ++i)
            signal += widened(cross_[i] + cross_[size_ + i]).norm() / (4 * SEGMENT);
        const int width = size_ + 1;  // the cross-correlations, and the energy
        const Buffer<cd> terms(seen_ * width), later((seen_ + 1) * width);
        for (int s = seen_ - 1; s >= 0; --s) {
            double power = 0;
            for (int i = 0; i < size_; ++i) power += powers_[s * size_ + i];
            const double weight = power / (power * power + signal * signal);
            for (int i = 0, at = s * width; i < width; ++i, ++at) {
                terms[at] =
                    widened(i < size_ ? cross_[s * size_ + i] : cf{energies_[s], 0}) * weight;
                later[at] = terms[at] + later[at + width] * c_.channel_memory;
            }
        }
        cd earlier[MAX_ROWS + 1] = {};
        for (int s = 0; s < seen_; ++s) {
            const double scale = 1 / (earlier[size_].re + later[s * width + size_].re + 1e-130);
            for (int i = 0, at = s * width; i < width; ++i, ++at) {
                if (i < size_)
                    channels_[s * size_ + i] = narrowed((earlier[i] + later[at]) * scale);
                earlier[i] = (earlier[i] + terms[at]) * c_.channel_memory;
            }
        }
    }

    void remove_signal(int s) const {
        const cf* const h = &channels_[s * size_];
        cf mixed[MAX_ROWS], *out = residual(s);
        for (int i = 0; i < size_; ++i) {
            mixed[i] = cross_[s * size_ + i] - h[i] * (energies_[s] / 2);
            for (int j = 0; j <= i; ++j, ++out)
                *out = *out - mixed[i] * h[j].conj() - h[i] * mixed[j].conj();
        }
    }

    // Returns the variance that the filter leaves in the segments that it was fitted to.
    float fit_filter(int s, bool with_own) {
        const int end = s < seen_ ? min(max(seen_, 2 + (size_ - 1) / 8), segments_) : segments_;
        const int side = max(2, (size_ + 4) / 5), first = max(min(s - side, end - 2 * side - 1), 0);
        cf* const factor = residual(segments_);
        float* const total = &factor->re;
        float ridge[MAX_ROWS];
        for (int i = 0; i < size_; ++i) ridge[i] = 0;
        for (int i = 0; i < 2 * entries_; i += LANES) store(total + i, vf{});
        int count = 0;
        for (int other = first; other < min(first + 2 * side + 1, end); ++other) {
            if (other == s && !with_own) continue;
            ++count;
            const float* const part = &covariance(other)->re;
            for (int i = 0; i < 2 * entries_; i += LANES)
                store(total + i, load(total + i) + load(part + i));
            for (int i = 0; i < size_; ++i) ridge[i] += powers_[other * size_ + i];
        }
        for (int i = 0; i < size_; ++i) {
            ridge[i] = float(c_.ridge) * (ridge[i] + factor[diagonal_at(i)].re) + LEAST_POWER;
            filter_[i] = channels_[min(s, seen_ - 1) * size_ + i];
        }
        factorize(factor, size_, ridge);
        solve_lower(factor, size_, filter_);
        float gain = 0;
        for (int i = 0; i < size_; ++i) gain += filter_[i].norm();
        const float inverse = 1 / max(gain, 1e-30f);
        for (int i = 0; i < size_; ++i) filter_[i] = filter_[i] * inverse;
        solve_upper(factor, size_, filter_);
        return inverse / (count * SEGMENT);
    }

    // The power of a segment's symbols.
    float expected(int s) const {
        vf present{};
        for (int t = s * SEGMENT; t < (s + 1) * SEGMENT; t += LANES)
            present += track_.get(ENERGY, t) > 0 ? splat(1) : vf{};
        return sum(present) / SEGMENT;
    }

    // Filters a seen segment, and returns the variance of its noise.
    float error(int s, Row u) const {
        const float power = apply(s, u), match = segment_product(u, Row(sent_, 0), s * SEGMENT).re;
        return min(power + (energies_[s] - 2 * match) / SEGMENT,
                   __builtin_fabsf(power - expected(s)) + float(c_.power_rise - 1) * power);
    }

    // Filters a segment, and returns its power.
    float apply(int s, Row u) const {
        vf power{};
        for (int t = s * SEGMENT; t < (s + 1) * SEGMENT; t += LANES) {
            cv total{};
            for (int i = 0; i < size_; ++i) total = add_product(total, z_[i][t], filter_[i].conj());
            u.put(t, total);
            power += total.norm();
        }
        return sum(power) / SEGMENT;
    }
};

}  // namespace
