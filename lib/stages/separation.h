// Blind separation: a first covariance of the interference, from independent component analysis.
// The reference is _stages/separation.py.
#pragma once

#include "interference.h"

namespace {

class Separator {
public:
    Separator(const Problem& p, const Originals& originals) : p_(p), originals_(originals) {
        for (int i = 0; i < p.axis.count; ++i)
            kurtosis_ -= p.axes * square(square(p.axis.levels[i])) / p.axis.count;
        kurtosis_ -= (p.axes - 1) / 2.f;
    }

    // The covariance of y without the users whose pilots are the rows of `xt`. y is laid out as
    // the original samples are. A `fresh` run starts without the pilots, and takes more steps.
    void run(int s, Matrix y, Matrix xt, bool fresh, Matrix covariance) {
        covariance.zero();
        correlate(covariance, y, y);
        for (int n = 0; n < p_.N; ++n) scale_row(covariance, n, 1.f / originals_.length);
        sphere(s, y, covariance, xt.rows);
        const int users = min(xt.rows, m_);
        start(xt.top(fresh ? 0 : users));
        for (int step = 0; step < (fresh ? c_.FRESH_ICA_STEPS : c_.ICA_STEPS); ++step)
            if (improve(users) < c_.ICA_SETTLED && !fresh) break;

        const Matrix w = used(w_), x = x_.top(m_), mixing = mixing_.top(m_);
        multiply(x, w, z_.top(m_));
        multiply(mixing, w, dewhitening_.top(m_));  // each row is a component's channel, adjoint
        for (int i = 0; i < m_; ++i) score(x.only_row(i), xt, share_[i], scores_[i]);
        for (int chosen = 0; chosen < users; ++chosen) {
            int best = 0, user = 0;
            for (int i = 0; i < m_; ++i)
                for (int k = 0; k < xt.rows; ++k)
                    if (scores_[i][k] > scores_[best][user]) best = i, user = k;
            for (int i = 0; i < m_; ++i) scores_[i][user] = -HUGE_COST;
            for (int k = 0; k < xt.rows; ++k) scores_[best][k] = -HUGE_COST;
            covariance.fill([&](int r, int c) {
                const cf factor = mixing.at(best, r).conj() * share_[best];
                return covariance.get(r, c) - mixing.get(best, c) * factor;
            });
        }
    }

private:
    const Problem& p_;
    const Originals& originals_;
    const Constants& c_ = p_.constants;
    const int N = p_.N, width_ = originals_.y.cols;
    float kurtosis_ = 2;  // 2 − E|x|⁴ of the constellation
    int m_ = 0;           // components
    Matrices basis_{N, N}, dewhitening_{N, N}, mixing_{N, N}, w_{N, N}, next_{N, N};
    Matrices z_{N, width_}, x_{N, width_};
    Buffer<float> values_{N}, score_{N}, share_{N};
    Table scores_{N, p_.K};
    LongMultiplier multiplier_{N, N};

    Matrix used(Matrix a) const { return a.top(m_).first(m_); }

    // z: the components of y that stand out from the noise, uncorrelated and of unit power.
    void sphere(int s, Matrix y, Matrix covariance, int users) {
        basis_.copy(covariance);
        diagonalise(basis_, values_.data());
        const int live = max(originals_.live[s], 1);
        const float least = c_.NOISE_FLOOR * max(values_[0], 1.f);
        for (int n = 0; n < N; ++n) values_[n] = max(values_[n], least);
        const int rank = spikes(c_, values_.data(), live, originals_.length, live);
        m_ = rank + 1 == live ? live : min(max(rank, users + 1), live);
        dewhitening_.copy(basis_);
        for (int i = 0; i < m_; ++i) {
            scale_row(dewhitening_, i, __builtin_sqrtf(values_[i]));
            scale_row(basis_, i, 1 / __builtin_sqrtf(values_[i]));
        }
        const Product product{basis_.top(m_), y};
        multiplier_.run(&product, 1, width_, Store{z_});
    }

    // The pilots' estimate of each user, and then whatever completes the basis.
    void start(Matrix xt) {
        const Matrix w = used(w_);
        w_.zero();
        correlate(w.top(xt.rows), xt, originals_.pilots(z_.top(m_)));
        for (int i = xt.rows; i < m_; ++i) w.set(i, i - xt.rows, {1, 0});
        orthonormalise(w);
    }

    // One step of FastICA. Returns the largest squared sine by which one of the `users` components
    // that are furthest from Gaussian has turned.
    float improve(int users) {
        const Matrix w = used(w_), next = used(next_), z = z_.top(m_), x = x_.top(m_);
        const Product product{w, z};
        multiplier_.run(&product, 1, width_, Store{x});
        const float softening = c_.ICA_SOFTENING, count = originals_.length;
        const bool real = p_.axes == 1;
        const auto bounded_power = [=](cv value, vf shrink) {  // the (m − 1)th
            const cv shrunk = value * shrink;
            return real ? shrunk : shrunk * shrunk * shrunk;
        };
        next_.zero();
        for (int i = 0; i < m_; ++i) {
            cv moment{};
            vf slope{};
            for (int t = 0; t < width_; t += LANES) {
                const cv value = x.get(i, t);
                const vf power = value.norm(), shrink = 1 / (1 + power * softening);
                moment = moment + bounded_power(value, shrink) * value;
                slope += power * shrink * (1 + shrink);
            }
            const float weight = (real ? c_.ICA_BPSK_WEIGHT : c_.ICA_QAM_WEIGHT) / count;
            const cf pull = cf{sum(moment.re), sum(moment.im)} * weight;
            x.only_row(i).fill([=](int, int t) {
                const cv value = x.get(i, t);
                const vf power = value.norm(), shrink = 1 / (1 + power * softening);
                return bounded_power(value, shrink).conj() * pull - value * (power * shrink);
            });
            const float total = sum(slope);
            next.only_row(i).fill([=](int, int c) { return w.get(i, c) * total; });
        }
        correlate(next, x, z);

        for (int i = 0; i < m_; ++i) score_[i] = share_[i] = next.energy(i);
        sort_rows(next, score_.data());
        sort_rows(w, share_.data());
        orthonormalise(next);
        float turned = 0;
        for (int i = 0; i < users; ++i) turned = max(turned, 1 - dot_rows(next, i, w, i).norm());
        w.copy(next);
        return turned;
    }

    // The log-likelihood that a component is each user, and the share of its power that is so.
    void score(Matrix x, Matrix xt, float& share, float* out) {
        const Matrix data = originals_.data(x), pilots = originals_.pilots(x);
        const int early = min<int>(data.cols, c_.ALIGNMENT_LEN);
        vf fourth{};
        cv moment{}, lagged{};
        for (int t = 0; t < width_; t += LANES) fourth += square(x.get(0, t).norm());
        for (int t = 0; t < early; t += LANES) {
            const cv twice = x.get(0, t) * x.get(0, t);
            moment = moment + (p_.axes == 1 ? twice : twice * twice * -1.f);
        }
        for (int t = 0; t < data.cols; t += LANES) {
            const float* next = x.row(0) + t + 1;
            const cv later{load_unaligned(next), load_unaligned(next + x.plane)};
            lagged = lagged + later * x.get(0, t).conj() * before(t, data.cols - 1);
        }
        const float kurtosis = max(2 - sum(fourth) / originals_.length, 0.f);
        const auto size = [](cv total) { return __builtin_hypotf(sum(total.re), sum(total.im)); };
        const float squared = kurtosis / kurtosis_ * (1 - square(size(lagged) / data.cols));
        share = clamp(__builtin_sqrtf(max(squared, 0.f)), c_.MIN_USER_SHARE, c_.MAX_USER_SHARE);
        const float aligned =
            clamp(size(moment) / early / (kurtosis + 1e-9f), c_.MIN_ALIGNMENT, 1.f);
        const float by_data = originals_.length * square(kurtosis_ * square(share)) / 8 * aligned;

        const float angle = __builtin_atan2f(sum(moment.im), sum(moment.re)) / (2 * p_.axes);
        const cf back{__builtin_cosf(angle), -__builtin_sinf(angle)};
        const float noise = max(1 - share, c_.MIN_COMPONENT_NOISE), energy = pilots.energy(0);
        for (int k = 0; k < xt.rows; ++k) {
            const cf z = dot_rows(pilots, 0, xt, k) * back;
            const float on_axis =
                max(__builtin_fabsf(z.re), p_.axes == 2 ? __builtin_fabsf(z.im) : 0);
            const float match = aligned > c_.MIN_ALIGNMENT ? on_axis : __builtin_sqrtf(z.norm());
            const float miss = energy + share * xt.energy(k) - 2 * __builtin_sqrtf(share) * match;
            const float by_pilots = energy - miss / noise - p_.Tt * __builtin_logf(noise);
            out[k] = max(by_pilots, -c_.MAX_PILOT_DOUBT) + min(by_data, c_.MAX_DATA_EVIDENCE);
        }
    }
};

}  // namespace
