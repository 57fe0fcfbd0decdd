// The posterior of a searched vector, from the tree's list and the Gaussian cavities together.
// The reference is _stages/mixture.py.
#pragma once

#include "tree_search.h"

namespace {

// Of each level on each axis of some vectors.
struct Probabilities {
    const Alphabet& p;
    Buffer<vf> values{p.axes * p.K * p.axis.count};

    INLINE vf* operator[](int a) const { return &values[a * p.axis.count]; }
};

template <class Ldl, class V> class Mixture {
public:
    explicit Mixture(const Alphabet& p) : p_(p) {}

    // Returns the log of the probability outside the kept paths.
    vf run(const Ldl& ldl, const V& v, const AxisCavities& cavity, Probabilities& out) {
        const Axis axis = p_.axis;
        for (int a = 0; a < axes_; ++a)
            axis.probabilities(cavity.mean[a], cavity.precision[a], v.prior(a), out[a]);
        if (!p_.paths) return vf{};
        ldl.feed_forward(v, target_);
        tree_.run(ldl, v, target_);

        for (int a = 0; a < axes_; ++a) {
            const Choice choice = axis.choose(cavity.mean[a], cavity.precision[a], v.prior(a));
            decision_[a] = choice.index, margin_[a] = max(choice.margin, vf{});
        }
        const auto distance = tree_.distance(decision_.data());
        vf outside = decision_cost(ldl, v);
        for (int a = 0; a < axes_; ++a)
            outside -= log(1 + exp_negative(-margin_[a]));  // its neighbours
        outside = distance.least == 0 ? splat(HUGE_COST) : outside;

        const vf missed = soft_min(outside, tree_.lost), total = soft_min(tree_.kept, missed);
        const auto share = [&](vf cost) { return exp_negative(min(total - cost, vf{})); };
        const vf kept = share(tree_.kept), gaussian = share(outside), lost = share(tree_.lost);
        const vf factor = any(tree_.lost < HUGE_COST) ? tempering(distance.mean) : splat(1);
        for (int a = 0; a < axes_; ++a) {
            vf tempered[MAX_LEVELS], *probability = out[a];
            axis.probabilities(cavity.mean[a], cavity.precision[a] * factor, v.prior(a), tempered);
            for (int i = 0; i < axis.count; ++i)
                probability[i] = gaussian * probability[i] + lost * tempered[i];
            tree_.add_probabilities(a, kept, probability);
        }
        if (p_.has_prior) add_neighbours(ldl, v, total, out);
        return total - missed;
    }

private:
    const Alphabet& p_;
    const int axes_ = p_.axes * p_.K;
    TreeSearch<Ldl, V> tree_{p_};
    Matrices target_{p_.K, LANES};  // feedforward y
    Matrices symbols_{p_.K, LANES}, product_{p_.K, LANES}, matched_{p_.K, LANES};
    Buffer<vf> decision_{axes_}, margin_{axes_}, parts_{axes_};  // `decision_` is an index

    // The cost of `decision_`, its prior included. Leaves its symbols in `symbols_`.
    vf decision_cost(const Ldl& ldl, const V& v) {
        for (int a = 0; a < axes_; ++a) parts_[a] = p_.axis.level(decision_[a]);
        symbols_.fill([&](int k, int) { return v.join(parts_.data(), k); });
        multiply(product_, ldl.feedback, symbols_);
        vf cost{};
        for (int k = 0; k < p_.K; ++k)
            cost += ldl.precision[k] * (product_.get(k, 0) - target_.get(k, 0)).norm() -
                    symbols_.get(k, 0).norm();
        for (int a = 0; a < axes_ && p_.has_prior; ++a)
            cost += p_.axis.pick(v.prior(a), decision_[a]);
        return cost;
    }

    // However sure the cavities are, a lost path is as far from their decision as the kept ones
    // are. This is the factor on their precisions that makes them expect as much.
    vf tempering(vf wanted) const {
        vf factor = splat(1);
        for (int step = 0; step < p_.constants.TEMPERING_STEPS; ++step) {
            vf errors{};
            for (int a = 0; a < axes_; ++a)
                errors += 1 - 1 / (1 + exp_negative(-factor * margin_[a]));
            factor = errors < wanted ? factor * p_.constants.TEMPERING_STEP : factor;
        }
        return factor;
    }

    // Gives each level at least the probability of the decision with that one axis changed.
    void add_neighbours(const Ldl& ldl, const V& v, vf total, Probabilities& out) {
        const Axis axis = p_.axis;
        for (int a = 0; a < axes_; ++a)
            decision_[a] = axis.cheapest([&](int i) { return -out[a][i]; }).index;
        const vf log_probability = total - decision_cost(ldl, v);
        ldl.match(v, matched_);
        multiply(product_, ldl.gram, symbols_);
        vf* gradient = parts_.data();
        for (int k = 0; k < p_.K; ++k)
            v.split(matched_.get(k, 0) - product_.get(k, 0), k, gradient);
        for (int a = 0; a < axes_; ++a) {
            const vf *prior = v.prior(a), own = axis.pick(prior, decision_[a]);
            const auto curvature = ldl.gram.diagonal(a / p_.axes);
            vf all{};
            for (int i = 0; i < axis.count; ++i) {
                const vf move = axis.levels[i] - axis.level(decision_[a]);
                const vf change = move * (curvature * move - 2 * gradient[a]) + prior[i] - own;
                all += out[a][i] =
                    max(out[a][i], exp_negative(min(log_probability - change, vf{})));
            }
            for (int i = 0; i < axis.count; ++i) out[a][i] /= all;
        }
    }
};

}  // namespace
