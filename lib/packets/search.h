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

// Three vectors of correlations with each chirp. The chirps are conjugates, so four real products
// give both; and each vector that is loaded serves all three outputs.
INLINE void correlate_chirps(Row z, const cf* chirp, cv* up, cv* down, int stride) {
    cv by_real[3] = {}, by_imag[3] = {};
    for (int lane = 0; lane < LANES; ++lane) UNROLL for (int m = 0; m < VECTORS + 2; ++m) {
            const cv x = z[lane + m * LANES];
            UNROLL for (int v = 0; v < 3; ++v) if (m >= v && m - v < VECTORS) {
                const cf tap = chirp[lane + (m - v) * LANES];
                by_real[v] = by_real[v] + x * tap.re;
                by_imag[v] = by_imag[v] + x * tap.im;
            }
        }
    UNROLL for (int v = 0; v < 3; ++v) {
        const cv turned = {-by_imag[v].im, by_imag[v].re};
        up[v * stride] = by_real[v] - turned;
        down[v * stride] = by_real[v] + turned;
    }
}

// The heights of the up chirp and of the down chirp, every half symbol.
void measure(const PacketJob& job, const Table& heights) {
    const int count = job.antennas, size = triangle(count), half = (job.segments + 1) * SEGMENT;
    const Matrices z(count, 2 * half);
    for (int h = 0; h < 2; ++h)
        matched<SEARCH_SPAN>(job, {job.first + h * job.oversampling / 2., 0, 0}, job.segments + 1,
                             z, h * half);
    normalize(z);
    Row rows[MAX_ROWS];
    for (int a = 0; a < count; ++a) rows[a] = Row(z, a);
    const Buffer<cf> sums((job.segments + 1) * size);
    for (int s = 0; s <= job.segments; ++s)
        for (int h = 0; h < 2; ++h)
            add_covariance(&sums[s * size], rows, count, h * half + s * SEGMENT);
    for (int i = 0; i < job.segments * size; ++i) sums[i] = (sums[i] + sums[i + size]) * 0.25f;
    for (int s = 0; s < job.segments; ++s) whitener(job, &sums[s * size]);

    const cf* const chirp = reinterpret_cast<const cf*>(job.preamble);
    for (int t = 0; t < job.segments * SEGMENT; t += 3 * LANES) {
        cv c[2][2][3][MAX_ROWS];  // chirp, half, vector, antenna
        for (int h = 0; h < 2; ++h)
            for (int a = 0; a < count; ++a)
                correlate_chirps(Row(z, a, h * half + t), chirp, &c[0][h][0][a], &c[1][h][0][a],
                                 MAX_ROWS);
        const auto height = [&](cv* x) {
            solve_lower(&sums[t / SEGMENT * size], count, x);
            vf total{};
            for (int a = 0; a < count; ++a) total += x[a].norm();
            return total;
        };
        for (int way = 0; way < 2; ++way)
            for (int v = 0; v < 3; ++v)
                store_pairs(heights[way] + 2 * (t + v * LANES),
                            {height(c[way][0][v]), height(c[way][1][v])});
    }
}

// Sets `candidates` and their `count`, for chirps in `segments` segments from sample `first`.
void search(PacketJob& job) {
    const PacketConstants& c = job.constants;
    const int length = 2 * SEGMENT * job.segments, n = job.antennas;
    const Table heights(2, length);
    measure(job, heights);
    const float least = n + c.chirp_deviations * __builtin_sqrt(n) + c.chirp_excess;
    const float least_pair = 2 * n + c.pair_deviations * __builtin_sqrt(2 * n) + c.pair_excess;
    const auto is_peak = [=](const float* x) { return *x > least && *x > x[-1] && *x >= x[1]; };
    const float *const ups = heights[0], *const downs = heights[1];
    job.count = 0;
    for (int i = 1; i < length - 1; ++i) {
        if (i % LANES == 0 && !any(load(ups + i) > least)) i += LANES - 1;
        if (!is_peak(ups + i)) continue;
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
