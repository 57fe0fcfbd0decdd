// The posterior of each symbol, and from it the next site of expectation propagation.
// The reference is _stages/posterior.py.
#pragma once

#include "values.h"

namespace {

// Completes subcarrier s of `soft`, whose errors have variance error[k] and are correlated as
// `shape` is. `slopes` is their slope against the noise, summed over the users.
void complete_soft(const Problem& p, int s, const float* error, Matrix shape, float slopes,
                   Soft& soft) {
    alignas(64) float scale[MAX_USERS];
    for (int k = 0; k < round_up(p.K, LANES); ++k)
        scale[k] = k < p.K ? __builtin_sqrtf(p.Td * error[k] / max(shape.diagonal(k), 1e-12f)) : 0;
    soft.spread[s].fill(
        [&](int k, int j) { return shape.get(k, j) * (load(scale + j) * scale[k]); });
    soft.absorbed[s] = min(slopes / p.N, p.constants.MAX_ABSORBED);
}

// User k's posterior variance, over the squared level spacing; and the largest of those.
float user_doubt(const Problem& p, int s, int k, const Soft& soft) {
    return soft.spread[s].diagonal(k) / (p.Td * square(p.axis.step));
}

float worst_doubt(const Problem& p, int s, const Soft& soft) {
    float worst = 0;
    for (int k = 0; k < p.K; ++k) worst = max(worst, user_doubt(p, s, k, soft));
    return worst;
}

struct RowErrors {
    float variance;  // of the posterior
    float distance;  // squared, from the cavity's mean to the posterior's
};

// Sets user k's posterior means. UNIFORM is the fast path: two axes, and no prior.
template <bool UNIFORM>
RowErrors posterior_row(const Problem& p, int s, int k, const Cavity& cavity, Matrix out) {
    const Axis axis = p.axis;
    const Matrix x = cavity.mean[s];
    const vf precision = splat(1 / cavity.variance[s][k]);
    const int length = p.Td;
    vf total{}, distance{};
    for (int t = 0; t < length; t += LANES) {
        const cv still = p.still(x.get(k, t), k, t);
        const auto on_axis = [&](vf value, int part) __attribute__((always_inline)) {
            if (UNIFORM) return axis.posterior(value, precision);
            return part < p.axes ? axis.posterior(value, precision, p.prior_at(s, k, t, part))
                                 : Moments{};
        };
        const Moments i = on_axis(still.re, 0), q = on_axis(still.im, 1);
        const vf inside = before(t, length);
        const cv mean = cv{i.mean, q.mean} * inside;
        total += (i.variance + q.variance) * inside;
        distance += (still - mean).norm();
        out.put(k, t, p.turned(mean, k, t));
    }
    return {max(sum(total) / length, p.constants.MIN_POSTERIOR_VARIANCE), sum(distance) / length};
}

// The same for QPSK that does not turn, with one division for both axes' tanh.
RowErrors posterior_row_qpsk(const Problem& p, int s, int k, const Cavity& cavity, Matrix out) {
    const Matrix x = cavity.mean[s];
    const float top = p.axis.top, slope = -2 * p.axis.step / cavity.variance[s][k];
    vf total{}, distance{};
    along(p.Td, [&](int t, auto inside) __attribute__((always_inline)) {
        const cv value = x.get(k, t);
        const vf i = exp_negative(slope * abs(value.re)), q = exp_negative(slope * abs(value.im));
        const vf scale = top * inside / ((1 + i) * (1 + q));
        const cv size{(1 - i) * (1 + q) * scale, (1 - q) * (1 + i) * scale};
        total += 2 * top * top * inside - size.norm();
        distance += (cv{abs(value.re), abs(value.im)} - size).norm();
        out.put(k, t, {with_sign(size.re, value.re), with_sign(size.im, value.im)});
    });
    return {max(sum(total) / p.Td, p.constants.MIN_POSTERIOR_VARIANCE), sum(distance) / p.Td};
}

// Means over the frame, by which the loop judges its progress; see `_Progress` in _stages/loop.py.
struct Errors {
    float doubt, scatter;
};

// The next site is damped toward the one before, unless that is the `first`.
Errors posterior(const Problem& p, const Cavity& cavity, bool first, Soft& soft, Site& site) {
    const Constants& c = p.constants;
    const float damping = first ? 1 : c.EP_DAMPING, keep = 1 - damping;
    const int length = p.Td;
    Errors total{};
    for (int s : p.all) {
        const Matrix x = cavity.mean[s], mean = soft.mean[s], site_mean = site.mean[s];
        float error[MAX_USERS], slopes = 0;
        for (int k = 0; k < p.K; ++k) {
            const RowErrors row = p.width == 2 && !p.has_prior && !p.turning
                                      ? posterior_row_qpsk(p, s, k, cavity, mean)
                                  : p.axes == 2 && !p.has_prior
                                      ? posterior_row<true>(p, s, k, cavity, mean)
                                      : posterior_row<false>(p, s, k, cavity, mean);
            const float variance = cavity.variance[s][k], slope = row.variance / variance;
            error[k] = row.variance, slopes += slope;
            total.doubt += row.variance;
            total.scatter += row.distance / variance + slope;

            const float share = min(slope, c.MAX_SITE_SHARE), step = damping / (1 - share);
            const float least = c.MIN_SITE_VARIANCE * variance;
            const float new_variance = min(max(row.variance / (1 - share), least), 1.f);
            site.variance[s][k] += damping * (new_variance - site.variance[s][k]);
            for (int t = 0; t < length; t += LANES) {
                const cv added = (mean.get(k, t) - x.get(k, t) * share) * step;
                site_mean.put(k, t, first ? added : added + site_mean.get(k, t) * keep);
            }
        }
        complete_soft(p, s, error, cavity.covariance[s], slopes, soft);
    }
    const float rows = float(p.K) * p.all.count();
    return {total.doubt / (square(p.axis.step) * rows), total.scatter / rows};
}

}  // namespace
