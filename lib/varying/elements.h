// Expectation propagation on elements that each have a channel of their own, one in each lane.
// The reference is _varying/elements.py.
#pragma once

#include "../stages/prior.h"
#include "../stages/propagation.h"
#include "element_ldl.h"
#include "interferers.h"

namespace {

// User k's posterior variance, less what the other users' errors cancel at the antennas.
INLINE vf received_variance(const Alphabet& p, const Moments* axes, int k,
                            const AxisCavities& cavity, const ElementLdl& ldl) {
    vf total{};
    for (int part = 0; part < p.axes; ++part) {
        const vf kept = cavity.precision[p.axes * k + part] / (ldl.gram.diagonal(k) + 1e-20f);
        total += axes[part].variance * min(kept, splat(1));
    }
    return total;
}

class ElementDetector {
    const Tile& t_;
    const Alphabet& p_;

public:
    Buffer<cv> h{t_.K * t_.N}, y{t_.N};  // the input: h as turned, and y
    Elements v{p_};
    ElementLdl ldl{p_};  // only its `gram` is set
    AxisCavities cavity{p_};
    Buffer<vf> prior_llr{p_.has_prior * p_.K * p_.width};

    ElementDetector(const Tile& tile, const Alphabet& p) : t_(tile), p_(p) {}

    // y += factor × (y − H x), for the means that the elements have now.
    INLINE void leave_out(int e, vf factor) {
        find_residual(e, t_.K, residual_.data());
        for (int n = 0; n < t_.N; ++n) y[n] = y[n] + residual_[n] * factor;
    }

    // y − H x, for the means that the first `senders` have now.
    INLINE void find_residual(int e, int senders, cv* out) const {
        const int N = t_.N;
        for (int n = 0; n < N; ++n) out[n] = y[n];
        for (int k = 0; k < senders; ++k) {
            const cv x = t_.mean(k, e) * -1.f;
            for (int n = 0; n < N; ++n) out[n] = add_product(out[n], x, h[k * N + n]);
        }
    }

    // For elements from column b, once `h` is set.
    INLINE void set_noise(int b, vf weight) { precision_.set(&h[p_.K * t_.N], b, weight); }

    // Finds the cavities of the elements from e, and writes the data's posteriors.
    // Returns the antennas' worth of noise that the means have absorbed.
    vf run(int e, vf weight, int steps) {
        correlate(weight);
        if (p_.has_prior) read_priors(e);
        const float sure = p_.constants.SURE_ELEMENT * square(p_.axis.step);
        propagation_.run(ldl, v, steps, sure, cavity);

        const vi is_data = t_.is_data(e);
        vf absorbed{};
        for (int k = 0; k < p_.K; ++k) {
            Moments m[2] = {};
            for (int part = 0, a = p_.axes * k; part < p_.axes; ++part, ++a) {
                m[part] = p_.axis.posterior(cavity.mean[a], cavity.precision[a], v.prior(a));
                absorbed += m[part].variance * cavity.precision[a];
            }
            const int64_t at = t_.at(t_.K, k, e);
            store_pairs(t_.job.mean + 2 * at,
                        select(is_data, {m[0].mean, m[1].mean}, t_.mean(k, e)));
            const vf variance = received_variance(p_, m, k, cavity, ldl);
            store_unaligned(t_.job.variance + at, is_data ? variance : vf{});
        }
        return is_data ? min(absorbed, splat(p_.constants.MAX_ELEMENT_ABSORBED * t_.N)) : vf{};
    }

    // Sets the residual r, once it has written the interferers' posteriors, which add to
    // `absorbed`. Returns weight × rᴴ Q r.
    INLINE vf measure(int e, int b, vf weight, cv* residual, vf& absorbed) {
        find_residual(e, p_.K, residual);
        for (int k = p_.K; k < t_.K; ++k) {
            const cv *g = &h[k * t_.N], *weighed = precision_.times(g, weighed_.data());
            const vf gain = clamp(weight * precision_.inner(g, weighed).re, vf{}, splat(1));
            const int64_t at = t_.at(t_.K, k, e);
            store_pairs(t_.job.mean + 2 * at, precision_.inner(weighed, residual) * weight);
            store_unaligned(t_.job.variance + at, 1 - gain);
            absorbed += gain;
        }
        if (t_.K > p_.K) find_residual(e, t_.K, residual);
        const cv* weighed = residual;
        if (t_.job.precision) t_.weigh(residual, 1, b, weighed_.data()), weighed = weighed_.data();
        return weight * precision_.inner(residual, weighed).re;
    }

private:
    Propagation<ElementLdl, Elements> propagation_{p_};
    ElementPrecision precision_{t_};
    Buffer<cv> weighed_{t_.N}, residual_{t_.N};

    // G and M y, over the noise.
    INLINE void correlate(vf weight) {
        const int N = t_.N;
        for (int k = 0; k < p_.K; ++k) {
            const cv* own = precision_.times(&h[k * N], weighed_.data());
            // Two at a time, which share their loads. Column k + 1 stands for y.
            for (int j = 0; j <= k + 1; j += 2) {
                const cv *first = j <= k ? &h[j * N] : y.data(),
                         *second = j < k ? &h[(j + 1) * N] : y.data();
                cv total[2] = {};
                for (int n = 0; n < N; ++n) {
                    total[0] = add_inner(total[0], own[n], first[n]);
                    total[1] = add_inner(total[1], own[n], second[n]);
                }
                UNROLL for (int i = 0; i < 2; ++i) {
                    const cv entry = total[i] * weight;
                    if (j + i > k)
                        v.matched[k] = entry;
                    else
                        ldl.gram(j + i, k) = entry.conj(), ldl.gram(k, j + i) = entry;
                }
            }
            ldl.gram(k, k).im = vf{};
        }
    }

    void read_priors(int e) {
        const int width = p_.width;
        const vf limit = splat(p_.constants.LLR_LIMIT);
        for (int k = 0; k < p_.K; ++k) {
            const float* from = t_.job.prior + t_.at(t_.K, k, e) * width;
            vf* llr = &prior_llr[k * width];
            for (int bit = 0; bit < width; ++bit) {
                vf each;
                for (int lane = 0; lane < LANES; ++lane) each[lane] = from[lane * width + bit];
                llr[bit] = clamp(each, -limit, limit);
            }
            level_costs(p_, llr, v.prior(p_.axes * k), v.prior(p_.axes * k + p_.axes - 1));
        }
    }
};

}  // namespace
