// The tree search on the elements in doubt, which are gathered until they fill the lanes.
// The reference is _varying/element_search.py.
#pragma once

#include "../stages/demap.h"
#include "../stages/mixture.h"
#include "elements.h"

namespace {

class ElementSearch {
public:
    ElementSearch(const Tile& tile, const Alphabet& p, const MaxLog& max_log)
        : t_(tile), p_(p), max_log_(max_log) {}

    // Takes the marked lanes of the elements from e, which `from` has just detected.
    void add(const ElementDetector& from, int e, vi marked) {
        vi source{}, taken{};
        for (int lane = 0; lane < LANES; ++lane) {
            if (!marked[lane]) continue;
            source[count_] = lane, taken[count_] = -1, places_[count_] = e + lane;
            if (++count_ == LANES) take(from, source, taken), taken = vi{}, flush();
        }
        if (any(taken)) take(from, source, taken);
    }

    // Searches the elements that wait, and writes their posteriors and any LLRs.
    void flush() {
        if (!count_) return;
        waiting_.ldl.sort(users_.data());
        put_in_order();
        sorted_.ldl.factor();
        for (int a = 0; a < p_.axes * K; ++a) sorted_.cavity.precision[a] *= t_.job.confidence;
        mixture_.run(sorted_.ldl, sorted_.v, sorted_.cavity, probabilities_);
        blend();
        for (int i = 0; i < K; ++i) write(i);
        count_ = 0;
    }

private:
    struct Lanes {
        const Alphabet& p;
        ElementLdl ldl{p};
        Elements v{p};
        AxisCavities cavity{p};
    };

    const Tile& t_;
    const Alphabet& p_;
    const MaxLog& max_log_;
    const int K = p_.K;
    Lanes waiting_{p_}, sorted_{p_};
    Mixture<ElementLdl, Elements> mixture_{p_};
    Probabilities probabilities_{p_};
    Buffer<vi> users_{K};
    int places_[LANES], count_ = 0;

    // Sets the waiting lanes that are `taken` from the lanes `source`.
    void take(const ElementDetector& from, vi source, vi taken) {
        const auto move = [=](vf x, vf& to) { to = taken ? permute(x, source) : to; };
        const auto move_both = [=](cv x, cv& to) { move(x.re, to.re), move(x.im, to.im); };
        for (int k = 0; k < K; ++k) {
            for (int j = 0; j < K; ++j) move_both(from.ldl.gram(k, j), waiting_.ldl.gram(k, j));
            move_both(from.v.matched[k], waiting_.v.matched[k]);
        }
        for (int a = 0; a < p_.axes * K; ++a) {
            move(from.cavity.mean[a], waiting_.cavity.mean[a]);
            move(from.cavity.precision[a], waiting_.cavity.precision[a]);
            for (int level = 0; level < p_.axis.count && p_.has_prior; ++level)
                move(from.v.prior(a)[level], waiting_.v.prior(a)[level]);
        }
    }

    // Gives each lane's users their places in the search.
    void put_in_order() {
        const auto gather_both = [=](const cv* from, vi index) {
            return cv{gather(&from->re, 2 * index), gather(&from->im, 2 * index)};
        };
        const int count = p_.axis.count;
        for (int i = 0; i < K; ++i) {
            for (int j = 0; j <= i; ++j) {
                const cv entry = gather_both(&waiting_.ldl.gram(0, 0), users_[i] * K + users_[j]);
                sorted_.ldl.gram(j, i) = entry.conj(), sorted_.ldl.gram(i, j) = entry;
            }
            sorted_.v.matched[i] = gather_both(waiting_.v.matched.data(), users_[i]);
            for (int part = 0, a = p_.axes * i; part < p_.axes; ++part, ++a) {
                const vi from = users_[i] * p_.axes + part;
                sorted_.cavity.mean[a] = gather(waiting_.cavity.mean.data(), from);
                sorted_.cavity.precision[a] = gather(waiting_.cavity.precision.data(), from);
                for (int level = 0; level < count && p_.has_prior; ++level)
                    sorted_.v.prior(a)[level] =
                        gather(waiting_.v.costs.data(), from * count + level);
            }
        }
    }

    // Goes over to the cavities' posterior where the rate exceeds the element's capacity.
    void blend() {
        const Axis axis = p_.axis;
        vf surplus = sorted_.ldl.cost_ahead[0];
        for (int a = 0; a < p_.axes * K && p_.has_prior; ++a) {
            const vf* cost = sorted_.v.prior(a);
            surplus += __builtin_logf(axis.count);
            for (int i = 0; i < axis.count; ++i) surplus -= cost[i] * exp_negative(-cost[i]);
        }
        const Constants& c = p_.constants;
        const vf listed = (1 + tanh((surplus - c.LIST_SURPLUS) * (1 / c.LIST_WIDTH))) * 0.5f;
        for (int a = 0; a < p_.axes * K; ++a) {
            vf gaussian[MAX_LEVELS], *probability = probabilities_[a];
            axis.probabilities(sorted_.cavity.mean[a], sorted_.cavity.precision[a],
                               sorted_.v.prior(a), gaussian);
            for (int i = 0; i < axis.count; ++i)
                probability[i] = listed * probability[i] + (1 - listed) * gaussian[i];
        }
    }

    // The results of the users in place i of the search.
    void write(int i) const {
        const VaryingJob& job = t_.job;
        const Axis axis = p_.axis;
        int64_t at[LANES];
        for (int lane = 0; lane < count_; ++lane)
            at[lane] = t_.at(t_.K, users_[i][lane], places_[lane]);

        Moments m[2] = {};
        for (int part = 0; part < p_.axes; ++part)
            m[part] = axis.moments(probabilities_[p_.axes * i + part]);
        const vf variance = received_variance(p_, m, i, sorted_.cavity, sorted_.ldl);
        for (int lane = 0; lane < count_; ++lane) {
            job.mean[2 * at[lane]] = m[0].mean[lane], job.mean[2 * at[lane] + 1] = m[1].mean[lane];
            job.variance[at[lane]] = variance[lane];
        }
        if (!job.llr) return;

        vf cost[2][MAX_LEVELS], prior_llr[MAX_BITS] = {}, llr[MAX_BITS];
        const vf reach = splat(p_.constants.CELL_REACH * axis.step);
        const vf limit = splat(p_.constants.LLR_LIMIT);
        for (int part = 0, a = p_.axes * i; part < p_.axes; ++part, ++a) {
            const vf *prior = sorted_.v.prior(a), x = sorted_.cavity.mean[a];
            for (int level = 0; level < axis.count; ++level)
                cost[part][level] =
                    -log(probabilities_[a][level] + 1e-30f) - (prior ? prior[level] : vf{});
            // A cavity mean that disagrees with the decision is pulled into its cell.
            const vf index = axis.cheapest([&](int level) { return cost[part][level]; }).index;
            const vf decision = axis.level(index);
            const vf shown =
                axis.index(x) == index ? x : decision + clamp(x - decision, -reach, reach);
            for (int lane = 0; lane < count_; ++lane)
                job.equalized[2 * at[lane] + part] = shown[lane];
        }
        for (int bit = 0; bit < p_.width && p_.has_prior; ++bit) {
            for (int lane = 0; lane < count_; ++lane)
                prior_llr[bit][lane] = job.prior[at[lane] * p_.width + bit];
            prior_llr[bit] = clamp(prior_llr[bit], -limit, limit);
        }
        max_log_.run(cost[0], cost[1], p_.has_prior ? prior_llr : nullptr, llr);
        for (int bit = 0; bit < p_.width; ++bit)
            for (int lane = 0; lane < count_; ++lane)
                job.llr[at[lane] * p_.width + bit] = llr[bit][lane];
    }
};

}  // namespace
