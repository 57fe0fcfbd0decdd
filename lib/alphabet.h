// What the detectors of single vectors need to know of a frame: its users and their constellation.
#pragma once

#include "stages/axis.h"

namespace {

constexpr int MAX_BITS = 12;  // of a symbol, as in _signal/constellation.py

struct Alphabet {
    const Constants constants;
    const int K, width, axes = width == 1 ? 1 : 2;  // `width` is the bits of a symbol
    const Axis axis;
    const int32_t* const labels;  // (I level, Q level)
    const int paths;              // that the tree search keeps
    bool has_prior = false;

    template <class AnyJob>
    Alphabet(const AnyJob& job, int users, int paths)
        : constants(*job.constants),
          K(users),
          width(job.bits_per_symbol),
          axis(job),
          labels(job.labels),
          paths(paths) {}
};

}  // namespace
