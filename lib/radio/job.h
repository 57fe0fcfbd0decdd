// What Python hands the synchroniser's loops. python/jedadmm/_kernel/radio.py mirrors this
// structure, and checks everything in it: the kernel does not. Each step's arguments are those of
// its reference in _radio/loops/.
#pragma once

#include <cstdint>

enum RadioStep : int64_t {
    MEANS,
    SPECTRA,
    PROFILES,
    MATCHED_FILTER,
    MISMATCH,
    DECIMATE,
    COVARIANCES,
    CONTRAST,
    LINE_SUMS
};

// Complex arrays are (real, imaginary) pairs. All are dense.
struct RadioJob {
    int64_t step;
    int64_t samples, antennas;  // of y
    int64_t count, windows;     // the bursts or the spans; and the windows of each
    int64_t length, lag, stride, width, finite;
    const float* y;
    const int64_t *starts, *index, *sizes;
    const float *weights, *dc;
    const double *frequency, *phase, *advance;
    float* out;
};

// Each variant defines this in its own namespace.
#define DECLARE_RADIO(name)          \
    namespace name {                 \
    void radio(const RadioJob& job); \
    }
