// The posterior of each vector, and its sums for the channel fit.
// The reference is _few_users/posterior.py.
#pragma once

#include "equalize.h"
#include "lord.h"
#include "prefetch.h"

namespace {

// One pass over the start of a frame.
struct Sweep {
    int length;        // the data symbols that it reads: all, or a multiple of 16
    bool hard;         // whether to search every vector, and take the best candidate for certain
    bool leaving_out;  // whether the channel was fitted to these vectors, and that matters
    bool refining;     // whether to measure the phase
};

template <int K, bool QPSK> class Posterior {
    const Frame& f_;

public:
    Filter<K> filter{f_};
    Lord<K, QPSK> lord{f_};
    Prefetch prefetch;  // takes a step for each block
    Buffer<cv> rows{f_.turning ? K * f_.data_blocks : 0};  // (K, blocks), for the phase model

    explicit Posterior(const Frame& f) : f_(f) {}

    // The soft symbols of one block, as received.
    INLINE cv* soft(int g, int b) const { return &soft_[(ptrdiff_t(g) * f_.data_blocks + b) * K]; }

    void prepare(const Group<K>& group, const float* weight) {
        filter.design(group, weight);
        lord.prepare(filter.covariance);
    }

    // Sets the group's sums to those of the data alone.
    void run(int g, Sweep sweep, const float* weight, Group<K>& group) {
        prepare(group, weight);
        const Lanes lanes = f_.lanes;
        const int blocks = lanes.blocks(sweep.length);
        const float sure = f_.constants.SURE_FIT_LLR;
        Square<K> spread = {};
        for (int b = 0; b < blocks; ++b) {
            Linear<K> linear;
            cv mean[K];
            const vf inside = lanes.inside(b, sweep.length);
            prefetch.step();
            filter.run(g, b, sweep.leaving_out ? soft(g, b) : nullptr, linear);
            lord.run(linear, inside, sweep.hard ? HUGE_COST : sure, sweep.hard ? 0 : sure, found_);
            EACH_USER(k) mean[k] = slicer_.symbol(found_.best, k);
            if (found_.searched && !sweep.hard) soften(linear, mean, spread);
            EACH_USER(k) mean[k] = mean[k] * inside;
            EACH_USER(k) soft(g, b)[k] = filter.turned(linear, k, mean[k]);
            if (!sweep.refining) continue;
            cv left[K];
            filter.unexplained(linear, mean, left);
            const vf counted = lanes.across ? lanes.counted(g) : inside;
            EACH_USER(k) {
                cv& row = rows[k * blocks + b];
                const cv cavity = (left[k] + mean[k] * filter.gram[k][k].re) * counted;
                row = add_outer(g ? row : cv{}, cavity, mean[k]);
            }
        }
        correlate(g, sweep.length, spread, group.sums);
    }

private:
    const Slicer<QPSK> slicer_{f_};
    Candidates<K> found_;
    Buffer<cv> soft_{ptrdiff_t(f_.lanes.groups) * f_.data_blocks * K, false};

    // Moves `mean` from the best candidate toward its rivals, and adds their covariance to the
    // lower triangle of `spread`.
    INLINE void soften(const Linear<K>& linear, cv* mean, Square<K>& spread) const {
        const Candidates<K>& found = found_;
        vf odds[K], total = splat(1);
        EACH_USER(k) {
            const vf margin = found.rival_cost[k] - found.cost;
            vi counts = found.doubtful & (margin < f_.constants.SURE_FIT_LLR);
            EACH_USER(j) if (j < k) counts &= found.rival[k] != found.rival[j];
            total += odds[k] = counts ? exp_negative(-margin) : vf{};
        }
        if (!any(total > 1)) return;
        total = 1 / total;
        cv shift[K] = {}, error[K];
        const auto add_spread = [&](vf share) __attribute__((always_inline)) {
            EACH_USER(k) error[k] = filter.turned(linear, k, error[k]);
            EACH_USER(i)
            EACH_USER(j)
            if (j <= i) spread[i][j] = add_outer(spread[i][j], error[i] * share, error[j]);
        };
        for (int r = 0; r < K; ++r) {
            if (!any(odds[r] > 0)) continue;
            EACH_USER(k) {
                error[k] = slicer_.symbol(found.rival[r], k) - mean[k];
                shift[k] = shift[k] + error[k] * (odds[r] * total);
            }
            add_spread(odds[r] * total);
        }
        EACH_USER(k) mean[k] = mean[k] + (error[k] = shift[k]);
        add_spread(splat(-1));
    }

    void correlate(int g, int length, const Square<K>& spread, Sums<K>& sums) const {
        const Lanes lanes = f_.lanes;
        const ptrdiff_t step = f_.step();
        const cv *first = soft(g, 0), *end = soft(g, lanes.blocks(length));
        for (int n = 0; n < f_.N; ++n) {
            cv cross[K] = {};
            vf energy{};
            for (const cv *x = first, *y = f_.data(g) + n; x < end; x += K, y += step) {
                EACH_USER(k) cross[k] = add_outer(cross[k], *y, x[k]);
                energy += y->norm();
            }
            EACH_USER(k) sums.cross[n][k] = lanes.pool(cross[k]);
            sums.energy[n] = lanes.pool(energy);
        }
        Square<K> gram;
        EACH_USER(i) EACH_USER(j) gram[i][j] = spread[i][j];
        for (const cv* x = first; x < end; x += K) EACH_USER(i) EACH_USER(j) {
                if (j < i) gram[i][j] = add_outer(gram[i][j], x[i], x[j]);
                if (j == i) gram[i][i].re += x[i].norm();
            }
        vf absorbed{};
        EACH_USER(i) EACH_USER(j) {
            if (j > i) continue;
            sums.gram[i][j] = j < i ? lanes.pool(gram[i][j]) : cv{lanes.pool(gram[i][i].re), vf{}};
            sums.gram[j][i] = sums.gram[i][j].conj();
            absorbed += dot(spread[i][j], filter.gram[i][j]) * (j < i ? 2.f : 1.f);
        }
        sums.absorbed = min(lanes.pool(absorbed) / float(length), splat(1));
        EACH_USER(k) sums.doubt[k] = lanes.pool(spread[k][k].re) / (length * square(slicer_.step));
    }
};

}  // namespace
