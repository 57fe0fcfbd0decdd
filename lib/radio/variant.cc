// The entry point of the synchroniser's loops. Compiled once for each instruction set.
#include "line_sums.h"
#include "matched_filter.h"
#include "mismatch.h"
#include "search.h"
#include "spectra.h"

DECLARE_RADIO(VARIANT)

void VARIANT::radio(const RadioJob& job) {
    switch (job.step) {
        case MEANS:
            return means(job);
        case SPECTRA:
            return spectra(job);
        case PROFILES:
            return profiles(job);
        case MATCHED_FILTER:
            return MatchedFilter(job).run();
        case MISMATCH:
            return mismatch(job);
        case DECIMATE:
            return decimate(job);
        case COVARIANCES:
            return covariances(job);
        case CONTRAST:
            return Contrast(job).run();
        case LINE_SUMS:
            return line_sums(job);
    }
}
