// `auto` on a coded frame: the decoder's beliefs go back into the loop as priors.
// The reference is _algorithms/turbo.py.
#pragma once

#include "../coding/decoder.h"
#include "../stages/demap.h"
#include "auto.h"

namespace {

class Turbo {
public:
    explicit Turbo(const Problem& p) : p_(p), code_(*p.job.code) {}

    // Goes on from the EM-EP loop's belief, and writes the frame's symbols, LLRs and packets.
    void run(int64_t frame, Problem& p, JointEstimator& joint, Search* search,
             const Demapper& demapper, Belief& b) {
        const Job& job = p.job;
        uint8_t *payload = job.payload + frame * p.K * code_.payload_len,
                *passed = job.crc_ok + frame * p.K;
        bool searching = false;
        const Heard heard(p, b.channel, b.noise);
        float last_doubt = HUGE_COST;
        for (int round = 0;; ++round) {
            const float doubt = open_doubt(b.soft, passed);
            const bool stalled = doubt > c_.STALLED_RATIO * last_doubt;
            const bool last = round == job.feedback_rounds || (stalled && searching);
            searching |= stalled || last;
            if (searching)
                run_auto(p, joint, search, b);
            else
                first_marginals(p, b.channel, b.soft, b.marginals);
            demapper.run(b.cavity, b.marginals);
            if (!decode(frame, last, heard, payload, passed) || last) return;

            last_doubt = open_doubt(b.soft, passed);
            p.use_prior(prior_.data(), frame * p.S);
            read_prior(p);
            joint.resume(frame, c_.FEEDBACK_ITERATIONS, p, b);
        }
    }

private:
    const Problem& p_;
    const Constants& c_ = p_.constants;
    const PacketCode& code_;
    const int row_ = p_.Td * p_.job.bits_per_symbol;  // a user's bits on one subcarrier
    PacketDecoder decoder_{code_, false};
    Buffer<float> llr_{code_.coded_bits}, posterior_{code_.coded_bits};
    Buffer<float> prior_{ptrdiff_t(p_.K) * code_.coded_bits, false};  // (S, K, row_)

    float open_doubt(const Soft& soft, const uint8_t* passed) const {
        float total = 0;
        for (int s : p_.all)
            for (int k = 0; k < p_.K; ++k) total += passed[k] ? 0 : user_doubt(p_, s, k, soft);
        return total;
    }

    // Tries the packets that have not passed, and sets their priors. Returns how many are left,
    // of the users that are heard.
    int decode(int64_t frame, bool last, const Heard& heard, uint8_t* payload, uint8_t* passed) {
        const int iterations = last ? c_.LAST_DECODER_ITERATIONS : c_.DECODER_ITERATIONS;
        const float gain = c_.FEEDBACK_GAIN;
        int open = 0;
        llr_.clear();  // a subcarrier that is not valid is an erasure
        for (int k = 0; k < p_.K; ++k) {
            if (passed[k]) continue;
            for (int s : p_.all)
                __builtin_memcpy(&llr_[(p_.slot[s] - frame * p_.S) * row_],
                                 p_.job.llr + (p_.slot[s] * p_.K + k) * row_, row_ * sizeof(float));
            passed[k] = decoder_.decode_user(k, llr_.data(), iterations, posterior_.data(),
                                             payload + ptrdiff_t(k) * code_.payload_len);
            open += !passed[k] && heard[k];
            for (int i = 0; i < code_.coded_bits && !passed[k]; i += LANES)
                store(&posterior_[i], (load(&posterior_[i]) - load(&llr_[i])) * gain);
            for (ptrdiff_t s = 0; s < p_.S; ++s)
                __builtin_memcpy(&prior_[(s * p_.K + k) * row_], &posterior_[s * row_],
                                 row_ * sizeof(float));
        }
        return open;
    }
};

}  // namespace
