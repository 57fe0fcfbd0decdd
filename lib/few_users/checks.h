// Whether the frame is what the model says. The reference is _few_users/checks.py.
#pragma once

#include "channel.h"
#include "noise.h"

namespace {

// What the mean of `count` exponential variables of unit mean exceeds with a chance of e^−nats.
INLINE float mean_bound(float count, float nats) {
    return 1 + __builtin_sqrtf(2 * nats / count) + nats / count;
}

template <int K> class Checks {
public:
    explicit Checks(const Frame& f) : f_(f) {}

    // Whether a user's posterior variance is more than a short list of candidates can describe.
    bool in_doubt(const Group<K>* groups) const {
        const float tracked = c_.MOST_TRACKED_DOUBT * __builtin_sqrtf(lanes_.S);
        const float most = f_.turning ? min(tracked, c_.MOST_DOUBT) : c_.MOST_DOUBT;
        for (int k = 0; k < K; ++k)
            if (!(lanes_.mean([&](int g) { return groups[g].sums.doubt[k]; }) < most)) return true;
        return false;
    }

    // After a fit to the whole frame.
    bool passed(const Group<K>* groups, const Square<K>& pilot_gram, const float* weight,
                const Phase& phase) const {
        if (in_doubt(groups) || wanders(phase) || alike(groups, pilot_gram)) return false;
        if (!pilots_fit(groups, pilot_gram, weight) || !even_noise(groups, weight)) return false;
        return white(groups, weight);
    }

private:
    const Frame& f_;
    const Lanes& lanes_ = f_.lanes;
    const Constants& c_ = f_.constants;
    const float freedom_ = f_.Tt + f_.Td - K;
    const float rarity_ = c_.MISFIT_NATS + __builtin_logf(lanes_.S);  // for each subcarrier

    // Whether a phase strays so far from its line that it may have slipped.
    bool wanders(const Phase& phase) const {
        for (int k = 0; k < K; ++k)
            for (int b = 0; b < phase.segments; ++b)
                if (__builtin_fabsf(phase.wander[k][b]) > c_.MOST_WANDER * f_.axis.step)
                    return true;
        return false;
    }

    // Whether two users send much the same.
    bool alike(const Group<K>* groups, const Square<K>& pilot_gram) const {
        const float chance = mean_bound(lanes_.S, c_.MISFIT_NATS + K) / f_.Td;
        for (int i = 0; i < K; ++i)
            for (int j = 0; j < i; ++j) {
                const float found = lanes_.mean(
                    [&](int g) { return (groups[g].sums.gram[i][j] - pilot_gram[i][j]).norm(); });
                if (found > (square(c_.ALIKE_CORRELATION) + chance) * square<float>(f_.Td))
                    return true;
            }
        return false;
    }

    bool pilots_fit(const Group<K>* groups, const Square<K>& pilot_gram,
                    const float* weight) const {
        const float count = float(f_.N) * f_.Tt;
        bool fit = true;
        const float mean = lanes_.mean([&](int g) {
            const Group<K>& group = groups[g];
            vf left{};
            for (int n = 0; n < f_.N; ++n)
                left += weight[n] * (group.pilot_energy[n] -
                                     ChannelFitter<K>::explained(group.fit.h[n], pilot_gram,
                                                                 group.pilot_cross[n]));
            left /= count * max(group.noise, splat(f_.min_noise));
            fit &= !any(left > mean_bound(count, rarity_));
            return left;
        });
        return fit && mean < mean_bound(count * lanes_.S, c_.MISFIT_NATS) + c_.FAINT_COLOUR;
    }

    // Whether no subcarrier has far more noise than the others.
    bool even_noise(const Group<K>* groups, const float* weight) const {
        vf most = splat(-HUGE_COST);
        const float mean = lanes_.mean([&](int g) {
            const vf noise = log(measured_noise(f_, groups[g].fit, weight) + f_.min_noise);
            most = max(most, noise);
            return noise;
        });
        const float chance = __builtin_logf(mean_bound(f_.N * freedom_, rarity_));
        return largest(most) < mean + chance + c_.UNEVEN_NOISE;
    }

    bool white(const Group<K>* groups, const float* weight) const {
        const float degrees = square(f_.N) - 1;
        if (!degrees) return true;
        // The colour of white noise has this mean.
        const float usual = degrees * f_.N / (2 * (f_.N * freedom_ + 1));
        const float bound = usual * mean_bound(degrees / 2, rarity_) + c_.FAINT_COLOUR;
        bool fit = true;
        const float mean = lanes_.mean([&](int g) {
            const vf found = colour(g, groups[g], weight);
            fit &= !any(~(found < bound));
            return found;
        });
        const float all = usual * mean_bound(lanes_.S * degrees / 2, c_.MISFIT_NATS);
        return fit && mean < all + c_.FAINT_COLOUR;
    }

    // Half of ‖R / r − I‖², for the residual's covariance R with the mean eigenvalue r.
    vf colour(int g, const Group<K>& group, const float* weight) const {
        const Tall<K>& h = group.fit.h;
        const ptrdiff_t step = f_.step();
        vf trace{}, squares{};
        for (int i = 0; i < f_.N; ++i) {
            const vf own = group.fit.residual[i] * weight[i] + f_.min_noise * freedom_;
            trace += own, squares += own * own;
            cv left[K];  // row i of H X Xᴴ − Y Xᴴ
            EACH_USER(k) {
                left[k] = group.sums.cross[i][k] * -1.f;
                EACH_USER(j) left[k] = add_product(left[k], h[i][j], group.sums.gram[j][k]);
            }
            for (int j = 0; j < i; ++j) {
                vf part[4] = {};
                for (const cv *y = f_.pilots(g), *end = f_.pilots(g + 1); y < end; y += step) {
                    part[0] += y[i].re * y[j].re, part[1] += y[i].im * y[j].im;
                    part[2] += y[i].im * y[j].re, part[3] += y[i].re * y[j].im;
                }
                cv entry = lanes_.pool(cv{part[0] + part[1], part[2] - part[3]});
                EACH_USER(k)
                entry =
                    add_outer(entry, left[k], h[j][k]) - h[i][k] * group.sums.cross[j][k].conj();
                squares += entry.norm() * (2 * weight[i] * weight[j]);
            }
        }
        return (squares * float(square(f_.N)) / square(trace) - float(f_.N)) / 2;
    }
};

}  // namespace
