// A first covariance of the interference, from how the pilots differ between subcarriers.
// The reference is _stages/differences.py.
#pragma once

#include "interference.h"

namespace {

class PilotDifferences {
public:
    float smoothness = 0;  // the correlation of the whitened channel between neighbours

    PilotDifferences(const Problem& p, const Originals& originals) : p_(p), originals_(originals) {}

    // Call once for a frame, with all its subcarriers in the problem; at least three.
    void measure() {
        count_ = p_.all.count();
        float loudest = 0;
        for (int s : p_.all) loudest = max(loudest, originals_.gain[s]);
        inverse_.copy(p_.pilot_gram);
        invert(inverse_);
        multiply(solver_, inverse_, p_.xt);
        for (int s : p_.all) {
            const Matrix y = originals_.y[s], h = h_[s], own = own_[s];
            const float gain = originals_.gain[s] / loudest;
            h.zero(), own.zero();
            correlate(h, solver_, originals_.pilots(y));
            correlate(own, y, y);
            for (int k = 0; k < p_.K; ++k) scale_row(h, k, gain);
            for (int n = 0; n < p_.N; ++n) scale_row(own, n, square(gain));
        }

        cf ramp[MAX_USERS] = {};
        float all = 1e-30f, coherent = 0;
        for (int s = 1; s < count_; ++s) {
            pool(s, square_);
            float trace = 0;
            for (int n = 0; n < p_.N; ++n) trace += square_.diagonal(n);
            for (int n = 0; n < p_.N; ++n) square_.diagonal(n) += c_.RAMP_LOADING * trace / p_.N;
            invert(square_);
            multiply(wide_, h_[s - 1], square_);
            for (int k = 0; k < p_.K; ++k) {
                ramp[k] = ramp[k] + dot_rows(h_[s], k, wide_, k);
                all += dot_rows(h_[s - 1], k, wide_, k).re;
            }
        }
        for (int k = 0; k < p_.K; ++k) {
            const float size = __builtin_hypotf(ramp[k].re, ramp[k].im);
            ramp[k] = ramp[k] * (1 / (size + 1e-30f)), coherent += size;
        }
        smoothness = coherent / all;

        for (int s : p_.all) {
            const int middle = clamp(s, 1, count_ - 2);
            const Matrix below = h_[middle - 1], at = h_[middle], above = h_[middle + 1];
            wide_.fill([&](int k, int n) {
                return at.get(k, n) * 2.f - below.get(k, n) * ramp[k] -
                       above.get(k, n) * ramp[k].conj();
            });
            tall_.adjoint_of(wide_);
            multiply(own_[s], tall_, wide_);
        }
    }

    // The mean over the subcarriers around s, with triangular weights.
    void pool(int s, Matrix out) const {
        out.zero();
        for (int other = max(s - reach_, 0); other < min(s + reach_ + 1, count_); ++other) {
            const float weight = 1 - __builtin_abs(other - s) / (reach_ + 1.f);
            const Matrix part = own_[other];
            out.fill([=](int r, int c) { return out.get(r, c) + part.get(r, c) * weight; });
        }
    }

    float freedom() const { return p_.K * (reach_ + 1) * c_.DIFFERENCE_FREEDOM; }

private:
    const Problem& p_;
    const Originals& originals_;
    const Constants& c_ = p_.constants;
    const int reach_ = max<int>(c_.MIN_POOL_REACH, c_.POOLED_PILOTS / p_.K);
    int count_ = 0;
    Matrices h_{p_.K, p_.N, p_.S};    // Hᴴ from the pilots alone
    Matrices own_{p_.N, p_.N, p_.S};  // what `pool` takes the mean of
    Matrices inverse_{p_.K, p_.K}, solver_{p_.K, p_.Tt}, square_{p_.N, p_.N};
    Matrices wide_{p_.K, p_.N}, tall_{p_.N, p_.K};
};

}  // namespace
