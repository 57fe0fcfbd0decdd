// The CRC-32 of IEEE 802.3, as zlib's crc32 computes it.
#pragma once

#include <cstdint>

namespace {

constexpr int CRC_LEN = 4;

// remainder[n][b] is that of the byte b followed by n bytes of zero.
struct CrcTables {
    uint32_t remainder[4][256] = {};

    constexpr CrcTables() {
        for (uint32_t byte = 0; byte < 256; ++byte) {
            uint32_t r = byte;
            for (auto& table : remainder) {
                for (int bit = 0; bit < 8; ++bit) r = r >> 1 ^ (r & 1 ? 0xedb88320 : 0);
                table[byte] = r;
            }
        }
    }
};

inline uint32_t little_endian(const uint8_t* b) {
    return b[0] | b[1] << 8 | b[2] << 16 | uint32_t(b[3]) << 24;
}

inline uint32_t crc32(uint32_t start, const uint8_t* bytes, int length) {
    static constexpr CrcTables tables;
    const auto& t = tables.remainder;
    uint32_t r = ~start;
    for (; length >= 4; length -= 4, bytes += 4) {
        r ^= little_endian(bytes);
        r = t[3][r & 255] ^ t[2][r >> 8 & 255] ^ t[1][r >> 16 & 255] ^ t[0][r >> 24];
    }
    for (; length; --length) r = r >> 8 ^ t[0][(r ^ *bytes++) & 255];
    return ~r;
}

}  // namespace
