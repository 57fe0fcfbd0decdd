// Expectation propagation on single vectors, one in each lane, with a site for each axis of each
// symbol. The reference is _stages/propagation.py.
#pragma once

#include "ldl.h"
#include "vectors.h"

namespace {

template <class Ldl, class V> class Propagation {
public:
    explicit Propagation(const Alphabet& p) : p_(p) {}

    // A vector takes no more steps once its posterior variances sum to less than `sure`.
    void run(const Ldl& ldl, const V& v, int steps, float sure, AxisCavities& out) {
        const Constants& c = p_.constants;
        ldl.match(v, matched_);
        for (int k = 0; k < p_.K; ++k) v.split(matched_.get(k, 0) * 2.f, k, target_.data());
        for (int a = 0; a < axes_; ++a) {
            site_mean_[a] = vf{}, site_variance_[a] = splat(1.f / p_.axes);
            if (!p_.has_prior) continue;
            const Moments m = p_.axis.posterior(vf{}, vf{}, v.prior(a));
            const auto least = c.MIN_SITE_VARIANCE / (1 + 2 * ldl.gram.diagonal(a / p_.axes));
            site_mean_[a] = m.mean, site_variance_[a] = max(m.variance, least - vf{});
        }
        for (int i = 1;; ++i) {
            factor(v, ldl);
            equalize(out);
            if (i >= steps) break;
            vf doubt{};
            for (int a = 0; a < axes_; ++a) {
                posterior_[a] = p_.axis.posterior(out.mean[a], out.precision[a], v.prior(a));
                doubt += posterior_[a].variance;
            }
            if (!any(~(doubt < sure))) break;
            const vf damping = doubt < sure ? vf{} : splat(c.VECTOR_EP_DAMPING);
            for (int a = 0; a < axes_; ++a) {
                const Moments m = posterior_[a];
                const vf share = min(2 * m.variance * out.precision[a], splat(c.MAX_SITE_SHARE));
                const vf mean = (m.mean - share * out.mean[a]) / (1 - share);
                const vf variance =
                    max(m.variance / (1 - share), c.MIN_SITE_VARIANCE / out.precision[a]);
                site_mean_[a] += damping * (mean - site_mean_[a]);
                site_variance_[a] += damping * (variance - site_variance_[a]);
            }
        }
    }

private:
    static constexpr int BLOCK = 8;  // rows that are solved for at once

    const Alphabet& p_;
    const int axes_ = p_.axes * p_.K, stride_ = axes_ + 1;
    const ptrdiff_t size_ = round_up(axes_, BLOCK);
    Matrices matched_{p_.K, LANES};
    Buffer<vf> lower_{size_ * stride_}, rows_{BLOCK * stride_};
    Buffer<vf> reciprocal_{size_}, target_{size_}, solved_{size_};
    Buffer<vf> site_mean_{size_}, site_variance_{size_};
    Buffer<Moments> posterior_{size_};

    INLINE vf* lower(int row) const { return &lower_[ptrdiff_t(row) * stride_]; }

    // One step of forward substitution on a block of rows, before the division.
    INLINE void substitute(const vf* rows, int first, int j, vf* out) const {
        const ptrdiff_t stride = stride_;
        const vf* known = lower(j);
        UNROLL for (int r = 0; r < BLOCK; ++r) out[r] = rows[r * stride + j];
        for (int i = first; i < j; ++i)
            UNROLL for (int r = 0; r < BLOCK; ++r) out[r] -= rows[r * stride + i] * known[i];
    }

    // Some rows of twice the real form of `gram`, plus the sites' precisions.
    INLINE void fill_rows(const V& v, const Ldl& ldl, int first, int end) {
        if (p_.axes == 1)
            for (int a = first; a < end; ++a)
                for (int b = 0; b < end; ++b) lower(a)[b] = 2 * v.between(ldl.gram, a, b).re;
        else
            for (int a = first; a < end; a += 2) {
                vf *i_row = lower(a), *q_row = lower(a + 1);
                for (int b = 0; b < end; b += 2) {
                    const cv g = v.between(ldl.gram, a / 2, b / 2) * 2.f;
                    i_row[b] = q_row[b + 1] = g.re, i_row[b + 1] = -g.im, q_row[b] = g.im;
                }
            }
        for (int a = first; a < end; ++a) lower(a)[a] += 1 / site_variance_[a];
    }

    // That matrix as L Lᵀ.
    void factor(const V& v, const Ldl& ldl) {
        for (int first = 0; first < axes_; first += BLOCK) {
            const int end = min(first + BLOCK, axes_);
            fill_rows(v, ldl, first, end);
            vf* rows = lower(first);
            for (int j = 0; j < end; ++j) {
                vf column[BLOCK];
                substitute(rows, 0, j, column);
                UNROLL for (int r = 0; r < BLOCK; ++r) if (j == first + r) reciprocal_[j] =
                    1 / sqrt(max(column[r], 1 / site_variance_[j]));
                const vf reciprocal = reciprocal_[j];
                UNROLL for (int r = 0; r < BLOCK; ++r) rows[r * stride_ + j] =
                    column[r] * reciprocal;
            }
        }
    }

    // The mean and variance of each axis, from a column of L⁻¹, less what its own site says.
    void equalize(AxisCavities& out) {
        for (int j = 0; j < axes_; ++j) {
            vf rest = target_[j] + site_mean_[j] / site_variance_[j];
            for (int i = 0; i < j; ++i) rest -= lower(j)[i] * solved_[i];
            solved_[j] = rest * reciprocal_[j];
        }
        vf* rows = rows_.data();
        for (int first = 0; first < axes_; first += BLOCK) {
            for (int j = first; j < axes_; ++j) {
                vf column[BLOCK];
                UNROLL for (int r = 0; r < BLOCK; ++r) rows[r * stride_ + j] =
                    splat(j == first + r);
                substitute(rows, first, j, column);
                const vf reciprocal = reciprocal_[j];
                UNROLL for (int r = 0; r < BLOCK; ++r) rows[r * stride_ + j] =
                    column[r] * reciprocal;
            }
            for (int a = first; a < min(first + BLOCK, axes_); ++a) {
                const vf* column = rows + (a - first) * stride_;
                vf mean{}, variance{};
                for (int j = a; j < axes_; ++j)
                    mean += column[j] * solved_[j], variance += square(column[j]);
                const vf gain =
                    max(1 - variance / site_variance_[a], splat(p_.constants.MIN_AXIS_GAIN));
                out.mean[a] = site_mean_[a] + (mean - site_mean_[a]) / gain;
                out.precision[a] = gain / (2 * variance);
            }
        }
    }
};

}  // namespace
