// The entry point of the packet receiver's steps. Compiled once for each instruction set.
#include "cancel.h"
#include "condition.h"
#include "demodulate.h"
#include "header.h"
#include "noise.h"
#include "search.h"

DECLARE_PACKETS(VARIANT)

void VARIANT::packets(PacketJob& job) {
    switch (job.step) {
        case CONDITION:
            return condition(job);
        case SEARCH:
            return search(job);
        case ACQUIRE:
            return acquire(job);
        case DEMODULATE:
            return demodulate(job);
        case VITERBI:
            return viterbi(job);
        case GIVE:
            return give(job);
        case CANCEL:
            return cancel(job);
        case NOISE:
            return noise_power(job);
    }
}
