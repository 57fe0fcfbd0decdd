// The fit of the channel's coefficients, by preconditioned conjugate gradients.
// The reference is _varying/fit.py.
#pragma once

#include "spectra.h"

namespace {

class CoefficientFit {
public:
    explicit CoefficientFit(const Tile& tile) : t_(tile) {}

    void run() {
        const VaryingJob& job = t_.job;
        posterior_.factor();
        read_matrix(t_.own(job.coefficients, floats_), h_);
        read_matrix(t_.own(job.gradient, floats_), gradient_);
        find_start();
        to_basis(solution_, h_);
        find_gradient(h_, true, gradient_);
        from_basis(gradient_, residual_);
        residual_.fill([&](int r, int l) { return residual_.get(r, l) - solution_.get(r, l); });

        const Constants& constants = *job.constants;
        const float settled = constants.SETTLED_FIT * t_.K * t_.N;
        float last = 0;
        for (int i = 0; i < job.iterations; ++i) {
            shrunk_.fill([&](int r, int l) { return residual_.get(r, l) * shrinkage(r, l); });
            const float now = dot(residual_, shrunk_), keep = i ? now / last : 0;
            if (!(now > settled)) break;
            last = now;
            direction_.fill([&](int r, int l) {
                return shrunk_.get(r, l) + (i ? direction_.get(r, l) * keep : cv{});
            });
            to_basis(direction_, h_step_);
            find_gradient(h_step_, false, gradient_step_);
            from_basis(gradient_step_, shrunk_);
            shrunk_.fill([&](int r, int l) { return direction_.get(r, l) - shrunk_.get(r, l); });
            const float step = now / max(dot(direction_, shrunk_), 1e-30f);
            add(h_, h_step_, step), add(gradient_, gradient_step_, step);
            add(residual_, shrunk_, -step);
        }
        write_matrix(h_, t_.own(job.coefficients, floats_));
        write_matrix(gradient_, t_.own(job.gradient, floats_));
        if (job.channel_error) posterior_.write_error();
        if (!job.learning) return;
        use_sides([](const Side& side) -> Matrix { return side.weighted; });
        shrunk_.fill([&](int r, int l) { return residual_.get(r, l) * shrinkage(r, l); });
        to_basis(shrunk_, gradient_step_);
        add(gradient_, gradient_step_, -1);
        posterior_.learn(gradient_, job.learning == FROM_PILOTS);
    }

private:
    const Tile& t_;
    const int N = t_.N, K = t_.K, D = t_.D, L = t_.L, rows_ = K * N * D;
    const int prior_users_ = t_.job.prior_users;
    const int64_t floats_ = int64_t(2) * rows_ * L;
    Expansion expansion_{t_};
    Matrices by_row_{D, D, K}, by_row_adjoint_{D, D, K};
    Matrices by_column_{L, L, prior_users_}, by_column_adjoint_{L, L, prior_users_};
    Posterior posterior_{t_};
    // In the basis; and in the coordinates in which the prior is white.
    Matrices h_{rows_, L}, h_step_{rows_, L}, gradient_{rows_, L}, gradient_step_{rows_, L};
    Matrices solution_{rows_, L}, direction_{rows_, L}, residual_{rows_, L}, shrunk_{rows_, L};
    Matrices half_{N * D, L};
    Buffer<cv> channel_{K * N}, sums_{rows_}, error_{N}, symbols_{K};

    // Where the last fit's evidence and the new prior lead. Leaves the transforms at T.
    void find_start() {
        use_sides([](const Side& side) -> Matrix { return side.weighted; });
        from_basis(h_, solution_);
        use_sides([](const Side& side) -> Matrix { return side.adjoint; });
        from_basis(gradient_, shrunk_);
        solution_.fill([&](int r, int l) {
            return (solution_.get(r, l) + shrunk_.get(r, l)) * shrinkage(r, l);
        });
    }

    // Sets the transforms to the matrices whose adjoints `of` gives.
    template <class F> void use_sides(F of) {
        for (int k = 0; k < K; ++k) {
            by_row_adjoint_[k].copy(of(posterior_.rows[k]));
            by_row_[k].adjoint_of(by_row_adjoint_[k]);
        }
        for (int k = 0; k < prior_users_; ++k) {
            const Matrix adjoint = of(posterior_.columns[k]);
            transpose(by_column_adjoint_[k], adjoint);
            by_column_[k].fill([=](int r, int l) { return adjoint.get(r, l).conj(); });
        }
    }

    INLINE vf shrinkage(int r, int l) const {
        return load(posterior_.variance[r / (N * D) * D + r % D] + l);
    }

    // out = left in right, on each user's and antenna's D × L.
    void transform(const Matrices& left, const Matrices& right, Matrix in, Matrix out) const {
        for (int k = 0; k < K; ++k) {
            multiply(half_, rows_of(in, k * N * D, N * D), right[k % prior_users_]);
            for (int n = 0; n < N; ++n)
                multiply(rows_of(out, (k * N + n) * D, D), left[k], rows_of(half_, n * D, D));
        }
    }
    void to_basis(Matrix in, Matrix out) const { transform(by_row_, by_column_, in, out); }
    void from_basis(Matrix in, Matrix out) const {
        transform(by_row_adjoint_, by_column_adjoint_, in, out);
    }

    static float dot(Matrix a, Matrix b) {
        vf total{};
        for (int r = 0; r < a.rows; ++r)
            for (int c = 0; c < a.cols; c += LANES)
                total += a.get(r, c).re * b.get(r, c).re + a.get(r, c).im * b.get(r, c).im;
        return sum(total);
    }

    static void add(Matrix to, Matrix step, float factor) {
        to.fill([=](int r, int c) { return to.get(r, c) + step.get(r, c) * factor; });
    }

    // Of the log-likelihood at these coefficients; without `with_y`, for samples of zero.
    void find_gradient(Matrix coefficients, bool with_y, Matrix out) {
        out.zero();
        for (int first = 0; first < t_.B; first += Expansion::CHUNK) {
            expansion_.expand_columns(coefficients, first);
            for (int c = 0; c < expansion_.width(first); c += LANES) {
                sums_.clear();
                for (int a = 0; a < t_.A; ++a) add_row(a, c, a * t_.B + first + c, with_y);
                store_sums(c, first + c);
            }
            expansion_.project_columns(out, first);
        }
    }

    INLINE void add_row(int a, int c, int e, bool with_y) {
        const vf weight = t_.weight(e);
        if (!any(weight > 0)) return;
        cv *h = channel_.data(), *error = error_.data(), *x = symbols_.data(), *sums = sums_.data();
        const int users = K, antennas = N, rank = D;
        expansion_.expand_row(a, c, h);
        for (int k = 0; k < users; ++k) x[k] = t_.turned(t_.mean(k, e), k, e);
        for (int n = 0; n < antennas; ++n) {
            cv fitted{};
            for (int k = 0; k < users; ++k) fitted = add_product(fitted, x[k], h[k * antennas + n]);
            error[n] = ((with_y ? t_.y(n, e) : cv{}) - fitted) * weight;
        }
        const float* u = t_.job.row_basis + a * rank;
        for (int k = 0; k < users; ++k) {
            const vf spread = -weight * t_.variance(k, e);
            const cv symbol = x[k];
            for (int n = 0; n < antennas; ++n, sums += rank) {
                const cv g = add_inner(*h++ * spread, symbol, error[n]);
                for (int d = 0; d < rank; ++d) sums[d] = sums[d] + g * u[d];
            }
        }
    }

    // The noise's precision differs only between columns, so it can wait until the rows are summed.
    INLINE void store_sums(int c, int b) {
        const Matrix partial = expansion_.partial;
        if (!t_.job.precision) {
            for (int r = 0; r < rows_; ++r) partial.put(r, c, sums_[r]);
            return;
        }
        for (int k = 0; k < K; ++k)
            for (int d = 0; d < D; ++d) {
                t_.weigh(&sums_[k * N * D + d], D, b, error_.data());
                for (int n = 0; n < N; ++n) partial.put((k * N + n) * D + d, c, error_[n]);
            }
    }
};

}  // namespace
