// The noise model's low-rank part: interferers. The reference is _stages/interference.py.
#pragma once

#include "../math/eigen.h"
#include "linear.h"
#include "posterior.h"

namespace {

// The covariance floor × U diag(ratio) Uᴴ of each subcarrier, at the scale of `Originals`.
struct Interference {
    const Problem& p;
    Matrices basis{p.N, p.N, p.S};  // Uᴴ; only the first `rank` rows mean anything
    Table ratio{p.S, p.N};
    Buffer<int> rank{p.S};
    Buffer<float> floor{p.S}, cost{p.S}, colour{p.S};

    void take(int s, const Interference& from, int there) {
        basis[s].copy(from.basis[there]);
        for (int n = 0; n < p.N; ++n) ratio[s][n] = from.ratio[there][n];
        rank[s] = from.rank[there], floor[s] = from.floor[there], cost[s] = from.cost[there];
        colour[s] = from.colour[there];
    }
};

// The samples as they were before any nulling, at unit power.
class Originals {
    const Problem& p_;
    const int offset_ = round_up(p_.job.data_len, LANES);

public:
    const int length = p_.Tt + p_.job.data_len;
    Matrices y{p_.N, offset_ + p_.Tt, p_.S};  // the data, zeros up to a whole vector, the pilots
    Buffer<float> gain{p_.S}, noise{p_.S};    // as the problem's were
    Table alive{p_.S, p_.N};                  // 0 for a dead antenna, and else 1
    Buffer<int> live{p_.S};                   // their sum

    explicit Originals(const Problem& p) : p_(p) {}

    Matrix data(Matrix both) const { return both.first(p_.job.data_len); }
    Matrix pilots(Matrix both) const { return both.from_column(offset_); }

    void keep() {
        for (int s : p_.all) {
            data(y[s]).copy(p_.yd[s]);
            pilots(y[s]).copy(p_.yt[s]);
            gain[s] = p_.gain[s][0], noise[s] = p_.noise[s], live[s] = 0;
            for (int n = 0; n < p_.N; ++n)
                live[s] += alive[s][n] = p_.energy[s][n] > p_.constants.DEAD_ANTENNA * length;
        }
    }

    // out = y − h [data | pilots]
    void residual(int s, Matrix h, Matrix xd, Matrix out) const {
        subtract(data(out), data(y[s]), h, xd);
        subtract(pilots(out), pilots(y[s]), h, p_.xt);
    }
};

// How many of the `live` largest eigenvalues stand out from the rest; at most `most`.
int spikes(const Constants& c, const float* values, int live, float freedom, int most) {
    float rest = values[live - 1];
    int rank = live - 1;
    for (int bulk = 2; bulk <= live; ++bulk) {
        const float largest = values[live - bulk];
        const float edge =
            square(1 + c.SPIKE_WIDTH * __builtin_sqrtf(bulk / freedom)) * c.SPIKE_MARGIN;
        if (largest * (bulk - 1) <= rest * edge) rank = live - bulk;
        rest += largest;
    }
    return clamp(most, 0, rank);
}

class InterferenceEstimator {
    const Problem& p_;
    const Constants& c_ = p_.constants;

public:
    Originals originals{p_};
    Interference model{p_};  // that the problem's samples are whitened by

    explicit InterferenceEstimator(const Problem& p) : p_(p) {}

    // Takes the frame as it is: with no interferer.
    void begin() {
        originals.keep();
        model.rank.clear();
        model.floor.clear();
    }

    // Fits subcarrier s of `out` to a covariance measured on `freedom` samples, which is spoilt.
    void fit(int s, Matrix covariance, float freedom, int most, Interference& out) const {
        float* values = out.ratio[s];
        diagonalise(covariance, values);
        out.basis[s].copy(covariance);
        const int live = max(originals.live[s], 1);
        const float least = c_.NOISE_FLOOR * max(values[0], 1.f);
        for (int n = 0; n < p_.N; ++n) values[n] = max(values[n], least);
        const int rank = out.rank[s] = spikes(c_, values, live, freedom, most);
        float floor = 0;
        for (int n = rank; n < live; ++n) floor += values[n] / (live - rank);
        out.floor[s] = floor;
        out.cost[s] = live * (__builtin_logf(floor) + c_.RANK_COST * rank / freedom);
        for (int n = 0; n < p_.N; ++n) {
            values[n] = n < rank ? values[n] / floor : 1;
            if (n < rank) out.cost[s] += __builtin_logf(values[n]);
        }
    }

    // Fits subcarrier s of `out` to the residual. Leaves H, for the original samples, in `h`.
    void measure(int s, const Channel& channel, const Soft& soft, Interference& out) {
        original_channel(s, channel, h);
        originals.residual(s, h, soft.mean[s], residual_);
        adjoint_.adjoint_of(h);
        multiply(wide_, soft.spread[s], adjoint_);
        for (int k = 0; k < p_.K; ++k) scale_row(wide_, k, c_.SPREAD_SHARE);
        multiply(square_, h, wide_);
        correlate(square_, residual_, residual_);
        for (int n = 0; n < p_.N; ++n) scale_row(square_, n, 1 / channel.freedom[s]);
        float independent = 0;
        for (int n = 0; n < p_.N; ++n)
            if (originals.alive[s][n])
                independent += __builtin_logf(max(square_.diagonal(n), c_.NOISE_FLOOR));
        fit(s, square_, originals.length - p_.K, originals.live[s] - p_.K, out);
        out.colour[s] = independent - out.cost[s];
        out.cost[s] -= c_.ABSORBED_COST * p_.N * __builtin_logf(1 - soft.absorbed[s]);
    }

    // The share of the interferers' power that lies beside the users' channels.
    float share_beside(int s, const Channel& channel) {
        original_channel(s, channel, h);
        adjoint_.adjoint_of(h);
        orthonormalise(adjoint_);
        float along = 0, all = 1e-20f;
        for (int j = 0; j < model.rank[s]; ++j) {
            const float excess = model.ratio[s][j] - 1;
            for (int k = 0; k < p_.K; ++k)
                along += excess * dot_rows(model.basis[s], j, adjoint_, k).norm();
            all += excess;
        }
        return 1 - along / all;
    }

    // The share of the data's residual, beyond chance, that a channel for each run would explain.
    float coherence(int s, const Channel& channel, const Soft& soft) {
        const int run = round_up((p_.Td - 1) / int(c_.COHERENCE_RUNS) + 1, 16);
        if (min(run, p_.Td) < c_.COHERENCE_LEN * p_.K) return 0;
        original_channel(s, channel, h);
        originals.residual(s, h, soft.mean[s], residual_);
        bool decided[MAX_USERS];
        for (int k = 0; k < p_.K; ++k)
            decided[k] = soft.mean[s].energy(k) >= c_.COHERENT_POWER * p_.Td;
        float explained = 0, all = 1e-30f;
        for (int t = 0; t < p_.Td; t += run) {
            const int length = min(run, p_.Td - t);
            const Matrix x = soft.mean[s].from_column(t).first(length);
            const Matrix left = residual_.from_column(t).first(length);
            wide_.zero();
            correlate(wide_, x, left);
            for (int k = 0; k < p_.K; ++k)
                if (decided[k]) explained += wide_.energy(k) / (x.energy(k) + 1e-20f);
            for (int n = 0; n < p_.N; ++n) all += left.energy(n);
        }
        const float chance = float(p_.K) / run;
        return (explained / all - chance) / (1 - chance);
    }

    // Measures the model anew, and takes the samples and the channel to it.
    void refit(const Subcarriers& which, const Soft& soft, Problem& p, Channel& channel) {
        for (int s : which) {
            measure(s, channel, soft, model);
            whiten(s, p);
            multiply(channel.h[s], square_, h);
            channel.adjoint[s].adjoint_of(channel.h[s]);
        }
    }

    // Whitens the samples by `model`, and scales them to unit power.
    void start(const Subcarriers& which, Problem& p) {
        for (int s : which) {
            for (int n = 0; n < p.N; ++n) p.gain[s][n] = originals.gain[s];
            whiten(s, p);
            float power = 0;
            for (int n = 0; n < p.N; ++n) power += p.energy[s][n] / (float(p.N) * originals.length);
            power = max(power, 1e-12f);
            for (int n = 0; n < p.N; ++n) p.amplify(s, n, 1 / __builtin_sqrtf(power));
            p.noise[s] = p.noise_given ? originals.noise[s] / power : originals.noise[s];
            p.correlate_pilots(s);
        }
    }

    // The loop starts above the noise that the model leaves.
    void raise_to_floor(Noise& noise) const {
        for (int s : p_.all) {
            const float floor = model.floor[s] * square(originals.gain[s] / p_.gain[s][0]);
            noise.variance[s] =
                max(noise.variance[s], min(c_.FLOOR_MARGIN * floor, c_.MAX_FIRST_NOISE));
        }
    }

    // H as the antennas see it, at the scale of the original samples.
    void original_channel(int s, const Channel& channel, Matrix out) {
        power_of_model(s, 0.5f);
        square_.fill([&](int r, int c) {
            return square_.get(r, c) * (load(p_.gain[s] + c) / originals.gain[s]);
        });
        multiply(out, square_, channel.h[s]);
    }

    // The interferers' power at an antenna, at the scale of the input.
    double power(int s) const {
        double total = 0;
        for (int j = 0; j < model.rank[s]; ++j) total += model.ratio[s][j] - 1;
        return total * model.floor[s] * square<double>(originals.gain[s]) / p_.N;
    }

    // And the users', which have lost about a share 1 / N of it to each null.
    double users_power(int s, double noise) const {
        double total = 0, kept = 0;
        for (int n = 0; n < p_.N; ++n) {
            total += p_.energy[s][n] * square<double>(p_.gain[s][n]) / originals.length - noise;
            kept += n < model.rank[s] ? 1 / model.ratio[s][n] : 1;
        }
        return total / kept;
    }

    Matrices h{p_.N, p_.K};

private:
    Matrices residual_{p_.N, originals.y.cols}, adjoint_{p_.K, p_.N}, wide_{p_.K, p_.N};
    Matrices square_{p_.N, p_.N};
    LongMultiplier multiplier_{p_.N, p_.N};

    // square_ = U diag(ratio^exponent) Uᴴ, for an exponent of ±1/2.
    void power_of_model(int s, float exponent) {
        const Matrix basis = model.basis[s];
        square_.zero();
        for (int n = 0; n < p_.N; ++n) square_.diagonal(n) = 1;
        for (int j = 0; j < model.rank[s]; ++j) {
            const float root = __builtin_sqrtf(model.ratio[s][j]);
            const float change = (exponent > 0 ? root : 1 / root) - 1;
            square_.fill([&](int r, int c) {
                return square_.get(r, c) + basis.get(j, c) * (basis.at(j, r).conj() * change);
            });
        }
    }

    // Keeps the gains, and leaves the matrix that it applied in `square_`.
    void whiten(int s, Problem& p) {
        power_of_model(s, -0.5f);
        for (int n = 0; n < p.N; ++n) scale_row(square_, n, originals.gain[s] / p.gain[s][n]);
        const Product product{square_, originals.data(originals.y[s])};
        multiplier_.run(&product, 1, p.Td, Store{p.yd[s]});
        multiply(p.yt[s], square_, originals.pilots(originals.y[s]));
        p.measure_power(s);
        p.correlate_pilots(s);
    }
};

}  // namespace
