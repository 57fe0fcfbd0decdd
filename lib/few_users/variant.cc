// The entry point for frames of a few users. Compiled once for each instruction set.
#pragma GCC diagnostic ignored "-Wunused-function"  // of the stages, only some are needed here

#include "loop.h"

DECLARE_VARIANT(VARIANT)

void VARIANT::few_users(const Job& job, int64_t* next) {
    const auto run = [&](auto&& detector) {
        for (int64_t frame; (frame = __atomic_fetch_add(next, 1, __ATOMIC_RELAXED)) < job.frames;)
            job.settled[frame] = detector.detect(frame);
    };
    with_constant<MOST_USERS>(job.users, [&](auto users) {
        if (job.bits_per_symbol == 2)
            run(FewUsers<users.value, true>(job));
        else
            run(FewUsers<users.value, false>(job));
    });
}
