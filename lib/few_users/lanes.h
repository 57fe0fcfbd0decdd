// How a frame lies in the lanes. Every stage of few_users/ works lane by lane, on either layout:
//
//     along    a group is one subcarrier, and a block is LANES of its symbols
//     across   a group is LANES subcarriers, and a block is one symbol of each
//
// The small matrices of a group have a value in each lane. Along time, all lanes hold the same.
#pragma once

#include "../job.h"
#include "../math/matrix.h"

namespace {

class Lanes {
    static constexpr int LEAST_ACROSS = 8;  // subcarriers

public:
    const int S;
    const bool across = S >= LEAST_ACROSS;
    const int groups = across ? round_up(S, LANES) / LANES : S;

    explicit Lanes(const Job& job) : S(job.subcarriers) {}

    INLINE int blocks(int length) const {
        return across ? length : round_up(length, LANES) / LANES;
    }
    INLINE int first_symbol(int b) const { return across ? b : b * LANES; }
    INLINE int first_carrier(int g) const { return across ? g * LANES : g; }
    INLINE int carriers(int g) const { return across ? min(LANES, S - g * LANES) : 1; }

    // 1 in the lanes of block b that hold symbols before `length`, and else 0.
    INLINE vf inside(int b, int length) const {
        return across ? splat(1) : before(b * LANES, length);
    }

    // Completes a sum over a group's blocks.
    INLINE vf pool(vf x) const { return across ? x : splat(sum(x)); }
    INLINE cv pool(cv x) const { return {pool(x.re), pool(x.im)}; }

    // 1 in one lane for each of the group's subcarriers, and else 0. The spare lanes of the last
    // group repeat the last subcarrier.
    INLINE vf counted(int g) const { return before(0, carriers(g)); }

    // The mean over the subcarriers of value(g).
    template <class F> INLINE float mean(F value) const {
        vf total{};
        for (int g = 0; g < groups; ++g) total += value(g) * counted(g);
        return sum(total) / S;
    }

    // The sum of a group's blocks, over the symbols from `begin` to `end`.
    INLINE vf total(const vf* blocks, int begin, int end) const {
        vf all{};
        if (across)
            for (int t = begin; t < end; ++t) all += blocks[t];
        else
            for (int t = begin / LANES * LANES; t < end; t += LANES)
                all += blocks[t / LANES] * (before(t, end) - before(t, begin));
        return pool(all);
    }

    // Block b of a row along time that all subcarriers share.
    INLINE cv shared(Matrix m, int row, int b) const {
        if (!across) return m.get(row, b * LANES);
        return {splat(m.at(row, b).re), splat(m.at(row, b).im)};
    }

    // Makes a row along time of blocks that have been summed over the groups.
    void collect(const cv* blocks, Matrix row) const {
        if (!across) return row.fill([=](int, int t) { return blocks[t / LANES]; });
        for (int t = 0; t < row.cols; ++t) row.set(0, t, {sum(blocks[t].re), sum(blocks[t].im)});
    }

    // Takes group g's blocks of `length` symbols from (real, imaginary) pairs, into every `step`-th
    // of `out`. `stride` is from one subcarrier to the next.
    void read(const float* from, int64_t stride, int g, int length, cv* out, int step) const {
        from += first_carrier(g) * stride;
        if (across) {
            const int last = carriers(g) - 1;
            int t = 0;
            for (; t + LANES / 2 <= length; t += LANES / 2) {
                vf rows[LANES];
                UNROLL for (int lane = 0; lane < LANES; ++lane) rows[lane] =
                    load_unaligned(from + min(lane, last) * stride + 2 * t);
                transpose(rows);
                UNROLL for (int i = 0; i < LANES / 2; ++i)
                    out[(t + i) * step] = {rows[2 * i], rows[2 * i + 1]};
            }
            for (int lane = 0; lane < LANES && t < length; ++lane) {
                const float* row = from + min(lane, last) * stride;
                for (int u = t; u < length; ++u)
                    out[u * step].re[lane] = row[2 * u], out[u * step].im[lane] = row[2 * u + 1];
            }
            return;
        }
        for (; length >= LANES; length -= LANES, from += 2 * LANES, out += step)
            *out = load_pairs(from);
        if (length) *out = cv{};
        for (int lane = 0; lane < length; ++lane)
            out->re[lane] = from[2 * lane], out->im[lane] = from[2 * lane + 1];
    }
};

}  // namespace
