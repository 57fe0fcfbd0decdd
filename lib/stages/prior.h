// The symbol model: what is known of each data symbol before it is received.
// The reference is _stages/prior.py.
#pragma once

#include "values.h"

namespace {

// The prior LLRs on each bit of user k's symbols from time t.
INLINE void load_prior_llrs(const Problem& p, int s, int k, int t, vf* llr) {
    const int width = p.job.bits_per_symbol;
    const float* from = p.prior_llr + (((p.slot[s] - p.prior_slot) * p.K + k) * p.Td + t) * width;
    const vf limit = splat(p.constants.LLR_LIMIT);
    for (int b = 0; b < width; ++b) {
        vf each{};
        for (int lane = 0; lane < min(LANES, p.Td - t); ++lane) each[lane] = from[lane * width + b];
        llr[b] = clamp(each, -limit, limit);
    }
}

// Sets −log P of each level on one symbol's axes, from the LLRs on its bits.
INLINE void level_costs(const Alphabet& p, const vf* llr, vf* on_i, vf* on_q) {
    const int width = p.width, count = p.axis.count, columns = p.axes == 2 ? count : 1;
    vf chance[MAX_BITS][2], marginal[2][MAX_LEVELS];
    for (int b = 0; b < width; ++b) {
        const vf odds = exp_negative(-abs(llr[b])), likely = 1 / (1 + odds);
        chance[b][0] = llr[b] > 0 ? odds * likely : likely;
        chance[b][1] = llr[b] > 0 ? likely : odds * likely;
    }
    for (int i = 0; i < count; ++i) marginal[0][i] = marginal[1][i] = splat(1e-30f);
    for (int i = 0; i < count; ++i)
        for (int q = 0; q < columns; ++q) {
            const int label = p.labels[i * columns + q];
            vf point = splat(1);
            for (int b = 0; b < width; ++b) point *= chance[b][label >> (width - 1 - b) & 1];
            marginal[0][i] += point, marginal[1][q] += point;
        }
    for (int part = 0; part < p.axes; ++part)
        for (int i = 0; i < count; ++i)
            (part ? on_q : on_i)[i] =
                clamp(-log(marginal[part][i]), vf{}, splat(p.constants.MAX_PRIOR_COST));
}

// Sets the problem's prior on each axis from its LLRs.
void read_prior(Problem& p) {
    for (int s : p.all)
        for (int k = 0; k < p.K; ++k)
            for (int t = 0; t < p.Td; t += LANES) {
                vf llr[MAX_BITS];
                load_prior_llrs(p, s, k, t, llr);
                level_costs(p, llr, p.prior.at(s, k, t, 0), p.prior.at(s, k, t, 1));
            }
}

// Sets the nats that the prior takes off the rate of each vector of subcarrier s. Returns their
// mean.
float information(const Problem& p, int s, float* out) {
    vf total{};
    for (int t = 0; t < p.Td; t += LANES) {
        vf nats = splat(p.axes * p.K * __builtin_logf(p.axis.count));
        for (int a = 0; a < p.axes * p.K; ++a) {
            const vf* cost = p.prior.at(s, a / p.axes, t, a % p.axes);
            for (int i = 0; i < p.axis.count; ++i) nats -= cost[i] * exp_negative(-cost[i]);
        }
        store(out + t, nats);
        total += nats * before(t, p.Td);
    }
    return sum(total) / p.Td;
}

// Without a prior the mean is zero, which the stages know without its being written.
void first_site(const Problem& p, const Noise& noise, Site& site) {
    for (int s : p.all)
        for (int k = 0; k < p.K; ++k) {
            site.variance[s][k] = 1;
            if (!p.has_prior) continue;
            vf total{};
            for (int t = 0; t < p.Td; t += LANES) {
                Moments m[2] = {};
                for (int part = 0; part < p.axes; ++part)
                    m[part] = p.axis.posterior(vf{}, vf{}, p.prior_at(s, k, t, part));
                site.mean[s].put(k, t, p.turned(cv{m[0].mean, m[1].mean} * before(t, p.Td), k, t));
                total += (m[0].variance + m[1].variance) * before(t, p.Td);
            }
            const float least = p.constants.MIN_SITE_VARIANCE * noise.variance[s];
            site.variance[s][k] = max(sum(total) / p.Td, least);
        }
}

}  // namespace
