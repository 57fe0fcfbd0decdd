// The way of a frame through scaling, the loop, an algorithm and demapping.
// The reference is _receiver/reference.py.
#pragma once

#include "algorithms/auto.h"
#include "algorithms/jed_admm.h"
#include "algorithms/jed_am.h"
#include "algorithms/jed_u_admm.h"
#include "algorithms/lmmse.h"
#include "algorithms/turbo.h"
#include "stages/quality.h"

namespace {

class Detector {
public:
    const Job& job;
    Problem p{job};
    Belief b{p};
    Optional<JointEstimator> joint{job.em_ep.iterations > 0, p, b};
    Optional<Search> search{job.budget.rounds > 0, p};
    Optional<Workspace> workspace{job.algorithm != AUTO, p};
    Optional<Turbo> turbo{job.code && !job.prior, p};
    const Demapper demapper{p};
    QualityMeter quality{p};

    explicit Detector(const Job& job) : job(job) {}

    void detect(int64_t frame) {
        p.read(frame);
        for (int s = 0; s < p.S; ++s) job.valid[frame * p.S + s] = 0;
        for (int k = 0; k < p.K && turbo; ++k) job.crc_ok[frame * p.K + k] = 0;
        if (p.all.count()) {
            estimate(frame);
            for (int s : p.all) quality.run(s, b);
            if (job.track_phase) joint->stages.phase->write(frame, b.phase, b.channel);
            for (int s : p.all) job.valid[p.slot[s]] = write_channel(s);
        }
        for (int64_t slot = frame * p.S; slot < (frame + 1) * p.S; ++slot)
            if (!job.valid[slot]) write_invalid(slot);
    }

private:
    // Writes the symbols and the LLRs.
    void estimate(int64_t frame) {
        if (p.has_prior) read_prior(p);
        if (joint)
            joint->run(frame, p, b);
        else
            for (int s : p.all) b.noise.variance[s] = p.noise[s];

        if (turbo) return turbo->run(frame, p, *joint, search, demapper, b);
        if (job.algorithm == AUTO) run_auto(p, *joint, search, b);
        for (int s : p.all) {
            if (job.algorithm == AUTO) break;
            if (job.algorithm == LMMSE) lmmse(*workspace, s, b);
            if (job.algorithm == JED_AM) jed_am(*workspace, s, b);
            if (job.algorithm == JED_ADMM) jed_admm(*workspace, s, b);
            if (job.algorithm == JED_U_ADMM) jed_u_admm(*workspace, s, b);
            b.marginals.confidence[s] = 1;
        }
        demapper.run(b.cavity, b.marginals);
    }

    // Writes the channel, the noise and the SNR. Returns false if they are not finite.
    bool write_channel(int s) const {
        const int64_t slot = p.slot[s];
        const double energy = square(job.scale[0]) + square(job.scale[1]);
        const cf unscale{float(job.scale[0] / energy), float(-job.scale[1] / energy)};
        InterferenceEstimator* const nulled = joint ? joint->interference : nullptr;
        if (nulled) nulled->original_channel(s, b.channel, nulled->h);
        const Matrix h = nulled ? nulled->h : b.channel.h[s];
        cf* channel = reinterpret_cast<cf*>(job.channel) + slot * p.N * p.K;
        double noise = 0;
        float check = b.noise.variance[s];
        for (int n = 0; n < p.N; ++n) {
            const cf gain = unscale * (nulled ? nulled->originals.gain[s] : p.gain[s][n]);
            for (int k = 0; k < p.K; ++k) {
                channel[n * p.K + k] = h.at(n, k) * gain;
                check += h.at(n, k).norm();
            }
            noise += b.noise.variance[s] * square<double>(p.gain[s][n]) / p.N;
        }
        job.noise_var[slot] = noise = p.noise_given ? job.given_noise : noise;
        const double interference = nulled ? nulled->power(s) : 0;
        const double signal = nulled ? nulled->users_power(s, noise) : p.input_power[s] - noise;
        noise = max(noise, p.constants.NOISE_FLOOR * (signal + noise));
        const auto decibels = [&](double power) {
            return 10 * __builtin_log10(max<double>(power / noise, p.constants.MIN_RATIO));
        };
        job.snr_db[slot] = decibels(signal), job.inr_db[slot] = decibels(interference);
        return __builtin_isfinite(check);
    }

    void write_invalid(int64_t slot) const {
        const auto clear = [slot](auto* array, int64_t size) {
            __builtin_memset(array + slot * size, 0, size * sizeof *array);
        };
        const int64_t symbols = int64_t(p.K) * p.Td;
        clear(job.symbols, 2 * symbols);
        clear(job.equalized, 2 * symbols);
        clear(job.bits, job.bits_per_symbol * symbols);
        clear(job.llr, job.bits_per_symbol * symbols);
        clear(job.user_errors, p.K * (job.runs + 2));
        clear(job.channel, 2 * p.N * p.K);
        job.noise_var[slot] = 0;
        job.snr_db[slot] = job.inr_db[slot] = __builtin_nanf("");
    }
};

}  // namespace
