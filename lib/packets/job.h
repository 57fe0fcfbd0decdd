// What Python hands the steps of the packet receiver. python/jedadmm/_kernel/packets.py mirrors
// these structures, and its callers size every array: the kernel checks only its place in `y`.
#pragma once

#include <cstdint>

// _packets/constants.py explains them, and has the same order.
struct PacketConstants {
    double ridge, dc_significance, chirp_deviations, chirp_excess, pair_deviations, pair_excess,
        carrier_step, power_rise, surprise, variance_spread, min_variance, channel_memory,
        phase_prior, slope_prior, timing_prior, clock_prior, max_clock, phase_noise,
        phase_noise_factor, slope_noise, tap_significance;
};

// Where a burst lies; see _packets/pulse.py.
struct Sync {
    double start, frequency, clock;
};

enum PacketStep : int32_t { CONDITION, SEARCH, ACQUIRE, DEMODULATE, VITERBI, GIVE, CANCEL, NOISE };

// The rows of a track, and the kinds of its symbols; see _packets/track.py.
enum TrackRow { REAL, IMAG, ENERGY, KIND, PHASE };
constexpr float GIVEN = -1, KNOWN = 0, FREE = 1;

struct PacketJob {
    PacketConstants constants;
    float* y;               // (antennas, samples), as pairs
    const float* pulses;    // (phases, 12 × oversampling)
    const float* preamble;  // (96), as pairs
    int64_t samples;
    int32_t antennas, oversampling, phases;

    // Each step reads and writes some of the rest.
    PacketStep step;
    int64_t first, end;
    int32_t segments, shift, reach, models;
    Sync sync;
    double* candidates;  // (256, 3): height, start and frequency
    int64_t count;
    double value, information;

    // A track.
    float* rows;            // (5, symbols)
    float* llr;             // (the symbols that are not known, width)
    const float* levels;    // (level_count)
    const int32_t* labels;  // (level_count): of a point at each level of I
    int32_t symbols, seen, level_count, width;
};

// Each variant defines this in its own namespace.
#define DECLARE_PACKETS(name)     \
    namespace name {              \
    void packets(PacketJob& job); \
    }
