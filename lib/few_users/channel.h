// The channel fit. The reference is _few_users/channel.py.
#pragma once

#include "values.h"

namespace {

template <int K> class ChannelFitter {
public:
    Square<K> pilot_gram;

    explicit ChannelFitter(const Frame& f) : f_(f) {}

    // Call whenever the frame or its phase is new.
    void correlate_pilots(Group<K>* groups) {
        const Lanes lanes = f_.lanes;
        EACH_USER(i) EACH_USER(j) pilot_gram[i][j] = cv{};
        for (int b = 0; b < f_.pilot_blocks; ++b) {
            cv* x = &pilots_[b * K];
            EACH_USER(k) x[k] = lanes.shared(f_.xt, k, b);
            EACH_USER(i)
            EACH_USER(j) if (j <= i) pilot_gram[i][j] = add_outer(pilot_gram[i][j], x[i], x[j]);
        }
        for (int i = 0; i < K; ++i)
            for (int j = 0; j <= i; ++j)
                pilot_gram[j][i] = (pilot_gram[i][j] = lanes.pool(pilot_gram[i][j])).conj();
        for (int g = 0; g < lanes.groups; ++g)
            for (int n = 0; n < f_.N; ++n) {
                cv cross[K] = {};
                vf energy{};
                for (int b = 0; b < f_.pilot_blocks; ++b) {
                    const cv y = f_.pilots(g)[b * f_.step() + n];
                    EACH_USER(k) cross[k] = add_outer(cross[k], y, pilots_[b * K + k]);
                    energy += y.norm();
                }
                EACH_USER(k) groups[g].pilot_cross[n][k] = lanes.pool(cross[k]);
                groups[g].pilot_energy[n] = lanes.pool(energy);
            }
    }

    // Adds the pilots to the group's sums, or without `data` puts them in their place.
    void add_pilots(bool data, Group<K>& group) const {
        Sums<K>& sums = group.sums;
        EACH_USER(i)
        EACH_USER(j) sums.gram[i][j] = pilot_gram[i][j] + (data ? sums.gram[i][j] : cv{});
        for (int n = 0; n < f_.N; ++n) {
            EACH_USER(k)
            sums.cross[n][k] = group.pilot_cross[n][k] + (data ? sums.cross[n][k] : cv{});
            sums.energy[n] = group.pilot_energy[n] + (data ? sums.energy[n] : vf{});
        }
    }

    // A prior of zero mean, with an even share of the received power for each user.
    void plain_prior(int g, Group<K>& group) const {
        vf power{};
        for (int n = 0; n < f_.N; ++n) {
            power += f_.energy(g)[n];
            EACH_USER(k) group.prior.mean[n][k] = cv{};
        }
        EACH_USER(k) group.prior.variance[k] = power / (float(K) * f_.N * (f_.Tt + f_.Td));
    }

    // To the group's sums, which cover the pilots and `length` data symbols.
    void run(int length, Group<K>& group) const {
        const Sums<K>& sums = group.sums;
        Fit<K>& fit = group.fit;
        vf ridge[K];
        EACH_USER(i) EACH_USER(j) fit.inverse[i][j] = sums.gram[i][j];
        EACH_USER(k) fit.inverse[k][k].re += ridge[k] = group.noise / group.prior.variance[k];
        invert_lanes<K>(fit.inverse);

        for (int n = 0; n < f_.N; ++n) {
            cv target[K], h[K] = {};
            EACH_USER(k) target[k] = sums.cross[n][k] + group.prior.mean[n][k] * ridge[k];
            EACH_USER(k) EACH_USER(j) h[k] = add_product(h[k], target[j], fit.inverse[j][k]);
            EACH_USER(k) fit.h[n][k] = h[k];
            const vf left = sums.energy[n] - explained(h, sums.gram, sums.cross[n]);
            fit.residual[n] = max(left, f_.constants.NOISE_FLOOR * sums.energy[n]);
        }

        vf by_all = splat(K), by_pilots{};
        EACH_USER(i) {
            by_all -= fit.inverse[i][i].re * ridge[i];
            EACH_USER(j) by_pilots += dot(fit.inverse[i][j], pilot_gram[i][j]);
        }
        const vf leverage = clamp((by_all - by_pilots) / float(max(length, 1)), vf{},
                                  splat(f_.constants.MAX_LEVERAGE));
        fit.error = length ? leverage / (1 - leverage) : splat(float(K) / f_.Tt);
        fit.freedom = max(float(f_.Tt + length) - by_all, splat(1));
    }

    // How much less energy an antenna has in y − h X than in y, from X Xᴴ and y Xᴴ.
    static INLINE vf explained(const cv* h, const Square<K>& gram, const cv* cross) {
        vf total{};
        EACH_USER(k) {
            cv twice = cross[k] * -2.f;
            EACH_USER(j) twice = add_product(twice, h[j], gram[j][k]);
            total -= dot(twice, h[k]);
        }
        return total;
    }

private:
    const Frame& f_;
    Buffer<cv> pilots_{f_.pilot_blocks * K, false};
};

}  // namespace
