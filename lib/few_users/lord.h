// The layered orthogonal lattice detector. The reference is _few_users/lord.py.
#pragma once

#include "feedback.h"

namespace {

// The levels of one axis of a root that were tried, nearest first, and each one's least cost.
struct Tried {
    int count;  // not set for QPSK, where it is 2
    vf index[MOST_LEVELS], cost[MOST_LEVELS];
};

// The best vector, and for each user the best in which that user's symbol is another.
template <int K> struct Candidates {
    vi best;
    vf margin;    // the log odds by which it leads any vector that is not listed
    vi doubtful;  // the lanes that were searched. With none, the rest is not set.
    bool searched;
    vi rival[K];
    vf cost, rival_cost[K];  // which mean nothing beyond the margin
    Tried tried[K][2];       // by the tree that has the user at its root
};

template <int K, bool QPSK> class Lord {
public:
    explicit Lord(const Frame& f) : slicer_(f), turning_(f.turning) {}

    // `covariance` is that of LMMSE's errors, and must stay as it is.
    void prepare(const Square<K>& covariance) {
        sorted_.factor(slicer_, covariance, 0, false);
        unfactored_ = &covariance;
    }

    // Decision feedback; and in those lanes `inside` that it leaves with log odds under `sure`, a
    // search for all that come within `margin` of the best.
    INLINE void run(const Linear<K>& linear, vf inside, float sure, float margin,
                    Candidates<K>& out) {
        Start<K> start;
        sorted_.begin(0, false, linear, turning_, start);
        const Path decided = sorted_.follow(slicer_, start, nullptr);
        out.best = to_int(decided.name), out.margin = decided.cost;
        out.doubtful = (decided.cost < sure) & (inside > 0);
        if ((out.searched = any(out.doubtful))) search_all(linear, margin, out);
    }

private:
    const Slicer<QPSK> slicer_;
    const bool turning_;
    Tree<K, QPSK> sorted_, rooted_[K];
    const Square<K>* unfactored_ = nullptr;  // until a search needs the rooted trees

    static INLINE Path cheaper(Path a, Path b) {
        return {min(a.cost, b.cost), b.cost < a.cost ? b.name : a.name};
    }

    __attribute__((noinline)) void search_all(const Linear<K>& linear, float margin,
                                              Candidates<K>& out) {
        for (int root = 0; root < K && unfactored_; ++root)
            rooted_[root].factor(slicer_, *unfactored_, root, true);
        unfactored_ = nullptr;
        Start<K> starts[K];
        Path first[K], second[K], best{splat(HUGE_COST), vf{}};
        for (int root = 0; root < K; ++root) {
            const Tree<K, QPSK>& tree = rooted_[root];
            tree.begin(root, true, linear, turning_, starts[root]);
            const cv x = linear.estimate[root] * tree.unbias[0];
            const cv nearest{slicer_.index(x.re), slicer_.index(x.im)};
            out.tried[root][0].index[0] = nearest.re, out.tried[root][1].index[0] = nearest.im;
            best = cheaper(best, first[root] = tree.follow(slicer_, starts[root], nearest));
        }
        // The users after the root can lower a cost by at most their symbols' energy.
        const float slack = QPSK ? 0 : 2 * (K - 1) * square(slicer_.top);
        const vf reach = out.doubtful ? splat(margin + slack) : splat(-HUGE_COST);
        for (int root = 0; root < K; ++root) {
            search(rooted_[root], starts[root], best.cost + reach, first[root], second[root],
                   out.tried[root]);
            best = cheaper(best, first[root]);
        }
        out.best = out.doubtful ? to_int(best.name) : out.best, out.cost = best.cost;
        out.margin = out.doubtful ? splat(margin) : out.margin;
        EACH_USER(k) {
            const vi differs = to_int(first[k].name) ^ out.best;
            const vi same =
                (slicer_.field(differs, 2 * k) | slicer_.field(differs, 2 * k + 1)) == 0;
            out.rival[k] = to_int(same ? second[k].name : first[k].name);
            out.rival_cost[k] = same ? second[k].cost : first[k].cost;
        }
    }

    // Tries the root's other points that may cost less than `bound`. `first` is the nearest's path.
    INLINE void search(const Tree<K, QPSK>& tree, const Start<K>& start, vf bound, Path& out_first,
                       Path& out_second, Tried* tried) const {
        Path first = out_first, second{splat(HUGE_COST), vf{}};
        const auto offer = [&](int i, int q) __attribute__((always_inline)) {
            const Path path = tree.follow(slicer_, start, cv{tried[0].index[i], tried[1].index[q]});
            tried[0].cost[i] = min(tried[0].cost[i], path.cost);
            tried[1].cost[q] = min(tried[1].cost[q], path.cost);
            const vi leads = path.cost < first.cost;
            second = cheaper(second, {max(path.cost, first.cost), leads ? first.name : path.name});
            first = cheaper(first, path);
        };
        tried[0].cost[0] = tried[1].cost[0] = first.cost;
        if (QPSK) {  // too few points to choose among
            const vf x = abs(start.centre[0].re), y = abs(start.centre[0].im);
            const vf next = square(min(x, y) + slicer_.top) + square(max(x, y) - slicer_.top);
            UNROLL for (int part = 0; part < 2; ++part) {
                tried[part].index[1] = 1 - tried[part].index[0];
                tried[part].cost[1] = splat(HUGE_COST);
            }
            if (any(tree.precision[0] * next < bound)) offer(0, 1), offer(1, 0), offer(1, 1);
        } else {
            vf own[2][MOST_LEVELS];
            rank_levels(tree, start.centre[0], bound, tried, own);
            for (int i = 0; i < tried[0].count; ++i)
                for (int q = !i; q < tried[1].count; ++q) {
                    if (i && q && !any(own[0][i] + own[1][q] < bound)) break;
                    offer(i, q);
                }
        }
        out_first = first, out_second = second;
    }

    // Lists the levels of each axis that may cost less than `bound`, with the root's `own` costs.
    INLINE void rank_levels(const Tree<K, QPSK>& tree, cv centre, vf bound, Tried* tried,
                            vf (&own)[2][MOST_LEVELS]) const {
        const Slicer<QPSK> slicer = slicer_;
        const auto cost = [&](int part, vf index) __attribute__((always_inline)) {
            const vf x = slicer.level(index);
            return tree.precision[0] * square(x - (part ? centre.im : centre.re)) - x * x;
        };
        UNROLL for (int part = 0; part < 2; ++part) own[part][0] = cost(part, tried[part].index[0]);
        UNROLL for (int part = 0; part < 2; ++part) {
            const vf x = (part ? centre.im : centre.re) * tree.unbias[0];
            vf low = tried[part].index[0], high = low;
            int count = 1;
            for (; count < slicer.count; ++count) {
                const vi nearer = x > slicer.level((low + high) / 2);
                const vi up = (high < float(slicer.count - 1)) & ((low == 0) | nearer);
                const vf index = up ? high + 1 : low - 1;
                own[part][count] = cost(part, index);
                if (!any(own[part][count] + own[1 - part][0] < bound)) break;
                tried[part].index[count] = index, tried[part].cost[count] = splat(HUGE_COST);
                low = min(low, index), high = max(high, index);
            }
            tried[part].count = count;
        }
    }
};

}  // namespace
