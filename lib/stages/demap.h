// Demapping: max-log LLRs from the cost of each level on each axis. It runs once, at the end.
// The reference is _stages/demap.py.
#pragma once

#include "prior.h"

namespace {

// The mean squared distance from user k's symbols to the nearest points.
float scatter(const Problem& p, Matrix symbols, int k) {
    const Axis axis = p.axis;
    const bool real = p.axes == 1;
    const auto miss = [=](vf x) {
        return axis.count == 2 ? abs(x) - axis.top : x - axis.decide(x);
    };
    vf total{};
    along(p.Td, [&](int t, auto inside) __attribute__((always_inline)) {
        const cv x = p.still(symbols.get(k, t), k, t);
        total += cv{miss(x.re), real ? x.im : miss(x.im)}.norm() * inside;
    });
    return sum(total) / p.Td;
}

// The variance of symbols that an iteration has pulled onto the constellation's hull.
void measure_variance(const Problem& p, int s, const Channel& channel, const Noise& noise,
                      Cavity& cavity) {
    for (int k = 0; k < p.K; ++k) {
        const float strength = max(channel.adjoint[s].energy(k), square(p.constants.NOISE_FLOOR));
        const float measured = p.constants.HULL_SCATTER * scatter(p, cavity.mean[s], k);
        cavity.variance[s][k] = max(noise.variance[s] / strength, measured);
    }
}

// The LLRs of one symbol's bits, from the costs of the levels on its axes.
class MaxLog {
public:
    explicit MaxLog(const Alphabet& p) : p_(p) {
        for (int b = 0; b < width_; ++b) {
            bool by_i = true, by_q = true;
            for (int i = 0; i < axis_.count; ++i)
                for (int q = 0; q < columns_; ++q) {
                    by_i &= bit(b, i, q) == bit(b, i, 0);
                    by_q &= bit(b, i, q) == bit(b, 0, q);
                }
            source_[b] = by_i ? I : by_q ? Q : BOTH;
        }
    }

    template <bool QPSK> INLINE void plain(const vf* cost_i, const vf* cost_q, vf* llr) const {
        const int count = QPSK ? 2 : axis_.count;
        UNROLL_PAIR for (int b = 0; b < (QPSK ? 2 : width_); ++b) {
            vf zero = splat(HUGE_COST), one = zero;
            const auto offer = [&](int value, vf cost) {
                if (value)
                    one = min(one, cost);
                else
                    zero = min(zero, cost);
            };
            UNROLL_PAIR for (int i = 0; i < count; ++i) {
                if (source_[b] == I)
                    offer(bit(b, i, 0), cost_i[i]);
                else if (source_[b] == Q)
                    offer(bit(b, 0, i), cost_q[i]);
                else
                    for (int q = 0; q < count; ++q) offer(bit(b, i, q), cost_i[i] + cost_q[q]);
            }
            llr[b] = zero - one;
        }
    }

    // The same with the priors of each symbol's other bits.
    void extrinsic(const vf* cost_i, const vf* cost_q, const vf* prior, vf* llr) const {
        vf least[MAX_BITS][2];
        for (int b = 0; b < width_; ++b) least[b][0] = least[b][1] = splat(HUGE_COST);
        for (int i = 0; i < axis_.count; ++i)
            for (int q = 0; q < columns_; ++q) {
                vf cost = cost_i[i] + (p_.axes == 2 ? cost_q[q] : vf{});
                for (int b = 0; b < width_; ++b) cost -= bit(b, i, q) ? prior[b] : vf{};
                for (int b = 0; b < width_; ++b)
                    least[b][bit(b, i, q)] = min(least[b][bit(b, i, q)], cost);
            }
        for (int b = 0; b < width_; ++b) llr[b] = least[b][0] - least[b][1] - prior[b];
    }

    // Either, within the limit on LLRs. `prior` may be null.
    INLINE void run(const vf* cost_i, const vf* cost_q, const vf* prior, vf* llr) const {
        prior ? extrinsic(cost_i, cost_q, prior, llr) : plain<false>(cost_i, cost_q, llr);
        const vf limit = splat(p_.constants.LLR_LIMIT);
        for (int b = 0; b < width_; ++b) llr[b] = clamp(llr[b], -limit, limit);
    }

private:
    enum Source { I, Q, BOTH };  // the axes that a bit depends on

    const Alphabet& p_;
    const Axis axis_ = p_.axis;
    const int32_t* const labels_ = p_.labels;
    const int width_ = p_.width, columns_ = p_.axes == 2 ? axis_.count : 1;
    Source source_[MAX_BITS];

    INLINE int bit(int b, int i, int q) const {
        return labels_[i * columns_ + q] >> (width_ - 1 - b) & 1;
    }
};

// Writes symbols to the job's arrays, with the bits and the points that their LLRs decide.
class SymbolWriter {
public:
    explicit SymbolWriter(const Job& job) : job_(job) {}

    // The first `lanes` symbols go to every `stride`-th place from `at`. QPSK is for two bits.
    template <bool QPSK>
    INLINE void write(int64_t at, int64_t stride, int lanes, cv x, const vf* llr) const {
        constexpr bool LITTLE_ENDIAN_BYTES = __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__;
        x = x * scale_;
        if (QPSK && stride == 1 && lanes == LANES && LITTLE_ENDIAN_BYTES)
            write_qpsk(at, x, llr);
        else if (QPSK)
            write_lanes(at, stride, lanes, 2, x, llr);
        else if (job_.bits_per_symbol == 4)
            write_lanes(at, stride, lanes, 4, x, llr);
        else
            write_lanes(at, stride, lanes, job_.bits_per_symbol, x, llr);
    }

private:
    const Job job_;
    const cf scale_{float(job_.scale[0]), float(job_.scale[1])};

    // Two numbers at a time, where the bits allow.
    INLINE void write_lanes(int64_t at, int64_t stride, int lanes, int width, cv x,
                            const vf* llr) const {
        float *equalized = job_.equalized, *symbols = job_.symbols, *llrs = job_.llr;
        uint8_t* bits = job_.bits;
        const float* points = job_.points;
        vi label{};
        cf shown[LANES], pairs[MAX_BITS / 2][LANES];
        UNROLL_PAIR for (int b = 0; b < width; ++b) label = 2 * label - (llr[b] > 0);
        store_pairs(&shown->re, x);
        UNROLL_PAIR for (int b = 0; b < width / 2; ++b)
            store_pairs(&pairs[b]->re, {llr[2 * b], llr[2 * b + 1]});
        for (int lane = 0; lane < lanes; ++lane, at += stride) {
            __builtin_memcpy(equalized + 2 * at, &shown[lane], sizeof(cf));
            __builtin_memcpy(symbols + 2 * at, points + 2 * label[lane], sizeof(cf));
            if (width == 1) llrs[at] = llr[0][lane], bits[at] = label[lane];
            UNROLL_PAIR for (int b = 0; b < width / 2; ++b) {
                static constexpr uint8_t BITS[4][2] = {{0, 0}, {0, 1}, {1, 0}, {1, 1}};
                const int two = label[lane] >> (width - 2 - 2 * b) & 3;
                __builtin_memcpy(llrs + at * width + 2 * b, &pairs[b][lane], sizeof(cf));
                __builtin_memcpy(bits + at * width + 2 * b, BITS[two], 2);
            }
        }
    }

    INLINE void write_qpsk(int64_t at, cv x, const vf* llr) const {
        typedef uint16_t byte_pairs __attribute__((vector_size(2 * LANES)));
        const cf* points = reinterpret_cast<const cf*>(job_.points);
        const vi high = llr[0] > 0, low = llr[1] > 0;
        const auto pick = [&](float cf::* part) {
            const auto point = [&](int i) { return splat(points[i].*part); };
            return high ? (low ? point(3) : point(2)) : (low ? point(1) : point(0));
        };
        store_pairs(job_.symbols + 2 * at, {pick(&cf::re), pick(&cf::im)});
        store_pairs(job_.equalized + 2 * at, x);
        store_pairs(job_.llr + 2 * at, {llr[0], llr[1]});
        const byte_pairs bits = __builtin_convertvector((high & 1) | (low & 256), byte_pairs);
        __builtin_memcpy(job_.bits + 2 * at, &bits, sizeof bits);
    }
};

class Demapper {
public:
    explicit Demapper(const Problem& p) : p_(p), job_(p.job) {}

    // Writes the symbols, the bits and the LLRs.
    void run(const Cavity& cavity, const Marginals& marginals) const {
        for (int s : p_.all)
            for (int k = 0; k < p_.K; ++k)
                if (width_ == 2 && !p_.has_prior)
                    write_row<true>(s, k, cavity, marginals);
                else
                    write_row<false>(s, k, cavity, marginals);
    }

private:
    const Problem& p_;
    const Job& job_;
    const Axis axis_ = p_.axis;
    const int width_ = job_.bits_per_symbol;
    const float limit_ = p_.constants.LLR_LIMIT;
    const SymbolWriter writer_{job_};
    const MaxLog max_log_{p_};

    // QPSK is the fast path for two bits and no prior.
    template <bool QPSK>
    void write_row(int s, int k, const Cavity& cavity, const Marginals& marginals) const {
        const Matrix mean = cavity.mean[s];
        const float precision = marginals.confidence[s] / cavity.variance[s][k];
        const int count = QPSK ? 2 : axis_.count, width = QPSK ? 2 : width_, length = p_.Td;
        const int64_t row = (p_.slot[s] * p_.K + k) * length;
        vf cost_i[MAX_LEVELS], cost_q[MAX_LEVELS], llr[MAX_BITS];
        for (int t = 0; t < length; t += LANES) {
            cv x = p_.still(mean.get(k, t), k, t);
            UNROLL_PAIR for (int i = 0; i < count; ++i) {
                const float level = axis_.levels[i];
                cost_i[i] = (level - 2 * x.re) * (level * precision);
                cost_q[i] = (level - 2 * x.im) * (level * precision);
            }
            if (const vi searched = marginals.mask(s, t); any(searched)) {
                const auto take = [&](int part, vf* cost,
                                      vf& equalized) __attribute__((always_inline)) {
                    const vf* entry = marginals.table.at(s, k, t, part);
                    UNROLL_PAIR for (int i = 0; i < count; ++i) cost[i] =
                        searched ? entry[i] : cost[i];
                    equalized = searched ? entry[marginals.EQUALIZED] : equalized;
                };
                take(0, cost_i, x.re);
                if (QPSK || p_.axes == 2) take(1, cost_q, x.im);
            }
            if (!QPSK && p_.has_prior) {
                vf prior[MAX_BITS];
                load_prior_llrs(p_, s, k, t, prior);
                max_log_.extrinsic(cost_i, cost_q, prior, llr);
            } else {
                max_log_.plain<QPSK>(cost_i, cost_q, llr);
            }
            UNROLL_PAIR for (int b = 0; b < width; ++b) llr[b] =
                clamp(llr[b], splat(-limit_), splat(limit_));
            writer_.write<QPSK>(row + t, 1, min(LANES, length - t), x, llr);
        }
    }
};

}  // namespace
