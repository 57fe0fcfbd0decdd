// The search: better posteriors for the vectors in doubt, from costlier detectors.
// The reference is _stages/search.py.
#pragma once

#include "calibration.h"
#include "channel.h"
#include "mixture.h"
#include "posterior.h"
#include "prior.h"
#include "propagation.h"
#include "silence.h"

namespace {

// What the cavities alone say.
void first_marginals(const Problem& p, const Channel& channel, const Soft& soft, Marginals& out) {
    for (int s : p.all)
        out.confidence[s] = cavity_confidence(p) * channel_confidence(p, s, channel, soft);
    out.searched.clear();
}

class Search {
public:
    explicit Search(const Problem& p) : p_(p) {}

    // One round on the `active` subcarriers. Those stay active whose soft symbols changed enough to
    // fit the channel and the noise again; on the others, only the means of `soft` are brought up
    // to date.
    void run(const Whitened& white, const Channel& channel, const Noise& noise,
             const Cavity& cavity, Soft& soft, Marginals& marginals, Subcarriers& active) {
        const Heard heard(p_, channel, noise);
        const int *next = active.begin(), *end = active.end();
        for (active.clear(); next < end; ++next) {
            const int s = *next;
            ldl_.factor(white.matched[s], white.gram[s], white.noise[s]);
            const float known = p_.has_prior ? information(p_, s, known_.data()) : 0;
            if (ldl_.cost_ahead[0] + known < -c_.OVERLOAD * p_.K) continue;
            left_out(p_, s, channel, soft, y_);
            p_.has_prior ? score_doubt<true>(s, cavity, heard)
                         : score_doubt<false>(s, cavity, heard);

            const float confidence = channel_confidence(p_, s, channel, soft);
            float change = 0;
            const auto pass = [&](int most, bool with_ep) {
                const float least = threshold(most);
                for (int t = 0; take_doubtful(s, least, t);) {
                    detect(s, cavity, with_ep);
                    change += store_posterior(s, confidence, soft, marginals);
                }
            };
            if (p_.job.budget.paths) pass(p_.job.budget.searched, false);
            pass(p_.job.budget.propagated, true);
            if (change < least_change_ * noise.variance[s] * p_.K * p_.Td) continue;
            measure_errors(s, cavity, marginals, soft);
            active.add(s);
        }
    }

private:
    const Problem& p_;
    const Constants& c_ = p_.constants;
    const float least_change_ =
        p_.job.data_len < c_.LONG_FRAME * p_.K ? c_.REFIT_CHANGE : c_.LONG_REFIT_CHANGE;
    SortedLdl ldl_{p_};
    Propagation<SortedLdl, Vectors> propagation_{p_};
    Mixture<SortedLdl, Vectors> mixture_{p_};
    Vectors vectors_{p_};
    AxisCavities cavities_{p_};
    Probabilities probabilities_{p_};
    LongMultiplier multiplier_{p_.K, p_.N + p_.K};
    Matrices y_{p_.N, p_.Td}, decided_{p_.K, p_.Td}, negated_{p_.K, p_.N};
    Buffer<float> doubt_{p_.Td}, cost_{p_.Td};
    Buffer<float> known_{p_.Td};  // the nats that the prior says of each vector

    template <bool PRIOR> void score_doubt(int s, const Cavity& cavity, const Heard& heard) {
        const Axis axis = p_.axis;
        const Matrix mean = cavity.mean[s], decided = decided_;
        float *margin = doubt_.data(), *cost = cost_.data();
        const int length = p_.Td;
        cost_.clear();
        for (int k = 0; k < p_.K; ++k) {
            const vf precision = splat(1 / cavity.variance[s][k]);
            const bool counted = heard[k];
            for (int t = 0; t < length; t += LANES) {
                const cv x = p_.still(mean.get(k, t), k, t);
                vf least = k ? load(margin + t) : splat(HUGE_COST);
                const auto decide = [&](vf value, int part) __attribute__((always_inline)) {
                    const vf* prior = PRIOR ? p_.prior.at(s, k, t, part) : nullptr;
                    const Choice choice = axis.choose(value, precision, prior);
                    if (counted) least = min(least, choice.margin);
                    return axis.level(choice.index);
                };
                const cv point{decide(x.re, 0), p_.axes == 2 ? decide(x.im, 1) : vf{}};
                decided.put(k, t, p_.turned(point, k, t));
                store(margin + t, least);
                store(cost + t, load(cost + t) - point.norm());
            }
        }
        negated_.fill([&](int k, int n) { return ldl_.feedforward.get(k, n) * -1.f; });
        const Product terms[] = {{ldl_.feedback, decided_}, {negated_, y_}};
        multiplier_.run(terms, 2, length,
                        [cost, precision = ldl_.precision.data()](int k, int t, cv error) {
                            store(cost + t, load(cost + t) + precision[k] * error.norm());
                        });
        const vf chance = splat(c_.MISFIT_SIGMAS * __builtin_sqrtf(min(p_.N, p_.K)));
        for (int t = 0; t < length; t += LANES) {
            const vf limit = min(chance, ldl_.cost_ahead[0] - c_.RIVAL_MARGIN + load(&known_[t]));
            store(&doubt_[t], max(load(cost + t) - limit, c_.SURE_LLR - load(margin + t)));
        }
    }

    // The lowest score that at most `most` vectors exceed; not negative.
    float threshold(int most) const {
        const auto fits = [&](float score) {
            vf above{};
            for (int t = 0; t < p_.Td; t += LANES)
                above += load(&doubt_[t]) > score ? before(t, p_.Td) : vf{};
            return sum(above) <= most;
        };
        if (fits(0)) return 0;
        uint32_t bits = 0;  // positive floats are ordered as their bits are
        float score;
        for (uint32_t bit = 1u << 30; bit; bit >>= 1) {
            const uint32_t trial = bits | (bit - 1);
            __builtin_memcpy(&score, &trial, sizeof score);
            if (!fits(score)) bits |= bit;
        }
        __builtin_memcpy(&score, &bits, sizeof score);
        return score;
    }

    // Fills the lanes with the next vectors from time t whose score exceeds `least`, if any.
    bool take_doubtful(int s, float least, int& t) {
        Vectors& v = vectors_;
        for (v.count = 0; t < p_.Td && v.count < LANES; ++t)
            if (doubt_[t] > least) v.times[v.count++] = t;
        if (v.count) v.take(s, y_);
        return v.count;
    }

    // Sets the probabilities of the vectors in the lanes, and their new scores.
    void detect(int s, const Cavity& cavity, bool with_ep) {
        const Vectors& v = vectors_;
        if (with_ep)
            propagation_.run(ldl_, v, c_.VECTOR_EP_ITERATIONS, -1, cavities_);
        else
            for (int k = 0; k < p_.K; ++k) {
                v.split(v.gather(cavity.mean[s], k), k, cavities_.mean.data());
                for (int part = 0; part < p_.axes; ++part)
                    cavities_.precision[p_.axes * k + part] = splat(1 / cavity.variance[s][k]);
            }
        const float confidence = cavity_confidence(p_);
        for (int a = 0; a < p_.axes * p_.K; ++a) cavities_.precision[a] *= confidence;
        const vf doubt = mixture_.run(ldl_, v, cavities_, probabilities_) + c_.LOST_MARGIN;
        for (int lane = 0; lane < v.count; ++lane) doubt_[v.times[lane]] = doubt[lane];
    }

    // Returns the squared change of the soft symbols.
    float store_posterior(int s, float confidence, Soft& soft, Marginals& marginals) {
        const Vectors& v = vectors_;
        const Axis axis = p_.axis;
        const vf reach = splat(c_.CELL_REACH * axis.step);
        const Matrix means = soft.mean[s];
        vf change{};
        for (int k = 0; k < p_.K; ++k) {
            vf mean[2] = {};
            for (int part = 0; part < p_.axes; ++part) {
                const int a = p_.axes * k + part;
                const vf *probability = probabilities_[a], *prior = v.prior(a),
                         x = cavities_.mean[a];
                vf entry[MAX_LEVELS + 2];
                for (int i = 0; i < axis.count; ++i)
                    entry[i] =
                        (-log(probability[i] + 1e-30f) - (prior ? prior[i] : vf{})) * confidence;
                // A cavity mean that disagrees with the decision is pulled into its cell.
                const vf index = axis.cheapest([&](int i) { return entry[i]; }).index,
                         decision = axis.level(index);
                entry[marginals.EQUALIZED] =
                    axis.index(x) == index ? x : decision + clamp(x - decision, -reach, reach);
                const Moments m = axis.moments(probability);
                mean[part] = m.mean, entry[marginals.VARIANCE] = m.variance;
                marginals.table.scatter(s, k, part, v.times, v.count, entry);
            }
            const cv x = cv{mean[0], mean[1]} * v.rotation.get(k, 0);
            change += (x - v.gather(means, k)).norm();
            for (int lane = 0; lane < v.count; ++lane)
                means.set(k, v.times[lane], {x.re[lane], x.im[lane]});
        }
        for (int lane = 0; lane < v.count; ++lane) marginals.searched[s][v.times[lane]] = 1;
        return sum(change * before(0, v.count));
    }

    // Searched symbols follow the noise with a precision between LMMSE's and EP's.
    void measure_errors(int s, const Cavity& cavity, const Marginals& marginals, Soft& soft) const {
        const Axis axis = p_.axis;
        float error[MAX_USERS], slopes = 0;
        for (int k = 0; k < p_.K; ++k) {
            const float precision = 1 / cavity.variance[s][k];
            vf total{};
            for (int t = 0; t < p_.Td; t += LANES) {
                const cv x = p_.still(cavity.mean[s].get(k, t), k, t);
                for (int part = 0; part < p_.axes; ++part) {
                    const Moments m = axis.posterior(part ? x.im : x.re, splat(precision),
                                                     p_.prior_at(s, k, t, part));
                    const vf searched = marginals.table.at(s, k, t, part)[marginals.VARIANCE];
                    total += (marginals.mask(s, t) ? searched : m.variance) * before(t, p_.Td);
                }
            }
            error[k] = sum(total) / p_.Td;
            const float linear = max(1 / ldl_.covariance.diagonal(k) - 1, 0.f);
            slopes +=
                error[k] * (c_.LMMSE_ABSORPTION * linear + (1 - c_.LMMSE_ABSORPTION) * precision);
        }
        complete_soft(p_, s, error, ldl_.covariance, slopes, soft);
    }
};

}  // namespace
