// Detects a tile's data against the channel that its coefficients give.
// The reference is _varying/detect.py.
#pragma once

#include "element_search.h"
#include "expansion.h"

namespace {

class TileDetector {
public:
    TileDetector(const Tile& tile, const Alphabet& p) : t_(tile), p_(p) {}

    void run() {
        read_matrix(t_.own(job_.coefficients, int64_t(2) * coefficients_.rows * t_.L),
                    coefficients_);
        for (int first = 0; first < t_.B; first += Expansion::CHUNK) {
            expansion_.expand_columns(coefficients_, first);
            for (int c = 0; c < expansion_.width(first); c += LANES) {
                for (int a = 0; a < t_.A; ++a) detect(a, c, first + c);
                const int b = first + c, next = b + LANES;
                if (job_.scatter && (next == t_.B || t_.group_of(next) != t_.group_of(b)))
                    write_scatter(b), scatter_.clear();
            }
        }
        if (search_) search_->flush();
    }

private:
    const Tile& t_;
    const Alphabet& p_;
    const VaryingJob& job_ = t_.job;
    const int N = t_.N, K = t_.K;
    Expansion expansion_{t_};
    Matrices coefficients_{K * N * t_.D, t_.L};
    ElementDetector d_{t_, p_};
    const MaxLog max_log_{p_};
    Optional<ElementSearch> search_{p_.paths > 0, t_, p_, max_log_};
    Buffer<cv> residual_{N}, scatter_{job_.scatter ? N * N : 0};

    // Row a, from column b, which is column c of the chunk.
    void detect(int a, int c, int b) {
        const int e = a * t_.B + b;
        const int64_t listed = t_.place * t_.size + e;
        const vf weight = t_.weight(e);
        expansion_.expand_row(a, c, d_.h.data());
        for (int k = 0; k < K && job_.rotation; ++k)
            for (int n = 0; n < N; ++n) d_.h[k * N + n] = t_.turned(d_.h[k * N + n], k, e);
        for (int n = 0; n < N; ++n) d_.y[n] = t_.y(n, e);
        d_.leave_out(e, load_unaligned(job_.leave_one_out + listed));

        const vi is_data = t_.is_data(e);
        const bool detecting = job_.iterations && any(is_data);
        d_.set_noise(b, weight);
        vf absorbed = detecting ? d_.run(e, weight, job_.iterations) : vf{};
        const vf misfit = d_.measure(e, b, weight, residual_.data(), absorbed);
        store_unaligned(job_.misfit + listed, misfit);
        store_unaligned(job_.absorbed + listed, absorbed);
        for (int n = 0; n < N && job_.residual; ++n)
            store_pairs(job_.residual + 2 * ((t_.place * N + n) * t_.size + e), residual_[n]);
        if (job_.scatter) add_scatter(e, weight, detecting);
        if (!detecting) return;
        if (job_.llr) demap(e);
        if (search_) search_->add(d_, e, is_data & in_doubt(misfit));
    }

    // Whether a decision has a close rival, or the means fit worse than the truth would.
    INLINE vi in_doubt(vf misfit) const {
        vi doubt = misfit > N + p_.constants.MISFIT_SIGMAS * __builtin_sqrtf(N);
        for (int a = 0; a < p_.axes * p_.K; ++a)
            doubt |=
                p_.axis.choose(d_.cavity.mean[a], d_.cavity.precision[a], d_.v.prior(a)).margin <
                p_.constants.SURE_ELEMENT_LLR;
        return doubt;
    }

    void demap(int e) const {
        const int width = p_.width;
        for (int k = 0; k < p_.K; ++k) {
            vf cost[2][MAX_LEVELS], llr[MAX_BITS], error{};
            for (int part = 0, a = p_.axes * k; part < p_.axes; ++part, ++a) {
                const vf x = d_.cavity.mean[a],
                         precision = d_.cavity.precision[a] * job_.confidence;
                for (int i = 0; i < p_.axis.count; ++i)
                    cost[part][i] = (p_.axis.levels[i] - 2 * x) * (p_.axis.levels[i] * precision);
                error += 1 / (float(p_.axes) * d_.cavity.precision[a]);
            }
            max_log_.run(cost[0], cost[1], p_.has_prior ? &d_.prior_llr[k * width] : nullptr, llr);
            const int64_t at = t_.at(K, k, e);
            store_pairs(job_.equalized + 2 * at, d_.v.join(d_.cavity.mean.data(), k));
            store_unaligned(job_.error + at, error);
            if (width == 2)
                store_pairs(job_.llr + 2 * at, {llr[0], llr[1]});
            else
                for (int bit = 0; bit < width; ++bit)
                    for (int lane = 0; lane < LANES; ++lane)
                        job_.llr[(at + lane) * width + bit] = llr[bit][lane];
        }
    }

    // r rᴴ, and along each user's channel the noise that its mean has absorbed.
    void add_scatter(int e, vf weight, bool detected) {
        const auto add = [&](const cv* x, vf factor) {
            for (int n = 0; n < N; ++n) {
                const cv scaled = x[n] * factor;
                for (int m = 0; m <= n; ++m)
                    scatter_[n * N + m] = add_inner(scatter_[n * N + m], x[m], scaled);
            }
        };
        add(residual_.data(), weight);
        for (int k = p_.K; k < K; ++k) {
            vf strength{};
            for (int n = 0; n < N; ++n) strength += d_.h[k * N + n].norm();
            add(&d_.h[k * N], (1 - t_.variance(k, e)) * weight / (weight * strength + 1));
        }
        for (int k = 0; k < p_.K && detected; ++k) {
            const vf strength = d_.ldl.gram.diagonal(k);
            const vf slope = min(t_.variance(k, e) * strength, splat(1));
            add(&d_.h[k * N], slope * weight / (strength + 1));
        }
    }

    void write_scatter(int b) const {
        for (int n = 0; n < N; ++n)
            for (int m = 0; m <= n; ++m) {
                const auto at = [&](int r, int c) {
                    return job_.scatter +
                           2 * (((t_.place * N + r) * N + c) * t_.groups + t_.group_of(b));
                };
                const cv x = scatter_[n * N + m];
                if (job_.group == 1) {
                    store_pairs(at(m, n), x.conj()), store_pairs(at(n, m), x);
                } else {
                    at(m, n)[0] = at(n, m)[0] = sum(x.re);
                    at(m, n)[1] = -(at(n, m)[1] = sum(x.im));
                }
            }
    }
};

}  // namespace
