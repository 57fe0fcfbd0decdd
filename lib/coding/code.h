// What Python hands the decoder. python/jedadmm/_kernel/coding.py mirrors these structures, and
// checks everything in them: the kernel does not.
#pragma once

#include <cstdint>

// A PacketCode (_coding/packet_code.py) for K users.
struct PacketCode {
    int32_t users, coded_bits;  // K and E
    int32_t payload_len;        // bytes
    int32_t blocks, block_len;  // code blocks, and the bytes in each
    int32_t lifting;            // Z
    int32_t info_columns;       // with those of filler; there is one more column for each layer
    int32_t layers;

    const int32_t* layer_starts;   // (layers + 1): the index of each one's first edge
    const int32_t* edges;          // (edges, 2): column and shift
    const int32_t* source;         // (E): each bit's index in the codewords laid end to end
    const uint8_t* scrambler;      // (K, E), of 0 and 1
    const uint32_t* user_numbers;  // (K), from which the CRCs start
};

// A batch. Each packet is given round after round of LLRs, until it passes.
struct DecodeJob {
    const PacketCode* code;
    int64_t packets;  // frames × K
    int32_t rounds, iterations, keep_messages;

    const float* llr;  // (rounds, packets, E)
    float* posterior;  // (packets, E), or null
    uint8_t* payload;  // (packets, payload_len)
    uint8_t* crc_ok;   // (packets)
};

// Each variant defines this in its own namespace. It decodes packets, taking their numbers from
// *next, until none are left.
#define DECLARE_DECODER(name)                         \
    namespace name {                                  \
    void decode(const DecodeJob& job, int64_t* next); \
    }
