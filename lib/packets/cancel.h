// Subtracting a burst whose symbols are known. The reference is _packets/cancel.py.
#pragma once

#include "pulse.h"
#include "track.h"

namespace {

constexpr int CANCEL_REACH = 3, PIECE = 32;
constexpr int MAX_DELAYS = 19;  // at three samples a symbol

// Σ a(t) b*(t − delay), over whole vectors that hold `length` samples.
INLINE cd correlation(Row a, Row b, int delay, int length) {
    cv by_real{}, by_imag{};
    for (int t = 0; t < length; t += LANES) {
        const cv x = a[t], y = b[t - delay];
        by_real = by_real + x * y.re, by_imag = by_imag + x * y.im;
    }
    return {sum(by_real.re + by_imag.im), sum(by_real.im - by_imag.re)};
}

// Fits and subtracts some segments' symbols, which lie at `sync`. Returns the energy taken.
double subtract(const PacketJob& job, Sync sync, Row symbols, int segments) {
    const int step = job.oversampling, spacing = step / 2;
    const int side = (CANCEL_REACH * step + spacing - 1) / spacing, margin = side * spacing;
    const int64_t first = Placement(job, sync, 0).first - margin;
    const int64_t end =
        Placement(job, sync, segments - 1).first + (SEGMENT - 1 + SPAN) * step + margin;
    if (first < 0 || end > job.samples) return 0;
    const int length = end - first, count = 2 * side + 1, padding = round_up(2 * margin, LANES);
    const Matrices lines(2, padding + length + EXTENT * step);
    const Row burst(lines, 0, padding), samples(lines, 1);
    shaped(job, sync, symbols, segments, Row(lines, 0, padding + margin), length - 2 * margin);

    // Delays from the centre outwards, in spacings.
    const auto delay = [](int k) { return k % 2 ? -(k + 1) / 2 : k / 2; };
    cd lags[MAX_DELAYS], factor[triangle(MAX_DELAYS)];
    double ridge[MAX_DELAYS];
    for (int k = 0; k < count; ++k) {
        lags[k] = correlation(burst, burst, k * spacing, length);
        ridge[k] = job.constants.ridge * lags[0].re;
    }
    for (int i = 0; i < count; ++i)
        for (int j = 0; j <= i; ++j) {
            const int lag = delay(i) - delay(j);
            factor[triangle(i) + j] = lag < 0 ? lags[-lag].conj() : lags[lag];
        }
    factorize(factor, count, ridge);

    // The last vector of an antenna's samples is partly beyond them, and may be beyond `y`.
    const int whole = length / LANES * LANES;
    const size_t rest = 2 * sizeof(float) * (length - whole);
    cd gains[MAX_ROWS][MAX_DELAYS];
    double explained[MAX_DELAYS] = {}, noise = 0;
    for (int a = 0; a < job.antennas; ++a) {
        const float* const y = job.y + 2 * (a * job.samples + first);
        float tail[2 * LANES] = {};
        __builtin_memcpy(tail, y + 2 * whole, rest);
        vf most = splat(1e-37f), energy{};
        for (int t = 0; t <= whole; t += LANES) {
            const cv x = load_pairs(t < whole ? y + 2 * t : tail);
            samples.put(t, x);
            most = max(most, largest_part(x));
        }
        const float peak = largest(most), scale = 1 / peak;
        for (int t = 0; t <= whole; t += LANES) energy += (samples[t] * scale).norm();
        noise += double(sum(energy)) * peak * peak;
        for (int k = 0; k < count; ++k)
            gains[a][k] = correlation(samples, burst, delay(k) * spacing, length);
        solve_lower(factor, count, gains[a]);
        for (int k = 0; k < count; ++k) explained[k] += gains[a][k].norm();
    }
    for (int k = 0; k < count; ++k) noise -= explained[k];
    noise *= double(step) / length;

    int used = 0;
    double taken = 0;
    for (int k = 0; k < count; ++k)
        if (k == 0 || explained[k] > job.constants.tap_significance * noise)
            used = k + 1, taken += explained[k];
        else
            for (int a = 0; a < job.antennas; ++a) gains[a][k] = {};
    for (int a = 0; a < job.antennas; ++a) {
        solve_upper(factor, used, gains[a]);
        cf taps[MAX_DELAYS];
        for (int k = 0; k < used; ++k) taps[k] = narrowed(gains[a][k] * -1.);
        float *const y = job.y + 2 * (a * job.samples + first), tail[2 * LANES] = {};
        __builtin_memcpy(tail, y + 2 * whole, rest);
        for (int t = 0; t <= whole; t += LANES) {
            float* const at = t < whole ? y + 2 * t : tail;
            cv x = load_pairs(at);
            for (int k = 0; k < used; ++k)
                x = add_product(x, burst[t - delay(k) * spacing], taps[k]);
            store_pairs(at, x);
        }
        __builtin_memcpy(y + 2 * whole, tail, rest);
    }
    return taken;
}

// Subtracts the track's burst, and sets `value` to the mean energy taken from an antenna.
void cancel(PacketJob& job) {
    const Track track{job};
    const int segments = job.symbols / SEGMENT, pieces = max(segments / PIECE, 1);
    const Matrices symbols(1, job.symbols);
    symbols.fill([&](int, int t) { return track.turned(t); });
    job.value = 0;
    for (int piece = 0; piece < pieces; ++piece) {
        const int first = segments * piece / pieces, end = segments * (piece + 1) / pieces;
        Sync place = job.sync;
        place.start += first * SEGMENT * job.oversampling * (1 + place.clock);
        job.value += subtract(job, place, Row(symbols, 0, first * SEGMENT), end - first);
    }
    job.value /= job.antennas;
}

}  // namespace
