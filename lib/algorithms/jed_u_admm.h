// JED-U-ADMM, from its table of parameters. The reference is _algorithms/jed_u_admm.py.
#pragma once

#include "workspace.h"

namespace {

// The layout of `Parameters.table()` in _models/parameters.py: a Network, then each Layer.
struct Network {
    float adaptive, first_gamma, first_noise;
};

struct Layer {
    float rho, theta, alpha, gamma, debias, damping, memory, floor, spread, tracking, trust;
};

// The activation: one tanh between each two levels.
struct Staircase {
    int edges;
    float half_step, theta, scale = 1 / (half_step * theta);

    Staircase(const Axis& axis, float theta)
        : edges(axis.count - 1), half_step(axis.step / 2), theta(theta) {}

    // Adds θ times the slope to `bend`.
    INLINE vf operator()(vf x, vf& bend) const {
        vf total{};
        const auto add = [&](float edge) {
            const vf step = tanh((x - edge) * scale);
            total += step;
            bend += 1 - step * step;
        };
        if (edges == 1)
            add(0);
        else
            for (int i = 1 - edges; i < edges; i += 2) add(i * half_step);
        return total * half_step;
    }

    // Sets user k's row of z from that of x, and returns the mean slope.
    float apply(const Problem& p, Matrix x, Matrix z, int k) const {
        const Staircase stairs = *this;
        const int length = p.Td;
        vf total{};
        if (edges == 1 && p.axes == 2 && !p.turning)  // the commonest case, free of branches
            along(length, [&](int t, auto inside) __attribute__((always_inline)) {
                const cv scaled = x.get(k, t) * stairs.scale,
                         step{tanh(scaled.re), tanh(scaled.im)};
                z.put(k, t, step * stairs.half_step);
                total += (2 - step.norm()) * inside;
            });
        else
            along(length, [&](int t, auto inside) __attribute__((always_inline)) {
                vf bend{};
                const auto activate = [&](vf part) { return stairs(part, bend); };
                z.put(k, t, p.on_axes(activate, x.get(k, t), k, t) * inside);
                total += bend * inside;
            });
        return max(sum(total), 0.f) / (2 * length * theta);
    }
};

class Unfolded {
public:
    Unfolded(Workspace& w, int s, Belief& b) : w_(w), s_(s), b_(b) {}

    void run() {
        for (int n = 0; n < p_.N; ++n) energy_ += p_.energy[s_][n];
        const float noise = network_.adaptive ? adaptive() : algorithm_3();
        if (!noise_known_) noise_ = noise;
        measure_variance(p_, s_, b_.channel, b_.noise, b_.cavity);
    }

private:
    Workspace& w_;
    const int s_;
    Belief& b_;
    const Problem& p_ = w_.p;
    const Constants& c_ = p_.constants;
    const Axis axis_ = p_.axis;
    const ChannelMatrix channel_ = b_.channel[s_];
    const Matrix y_ = p_.yd[s_], x_ = b_.cavity.mean[s_];
    float& noise_ = b_.noise.variance[s_];
    const Network& network_ = *reinterpret_cast<const Network*>(p_.job.parameters);
    const Layer* const first_ = reinterpret_cast<const Layer*>(&network_ + 1);
    const Layer* const last_ = first_ + p_.job.iterations - 1;
    const bool noise_known_ = p_.noise_given || p_.job.track_phase;
    double energy_ = 0;
    Buffer<float> explained_{p_.N};

    // Each form returns its estimate of the noise.

    float algorithm_3() {
        const Problem& p = p_;
        const Matrix x = x_, dual = w_.dual, near = w_.near;
        w_.fit.run(s_, channel_, network_.first_gamma);
        dual.zero();
        for (const Layer* layer = first_; layer <= last_; ++layer) {
            w_.filter.design(channel_, layer->rho);
            w_.filter.apply(y_, layer == first_ ? nullptr : &near, Store{x});
            const Staircase stairs(axis_, layer->theta);
            const auto activate = [=](vf part) {
                vf unused{};
                return stairs(part, unused);
            };
            if (layer < last_)
                near.fill([=, &p, alpha = layer->alpha](int k, int t) {
                    const cv fitted = x.get(k, t), old = dual.get(k, t);
                    const cv z = p.on_axes(activate, fitted + old, k, t) * before(t, p.Td);
                    const cv next = old + (fitted - z) * alpha;
                    dual.put(k, t, next);
                    return z - next;
                });
            w_.fit.run(s_, channel_, layer->gamma, &x);
        }
        if (noise_known_) return noise_;
        const auto decide = [axis = axis_](vf part) { return axis.decide(part); };
        near.fill(
            [&](int k, int t) { return p.on_axes(decide, x.get(k, t), k, t) * before(t, p.Td); });
        w_.fit.correlate_with(s_, &near);
        return residual();
    }

    float adaptive() {
        const int K = p_.K, Td = p_.Td;
        const Matrix x = x_, z = w_.dual, near = w_.near;
        const Matrix spread = w_.spread;
        SymbolFilter& filter = w_.filter;
        alignas(64) float variance[MAX_USERS], error[MAX_USERS], size[MAX_USERS], column[MAX_USERS];
        for (int k = 0; k < round_up(K, LANES); ++k) variance[k] = 1, column[k] = 0;

        w_.fit.run(s_, channel_, c_.NETWORK_MIN_RHO);
        float excess = 1;
        for (int k = 0; k < K; ++k) excess += w_.fit.inverse.diagonal(k);
        float noise = noise_known_ ? excess * noise_ : first_noise(), left = noise;
        const float ceiling = c_.NETWORK_NOISE_CEILING * noise;
        w_.fit.run(s_, channel_, network_.first_gamma * K * noise / excess);
        near.zero();
        for (const Layer* layer = first_; layer <= last_; ++layer) {
            // Step 1, with the undoing of the prior's pull folded into the filter.
            for (int k = 0; k < K; ++k)
                filter.rho[k] = max(layer->rho * noise / variance[k], c_.NETWORK_MIN_RHO);
            filter.design(channel_);
            spread.copy(filter.b);
            for (int k = 0; k < K; ++k) {
                const float pull =
                    clamp(filter.b.diagonal(k), c_.NETWORK_MIN_PULL, c_.NETWORK_MAX_PULL);
                const float odds = pull / (1 - pull), boost = 1 + layer->debias * odds;
                filter.b.diagonal(k) -= 1;
                scale_row(filter.w, k, boost);
                scale_row(filter.b, k, boost);
                filter.b.diagonal(k) += 1;
                error[k] = layer->theta * variance[k] * odds;
                size[k] = layer->spread * Td * filter.rho[k] / pull;
            }
            w_.filter.apply(y_, layer == first_ ? nullptr : &near, Store{x});

            // Steps 2 and 3, a row at a time so that it is still in the cache.
            for (int k = 0; k < K; ++k) {
                error[k] = max(error[k], c_.NETWORK_SCATTER_WEIGHT * scatter(p_, x, k));
                const Staircase stairs(axis_, 2 * error[k] / square(axis_.step));
                const float slope = stairs.apply(p_, x, z, k);
                size[k] = __builtin_sqrtf(size[k] * error[k] * slope);
                column[k] = size[k] / filter.rho[k];
                if (layer == last_) continue;
                const float onsager =
                    min(slope, c_.NETWORK_MAX_SLOPE) / (1 - min(slope, c_.NETWORK_MAX_SLOPE));
                const float keep = layer->damping, push = (1 - keep) * layer->alpha * onsager;
                for (int t = 0; t < Td; t += LANES) {
                    const cv added = z.get(k, t) * (1 - keep + push) - x.get(k, t) * push;
                    near.put(k, t, near.get(k, t) * keep + added);
                }
                const float fresh = max(error[k] * (onsager + layer->floor), c_.NOISE_FLOOR);
                variance[k] =
                    toward(min(fresh, c_.NETWORK_MAX_VARIANCE), variance[k], layer->memory);
            }

            // Step 4.
            spread.fill(
                [&](int k, int j) { return spread.get(k, j) * (load(column + j) * size[k]); });
            w_.fit.run(s_, channel_, layer->gamma * K * noise, &z, &spread);

            left = residual();
            noise = toward(noise, left, layer->tracking);
            noise = noise_known_ ? toward(noise, noise_, layer->trust) : min(noise, ceiling);
        }
        return left;
    }

    // Moves the network's guess toward the likeliest noise, for Gaussian symbols.
    float first_noise() {
        const int length = min(p_.Td, int(c_.NETWORK_PROBE_LEN));
        const Matrix x = w_.near.first(length);
        const Matrices left(p_.N, length);
        float noise = network_.first_noise;
        for (int i = 0; i < c_.NETWORK_PROBES; ++i) {
            w_.filter.design(channel_, noise);
            multiply(x, w_.filter.w, y_);
            subtract(left, y_, channel_.h, x);
            float energy = 0, freedom = -p_.K;
            for (int n = 0; n < p_.N; ++n) {
                energy += left.energy(n);
                freedom += min(y_.first(length).energy(n) / (length * noise), 1.f);
            }
            for (int k = 0; k < p_.K; ++k) freedom += w_.filter.b.diagonal(k);
            noise = max((energy + noise) / (max(freedom, 0.f) * length + 1), c_.NETWORK_MIN_RHO);
        }
        return noise;
    }

    // Moves a share of the way, in logarithms.
    static float toward(float from, float to, float share) {
        return from * __builtin_powf(to / from, share);
    }

    // The noise variance that Y − H X shows, for the symbols that the channel fit holds.
    float residual() {
        w_.fit.explained(channel_, explained_.data());
        double left = energy_;
        for (int n = 0; n < p_.N; ++n) left -= explained_[n];
        return max<float>(left / (double(p_.N) * (p_.Tt + p_.Td - p_.K)), c_.NOISE_FLOOR);
    }
};

void jed_u_admm(Workspace& w, int s, Belief& b) { Unfolded(w, s, b).run(); }

}  // namespace
