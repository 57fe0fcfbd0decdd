// From a packet's LLRs to its payload and posterior LLRs: _coding/decoder.py, bit for bit but for
// the rounding of the last sum.
#pragma once

#include "crc.h"
#include "layered.h"

namespace {

// LLRs are in the order sent, at any alignment. Positive means 1, and NaN is an erasure.
class PacketDecoder {
public:
    static constexpr int MAX_INPUT = 15, MAX_LLR = 30, CERTAIN = 2 * MAX_LLR;

    // `code` must outlive it. With `keep_messages`, sum-product goes on in each round from where it
    // stopped in the last, until `reset`.
    PacketDecoder(const PacketCode& code, bool keep_messages)
        : code_(code),
          keep_messages_(keep_messages),
          layered_(code),
          length_(layered_.length()),
          slots_(keep_messages ? ptrdiff_t(code.users) * code.blocks : 0),
          rounded_(code.coded_bits),
          gathered_(code.coded_bits),
          channel_(ptrdiff_t(code.blocks) * length_ + Layered::WIDTH),
          beliefs_(ptrdiff_t(code.blocks) * length_ + Layered::WIDTH),
          messages_((slots_ + 1) * layered_.message_vectors(), false),
          kept_(slots_),
          states_(code.blocks),
          bytes_(code.blocks * code.block_len) {}

    // Call it before each new frame, if messages are kept.
    void reset() { kept_.clear(); }

    // One round on a frame: llr and posterior (K, E), payload (K, payload_len), crc_ok (K). Users
    // whose crc_ok is set are left as they are, so clear it before the first round. Returns how
    // many users are still open.
    int decode(const float* llr, int iterations, float* posterior, uint8_t* payload,
               uint8_t* crc_ok) {
        int open = 0;
        for (ptrdiff_t user = 0; user < code_.users; ++user) {
            if (crc_ok[user]) continue;
            const ptrdiff_t at = user * code_.coded_bits;
            crc_ok[user] =
                decode_user(user, llr + at, iterations, posterior ? posterior + at : nullptr,
                            payload + user * code_.payload_len);
            open += !crc_ok[user];
        }
        return open;
    }

    // One round on one packet; returns whether it passed. The posterior is the input plus the
    // extrinsic LLRs, or ±CERTAIN if it passed. It may be null, or `llr` itself.
    bool decode_user(int user, const float* llr, int iterations, float* posterior,
                     uint8_t* payload) {
        const uint8_t* const scrambler = code_.scrambler + ptrdiff_t(user) * code_.coded_bits;
        const bool heard = round_llr(llr, scrambler) >= 8 * (code_.payload_len + CRC_LEN);
        undo_rate_matching();
        bool passed = false;
        if (heard) {
            passed = decode_blocks(user, iterations);
        } else {
            __builtin_memcpy(beliefs_.data(), channel_.data(), codeword_bytes());
            read_bytes();
        }
        __builtin_memcpy(payload, bytes_.data(), code_.payload_len);
        if (posterior) write_posterior(llr, scrambler, passed, posterior);
        return passed;
    }

private:
    enum State : uint8_t { FAILED, CORE_HOLDS, CODEWORD };
    typedef int16_t halves __attribute__((vector_size(2 * LANES)));
    typedef uint8_t quarters __attribute__((vector_size(LANES)));

    size_t codeword_bytes() const { return sizeof(int16_t) * code_.blocks * length_; }

    // Calls function(first bit, count) for each vector of a packet.
    template <class F> INLINE void each_vector(F function) const {
        const int bits = code_.coded_bits;
        int i = 0;
        for (; i + LANES <= bits; i += LANES) function(i, LANES);
        if (i < bits) function(i, bits - i);
    }

    template <class V, class T> static INLINE V fetch(const T* from, int count) {
        V x = {};
        __builtin_memcpy(&x, from, count * sizeof(T));
        return x;
    }
    static INLINE vi widen(halves x) { return __builtin_convertvector(x, vi); }
    static INLINE vf without_nan(vf x) { return x == x ? x : vf{}; }

    // Between LLRs as sent, and descrambled ones in which positive means 0.
    static INLINE vi flip(vi x, const uint8_t* scrambler, int count) {
        const vi sign =
            widen(__builtin_convertvector(fetch<quarters>(scrambler, count), halves)) - 1;
        return (x ^ sign) - sign;
    }

    // Returns how many are not zero.
    int round_llr(const float* llr, const uint8_t* scrambler) {
        vi nonzero = {};
        each_vector([&](int i, int count) __attribute__((always_inline)) {
            const vf x = without_nan(fetch<vf>(llr + i, count));
            const vi twice =
                to_int(clamp(x, splat(-MAX_INPUT), splat(MAX_INPUT)) * (2 * Layered::STEPS));
            const vi steps = flip((twice - (twice > 0)) >> 1, scrambler + i, count);
            nonzero -= steps != 0;
            *reinterpret_cast<halves*>(&rounded_[i]) = __builtin_convertvector(steps, halves);
        });
        int total = 0;
        for (int i = 0; i < LANES; ++i) total += nonzero[i];
        return total;
    }

    void undo_rate_matching() {
        __builtin_memset(channel_.data(), 0, codeword_bytes());
        UNROLL for (int i = 0; i < code_.coded_bits; ++i) channel_[code_.source[i]] += rounded_[i];
        const int parity_start = code_.info_columns * code_.lifting;
        for (ptrdiff_t block = 0; block < code_.blocks; ++block)
            UNROLL for (int i = 8 * code_.block_len; i < parity_start; ++i)
                channel_[block * length_ + i] = Layered::FILLER;
    }

    bool decode_blocks(int user, int iterations) {
        Layered::vs* const scratch = &messages_[slots_ * layered_.message_vectors()];
        bool all_codewords = true;
        for (ptrdiff_t block = 0; block < code_.blocks; ++block) {
            const bool found = layered_.run<Layered::MIN_SUM>(&channel_[block * length_], scratch,
                                                              false, iterations);
            if (found) layered_.read(&beliefs_[block * length_]);
            states_[block] = found ? CODEWORD : FAILED;
            all_codewords &= found;
        }
        if (all_codewords && crc_agrees(user)) return true;

        bool cores_hold = true;
        for (ptrdiff_t block = 0; block < code_.blocks; ++block) {
            if (states_[block] == CODEWORD && !all_codewords) continue;
            const ptrdiff_t slot = keep_messages_ ? ptrdiff_t(user) * code_.blocks + block : 0;
            const bool found = layered_.run<Layered::SUM_PRODUCT>(
                &channel_[block * length_], &messages_[slot * layered_.message_vectors()],
                kept_[slot], iterations);
            kept_[slot] = keep_messages_;
            layered_.read(&beliefs_[block * length_]);
            states_[block] = found                                          ? CODEWORD
                             : layered_.failed_checks(Layered::CORE_LAYERS) ? FAILED
                                                                            : CORE_HOLDS;
            cores_hold &= states_[block] != FAILED;
        }
        if (!crc_agrees(user) || !cores_hold) return false;
        for (ptrdiff_t block = 0; block < code_.blocks; ++block)
            if (states_[block] == CORE_HOLDS) encode_extension(&beliefs_[block * length_]);
        return true;
    }

    // Sets the signs of the parity bits past the core from those of the other bits.
    void encode_extension(int16_t* beliefs) const {
        const int z = code_.lifting;
        for (int layer = Layered::CORE_LAYERS; layer < code_.layers; ++layer) {
            int16_t* const parity = beliefs + (code_.info_columns + layer) * z;
            __builtin_memset(parity, 0, z * sizeof *parity);
            for (int e = code_.layer_starts[layer]; e < code_.layer_starts[layer + 1] - 1; ++e) {
                const int16_t* const column = beliefs + code_.edges[2 * e] * z;
                const int shift = code_.edges[2 * e + 1];
                for (int i = 0; i < z; ++i)
                    parity[i] ^= column[i + shift - (i + shift < z ? 0 : z)];
            }
        }
    }

    void read_bytes() {
        // Multiplying gathers the sign bits of four LLRs, the first as the most significant.
        const auto nibble = [](const int16_t* from) {
            constexpr bool LITTLE = __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__;
            const uint64_t signs = fetch<uint64_t>(from, 4) >> 15 & 0x0001000100010001;
            return signs * (LITTLE ? 0x8000400020001000 : 0x1000200040008000) >> 60;
        };
        uint8_t* to = bytes_.data();
        for (ptrdiff_t block = 0; block < code_.blocks; ++block) {
            const int16_t* from = &beliefs_[block * length_];
            for (int i = code_.block_len; i--; from += 8)
                *to++ = nibble(from) << 4 | nibble(from + 4);
        }
    }

    bool crc_agrees(int user) {
        read_bytes();
        const int length = code_.blocks * code_.block_len - CRC_LEN;
        return crc32(code_.user_numbers[user], bytes_.data(), length) ==
               little_endian(&bytes_[length]);
    }

    void write_posterior(const float* llr, const uint8_t* scrambler, bool passed, float* to) {
        UNROLL for (int i = 0; i < code_.coded_bits; ++i) gathered_[i] = beliefs_[code_.source[i]];
        const vi limit = vi{} + MAX_LLR * Layered::STEPS;
        each_vector([&](int i, int count) __attribute__((always_inline)) {
            const vi belief = widen(fetch<halves>(&gathered_[i], LANES));
            vf out;
            if (passed) {
                out = to_float(flip(belief >> 31 | 1, scrambler + i, count)) * CERTAIN;
            } else {
                const vi input = widen(fetch<halves>(&rounded_[i], LANES));
                const vi extrinsic =
                    flip(clamp(belief - input, -limit, limit), scrambler + i, count);
                out = without_nan(fetch<vf>(llr + i, count)) +
                      to_float(extrinsic) * (1.f / Layered::STEPS);
            }
            __builtin_memcpy(to + i, &out, count * sizeof(float));
        });
    }

    const PacketCode& code_;
    const bool keep_messages_;
    Layered layered_;
    const int length_;                    // of a codeword
    const ptrdiff_t slots_;               // the blocks whose messages are kept
    Buffer<int16_t> rounded_, gathered_;  // the input and the beliefs, in the order sent
    Buffer<int16_t> channel_, beliefs_;   // the same, in the codewords' order
    Buffer<Layered::vs> messages_;        // of each slot, and then scratch
    Buffer<bool> kept_;
    Buffer<State> states_;
    Buffer<uint8_t> bytes_;
};

}  // namespace
