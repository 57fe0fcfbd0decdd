// The channel fit: one H on each subcarrier. The reference is _stages/channel.py.
#pragma once

#include "linear.h"

namespace {

class ChannelEstimator {
public:
    explicit ChannelEstimator(const Problem& p) : p_(p) {}

    // From the pilots alone. The residual is not measured.
    void first(const Noise& noise, Channel& out) {
        for (int s : p_.all) {
            fit_.run(s, out[s], channel_prior(p_, noise.variance[s]));
            out.error[s] = float(p_.K) / p_.Tt;
            out.leave_one_out[s] = 0;
        }
    }

    // From the pilots and the soft symbols.
    void refit(const Subcarriers& which, const Soft& soft, const Noise& noise, Channel& out) {
        for (int s : which) {
            const Matrix mean = soft.mean[s], spread = soft.spread[s];
            fit_.run(s, out[s], channel_prior(p_, noise.variance[s]), &mean, &spread);

            const float by_all = fit_.freedom(fit_.gram), by_pilots = fit_.freedom(p_.pilot_gram);
            const float leverage =
                clamp((by_all - by_pilots) / p_.Td, 0.f, p_.constants.MAX_LEVERAGE);
            out.error[s] = out.leave_one_out[s] = leverage / (1 - leverage);
            out.freedom[s] = max(p_.Tt + p_.Td - by_all, 1.f);
            float* residual = out.residual[s];
            fit_.explained(out[s], residual);
            for (int n = 0; n < p_.N; n += LANES) {
                const vf energy = load(p_.energy[s] + n);
                store(residual + n,
                      max(energy - load(residual + n), p_.constants.NOISE_FLOOR * energy));
            }
        }
    }

private:
    const Problem& p_;
    ChannelFit fit_{p_};
};

// Each data vector of subcarrier s as it would lie against a channel fitted to the others.
void left_out(const Problem& p, int s, const Channel& channel, const Soft& soft, Matrix out) {
    const Matrix y = p.yd[s];
    const float lambda = channel.leave_one_out[s];
    multiply(out, channel.h[s], soft.mean[s]);
    out.fill([=](int n, int t) { return y.get(n, t) + (y.get(n, t) - out.get(n, t)) * lambda; });
}

}  // namespace
