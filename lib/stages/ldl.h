// The sorted LDLᴴ factorisation: the MMSE decision-feedback equaliser that the search runs on.
// The reference is _stages/ldl.py.
#pragma once

#include "vectors.h"

namespace {

// cost(x) = Σ precision_k |(feedback x − feedforward y)_k|² − |x_k|²
class SortedLdl {
    const Problem& p_;

public:
    Matrices matched{p_.K, p_.N}, gram{p_.K, p_.K};  // M and G, over the noise
    Matrices covariance{p_.K, p_.K};                 // of LMMSE's errors
    Matrices feedback{p_.K, p_.K}, feedforward{p_.K, p_.N};
    Buffer<int> order{p_.K};
    Buffer<float> precision{p_.K};
    Buffer<float> cost_ahead{p_.axes * p_.K + 1};  // of all paths below each depth

    explicit SortedLdl(const Problem& p) : p_(p) {}

    void factor(Matrix whitened_matched, Matrix whitened_gram, float noise) {
        matched.fill([=](int k, int n) { return whitened_matched.get(k, n) * (1 / noise); });
        gram.fill([=](int k, int j) { return whitened_gram.get(k, j) * (1 / noise); });
        feedback.copy(gram);
        feedforward.copy(matched);
        for (int k = 0; k < p_.K; ++k) feedback.diagonal(k) += 1;
        covariance.copy(feedback);
        invert(covariance);
        sort();
        for (int i = p_.K - 1; i >= 0; --i) eliminate(i);

        const float rate = __builtin_logf(p_.axis.count);
        for (int i = p_.K - 1; i >= 0; --i) {
            const float surplus = __builtin_logf(precision[order[i]]) / p_.axes - rate;
            for (int depth = p_.axes * (i + 1); depth > p_.axes * i; --depth)
                cost_ahead[depth - 1] = cost_ahead[depth] + surplus;
        }
    }

    // M y over the noise, and the feedforward filter's output.
    void match(const Vectors& v, Matrix out) const { multiply(out, matched, v.y); }
    void feed_forward(const Vectors& v, Matrix out) const { multiply(out, feedforward, v.y); }

private:
    Matrices left_{p_.K, p_.K};  // the covariance, given the users that are already in the order

    // Next comes the user that is surest once those before it are known.
    void sort() {
        left_.copy(covariance);
        for (int k = 0; k < p_.K; ++k) order[k] = k;
        for (int i = 0; i < p_.K; ++i) {
            int best = i;
            for (int j = i + 1; j < p_.K; ++j)
                if (left_.diagonal(order[j]) < left_.diagonal(order[best])) best = j;
            const int k = order[best];
            order[best] = order[i];
            order[i] = k;
            const float scale = 1 / max(left_.diagonal(k), 1e-12f);
            for (int j = i + 1; j < p_.K; ++j)
                subtract_row(left_, order[j], k, left_.at(order[j], k) * scale);
        }
    }

    // Takes user i of the order out of the rows of those before it.
    void eliminate(int i) {
        const int k = order[i];
        precision[k] = max(feedback.diagonal(k), p_.constants.MIN_PIVOT);
        for (int later = i + 1; later < p_.K; ++later) feedback.set(k, order[later], {});
        scale_row(feedback, k, 1 / precision[k]);
        scale_row(feedforward, k, 1 / precision[k]);
        for (int earlier = 0; earlier < i; ++earlier) {
            const cf factor = feedback.at(order[earlier], k);
            subtract_row(feedback, order[earlier], k, factor);
            subtract_row(feedforward, order[earlier], k, factor);
        }
        feedback.set(k, k, {1, 0});
    }
};

}  // namespace
