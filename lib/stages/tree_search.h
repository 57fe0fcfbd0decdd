// K-best search, one received vector in each lane. The reference is _stages/tree_search.py.
#pragma once

#include "ldl.h"
#include "vectors.h"

namespace {

// −log(e^−a + e^−b)
INLINE vf soft_min(vf a, vf b) { return min(a, b) - log(1 + exp_negative(-abs(a - b))); }

// Costs are −log of likelihoods, on the scale of `SortedLdl`. The lanes share one such `Ldl`, of
// `Vectors`, or each has its own: see varying/element_ldl.h.
template <class Ldl, class V> class TreeSearch {
public:
    vf kept, lost;  // the cost of all paths that were kept; the expected cost of all others

    explicit TreeSearch(const Alphabet& problem) : p_(problem) {
        // Batcher's odd-even merge sort.
        for (int p = 1; p < paths_; p *= 2)
            for (int k = p; k >= 1; k /= 2)
                for (int j = k % p; j + k < paths_; j += 2 * k)
                    for (int i = j; i < j + k && i + k < paths_; ++i)
                        if (i / (2 * p) == (i + k) / (2 * p)) network_[comparators_++] = {i, i + k};
    }

    // `target` is the feedforward filter's output.
    void run(const Ldl& ldl, const V& v, Matrix target) {
        live_ = 1;
        cost_[0] = vf{};
        lost = splat(HUGE_COST);
        for (int i = 0, depth = 0; i < p_.K; ++i) {
            find_centres(ldl, v, target, i);
            for (int a = p_.axes * ldl.order[i]; depth < p_.axes * (i + 1); ++a, ++depth) {
                depth_[a] = depth;
                if (p_.width == 2 && !p_.has_prior)
                    branch_qpsk(depth, ldl.precision[ldl.order[i]]);
                else if (p_.axes == 2 && !p_.has_prior)
                    branch<true>(depth, ldl.precision[ldl.order[i]], nullptr);
                else
                    branch<false>(depth, ldl.precision[ldl.order[i]], v.prior(a));
                if (live_ == paths_) prune(ldl, depth);
                keep(depth);
            }
        }
        vf best = cost_[0], total{};
        for (int p = 1; p < live_; ++p) best = min(best, cost_[p]);
        for (int p = 0; p < live_; ++p) total += cost_[p] = exp_negative(best - cost_[p]);
        for (int p = 0; p < live_; ++p) cost_[p] /= total;  // now each path's share
        kept = best - log(total) - axes_ * square(axis_.top);
    }

    // Adds weight × the probability of each level on an axis, among the kept paths.
    void add_probabilities(int axis, vf weight, vf* out) const {
        const int depth = depth_[axis];
        const vi* word = words(depth / per_word_);
        for (int level = 0; level < axis_.count; ++level) {
            vf total{};
            for (int p = 0; p < live_; ++p)
                total += field(word[p], depth) == level ? cost_[p] : vf{};
            out[level] += weight * total;
        }
    }

    struct Distance {
        vf least, mean;
    };

    // On how many axes the kept paths differ from these levels, an index for each axis.
    Distance distance(const vf* index) const {
        vi* count = child_.data();
        for (int p = 0; p < live_; ++p) count[p] = vi{};
        for (int a = 0; a < axes_; ++a) {
            const int depth = depth_[a];
            const vi decision = place(to_int(index[a]), depth);
            const vi mask = place(vi{} + (axis_.count - 1), depth),
                     *word = words(depth / per_word_);
            for (int p = 0, live = live_; p < live; ++p) count[p] -= (word[p] & mask) != decision;
        }
        vi least = count[0], total{};
        for (int p = 0; p < live_; ++p) least = min(least, count[p]), total += count[p];
        return {to_float(least), to_float(total) / float(live_)};
    }

private:
    struct Pair {
        int low, high;
    };
    typedef uint32_t vu __attribute__((vector_size(4 * LANES)));

    const Alphabet& p_;
    const Axis axis_ = p_.axis;
    const int axes_ = p_.axes * p_.K;
    // A path is its level indices, packed into words.
    const int paths_ = p_.paths, field_bits_ = p_.width / p_.axes;
    const int per_word_ = 16 / field_bits_ * 2, word_count_ = (axes_ - 1) / per_word_ + 1;
    int live_ = 0, side_ = 0, comparators_ = 0;
    Buffer<Pair> network_{paths_ * 32};
    Buffer<vi> words_{2 * word_count_ * paths_}, child_{2 * paths_};
    Buffer<vf> cost_{paths_}, key_{2 * paths_}, centre_{3 * paths_};
    Buffer<cv> feedback_{p_.K};
    Buffer<int> depth_{axes_};  // of each axis
    // A prior sums to one over the levels; without one, each counts in full.
    const float uniform_cost_ = __builtin_logf(axis_.count);

    INLINE vi* words(int w, int flip = 0) const {
        return &words_[((side_ ^ flip) * word_count_ + w) * paths_];
    }
    INLINE int shift(int depth) const { return depth % per_word_ * field_bits_; }
    INLINE vi field(vi word, int depth) const { return word >> shift(depth) & (axis_.count - 1); }
    INLINE vi place(vi index, int depth) const { return vi(vu(index) << shift(depth)); }

    // Where each path expects user i of the order: I in the first third of centre_, Q in the next.
    void find_centres(const Ldl& ldl, const V& v, Matrix target, int i) {
        const int k = ldl.order[i], mask = axis_.count - 1, bits = field_bits_;
        const int q_mask = p_.axes == 2 ? mask : 0;
        cv base = v.still(target.get(k, 0), k);
        for (int j = 0; j < i; ++j) {
            const cv feedback = v.between(ldl.feedback, k, ldl.order[j]);
            base = base + feedback * cf{axis_.top, q_mask ? axis_.top : 0};
            feedback_[j] = feedback * axis_.step;
        }
        vf *re = centre_.data(), *im = re + paths_;
        const int live = live_;
        const auto tile = [&](int first_path, auto size) __attribute__((always_inline)) {
            cv x[size.value];
            UNROLL for (int p = 0; p < size.value; ++p) x[p] = base;
            for (int j = 0, w = 0, first = 0; j < i; ++j, first += p_.axes * bits) {
                if (first == per_word_ * bits) first = 0, ++w;
                const cv c = feedback_[j];
                const vi* word = words(w) + first_path;
                const vi on_i = vi{} + int(1u << first), on_q = vi{} + int(2u << first);
                if (p_.width == 2) UNROLL for (int p = 0; p < size.value; ++p) {
                        const vi a = (word[p] & on_i) != 0, b = (word[p] & on_q) != 0;
                        x[p] = {a ? x[p].re - c.re : x[p].re, a ? x[p].im - c.im : x[p].im};
                        x[p] = {b ? x[p].re + c.im : x[p].re, b ? x[p].im - c.re : x[p].im};
                    }
                else
                    UNROLL for (int p = 0; p < size.value; ++p) {
                        const vi fields = word[p] >> first;
                        const vf a = to_float(fields & mask), b = to_float(fields >> bits & q_mask);
                        x[p] = {x[p].re - c.re * a + c.im * b, x[p].im - c.re * b - c.im * a};
                    }
            }
            UNROLL for (int p = 0; p < size.value; ++p) re[first_path + p] = x[p].re,
                                                                        im[first_path + p] =
                                                                            x[p].im;
        };
        constexpr int TILE = REGISTERS / 4;  // paths, whose centres stay in registers
        if (live < TILE)
            for (int p = 0; p < live; ++p) tile(p, Constant<1>{});
        else
            for (int p = 0; p < live; p += TILE) tile(p, Constant<TILE>{});
    }

    // Gives each path its two cheapest levels. A child's number rides in the low bits of its cost,
    // which an offset keeps positive. UNIFORM is the fast path: two axes, and no prior.
    template <bool UNIFORM, class Real> void branch(int depth, Real precision, const vf* prior) {
        const Axis axis = axis_;
        const int live = live_, tag = 2 * paths_ - 1;
        const Real unbias = precision / (precision - 1);
        const float offset = square(axis.top);
        const bool fresh = depth % per_word_ == 0, real = !UNIFORM && p_.axes == 1;
        vf *key = key_.data(), *cost = cost_.data(), *q_centre = &centre_[paths_];
        vi* child = child_.data();
        const vi* word = words(depth / per_word_);
        const vf* centre = depth % p_.axes ? q_centre + paths_ : centre_.data();
        for (int p = 0; p < live; ++p) {
            // But for a constant, a level's cost is (precision − 1) (level − unbiased centre)².
            const Choice choice =
                axis.choose(centre[p] * unbias, precision - 1 - vf{}, UNIFORM ? nullptr : prior);
            const vf index[] = {choice.index, choice.next};
            const vf before = cost[p] + offset + (real ? precision * square(q_centre[p]) : vf{});
            UNROLL for (int c = 0; c < 2; ++c) {
                const vf x = axis.level(index[c]);
                vf total = before - x * x + precision * square(x - centre[p]);
                if (!UNIFORM && prior) total += axis.pick(prior, index[c]);
                key[p + c * live] = vf((vi(total) & ~tag) | (p + c * live));
                child[p + c * live] = (fresh ? vi{} : word[p]) | place(to_int(index[c]), depth);
            }
        }
    }

    // The same where the two levels are all there are, so that a child's number gives its level.
    template <class Real> void branch_qpsk(int depth, Real precision) {
        const int live = live_, tag = 2 * paths_ - 1;
        const float top = axis_.top;
        const vf *cost = cost_.data(), *centre = &centre_[depth % 2 * 2 * paths_];
        vf* key = key_.data();
        for (int p = 0; p < live; ++p) {
            const vf low = cost[p] + precision * square(centre[p] + top),
                     high = cost[p] + precision * square(centre[p] - top);
            key[p] = vf((vi(low) & ~tag) | p), key[p + live] = vf((vi(high) & ~tag) | (p + live));
        }
    }

    // Makes the children at the front of the keys the paths.
    void keep(int depth) {
        const int live = live_, paths = paths_, tag = 2 * paths - 1, current = depth / per_word_;
        const bool q_follows = p_.axes == 2 && depth % 2 == 0;
        vf *key = key_.data(), *cost = cost_.data(), *q_centre = &centre_[paths];
        const vi* child = child_.data();
        live_ = min(2 * live, paths);
        const int count = live_;
        const auto inherit = [&](auto* to, const auto* from) __attribute__((always_inline)) {
            for (int p = 0; p < count; ++p) to[p] = gather(from, vi(key[p]) & (live - 1), live);
        };
        for (int p = 0; p < count; ++p) cost[p] = vf((vi(key[p]) & ~tag) | paths);
        for (int w = 0; w < current; ++w) inherit(words(w, 1), words(w));
        if (q_follows) inherit(q_centre + paths, q_centre);
        vi* word = words(current, 1);
        if (p_.width == 2 && !p_.has_prior) {
            const vi bit = place(vi{} + 1, depth);
            const bool fresh = depth % per_word_ == 0;
            if (!fresh) inherit(word, words(current));
            for (int p = 0; p < count; ++p)
                word[p] = (fresh ? vi{} : word[p]) | ((vi(key[p]) & live) != 0 ? bit : vi{});
        } else {
            for (int p = 0; p < count; ++p) word[p] = gather(child, vi(key[p]) & tag, 2 * live);
        }
        side_ ^= 1;
    }

    // Moves the cheaper half of the keys to the front, and accounts for the other.
    void prune(const Ldl& ldl, int depth) {
        vf *a = key_.data(), *b = a + paths_;
        const auto order = [](vf& low, vf& high) {
            const vf x = low, y = high;
            low = min(x, y), high = max(x, y);
        };
        for (const Pair *c = network_.data(), *end = c + comparators_; c < end; ++c) {
            const Pair pair = *c;
            order(a[pair.low], a[pair.high]);
            order(b[pair.low], b[pair.high]);
        }
        vf best = splat(HUGE_COST), total{};
        for (int p = 0; p < paths_; ++p) {
            order(a[p], b[paths_ - 1 - p]);
            best = min(best, b[paths_ - 1 - p]);
        }
        for (int p = 0; p < paths_; ++p) total += exp_negative(best - b[p]);
        const float offset = (depth + 1) * square(axis_.top);
        const auto ahead =
            ldl.cost_ahead[depth + 1] + (axes_ - 1 - depth) * (p_.has_prior ? uniform_cost_ : 0);
        lost = soft_min(lost, best - log(total) + (ahead - offset));
    }
};

}  // namespace
