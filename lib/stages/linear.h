// The two regularised least-squares problems that every algorithm solves.
// The reference is _stages/linear.py.
#pragma once

#include "../math/correlate.h"
#include "values.h"

namespace {

// out = y − H x
void subtract(Matrix out, Matrix y, Matrix h, Matrix x) {
    multiply(out, h, x);
    out.fill([=](int n, int t) { return y.get(n, t) - out.get(n, t); });
}

// The real part of each column's Σ a conj(b).
void dot_columns(Matrix a, Matrix b, float* out) {
    for (int c = 0; c < a.cols; c += LANES) {
        vf total{};
        for (int r = 0; r < a.rows; ++r) total += (a.get(r, c) * b.get(r, c).conj()).re;
        store(out + c, total);
    }
}

// X = W Yd + B near minimises ‖Yd − H X‖² + Σ ρ_k ‖X_k − near_k‖².
class SymbolFilter {
    const Problem& p_;

public:
    Matrices w{p_.K, p_.N}, b{p_.K, p_.K};
    Buffer<float> rho{p_.K};  // the caller sets it

    explicit SymbolFilter(const Problem& p) : p_(p) {}

    // Sets w and b from a matched filter and its product with H, and inverse = (gram + diag ρ)⁻¹.
    void solve(Matrix matched, Matrix gram, Matrix inverse) {
        inverse.copy(gram);
        for (int k = 0; k < p_.K; ++k)
            inverse.diagonal(k) += rho[k] = max(rho[k], p_.constants.NOISE_FLOOR);
        invert(inverse);
        multiply(w, inverse, matched);
        b.fill([&](int k, int j) { return inverse.get(k, j) * load(&rho[j]); });
    }

    // Sets w and b for antennas of equal noise.
    void design(ChannelMatrix channel) {
        if (p_.N >= p_.K) {
            multiply(square_, channel.adjoint, channel.h);
            return solve(channel.adjoint, square_, square_);
        }
        // HᴴH is singular, so use W = D Hᴴ (H D Hᴴ + I)⁻¹ with D = diag(1 / ρ).
        wide_.fill([&](int k, int n) {
            return channel.adjoint.get(k, n) * (1 / max(rho[k], p_.constants.NOISE_FLOOR));
        });
        multiply(outer_, channel.h, wide_);
        for (int n = 0; n < p_.N; ++n) outer_.diagonal(n) += 1;
        invert(outer_);
        multiply(w, wide_, outer_);
        multiply(b, w, channel.h);
        b.fill([&](int k, int j) { return b.get(k, j) * -1.f; });
        for (int k = 0; k < p_.K; ++k) b.diagonal(k) += 1;
    }

    void design(ChannelMatrix channel, float all_rho) {
        for (int k = 0; k < p_.K; ++k) rho[k] = all_rho;
        design(channel);
    }

    // One Newton step on W H + B = I. Without it, zero-forcing loses twice as many digits as H's
    // condition number has.
    void polish(ChannelMatrix channel) {
        multiply(square_, w, channel.h);
        square_.fill([&](int k, int j) { return (square_.get(k, j) + b.get(k, j)) * -1.f; });
        for (int k = 0; k < p_.K; ++k) square_.diagonal(k) += 1;
        multiply(wide_, square_, w);
        w.fill([&](int k, int n) { return w.get(k, n) + wide_.get(k, n); });
    }

    // The share of its own symbol that user k gets back: (W H)_kk.
    float gain(ChannelMatrix channel, int k) const {
        vf total{};
        for (int n = 0; n < p_.N; n += LANES)
            total += (w.get(k, n) * channel.adjoint.get(k, n).conj()).re;
        return clamp(sum(total), p_.constants.NOISE_FLOOR, 1.f);
    }

    // Sends W y + B near to `sink`, which may write over `near`. A null `near` counts as zero.
    template <class Sink> void apply(Matrix y, const Matrix* near, Sink sink) {
        const Product terms[] = {{w, y}, {b, near ? *near : y}};
        multiplier_.run(terms, near ? 2 : 1, y.cols, sink);
    }

private:
    Matrices square_{p_.K, p_.K}, wide_{p_.K, p_.N}, outer_{p_.N < p_.K ? p_.N : 0, p_.N};
    LongMultiplier multiplier_{p_.K, p_.N + p_.K};
};

// The paper's γ = σv² / σh², with σh² read from the received power.
float channel_prior(const Problem& p, float noise) {
    return p.K * noise / max(1 - noise, p.constants.MIN_SIGNAL_SHARE);
}

// Hᴴ = (X Xᴴ + γI)⁻¹ X Yᴴ, over the pilots and any data.
class ChannelFit {
    const Problem& p_;

public:
    Matrices cross{p_.K, p_.N}, gram{p_.K, p_.K};  // X Yᴴ and X Xᴴ
    Matrices inverse{p_.K, p_.K};                  // after a fit: (gram + γI)⁻¹

    explicit ChannelFit(const Problem& p) : p_(p) {}

    // Sets `cross` and `gram` for subcarrier s, from the pilots and any data symbols.
    void correlate_with(int s, const Matrix* xd) {
        cross.copy(p_.pilot_cross[s]);
        gram.copy(p_.pilot_gram);
        if (!xd) return;
        correlate(cross, *xd, p_.yd[s]);
        correlate(gram, *xd, *xd);
    }

    // `spread` is the covariance of the errors of `xd`, summed over time.
    void run(int s, ChannelMatrix out, float gamma, const Matrix* xd = nullptr,
             const Matrix* spread = nullptr) {
        correlate_with(s, xd);
        inverse.fill([&](int k, int j) {
            return spread ? gram.get(k, j) + spread->get(k, j) : gram.get(k, j);
        });
        const float boost = spread ? pilot_boost() : 0;
        if (boost) {
            const Matrix pilot_cross = p_.pilot_cross[s];
            inverse.fill(
                [&](int k, int j) { return inverse.get(k, j) + p_.pilot_gram.get(k, j) * boost; });
            wide_.fill(
                [&](int k, int n) { return cross.get(k, n) + pilot_cross.get(k, n) * boost; });
        }
        for (int k = 0; k < p_.K; ++k) inverse.diagonal(k) += gamma * (1 + boost);
        invert(inverse);
        multiply(out.adjoint, inverse, boost ? wide_ : cross);
        out.update();
    }

    // The degrees of freedom that the fit takes from the samples behind `part` of `gram`.
    float freedom(Matrix part) const {
        vf total{};
        for (int k = 0; k < p_.K; ++k)
            for (int j = 0; j < p_.K; j += LANES)
                total += (inverse.get(k, j) * part.get(k, j).conj()).re;
        return sum(total);
    }

    // How much less energy each antenna has in Y − H X than in Y, from the sums alone.
    void explained(ChannelMatrix channel, float* out) {
        multiply(wide_, gram, channel.adjoint);
        wide_.fill([&](int k, int n) { return cross.get(k, n) * 2.f - wide_.get(k, n); });
        dot_columns(wide_, channel.adjoint, out);
    }

private:
    Matrices wide_{p_.K, p_.N};

    // Soft symbols presume random data. Where two users send much the same, such as padding, a fit
    // to them would merge their channels, so the pilots get this much more weight. `inverse` holds
    // the matrix that is yet to be inverted.
    float pilot_boost() const {
        const Constants& c = p_.constants;
        const Matrix pilot_gram = p_.pilot_gram;
        vf peaks{};
        float pilots = 0, data = 1e-20f;
        for (int k = 0; k < p_.K; ++k) {
            pilots += pilot_gram.diagonal(k);
            data += inverse.diagonal(k) - pilot_gram.diagonal(k);
            for (int j = 0; j < k; j += LANES)
                peaks =
                    max(peaks, (inverse.get(k, j) - pilot_gram.get(k, j)).norm() * before(j, k));
        }
        const float alike = __builtin_sqrtf(largest(peaks)) * p_.K / data;
        const float chance = c.ALIKE_CORRELATION + c.CHANCE_SIGMAS / __builtin_sqrtf(p_.Td);
        return clamp(c.ALIKE_GAIN * (alike - chance), 0.f, 1.f) * p_.Td * p_.K / pilots;
    }
};

}  // namespace
