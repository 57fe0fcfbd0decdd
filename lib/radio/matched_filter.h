// The matched filter at a burst's symbols, with time along the lanes.
// The reference is _radio/loops/matched_filter.py.
#pragma once

#include "gather.h"

namespace {

class MatchedFilter {
public:
    explicit MatchedFilter(const RadioJob& job) : job_(job) {}

    void run() {
        for (int64_t f = 0; f < job_.count; ++f) {
            const int64_t* starts = job_.starts + f * job_.windows;
            cf* out = pairs(job_.out) + f * job_.antennas * job_.length;
            for (int first = 0, end; first < job_.windows; first = end) {
                for (end = first + 1; end < job_.windows && fits(starts[end] - starts[first]);)
                    ++end;
                const int span = starts[end - 1] - starts[first] + span_;
                turn(job_.frequency[f], starts[first] - starts[0], span);
                for (int n = 0; n < job_.antennas; ++n) {
                    take(starts[first], span, n, pairs(job_.dc)[f * job_.antennas + n]);
                    cf* to = out + n * job_.length;
                    for (int run = first; run < end; to += job_.sizes[run++])
                        filter(starts[run] - starts[first], job_.index[f * job_.windows + run], to,
                               job_.sizes[run]);
                }
                for (int run = first; run < end; ++run) out += job_.sizes[run];
            }
        }
    }

private:
    static constexpr int RUN = 16, COLUMNS = 640;  // symbols, of a run and of those held at a time

    const RadioJob& job_;
    const int step_ = job_.stride, taps_ = job_.width, span_ = (RUN - 1) * step_ + taps_;
    const int columns_ = COLUMNS + span_ / step_ + 1;
    // Row r holds every `step_`-th sample from the r-th.
    Matrices samples_{step_, columns_ + LANES}, back_{step_, columns_};

    bool fits(int64_t later) const { return later <= int64_t(COLUMNS) * step_; }
    int columns(int span, int r) const { return (span - r + step_ - 1) / step_; }

    // Sets the factors that remove the carrier offset from `span` samples, `time` into the burst.
    void turn(double frequency, int64_t time, int span) {
        const vf within = to_float(lane_numbers()) * part_of_turn(frequency * step_);
        for (int r = 0; r < step_; ++r)
            for (int c = 0; c < columns(span, r); c += LANES)
                back_.put(r, c,
                          phasor(within + part_of_turn(frequency * (time + r + c * step_))).conj());
    }

    void take(int64_t start, int span, int n, cf dc) {
        for (int r = 0; r < step_; ++r) {
            const Matrix row = samples_.only_row(r).first(columns(span, r));
            gather_row(row, 0, pairs(job_.y) + (start + r) * job_.antennas + n,
                       step_ * job_.antennas);
            row.fill([&](int, int c) { return (row.get(0, c) - splat(dc)) * back_.get(r, c); });
        }
    }

    void filter(int offset, int64_t phase, cf* out, int count) const {
        const float* taps = job_.weights + phase * taps_;
        constexpr int VECTORS = RUN / LANES;
        cv even[VECTORS] = {}, odd[VECTORS] = {};
        for (int first = 0, r = offset % step_, c = offset / step_; first < step_; ++first) {
            const auto add = [&](cv * total, int tap, int column) __attribute__((always_inline)) {
                UNROLL for (int v = 0; v < VECTORS; ++v) total[v] =
                    total[v] + get_unaligned(samples_, r, column + v * LANES) * taps[tap];
            };
            int tap = first, column = c;
            for (; tap + step_ < taps_; tap += 2 * step_, column += 2)
                add(even, tap, column), add(odd, tap + step_, column + 1);
            if (tap < taps_) add(even, tap, column);
            if (++r == step_) r = 0, ++c;
        }
        cf symbols[RUN];
        cf* to = count == RUN ? out : symbols;
        UNROLL for (int v = 0; v < VECTORS; ++v) store_pairs(&to[v * LANES].re, even[v] + odd[v]);
        for (int i = 0; count < RUN && i < count; ++i) out[i] = symbols[i];
    }
};

}  // namespace
