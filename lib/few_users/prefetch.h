// Brings memory into the cache while other work goes on. Small frames otherwise wait for it.
#pragma once

#include "../job.h"
#include "../math/simd.h"

namespace {

class Prefetch {
public:
    // The outputs of a frame, to be fetched in so many `steps`.
    void outputs(const Job& job, int64_t frame, int steps) {
        const int64_t symbols = int64_t(job.subcarriers) * job.users * job.data_len;
        const int64_t bits = symbols * job.bits_per_symbol;
        count_ = 0;
        if (symbols > MOST_VALUES) return;
        add(job.symbols + 2 * symbols * frame, 8 * symbols, steps);
        add(job.equalized + 2 * symbols * frame, 8 * symbols, steps);
        add(job.llr + bits * frame, 4 * bits, steps);
        add(job.bits + bits * frame, bits, steps);
    }

    // The samples of a frame, if there is such a frame and they lie together.
    void samples(const Job& job, int64_t frame, int steps) {
        const int64_t values =
            int64_t(job.subcarriers) * job.antennas * (job.pilot_len + job.data_len);
        count_ = 0;
        if (frame < job.frames && values <= MOST_VALUES && job.frame_stride == 2 * values)
            add(job.y + frame * job.frame_stride, 8 * values, steps);
    }

    INLINE void step() {
        for (Range* r = ranges_; r < ranges_ + count_; ++r) {
            const char *from = r->next, *to = from + min(r->share, r->end - from);
            for (r->next = to; from < to; from += LINE) __builtin_prefetch(from, 0, 2);
        }
    }

private:
    static constexpr ptrdiff_t LINE = 64, MOST_VALUES = 16384;  // more would not stay in the cache
    struct Range {
        const char *next, *end;
        ptrdiff_t share;
    } ranges_[4];
    int count_ = 0;

    void add(const void* first, ptrdiff_t bytes, int steps) {
        const char* begin = static_cast<const char*>(first);
        ranges_[count_++] = {begin, begin + bytes, (bytes / (LINE * steps) + 1) * LINE};
    }
};

}  // namespace
