// Users of which a frame shows no sign. The reference is _stages/silence.py.
#pragma once

#include "posterior.h"

namespace {

// False for a user that is near the noise by both measures, and far under the others.
class Heard {
public:
    float others_energy = 0;  // of the channels of the users that are not heard

    Heard(const Problem& p, const Channel& channel, const Noise& noise) {
        const Constants& c = p.constants;
        float variance = 0;
        for (int s : p.all) variance += noise.variance[s];
        float fitted[MAX_USERS];
        bool all = true;
        for (int k = 0; k < p.K; ++k) {
            fitted[k] = 0;
            for (int s : p.all) fitted[k] += channel.adjoint[s].energy(k);
            all &= heard_[k] = fitted[k] >= c.UNHEARD_SNR * variance;
        }
        if (all) return;

        float collected[MAX_USERS], mean = 0;
        for (int k = 0; k < p.K; ++k) {
            collected[k] = 0;
            for (int s : p.all)
                collected[k] += p.pilot_cross[s].energy(k) / p.pilot_gram.diagonal(k);
            mean += collected[k] / p.K;
        }
        const float chance =
            c.UNHEARD_NOISE * (1 + c.CHANCE_SIGMAS / __builtin_sqrtf(float(p.all.count()) * p.N));
        const float least = min(chance * p.N * variance, c.UNHEARD_SHARE * mean);
        for (int k = 0; k < p.K; ++k) {
            heard_[k] |= collected[k] >= least;
            if (!heard_[k]) others_energy += fitted[k];
        }
    }

    bool operator[](int k) const { return heard_[k]; }

    // The largest posterior variance among the users that are heard.
    float worst_doubt(const Problem& p, int s, const Soft& soft) const {
        float worst = 0;
        for (int k = 0; k < p.K; ++k)
            if (heard_[k]) worst = max(worst, user_doubt(p, s, k, soft));
        return worst;
    }

    // The mean over all users and subcarriers, in which the others count as sure.
    float mean_doubt(const Problem& p, const Soft& soft) const {
        float total = 0;
        for (int s : p.all)
            for (int k = 0; k < p.K; ++k) total += heard_[k] ? user_doubt(p, s, k, soft) : 0;
        return total / (float(p.K) * p.all.count());
    }

private:
    bool heard_[MAX_USERS];
};

}  // namespace
