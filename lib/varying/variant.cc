// The entry point for channels that vary. Compiled once for each instruction set.
#pragma GCC diagnostic ignored "-Wunused-function"  // of the stages, only some are needed here

#include "detect.h"
#include "fit.h"
#include "kalman.h"

DECLARE_VARYING(VARIANT)

void VARIANT::varying(const VaryingJob& job, int64_t* next) {
    Tile tile{job};
    Alphabet alphabet(job, job.users - job.interferers, job.paths);
    alphabet.has_prior = job.prior;
    const auto run = [&](auto&& step) {
        for (int64_t at; (at = __atomic_fetch_add(next, 1, __ATOMIC_RELAXED)) < job.count;)
            tile.choose(at), step.run();
    };
    if (job.step == DETECT) run(TileDetector(tile, alphabet));
    if (job.step == FIT) run(CoefficientFit(tile));
    if (job.step == TRACK) run(KalmanTracker(tile, alphabet));
}
