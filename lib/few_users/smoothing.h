// Each subcarrier's channel as its neighbours predict it. The reference is _few_users/smoothing.py.
#pragma once

#include "../math/correlate.h"
#include "values.h"

namespace {

// For frames that lie across the lanes.
template <int K> class Smoother {
public:
    explicit Smoother(const Frame& f) : f_(f) {
        for (int s = 0; s < S; ++s)
            if (start_[s] >= 0) is_start_[start_[s]] = 1;
    }

    // Sets the priors of the users whose channels are smooth, from fits that had the plain prior.
    // Returns whether there are any.
    bool run(const float* weight, Group<K>* groups) {
        bool found = false;
        for (int k = 0; k < K; ++k) {
            const float power = take(k, weight, groups);
            if (neighbours() < f_.constants.SMOOTH_NEIGHBOURS * power) continue;
            predict(power);
            give(k, weight, groups);
            found = true;
        }
        return found;
    }

private:
    const Frame& f_;
    const int S = f_.lanes.S, W = f_.job.window, span_ = f_.lanes.groups * LANES;
    const int32_t* const start_ = f_.job.window_start;
    const int columns_ = f_.job.antennas * span_;  // the antennas stand end to end
    float count_ = 0;                              // of the windows, on all antennas
    Buffer<float> is_start_{span_}, own_{span_};
    Matrices h_{1, columns_ + round_up(W, LANES)}, miss_{1, columns_};
    Matrices windows_{W, columns_}, innovations_{W, columns_}, precision_{W, W};

    INLINE cv shifted(int column) const {
        return {load_unaligned(h_.data + column), load_unaligned(h_.data + h_.plane + column)};
    }

    // Returns the mean power of the windows' first entries.
    float take(int k, const float* weight, const Group<K>* groups) {
        vf power{}, count{};
        for (int n = 0; n < f_.N; ++n)
            for (int s = 0; s < S; s += LANES) {
                const cv h = groups[s / LANES].fit.h[n][k] * __builtin_sqrtf(weight[n]);
                h_.put(0, n * span_ + s, h);
                power += h.norm() * load(&is_start_[s]), count += load(&is_start_[s]);
            }
        count_ = sum(count);
        return sum(power) / count_;
    }

    // The size of the correlation between the windows' first two entries.
    float neighbours() const {
        cv total{};
        for (int n = 0; n < f_.N; ++n)
            for (int s = 0, c = n * span_; s < S; s += LANES, c += LANES)
                total = add_outer(total, shifted(c + 1) * load(&is_start_[s]), h_.get(0, c));
        return __builtin_hypotf(sum(total.re), sum(total.im)) / count_;
    }

    // Sets the inverse of the windows' covariance, and its product with each window.
    void predict(float power) {
        const Matrix windows = windows_.first(f_.N * span_), a = precision_;
        for (int i = 0; i < W; ++i)
            for (int n = 0; n < f_.N; ++n)
                for (int s = 0, c = n * span_; s < S; s += LANES, c += LANES)
                    windows.put(i, c, shifted(c + i) * load(&is_start_[s]));
        const Matrix sums = innovations_.first(W);
        sums.zero();
        correlate(sums, windows, windows);
        for (int i = 0; i < W; ++i) {
            for (int j = 0; j < W; ++j)
                a.set(i, j, (sums.at(i, j) + sums.at(W - 1 - j, W - 1 - i)) * (0.5f / count_));
            a.diagonal(i) += f_.constants.WINDOW_LOADING * power;
        }
        invert(a);
        multiply(innovations_.first(windows.cols), a, windows);
    }

    void give(int k, const float* weight, Group<K>* groups) {
        const Constants& c = f_.constants;
        for (int s = 0; s < S; ++s) {
            const int start = start_[s], place = s - start;
            own_[s] = start < 0 ? 0 : 1 / precision_.diagonal(place);
            for (int n = 0; n < f_.N && start >= 0; ++n)
                miss_.set(0, n * span_ + s, innovations_.at(place, n * span_ + start) * own_[s]);
        }
        for (int s = 0; s < S; s += LANES) {
            Group<K>& group = groups[s / LANES];
            const vf expected = load(&own_[s]), noise = group.noise * group.fit.inverse[k][k].re;
            vf found{};
            for (int n = 0; n < f_.N; ++n) found += miss_.get(0, n * span_ + s).norm();
            found *= 1 / (f_.N * (1 + c.CHANCE_SIGMAS / __builtin_sqrtf(f_.N)));
            const vf variance = max(max(expected, found) - noise, c.LEAST_PREDICTION * expected);
            const vi known = expected > 0;
            group.prior.variance[k] = known ? variance : group.prior.variance[k];
            for (int n = 0; n < f_.N; ++n) {
                const cv miss = miss_.get(0, n * span_ + s) * (1 / __builtin_sqrtf(weight[n]));
                group.prior.mean[n][k] = (group.fit.h[n][k] - miss) * (known ? splat(1) : vf{});
            }
        }
    }
};

}  // namespace
