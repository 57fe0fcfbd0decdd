// The channel's prior: a power spectrum along each side of a tile, learned from the tile itself.
// The reference is _varying/spectra.py.
#pragma once

#include "side.h"

namespace {

// The approximate posterior of a tile's coefficients.
class Posterior {
    const Tile& t_;
    const VaryingJob& job_ = t_.job;
    const Constants& c_ = *job_.constants;
    const int N = t_.N, K = t_.K, D = t_.D, L = t_.L, P = job_.prior_users;
    const Basis by_row_{D, job_.row_points, t_.A, job_.row_basis, 1, D, job_.row_tones};
    const Basis by_column_{L, job_.column_points, t_.B, job_.column_basis, t_.B,
                           1, job_.column_tones};

public:
    const Several<Side> rows{K, by_row_}, columns{P, by_column_};
    Table variance{K * D, L};  // of the coefficients whose prior is white

    explicit Posterior(const Tile& tile) : t_(tile) {}

    void factor() {
        column_weights_.clear();
        for (int k = 0; k < K; ++k) {
            float* by_column = column_weights_[k % P];
            for (int a = 0; a < t_.A; ++a) {
                vf total{};
                for (int b = 0, e = a * t_.B; b < t_.B; b += LANES, e += LANES) {
                    const vf weight = t_.weight(e) * t_.energy(k, e);
                    total += weight, store(by_column + b, load(by_column + b) + weight);
                }
                row_weights_[a] = sum(total);
            }
            rows[k].factor(row_powers(k), row_weights_.data(), c_.SPECTRUM_FLOOR);
        }
        for (int k = 0; k < P; ++k) {
            float* weights = column_weights_[k];
            normalise(weights, t_.B, 1, 0);
            columns[k].factor(column_powers(k), weights, c_.SPECTRUM_FLOOR);
        }
        float freedom = 0;
        for (int k = 0; k < K; ++k)
            for (int d = 0; d < D; ++d)
                for (int l = 0; l < L; ++l)
                    freedom += 1 - (variance[k * D + d][l] =
                                        1 / (1 + rows[k].values[d] * columns[k % P].values[l]));
        *t_.listed(job_.freedom, 1) = freedom;
    }

    // Writes the variance that the channel's error adds to each element.
    void write_error() {
        float* error = t_.listed(job_.channel_error, t_.size);
        for (int k = 0; k < K; ++k) {
            if (k < P) columns[k].powers(on_columns_, column_power_);
            rows[k].powers(on_rows_, row_power_);
            for (int b = 0; b < t_.B; b += LANES) {
                for (int d = 0; d < D; ++d) {
                    vf total{};
                    for (int l = 0; l < L; ++l)
                        total += variance[k * D + d][l] * load(column_power_[l] + b);
                    by_function_[d] = total;
                }
                for (int a = 0, e = b; a < t_.A; ++a, e += t_.B) {
                    vf total{};
                    for (int d = 0; d < D; ++d) total += row_power_[d][a] * by_function_[d];
                    const vf others = k ? load_unaligned(error + e) : vf{};
                    store_unaligned(error + e, others + total * t_.energy(k, e));
                }
            }
        }
    }

    // Steps the spectra, from the gradient (K N D, L) that the fit has left.
    void learn(Matrix gradient, bool from_pilots) {
        const int J = by_column_.J;
        const bool pooled = P == 1 || from_pilots;
        float own_step[MAX_USERS], all_seen = 0, all_due = 0;
        pooled_.clear();
        for (int k = 0; k < K; ++k) {
            const Matrix own = rows_of(gradient, k * N * D, N * D);
            if (k < P) columns[k].overlaps(column_scratch_.top(L), column_overlap_);
            column_evidence(k, own);
            float *powers = column_powers(k % P), seen = 0, due = 0;
            for (int j = 0; j < J; ++j) {
                seen += powers[j] * seen_[j], pooled_[0][j] += powers[j] * seen_[j];
                due += powers[j] * due_[j], pooled_[1][j] += powers[j] * due_[j];
            }
            own_step[k] = step(seen, due), all_seen += seen, all_due += due;
            if (!pooled) bound(powers, J, step_spectrum(powers, J, seen_.data(), due_.data(), 1));
            if (from_pilots || by_row_.J == 1) continue;
            row_evidence(k, own);
            const float total = total_of(row_powers(k), by_row_.J);
            step_spectrum(row_powers(k), by_row_.J, seen_.data(), due_.data(), c_.DOPPLER_EXPONENT);
            bound(row_powers(k), by_row_.J, total);
        }
        if (!pooled) return;
        float growth = 1;
        for (int k = 0; k < P; ++k) {
            const float before = total_of(column_powers(k), J);
            growth = step_spectrum(column_powers(k), J, pooled_[0], pooled_[1], 1) / before;
            const float own = own_step[k] / step(all_seen, all_due);
            bound(column_powers(k), J, P == 1 ? before : before * growth * own);
        }
        for (int k = 0; k < K && P == 1; ++k) {
            const float factor = growth * own_step[k] / step(all_seen, all_due);
            bound(row_powers(k), by_row_.J, total_of(row_powers(k), by_row_.J) * factor);
        }
    }

private:
    const int points_ = max(by_row_.J, by_column_.J);
    Table column_weights_{P, t_.B}, column_power_{L, t_.B}, row_power_{D, t_.A};
    Table column_overlap_{L, by_column_.J}, row_overlap_{D, by_row_.J}, pooled_{2, by_column_.J};
    Buffer<float> row_weights_{t_.A}, seen_{points_}, due_{points_};
    Buffer<vf> by_function_{D};
    Matrices on_columns_{L, t_.B}, on_rows_{D, t_.A}, mixed_{N * D, L}, turned_{L, L};
    Matrices column_scratch_{max(L, N* D), by_column_.J}, row_scratch_{max(D, L), by_row_.J};
    Matrices flipped_{L, D};

    float* row_powers(int k) const {
        return t_.own(job_.row_powers, K * by_row_.J) + k * by_row_.J;
    }
    float* column_powers(int k) const {
        return t_.own(job_.column_powers, P * by_column_.J) + k * by_column_.J;
    }

    // Adds the power in each column, for each of the antennas that nulling leaves.
    void add_seen(Matrix along) const {
        const float share = 1 / *t_.own(job_.live_antennas, 1);
        for (int j = 0; j < along.cols; j += LANES) {
            vf total{};
            for (int r = 0; r < along.rows; ++r) total += along.get(r, j).norm();
            store(&seen_[j], load(&seen_[j]) + total * share);
        }
    }

    void add_due(const float* overlap, int points, float share) const {
        for (int j = 0; j < points; j += LANES)
            store(&due_[j], load(&due_[j]) + load(overlap + j) * share);
    }

    void column_evidence(int k, Matrix gradient) {
        seen_.clear(), due_.clear();
        for (int n = 0; n < N; ++n)
            multiply(rows_of(mixed_, n * D, D), rows[k].adjoint, rows_of(gradient, n * D, D));
        mixed_.fill([&](int r, int l) { return mixed_.get(r, l).conj(); });
        multiply(column_scratch_.top(N * D), mixed_, by_column_.tones);
        add_seen(column_scratch_.top(N * D));
        for (int l = 0; l < L; ++l) {
            float share = 0;
            for (int d = 0; d < D; ++d) share += rows[k].values[d] * variance[k * D + d][l];
            add_due(column_overlap_[l], by_column_.J, share);
        }
    }

    void row_evidence(int k, Matrix gradient) {
        seen_.clear(), due_.clear();
        const Side& other = columns[k % P];
        transpose(turned_, other.adjoint);
        multiply(mixed_, gradient, turned_);
        for (int n = 0; n < N; ++n) {
            flipped_.adjoint_of(rows_of(mixed_, n * D, D));
            multiply(row_scratch_.top(L), flipped_, by_row_.tones);
            add_seen(row_scratch_.top(L));
        }
        rows[k].overlaps(row_scratch_.top(D), row_overlap_);
        for (int d = 0; d < D; ++d) {
            float share = 0;
            for (int l = 0; l < L; ++l) share += other.values[l] * variance[k * D + d][l];
            add_due(row_overlap_[d], by_row_.J, share);
        }
    }

    float step(float seen, float due) const {
        return clamp((seen + 1e-30f) / (due + 1e-30f), 1 / c_.MAX_SPECTRUM_STEP,
                     c_.MAX_SPECTRUM_STEP);
    }

    // Returns the new sum.
    float step_spectrum(float* powers, int count, const float* seen, const float* due,
                        float exponent) const {
        for (int j = 0; j < count; ++j) {
            const float ratio = step(seen[j], due[j]);
            powers[j] *= exponent == 1 ? ratio : __builtin_powf(ratio, exponent);
        }
        return total_of(powers, count);
    }

    // Gives a spectrum this sum, within the limits.
    void bound(float* powers, int count, float total) const {
        total = clamp(total, c_.SPECTRUM_FLOOR, c_.MAX_USER_POWER);
        normalise(powers, count, total, c_.SPECTRUM_FLOOR);
    }

    static float total_of(const float* values, int count) {
        float total = 1e-30f;
        for (int i = 0; i < count; ++i) total += values[i];
        return total;
    }

    // To a sum of `total`, of which each has at least the share `least`.
    static void normalise(float* values, int count, float total, float least) {
        const float scale = 1 / total_of(values, count);
        for (int i = 0; i < count; ++i) values[i] = max(values[i] * scale, least) * total;
    }
};

}  // namespace
