// LMMSE on one group of subcarriers. The reference is _few_users/equalize.py.
#pragma once

#include "values.h"

namespace {

template <int K> class Filter {
public:
    Square<K> gram, covariance;  // Hᴴ H over the noise; and the errors' (gram + I)⁻¹
    Tall<K> w;                   // the filter, transposed
    vf unbias[K], precision[K];  // of each user's estimate

    explicit Filter(const Frame& f) : f_(f) {}

    void design(const Group<K>& group, const float* weight) {
        const Tall<K>& h = group.fit.h;
        const vf scale = 1 / (max(group.noise, splat(f_.min_noise)) * (1 + group.fit.error));
        Square<K> g;
        EACH_USER(i) EACH_USER(j) g[i][j] = cv{};
        for (int n = 0; n < f_.N; ++n) EACH_USER(i) {
                w[n][i] = h[n][i].conj() * (scale * weight[n]);
                EACH_USER(j) if (j <= i) g[i][j] = add_product(g[i][j], w[n][i], h[n][j]);
            }
        EACH_USER(i)
        EACH_USER(j)
        covariance[i][j] = gram[i][j] = j < i   ? g[i][j]
                                        : j > i ? g[j][i].conj()
                                                : cv{g[i][i].re, vf{}};
        EACH_USER(k) covariance[k][k].re += 1;
        invert_lanes<K>(covariance);
        for (int n = 0; n < f_.N; ++n) {
            cv row[K] = {};
            EACH_USER(i) EACH_USER(j) row[i] = add_product(row[i], covariance[i][j], w[n][j]);
            EACH_USER(k) w[n][k] = row[k];
        }
        EACH_USER(k) {
            const vf error = error_variance(covariance[k][k].re);
            unbias[k] = 1 / (1 - error), precision[k] = (1 - error) / error;
        }
        leverage_ = group.fit.error;
    }

    // W y, for one block of the antennas' samples.
    INLINE void apply(const cv* y, cv* out) const {
        cv x[K] = {};
        for (int n = 0, count = f_.N; n < count; ++n)
            EACH_USER(k) x[k] = add_product(x[k], w[n][k], y[n]);
        EACH_USER(k) out[k] = x[k];
    }

    // For block b of group g. With the symbols that the channel was `fitted` to, the vector is
    // taken as it would lie against a channel fitted to the others: y + λ (y − H x), where W H = I
    // − P.
    INLINE void run(int g, int b, const cv* fitted, Linear<K>& out) const {
        cv* x = out.estimate;
        apply(f_.data(g) + b * f_.step(), x);
        if (fitted) EACH_USER(i) {
                cv left = x[i] - fitted[i];
                EACH_USER(j) left = add_product(left, covariance[i][j], fitted[j]);
                x[i] = x[i] + left * leverage_;
            }
        if (f_.turning) EACH_USER(k) {
                out.rotation[k] = f_.lanes.shared(f_.rotation, k, b);
                x[k] = x[k] * out.rotation[k].conj();
            }
    }

    // Each user's matched filter output over the noise, less what the `symbols` explain of it.
    INLINE void unexplained(const Linear<K>& linear, const cv* symbols, cv* out) const {
        cv miss[K];
        EACH_USER(k) miss[k] = turned(linear, k, linear.estimate[k] - symbols[k]);
        EACH_USER(i) {
            cv total = miss[i] * gram[i][i].re;
            EACH_USER(j) if (j != i) total = add_product(total, gram[i][j], miss[j]);
            out[i] = linear.estimate[i] + (f_.turning ? total * linear.rotation[i].conj() : total);
        }
    }

    INLINE cv turned(const Linear<K>& linear, int k, cv x) const {
        return f_.turning ? x * linear.rotation[k] : x;
    }

private:
    const Frame& f_;
    vf leverage_;
};

}  // namespace
