// The noise fit: a variance for each antenna, and each transmitter's distortion.
// The reference is _stages/noise.py.
#pragma once

#include "linear.h"

namespace {

// The users whose distortion has met its limit.
int capped(const Problem& p, const Noise& noise) {
    int count = 0;
    for (int k = 0; k < p.K; ++k) count += noise.distortion[k] >= p.constants.MAX_DISTORTION;
    return count;
}

class NoiseEstimator {
public:
    explicit NoiseEstimator(const Problem& p) : p_(p) {}

    // Above the truth, so that decisions harden as the estimate falls. With `shared`, the weights
    // and the distortion start anew too.
    void first(bool shared, Noise& out) {
        const float usual =
            c_.FIRST_NOISE * __builtin_powf(square(p_.axis.step) / 2, c_.FIRST_NOISE_EXPONENT);
        for (int s : p_.all) {
            const float hint = p_.noise_given ? p_.noise[s] : zero_forcing_noise(s);
            out.variance[s] = max(p_.noise[s], min(usual, c_.FIRST_NOISE_MARGIN * hint));
        }
        if (!shared) return;
        for (int n = 0; n < p_.N; ++n) out.weight[n] = 1;
        out.distortion.clear();
        out.distorted = false;
    }

    // Measures each subcarrier's variance, and with `shared` the weights and the distortion too.
    void refit(const Subcarriers& which, const Channel& channel, const Soft& soft, bool shared,
               Noise& noise) {
        if (noise.distorted)
            separate_distortion(which, channel, soft, shared, noise);
        else
            for (int s : which) antenna_noise(s, channel, soft, noise);
        if (shared && !p_.noise_given) weigh_antennas(which, noise);
        for (int s : which) noise.variance[s] = max(mean(s, noise), p_.noise[s]);
    }

private:
    const Problem& p_;
    const Constants& c_ = p_.constants;
    Table by_antenna_{p_.S, p_.N};  // σ_n²
    Buffer<float> total_{p_.N}, live_{p_.N};
    SymbolFilter filter_{p_};
    ChannelFit fit_{p_};
    Matrices h_{p_.N, p_.K}, wide_{p_.K, p_.N}, square_{p_.K, p_.K};
    Matrices probed_{1, min(p_.Td, int(c_.PROBE_LEN))};

    // The noise that the scatter about the lattice shows, for the user that zero-forcing on the
    // pilots' channel serves best. It is right at high SNR, and too low elsewhere.
    float zero_forcing_noise(int s) {
        if (p_.N < p_.K || p_.Td < c_.MIN_PROBE_LEN) return 1;
        const ChannelMatrix channel{h_, wide_};
        fit_.run(s, channel, c_.NOISE_FLOOR);
        filter_.design(channel, 0);
        int best = 0;
        float least = HUGE_COST;
        for (int k = 0; k < p_.K; ++k) {
            const float enhancement = filter_.w.energy(k);
            if (filter_.gain(channel, k) > c_.MIN_PROBE_GAIN && enhancement < least)
                best = k, least = enhancement;
        }
        if (least == HUGE_COST) return 1;
        const int length = min(p_.Td, probed_.cols);
        multiply(probed_.first(length), filter_.w.only_row(best), p_.yd[s]);
        const auto miss = [axis = p_.axis](vf x) {
            const vf steps = clamp((x + axis.top) / axis.step, splat(-1e3f), splat(1e3f));
            return square(steps - nearest_integer(steps));
        };
        vf total{};
        for (int t = 0; t < length; t += LANES) {
            const cv x = p_.still(probed_.get(0, t), best, t);
            total += (miss(x.re) + (p_.axes == 2 ? miss(x.im) : vf{})) * before(t, length);
        }
        return sum(total) / (length * p_.axes) * square(p_.axis.step) / least;
    }

    // The most is absorbed on the antennas that the symbols' errors reach most.
    void antenna_noise(int s, const Channel& channel, const Soft& soft, const Noise& noise) {
        float* out = by_antenna_[s];
        multiply(wide_, soft.spread[s], channel.adjoint[s]);
        dot_columns(wide_, channel.adjoint[s], out);
        const auto reach = [&](int n) { return max(load(out + n) * load(&noise.weight[n]), vf{}); };
        vf total{};
        for (int n = 0; n < p_.N; n += LANES) total += reach(n);
        const float scale = soft.absorbed[s] / (sum(total) / p_.N + 1e-20f);
        for (int n = 0; n < p_.N; n += LANES) {
            const vf kept = 1 - min(reach(n) * scale, splat(c_.MAX_ANTENNA_ABSORBED));
            store(out + n, load(channel.residual[s] + n) / (channel.freedom[s] * kept));
        }
    }

    // Distortion lies along the users' channels; what is left beside them is the antennas' noise.
    void separate_distortion(const Subcarriers& which, const Channel& channel, const Soft& soft,
                             bool shared, Noise& noise) {
        const Matrices residual(p_.N, p_.Td), along(p_.K, p_.Td);  // few frames need these
        const Buffer<float> excess(p_.K), all_trust(p_.K);
        for (int s : which) {
            const Matrix adjoint = channel.adjoint[s], h = channel.h[s], mean = soft.mean[s];
            wide_.fill([&](int k, int n) { return adjoint.get(k, n) * load(&noise.weight[n]); });
            multiply(square_, wide_, h);
            for (int k = 0; k < p_.K; ++k)
                filter_.rho[k] = max(c_.DISTORTION_RIDGE * noise.variance[s], p_.min_noise);
            filter_.solve(wide_, square_, square_);
            subtract(residual, p_.yd[s], h, mean);
            multiply(along, filter_.w, residual);

            const float scale = (1 + channel.leave_one_out[s]) / p_.Td;
            for (int k = 0; k < p_.K; ++k) {
                const float from_noise = noise.variance[s] * square_.diagonal(k);
                const float trust = 1 / square(c_.TYPICAL_DISTORTION + from_noise);
                const float error = along.energy(k) * scale + soft.spread[s].diagonal(k) / p_.Td;
                excess[k] += trust * (error - from_noise);
                all_trust[k] += trust;
            }

            along.fill([&](int k, int t) { return along.get(k, t) + mean.get(k, t); });
            subtract(residual, p_.yd[s], h, along);
            float* out = by_antenna_[s];
            dot_columns(filter_.w, adjoint, out);
            for (int n = 0; n < p_.N; ++n)
                out[n] =
                    max(residual.energy(n) * scale / max(1 - out[n], c_.MIN_SPARE_SHARE), 1e-12f);
        }
        for (int k = 0; k < p_.K && shared; ++k)
            noise.distortion[k] = clamp(excess[k] / all_trust[k], 0.f, c_.MAX_DISTORTION);
    }

    float freedom() const { return p_.Tt + p_.Td - p_.K; }

    // 1 for the antennas from n that are not dead, and else 0.
    INLINE vf alive(int s, int n) const {
        return load(p_.energy[s] + n) > c_.DEAD_ANTENNA * freedom() ? splat(1) : vf{};
    }

    float mean(int s, const Noise& noise) const {
        vf total{}, antennas{};
        for (int n = 0; n < p_.N; n += LANES) {
            total += load(by_antenna_[s] + n) * load(&noise.weight[n]) * alive(s, n);
            antennas += alive(s, n);
        }
        return max(sum(total) / max(sum(antennas), 1.f), c_.NOISE_FLOOR);
    }

    // Believes the antennas' differences so far as they exceed chance.
    void weigh_antennas(const Subcarriers& which, Noise& noise) {
        total_.clear();
        live_.clear();
        for (int s : which) {
            const float scale = 1 / mean(s, noise);
            for (int n = 0; n < p_.N; n += LANES) {
                store(&total_[n],
                      load(&total_[n]) + load(by_antenna_[s] + n) * scale * alive(s, n));
                store(&live_[n], load(&live_[n]) + alive(s, n));
            }
        }
        vf total{}, squares{}, antennas{};
        for (int n = 0; n < p_.N; n += LANES) {
            const vf carriers = load(&live_[n]);
            const vf logarithm = carriers > 0 ? log(load(&total_[n]) / carriers) : vf{};
            store(&total_[n], logarithm);
            total += logarithm, squares += square(logarithm), antennas += min(carriers, splat(1));
        }
        const float count = max(sum(antennas), 1.f), mean = sum(total) / count;
        const float scatter = max(sum(squares) / count - square(mean), 1e-9f);
        const float chance = c_.ANTENNA_SPREAD + c_.ANTENNA_CHANCE / (freedom() * which.count());
        const float shrinkage = max(0.f, 1 - chance / scatter);
        for (int n = 0; n < p_.N; ++n)
            noise.weight[n] =
                shrinkage && live_[n] ? __builtin_expf(shrinkage * (mean - total_[n])) : 1;
    }
};

}  // namespace
