// Whitening: takes the noise model into the matched filter. The reference is _stages/whiten.py.
#pragma once

#include "linear.h"

namespace {

class Whitener {
public:
    explicit Whitener(const Problem& p) : p_(p) {}

    void run(const Subcarriers& which, const Channel& channel, const Noise& noise, Whitened& out) {
        bool distorted = false;
        for (int k = 0; k < p_.K; ++k) distorted |= noise.distortion[k] > 0;
        for (int s : which) {
            const float variance = max(noise.variance[s], p_.min_noise);
            const Matrix adjoint = channel.adjoint[s], matched = out.matched[s], gram = out.gram[s];
            out.noise[s] = variance * (1 + channel.error[s]);
            matched.fill([&](int k, int n) { return adjoint.get(k, n) * load(&noise.weight[n]); });
            multiply(gram, matched, channel.h[s]);
            if (!distorted) continue;

            // (I + G D / σ²)⁻¹ = R (G + R)⁻¹, with R = σ² / D.
            const auto ratio = [&](int k) { return variance / max(noise.distortion[k], 1e-9f); };
            for (int k = 0; k < p_.K; ++k) gram.diagonal(k) += ratio(k);
            invert(gram);
            for (int k = 0; k < p_.K; ++k) scale_row(gram, k, ratio(k));
            multiply(product_, gram, matched);
            matched.copy(product_);
            multiply(gram, matched, channel.h[s]);
        }
    }

private:
    const Problem& p_;
    Matrices product_{p_.K, p_.N};
};

// Scales the antennas to equal noise and the frame to unit power again. Noise that was given takes
// the estimate's place. Nulling leaves the power a little off.
void whiten_samples(Problem& p, bool nulled, Channel& channel, Noise& noise) {
    if (p.noise_given)
        for (int s : p.all) noise.variance[s] = p.noise[s];
    bool equal = true;
    for (int n = 0; n < p.N; ++n) equal &= noise.weight[n] == 1;
    if (equal && !nulled) return;
    for (int s : p.all) {
        float power = 0;
        for (int n = 0; n < p.N; ++n) power += p.energy[s][n] * noise.weight[n];
        power /= float(p.N) * (p.Tt + p.Td);
        for (int n = 0; n < p.N; ++n) p.amplify(s, n, __builtin_sqrtf(noise.weight[n] / power));
        const Matrix adjoint = channel.adjoint[s];
        adjoint.fill(
            [&](int k, int n) { return adjoint.get(k, n) * sqrt(load(&noise.weight[n]) / power); });
        channel[s].update();
        for (int n = 0; n < p.N; ++n) channel.residual[s][n] *= noise.weight[n] / power;
        noise.variance[s] /= power;
        if (p.noise_given) p.noise[s] /= power;
    }
    for (int n = 0; n < p.N; ++n) noise.weight[n] = 1;
    p.correlate_pilots();
}

}  // namespace
