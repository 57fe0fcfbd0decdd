// One step on some tiles of a channel that varies. python/jedadmm/_kernel/varying.py mirrors this
// structure, and checks everything in it: the kernel does not.
#pragma once

#include <cstdint>

#include "../stages/constants.h"

enum VaryingStep : int32_t { DETECT, FIT, TRACK };
enum Learning : int32_t { NO_LEARNING, FROM_PILOTS, FROM_ALL };

// A tile has A rows of B elements, where B is a multiple of 16. The channel's basis has D functions
// along the rows and L along the columns. Complex arrays are (real, imaginary) pairs; all are
// dense. Those marked "chosen" have an entry for each chosen tile, and the others for each tile.
struct VaryingJob {
    int64_t count;          // of the chosen tiles
    const int64_t* chosen;  // their numbers
    int32_t step, antennas, users, rows, columns, row_rank, column_rank;
    int32_t row_points, column_points, learning;  // FIT: of the spectra
    int32_t interferers;                          // the last of the `users` are such
    int32_t level_count, bits_per_symbol;
    int32_t iterations;   // of expectation propagation; for FIT, of conjugate gradients
    int32_t paths;        // that the tree search keeps; a power of two, or 0 for no tree search
    int32_t group;        // the columns that share a noise covariance: 1, or a multiple of 16
    int32_t prior_users;  // that have spectra of their own along the columns: K, or 1 for all
    int32_t first_data;   // TRACK: the first column of data
    int32_t opening_len;  // TRACK: of the block that holds it; a multiple of 16
    float confidence;     // on the cavities' precisions
    float min_noise;
    const Constants* constants;
    const float* levels;
    const int32_t* labels;

    const float* y;             // complex (N, A, B)
    const float* data;          // (A, B): 1 on the elements of data, and else 0
    const float* row_basis;     // (A, D), for all tiles
    const float* column_basis;  // (L, B), for all tiles
    const float* positions;     // TRACK: (B), for all tiles; the time of each column
    const float* rotation;      // complex (K, A, B), or null: a known factor on each user's channel
    const float* precision;     // complex (N, N, B / group), or null for white noise
    const float* prior;         // LLRs (K, A, B, bits per symbol), or null
    float* coefficients;        // complex (K, N, D, L)
    float* mean;                // complex (K, A, B): the pilots, and the data's posterior means
    float* variance;            // (K, A, B)
    float* weight;              // (A, B): 1 / the noise; 0 where an element is not to count

    // DETECT; each of the last five may be null.
    const float* leave_one_out;  // chosen (A, B)
    float* misfit;               // chosen (A, B)
    float* absorbed;             // chosen (A, B)
    float* residual;             // chosen, complex (N, A, B)
    float* scatter;              // chosen, complex (N, N, B / group)
    float* llr;                  // (K, A, B, bits per symbol)
    float* equalized;            // complex (K, A, B), with `llr`
    float* error;                // (K, A, B), with `llr`

    // FIT
    const float* row_tones;      // complex (D, row_points), for all tiles
    const float* column_tones;   // complex (L, column_points), for all tiles
    const float* live_antennas;  // one number
    float* row_powers;           // (K, row_points)
    float* column_powers;        // (prior_users, column_points)
    float* gradient;             // complex (K, N, D, L)
    float* freedom;              // chosen; one number
    float* channel_error;        // chosen (A, B), or null

    // TRACK
    float* noise;    // one number
    float* doppler;  // (K): each user's mean squared Doppler shift, in radians a symbol period
};

#define DECLARE_VARYING(name)                                                 \
    namespace name {                                                          \
    /* Runs the step on tiles, taking their places in `chosen` from *next. */ \
    void varying(const VaryingJob& job, int64_t* next);                       \
    }
