// The test for interference: is the noise white? The reference is _stages/sphericity.py.
#pragma once

#include "../math/eigen.h"
#include "linear.h"

namespace {

class SphericityTest {
public:
    explicit SphericityTest(const Problem& p) : p_(p) {}

    // Call for each new frame.
    void reset() { measured_.clear(); }

    // Whether what lies beside the users' channels is coloured by more than `margin`, with the
    // antennas' weights or without.
    bool beside_users(int s, const Channel& channel, const Noise& noise, bool weighted,
                      float margin) {
        if (n_ - p_.K < 2) return false;
        take_weights(noise, weighted);
        const Matrix covariance = covariance_[s];
        if (!measured_[s]) {
            Matrix yd = p_.yd[s].top(n_);
            yd.cols = p_.job.data_len;
            covariance.zero();
            correlate(covariance, yd, yd);
            correlate(covariance, p_.yt[s].top(n_), p_.yt[s].top(n_));
            measured_[s] = true;
        }
        weigh(s, covariance, noise, freedom_, a_);

        // The projector onto the users' channels is h (hᴴ h)⁻¹ hᴴ; `projector_` is I less that.
        const Matrix adjoint = channel.adjoint[s];
        adjoint_.fill(
            [&](int k, int n) { return adjoint.get(k, n) * (load(&root_[n]) * before(n, n_)); });
        h_.adjoint_of(adjoint_);
        multiply(gram_, adjoint_, h_);
        invert(gram_);
        multiply(filter_, gram_, adjoint_);
        multiply(projector_, h_, filter_);
        projector_.fill([&](int r, int c) { return projector_.get(r, c) * -1.f; });
        for (int n = 0; n < n_; ++n) projector_.diagonal(n) += 1;
        multiply(b_, projector_, a_);
        multiply(a_, b_, projector_);

        const float scale = 1 / mean_eigenvalue(a_, n_ - p_.K);
        a_.fill([&](int r, int c) { return a_.get(r, c) * scale - projector_.get(r, c); });
        for (int n = 0; n < n_; ++n) a_.diagonal(n) += 1;
        return -log_determinant(a_, c_.NOISE_FLOOR) > margin + chance(n_ - p_.K, freedom_);
    }

    // Whether the whole residual is. It is asked only where few antennas are spare.
    bool in_residual(int s, const Channel& channel, const Soft& soft, const Noise& noise) {
        const int freedom = p_.Tt + p_.Td - p_.K;
        if (!few_spare_ || freedom < 2 * p_.N) return false;
        const Matrix residual = residual_.first(p_.Td), h = channel.h[s];
        subtract(residual, p_.yd[s], h, soft.mean[s]);
        multiply(wide_, soft.spread[s], channel.adjoint[s]);
        multiply(square_, h, wide_);
        correlate(square_, residual, residual);
        take_weights(noise, true);
        weigh(s, square_, noise, freedom, square_);
        const float scale = 1 / mean_eigenvalue(square_, p_.N);
        for (int n = 0; n < p_.N; ++n) scale_row(square_, n, scale);
        const float statistic = -log_determinant(square_, c_.NOISE_FLOOR);
        return statistic > c_.RESIDUAL_COLOUR + chance(p_.N, freedom);
    }

    // tr(G²) / tr(G)² for G = Hᴴ H, over its usual value in Rayleigh fading.
    float concentration(int s, const Channel& channel) {
        multiply(gram_, channel.adjoint[s], channel.h[s]);
        float squares = 0, trace = 0;
        for (int k = 0; k < p_.K; ++k) squares += gram_.energy(k), trace += gram_.diagonal(k);
        return squares / (square(trace) + 1e-30f) * (p_.N * p_.K + 1) / (p_.N + p_.K);
    }

private:
    const Problem& p_;
    const Constants& c_ = p_.constants;
    const int freedom_ = p_.Tt + p_.job.data_len - p_.K;
    const int n_ =
        min(p_.N, p_.K + min(clamp<int>(p_.K, c_.MIN_TESTED, c_.MAX_TESTED), freedom_ / 2));
    Buffer<bool> measured_{p_.S};
    Matrices covariance_{n_, n_, p_.S}, a_{n_, n_}, b_{n_, n_}, projector_{n_, n_};
    Matrices h_{n_, p_.K}, adjoint_{p_.K, n_}, filter_{p_.K, n_}, gram_{p_.K, p_.K};
    const bool few_spare_ = p_.N - p_.K <= c_.FEW_SPARE;
    Matrices residual_{p_.N, p_.job.data_len, few_spare_};
    Matrices wide_{p_.K, p_.N, few_spare_}, square_{p_.N, p_.N, few_spare_};

    Buffer<float> root_{p_.N};  // of each antenna's weight

    void take_weights(const Noise& noise, bool weighted) {
        for (int n = 0; n < p_.N; n += LANES)
            store(&root_[n], weighted ? sqrt(load(&noise.weight[n])) : splat(1));
    }

    // To antennas of equal noise. A dead one is given the others' noise.
    void weigh(int s, Matrix sums, const Noise& noise, int freedom, Matrix out) const {
        out.fill([&](int r, int c) { return sums.get(r, c) * (load(&root_[c]) * root_[r]); });
        for (int n = 0; n < out.rows; ++n) {
            const bool dead = p_.energy[s][n] <= c_.DEAD_ANTENNA * freedom;
            out.diagonal(n) += freedom * (dead ? noise.variance[s] : p_.min_noise);
        }
    }

    static float mean_eigenvalue(Matrix a, int rank) {
        float trace = 1e-20f;
        for (int n = 0; n < a.rows; ++n) trace += a.diagonal(n);
        return trace / rank;
    }

    float chance(int dimensions, int freedom) const {
        const float degrees = square(dimensions) - 1;
        const float rarity = c_.FALSE_ALARM_NATS + __builtin_logf(p_.S);
        return (degrees / 2 + __builtin_sqrtf(degrees * rarity) + rarity) /
               (freedom - dimensions / 3.f);
    }
};

}  // namespace
