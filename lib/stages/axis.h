// One axis of a square QAM, or BPSK's only one: decisions and posteriors.
// The reference is _stages/axis.py.
#pragma once

#include "../job.h"
#include "../math/memory.h"

namespace {

constexpr int MAX_LEVELS = 64;

struct Moments {
    vf mean, variance;
};

// The likeliest level, the next, and the log of the odds between them.
struct Choice {
    vf index, next, margin;
};

struct Axis {
    const float* levels;
    int count;
    float top = levels[count - 1], step = levels[1] - levels[0];

    template <class AnyJob>
    explicit Axis(const AnyJob& job) : levels(job.levels), count(job.level_count) {}

    INLINE vf project(vf x) const { return clamp(x, splat(-top), splat(top)); }
    INLINE vf level(vf index) const { return index * step - top; }
    INLINE vf index(vf x) const { return nearest_integer((project(x) + top) * (1 / step)); }
    INLINE vf decide(vf x) const { return level(index(x)); }

    // The index of the level next nearest to x, given that of the nearest.
    INLINE vf runner_up(vf x, vf nearest) const {
        const vi up = ((x > level(nearest)) & (nearest < count - 1.5f)) | (nearest < 0.5f);
        return up ? nearest + 1 : nearest - 1;
    }

    // Entry `index` of a table over the levels.
    INLINE vf pick(const vf* table, vf index) const {
        vf entry = table[0];
        for (int i = 1; i < count; ++i) entry = index == float(i) ? table[i] : entry;
        return entry;
    }

    // By cost(i), for level i.
    template <class F> INLINE Choice cheapest(F cost) const {
        vf least = cost(0), second = splat(HUGE_COST), index{}, next = splat(1);
        for (int i = 1; i < count; ++i) {
            const vf value = cost(i);
            next = value < least ? index : value < second ? splat(i) : next;
            index = value < least ? splat(i) : index;
            second = min(second, max(least, value));
            least = min(least, value);
        }
        return {index, next, second - least};
    }

    // Below, x is a level plus noise of density exp(−precision × noise²), and `prior` is −log P of
    // each level, or null where all are alike.

    INLINE Choice choose(vf x, vf precision, const vf* prior) const {
        if (prior)
            return cheapest([&](int i) { return square(x - levels[i]) * precision + prior[i]; });
        const vf nearest = index(x), next = runner_up(x, nearest);
        return {nearest, next, (square(x - level(next)) - square(x - level(nearest))) * precision};
    }

    INLINE void probabilities(vf x, vf precision, const vf* prior, vf* out) const {
        vf least = splat(HUGE_COST), total{};
        for (int i = 0; i < count; ++i) {
            out[i] = square(x - levels[i]) * precision + (prior ? prior[i] : vf{});
            least = min(least, out[i]);
        }
        for (int i = 0; i < count; ++i) total += out[i] = exp_negative(least - out[i]);
        total = 1 / total;
        for (int i = 0; i < count; ++i) out[i] *= total;
    }

    INLINE Moments moments(const vf* probability) const {
        vf mean{}, variance{};
        for (int i = 0; i < count; ++i) mean += probability[i] * levels[i];
        for (int i = 0; i < count; ++i) variance += probability[i] * square(levels[i] - mean);
        return {mean, variance};
    }

    // From the nearest level and its two neighbours, which is exact up to two levels.
    INLINE Moments posterior(vf x, vf precision) const {
        if (count == 2) {
            const vf sign = tanh(x * (step * precision));
            return {top * sign, top * top * (1 - sign * sign)};
        }
        const vf nearest = index(x), centre = level(nearest);
        const vf pull = 2 * step * precision * (x - centre), gap = step * step * precision;
        const vf up = nearest < count - 1.5f ? exp_negative(min(pull - gap, vf{})) : vf{};
        const vf down = nearest > 0.5f ? exp_negative(min(-pull - gap, vf{})) : vf{};
        const vf scale = 1 / (1 + up + down), shift = (up - down) * scale;
        return {centre + step * shift, step * step * ((up + down) * scale - shift * shift)};
    }

    INLINE Moments posterior(vf x, vf precision, const vf* prior) const {
        if (!prior) return posterior(x, precision);
        vf probability[MAX_LEVELS];
        probabilities(x, precision, prior, probability);
        return moments(probability);
    }
};

// Some numbers for each axis of each data symbol of a frame, with time along the lanes. They start
// unset, so that memory which is never written is never touched.
class AxisTable {
public:
    AxisTable(const Job& job, int entries, bool wanted)
        : users_(job.users),
          blocks_(round_up(job.data_len, LANES) / LANES),
          entries_(entries),
          values_(wanted * job.subcarriers * users_ * blocks_ * 2 * entries, false) {}

    // The entries of the vector that holds time t, for part 0 (I) or 1 (Q).
    INLINE vf* at(int s, int k, int t, int part) const {
        return &values_[(((s * users_ + k) * blocks_ + unsigned(t) / LANES) * 2 + part) * entries_];
    }

    // Sets the entries at `count` times, each from its lane.
    INLINE void scatter(int s, int k, int part, const int* times, int count, const vf* entries) {
        for (int lane = 0; lane < count; ++lane) {
            float* to = reinterpret_cast<float*>(at(s, k, times[lane], part)) +
                        unsigned(times[lane]) % LANES;
            for (int i = 0; i < entries_; ++i) to[i * LANES] = entries[i][lane];
        }
    }

private:
    const ptrdiff_t users_, blocks_, entries_;
    Buffer<vf> values_;
};

}  // namespace
