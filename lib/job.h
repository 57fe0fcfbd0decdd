// What Python hands the kernel. python/jedadmm/_kernel/job.py mirrors these structures, and
// checks everything in them: the kernel does not.
#pragma once

#include <cstdint>

#include "coding/code.h"
#include "stages/constants.h"

enum Algorithm : int32_t { LMMSE, JED_AM, JED_ADMM, JED_U_ADMM, AUTO };

// The bounds on the EM-EP loop: the start of `auto`, and the others' noise and phase.
struct EmEp {
    int32_t iterations;  // at most; 0 for none
    int32_t length;      // of the data that it reads: all, or a multiple of 16
    int32_t nulling;     // the most iterations from each start beside interferers; 0 for no nulling
    int32_t lends_noise;  // whether the algorithm takes its noise and the antennas' weights
};

// The bounds on the work that the search spends on one subcarrier.
struct Budget {
    int32_t rounds;      // of search, with a channel fit between them
    int32_t paths;       // that the tree search keeps; a power of two, or 0 for no tree search
    int32_t searched;    // vectors a round
    int32_t propagated;  // vectors a round that get expectation propagation of their own
};

// Complex arrays are (real, imaginary) pairs. All are dense but y.
struct Job {
    int64_t frames;
    int32_t subcarriers, antennas, users, pilot_len, data_len;
    int32_t level_count, bits_per_symbol;
    int32_t algorithm, iterations, track_phase;
    EmEp em_ep;
    Budget budget;
    int32_t runs, checked_step;  // see _stages/quality.py
    int32_t feedback_rounds;     // of the decoder, at most
    int32_t few_passes;          // at most, if this call is for few_users/; and else 0
    int32_t window;              // the subcarriers that few_users/ smooths over, or 0
    double penalty;
    double given_noise;  // negative if unknown
    double min_noise;    // that the loop works with
    double scale[2];     // the complex factor from the levels to the points

    const float* y;                                           // (frames, S, N, Tt + Td)
    int64_t frame_stride, subcarrier_stride, antenna_stride;  // in floats
    const float* pilots;                                      // (K, Tt), at unit symbol energy
    const float* levels;                                      // ascending, at unit symbol energy
    const int32_t* labels;                                    // (I level, Q level)
    const float* points;                                      // by label
    const float* parameters;                                  // of JED-U-ADMM; see jed_u_admm.h
    const Constants* constants;
    const PacketCode* code;  // null unless `auto` is to decode

    // Each of these may be null.
    const double* times;            // (Tt + Td), from zero, in symbol periods
    const double* start_frequency;  // (frames, K), in cycles a period
    const int32_t* window_start;    // (S): each one's window, or −1
    const float* prior;             // LLRs, in the shape of `llr`

    float* symbols;           // (frames, S, K, Td)
    float* equalized;         // (frames, S, K, Td)
    uint8_t* bits;            // (frames, S, K, Td * bits_per_symbol)
    float* llr;               // the same
    float* channel;           // (frames, S, N, K)
    double* noise_var;        // (frames, S)
    float* inr_db;            // (frames, S)
    float* snr_db;            // (frames, S)
    uint8_t* valid;           // (frames, S)
    float* frequency_offset;  // (frames, K), if the phase is tracked
    float* phase;             // (frames, K, Tt + Td), if the phase is tracked
    float* user_errors;       // (frames, S, K, runs + 2)
    float* pilot_errors;      // (frames, checked subcarriers, K, Tt + 1)
    uint8_t* settled;         // (frames): set by few_users/; the other call skips those frames
    uint8_t* payload;         // (frames, K, payload_len), with a code
    uint8_t* crc_ok;          // (frames, K), with a code
};

// For probe.h: may read or replace the `count` numbers of a value. Returns whether it replaced
// them.
typedef int (*Exchange)(const char* name, float* numbers, int64_t count);

// Each variant defines these in its own namespace.
#define DECLARE_VARIANT(name)                                                     \
    namespace name {                                                              \
    /* Detects frames, taking their numbers from *next, until none are left. */   \
    void detect(const Job& job, int64_t* next);                                   \
    void few_users(const Job& job, int64_t* next);                                \
    /* Runs one stage; see probe.h. */                                            \
    bool probe(const Job& job, const char* stage, bool first, Exchange exchange); \
    /* Runs multiply-adds on registers alone, and returns the FLOP done. */       \
    double spin(int64_t steps);                                                   \
    }
