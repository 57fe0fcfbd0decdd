// Equalisation: LMMSE with soft interference cancellation, which gives each symbol's cavity.
// The reference is _stages/equalize.py.
#pragma once

#include "linear.h"

namespace {

class Equalizer {
public:
    explicit Equalizer(const Problem& p) : p_(p) {}

    // `soft` is what the channel was fitted to; null for the pilots alone, with the first site.
    void run(const Whitened& white, const Channel& channel, const Site& site, const Soft* soft,
             Cavity& out) {
        for (int s : p_.all) {
            design(s, white, channel, site, out);
            if (p_.job.track_phase) {
                const Matrix pilots = out.pilots[s];
                multiply(pilots, filter_.w, p_.yt[s]);
                multiply(others_, filter_.b, p_.xt);
                pilots.fill([&](int k, int t) { return pilots.get(k, t) + others_.get(k, t); });
            }
            const Matrix x = out.mean[s], mean = site.mean[s];
            if (!soft) {
                filter_.apply(p_.yd[s], p_.has_prior ? &mean : nullptr, Store{x});
                continue;
            }
            // The filter on y + λ (y − H x̂), where W H = I − B: (1 + λ) W y + B (m + λ x̂) − λ x̂.
            const float lambda = channel.leave_one_out[s];
            const Matrix fitted = soft->mean[s];
            for (int k = 0; k < p_.K; ++k) scale_row(filter_.w, k, 1 + lambda);
            // The cavities' memory holds B's factor until the product takes its place.
            x.first(p_.Td).fill(
                [=](int k, int t) { return mean.get(k, t) + fitted.get(k, t) * lambda; });
            filter_.apply(p_.yd[s], &x, [=](int k, int t, cv value) {
                x.put(k, t, value - fitted.get(k, t) * lambda);
            });
        }
    }

private:
    const Problem& p_;
    SymbolFilter filter_{p_};
    Matrices others_{p_.K, p_.job.track_phase ? p_.Tt : 0};

    // Makes the filter unbiased, and free of each symbol's own site.
    void design(int s, const Whitened& white, const Channel& channel, const Site& site,
                Cavity& out) {
        const Matrix covariance = out.covariance[s];
        for (int k = 0; k < p_.K; ++k) filter_.rho[k] = white.noise[s] / site.variance[s][k];
        filter_.solve(white.matched[s], white.gram[s], covariance);
        for (int k = 0; k < p_.K; ++k) {
            const float scale = 1 / filter_.gain(channel[s], k);
            out.variance[s][k] = max(white.noise[s] * covariance.diagonal(k) * scale,
                                     p_.constants.MIN_CAVITY_VARIANCE);
            filter_.b.set(k, k, {});
            scale_row(filter_.w, k, scale);
            scale_row(filter_.b, k, scale);
        }
    }
};

}  // namespace
