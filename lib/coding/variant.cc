// The decoder's entry point. Compiled once for each instruction set.
#include "decoder.h"

DECLARE_DECODER(VARIANT)

void VARIANT::decode(const DecodeJob& job, int64_t* next) {
    const PacketCode& code = *job.code;
    PacketDecoder decoder(code, job.keep_messages);
    for (int64_t packet; (packet = __atomic_fetch_add(next, 1, __ATOMIC_RELAXED)) < job.packets;) {
        float* const posterior = job.posterior ? job.posterior + packet * code.coded_bits : nullptr;
        bool passed = false;
        decoder.reset();
        for (int round = 0; round < job.rounds && !passed; ++round)
            passed = decoder.decode_user(
                packet % code.users, job.llr + (round * job.packets + packet) * code.coded_bits,
                job.iterations, posterior, job.payload + packet * code.payload_len);
        job.crc_ok[packet] = passed;
    }
}
