// Finding preambles in whitened samples. The reference is _packets/search.py.
#pragma once

#include "pulse.h"

namespace {

constexpr int MAX_CANDIDATES = 256, CARRIER_STEPS = 5, SEARCH_SPAN = 4;

// Cholesky's factor of a covariance of normalised rows, in place.
void whitener(const PacketJob& job, cf* covariance) {
    float ridge[MAX_ROWS];
    for (int a = 0; a < job.antennas; ++a)
        ridge[a] = float(job.constants.ridge) * covariance[diagonal_at(a)].re + LEAST_POWER;
    factorize(covariance, job.antennas, ridge);
}

INLINE double vertex(const float* at) {
    return 0.5 * (at[1] - at[-1]) / max(2. * at[0] - at[-1] - at[1], 1e-9);
}

// The height that one chirp's peak must pass.
float least_height(const PacketJob& job) {
    const PacketConstants& c = job.constants;
    return job.antennas + c.chirp_deviations * __builtin_sqrt(job.antennas) + c.chirp_excess;
}

// A segment's correlations with the chirps. For the up chirp c and any n,
//
//     c[n + 12 k] = c[n] e^(j π k (2 n + 5) / 4),
//
// so four sums s_r(t) = Σ_k z(t + 12 k) e^(j π k (2 r + 1) / 4) leave 12 taps of the 48.
struct PartialSums {
    static constexpr int PART = SEGMENT / 4;
    vf re[4][EXTENT / LANES], im[4][EXTENT / LANES];

    INLINE void take(Row z) {
        const auto quarter = [](cv x) { return cv{-x.im, x.re}; };
        const auto eighth = [](cv x) { return cv{x.re - x.im, x.re + x.im} * 0.70710678f; };
        UNROLL for (int t = 0; t < SEGMENT + PART; t += LANES) {
            const cv x0 = z[t], x1 = eighth(z[t + PART]), x2 = quarter(z[t + 2 * PART]);
            const cv x3 = quarter(eighth(z[t + 3 * PART])), odd = quarter(x1 - x3);
            const cv sums[] = {x0 + x2 + (x1 + x3), x0 - x2 + odd, x0 + x2 - (x1 + x3),
                               x0 - x2 - odd};
            UNROLL for (int r = 0; r < 4; ++r) re[r][t / LANES] = sums[r].re,
                                                         im[r][t / LANES] = sums[r].im;
        }
    }

    template <bool UP> INLINE void correlate(const cf* chirp, cv* out, int stride) const {
        for (int first = 0; first < VECTORS; first += 3) {
            cv total[3] = {};
            UNROLL for (int n = 0; n < PART; ++n) UNROLL for (int v = 0; v < 3; ++v) {
                const int r = (UP ? PART + 1 - n : n + 2) % 4;
                const cv x = {later(re[r] + first + v, n), later(im[r] + first + v, n)};
                total[v] = add_product(total[v], x, UP ? chirp[n].conj() : chirp[n]);
            }
            UNROLL for (int v = 0; v < 3; ++v) out[(first + v) * stride] = total[v];
        }
    }

    // The vector n lanes later. With 16 lanes, a load would always cross a cache line.
    static INLINE vf later(const vf* x, int n) {
        if (LANES == 16) return shuffle(x[0], x[1], [=](auto i) { return i + n; });
        return load_any(reinterpret_cast<const float*>(x) + n);
    }
};

// One chirp's heights in a segment, from the sums of each antenna's two half-symbols.
template <bool UP>
void measure_chirp(const PacketJob& job, const PartialSums* partial, const cf* factor, float* out) {
    const cf* const chirp = reinterpret_cast<const cf*>(job.preamble);
    cv c[2][VECTORS][MAX_ROWS];
    for (int i = 0; i < 2 * job.antennas; ++i)
        partial[i].correlate<UP>(chirp, &c[i % 2][0][i / 2], MAX_ROWS);
    const auto height = [&](cv* x) {
        solve_lower(factor, job.antennas, x);
        vf total{};
        for (int a = 0; a < job.antennas; ++a) total += x[a].norm();
        return total;
    };
    for (int v = 0; v < VECTORS; ++v)
        store_pairs(out + 2 * v * LANES, {height(c[0][v]), height(c[1][v])});
}

// The heights of the up chirp and of the down chirp, every half symbol. The down chirp's are
// left at zero where no up chirp comes before them.
void measure(const PacketJob& job, const Table& heights) {
    const int count = job.antennas, size = triangle(count), half = (job.segments + 1) * SEGMENT;
    const int plane = 2 * half + SEGMENT;  // the partial sums read a little past the last segment
    const Buffer<float> memory(2 * count * plane, false);
    const Matrix z{memory.data(), count, 2 * half, plane, 2 * plane};
    matched<SEARCH_SPAN, 2>(job, {double(job.first), 0, 0}, job.segments + 1, z);
    for (int a = 0; a < count; ++a) z.put(a, z.cols, cv{});
    normalize(z);
    Row rows[MAX_ROWS];
    for (int a = 0; a < count; ++a) rows[a] = Row(z, a);
    const Buffer<cf> sums((job.segments + 1) * size);
    for (int s = 0; s <= job.segments; ++s)
        add_covariance<2>(&sums[s * size], rows, count, s * SEGMENT, half);
    for (int i = 0; i < job.segments * size; ++i) sums[i] = (sums[i] + sums[i + size]) * 0.25f;
    for (int s = 0; s < job.segments; ++s) whitener(job, &sums[s * size]);

    const Buffer<PartialSums> partial(2 * count, false);
    const float least = least_height(job);
    for (int s = 0; s < job.segments; ++s) {
        for (int h = 0; h < 2; ++h)
            for (int a = 0; a < count; ++a)
                partial[2 * a + h].take(Row(z, a, h * half + s * SEGMENT));
        const cf* const factor = &sums[s * size];
        measure_chirp<true>(job, partial.data(), factor, heights[0] + 2 * s * SEGMENT);
        const int slack = round_up(job.shift + 2, LANES);
        vf most{};
        for (int i = max(2 * SEGMENT * (s - 1) - slack, 0); i < 2 * SEGMENT * s + slack; i += LANES)
            most = max(most, load(heights[0] + i));
        if (any(most > least))
            measure_chirp<false>(job, partial.data(), factor, heights[1] + 2 * s * SEGMENT);
    }
}

// Sets `candidates` and their `count`, for chirps in `segments` segments from sample `first`;
// and `value` to the height of the tallest up chirp.
void search(PacketJob& job) {
    const PacketConstants& c = job.constants;
    const int length = 2 * SEGMENT * job.segments, n = job.antennas;
    const Table heights(2, length);
    measure(job, heights);
    const float least = least_height(job);
    const float least_pair = 2 * n + c.pair_deviations * __builtin_sqrt(2 * n) + c.pair_excess;
    const auto is_peak = [=](const float* x) { return *x > least && *x > x[-1] && *x >= x[1]; };
    const float *const ups = heights[0], *const downs = heights[1];
    job.value = job.count = 0;
    for (int i = 1; i < length - 1; ++i) {
        if (i % LANES == 0 && !any(load(ups + i) > least)) i += LANES - 1;
        if (!is_peak(ups + i)) continue;
        job.value = max<double>(job.value, ups[i]);
        const double up = i + vertex(ups + i);
        const int last = min(i + 2 * SEGMENT + job.shift + 1, length - 2);
        for (int j = max(i + 2 * SEGMENT - job.shift - 1, 1); j <= last; ++j) {
            if (!is_peak(downs + j) || ups[i] + downs[j] <= least_pair) continue;
            const double apart = j + vertex(downs + j) - up - 2 * SEGMENT;
            if (__builtin_fabs(apart) > job.shift || job.count == MAX_CANDIDATES) continue;
            double* const found = job.candidates + 3 * job.count++;
            found[0] = ups[i] + downs[j];
            found[1] = job.first + (up + apart / 2) * job.oversampling / 2;
            found[2] = apart / (4 * SEGMENT * job.oversampling);
        }
    }
}

// Sets `value` to the whole preamble's height, and `sync.frequency` to where that is greatest.
void acquire(PacketJob& job) {
    const int count = job.antennas;
    const Matrices z(count, 2 * SEGMENT);
    matched(job, job.sync, 2, z);
    normalize(z);
    Row rows[MAX_ROWS];
    for (int a = 0; a < count; ++a) rows[a] = Row(z, a);
    const Buffer<cf> factor(triangle(count));
    for (int s = 0; s < 2; ++s) add_covariance(factor.data(), rows, count, s * SEGMENT);
    whitener(job, factor.data());
    cv white[2 * VECTORS][MAX_ROWS];
    for (int v = 0; v < 2 * VECTORS; ++v) {
        const cv sent = load_pairs(job.preamble + 2 * v * LANES).conj();
        for (int a = 0; a < count; ++a) white[v][a] = z.get(a, v * LANES) * sent;
        solve_lower(factor.data(), count, white[v]);
    }
    float heights[2 * CARRIER_STEPS + 1] = {};
    int best = 0;
    for (int k = 0; k <= 2 * CARRIER_STEPS; ++k) {
        cv turns[2 * VECTORS];
        for (int v = 0; v < 2 * VECTORS; ++v)
            turns[v] = carrier((CARRIER_STEPS - k) * job.constants.carrier_step, v * LANES);
        for (int a = 0; a < count; ++a) {
            cv total{};
            for (int v = 0; v < 2 * VECTORS; ++v) total = add_product(total, white[v][a], turns[v]);
            heights[k] += sum(total).norm();
        }
        if (heights[k] > heights[best]) best = k;
    }
    const double between = best > 0 && best < 2 * CARRIER_STEPS ? vertex(heights + best) : 0;
    job.value = heights[best];
    job.sync.frequency +=
        (best - CARRIER_STEPS + between) * job.constants.carrier_step / job.oversampling;
}

}  // namespace
