// The noise fit: a variance for each subcarrier, and a weight for each antenna.
// The reference is _few_users/noise.py.
#pragma once

#include "values.h"

namespace {

// The share of a difference between measurements that is believed, if they have this scatter.
INLINE float believed(float scatter, float chance) {
    return max(0.f, 1 - chance / max(scatter, 1e-9f));
}

// The group's mean noise over the antennas, with their weights.
template <int K> INLINE vf measured_noise(const Frame& f, const Fit<K>& fit, const float* weight) {
    vf total{};
    for (int n = 0; n < f.N; ++n) total += fit.residual[n] * weight[n];
    return total / (float(f.N) * fit.freedom);
}

template <int K>
void weigh_antennas(const Frame& f, const Group<K>* groups, float freedom, float* weight) {
    const Constants& c = f.constants;
    vf total[MOST_ANTENNAS];
    for (int n = 0; n < f.N; ++n) total[n] = vf{};
    for (int g = 0; g < f.lanes.groups; ++g) {
        const Fit<K>& fit = groups[g].fit;
        const vf scale = f.lanes.counted(g) / (measured_noise(f, fit, weight) * fit.freedom);
        for (int n = 0; n < f.N; ++n) total[n] += fit.residual[n] * scale;
    }
    float logarithm[MOST_ANTENNAS], mean = 0, scatter = 0;
    for (int n = 0; n < f.N; ++n) mean += (logarithm[n] = __builtin_logf(sum(total[n]))) / f.N;
    for (int n = 0; n < f.N; ++n) scatter += square(logarithm[n] - mean) / f.N;
    const float share =
        believed(scatter, c.ANTENNA_SPREAD + c.ANTENNA_CHANCE / (freedom * f.lanes.S));
    for (int n = 0; n < f.N; ++n)
        weight[n] = share ? __builtin_expf(share * (mean - logarithm[n])) : 1;
}

// From a fit to the pilots and `length` data symbols. Returns the subcarriers' geometric mean.
template <int K> float refit_noise(const Frame& f, int length, Group<K>* groups, float* weight) {
    const Lanes& lanes = f.lanes;
    const float freedom = max(f.Tt + length - K, 1), chance = 1 / (f.N * freedom);
    if (f.job.given_noise < 0) weigh_antennas(f, groups, freedom, weight);
    const float mean = lanes.mean(
        [&](int g) { return groups[g].noise = log(measured_noise(f, groups[g].fit, weight)); });
    const float scatter = lanes.mean([&](int g) { return square(groups[g].noise - mean); });
    const float share = believed(scatter, f.constants.CARRIER_CHANCE * chance);
    // The mean of the logarithms is too low by half their variance.
    const float bias = (1 - share) * (1 - 1.f / lanes.S) * chance / 2;
    for (int g = 0; g < lanes.groups; ++g) {
        const vf logarithm = mean + bias + share * (groups[g].noise - mean);
        groups[g].noise = max(1e4f * exp_negative(logarithm - 9.2103404f), splat(f.least_noise));
    }
    return max(__builtin_expf(mean), f.least_noise);
}

}  // namespace
