// Follows a channel through a frame from its pilots, by a decision-directed Kalman filter.
// The reference is _varying/kalman.py.
#pragma once

#include "../math/correlate.h"
#include "elements.h"

namespace {

// `invert` presumes a Hermitian matrix, and leaves one only to within rounding. From block to block
// that error would grow, wherever the matrix is wider than a vector.
inline void invert_hermitian(Matrix a) {
    invert(a);
    for (int r = 0; r < a.rows; ++r)
        for (int c = 0; c <= r; ++c) {
            const cf mean = (a.at(r, c) + a.at(c, r).conj()) * 0.5f;
            a.set(r, c, mean), a.set(c, r, mean.conj());
        }
}

// The state has a row for each user's channel, then one for each one's slope; its columns are the
// antennas, which share the covariance. Time counts in units of GROUP symbol periods.
class KalmanTracker {
public:
    KalmanTracker(const Tile& tile, const Alphabet& p) : t_(tile), p_(p) {}

    void run() {
        float* const doppler = t_.own(job_.doppler, K);
        noise_ = *t_.own(job_.noise, 1), evidence_ = 0;
        state_.zero(), covariance_.zero();
        for (int k = 0; k < K; ++k) {
            shift_[k] = doppler[k] * square(GROUP), total_shift_[k] = 0;
            covariance_.diagonal(k) = 1.f / K;
            covariance_.diagonal(K + k) = shift_[k] / K;
        }
        const int opening = job_.first_data / GROUP * GROUP;
        int blocks = 0;
        for (int first = 0, end; first < t_.B; first = end, ++blocks) {
            end = min(first + (first == opening ? opening_len_ : block_len_), t_.B);
            if (first < opening) end = min(end, opening);
            const float centre = (job_.positions[first] + job_.positions[end - 1]) / (2 * GROUP);
            if (first) predict(centre - now_);
            now_ = centre;
            take_block(first, end, first == opening);
            learn_doppler();
        }
        for (int k = 0; k < K; ++k) doppler[k] = total_shift_[k] / (blocks * square(GROUP));
        *t_.own(job_.noise, 1) = noise_;
    }

private:
    const Tile& t_;
    const Alphabet& p_;
    const VaryingJob& job_ = t_.job;
    const Constants& c_ = p_.constants;
    const int N = t_.N, K = t_.K, block_len_ = GROUP * (1 + (K - 1) / int(c_.BLOCK_USERS));
    const int opening_len_ = job_.opening_len;
    ElementDetector d_{t_, p_};
    Matrices state_{2 * K, N}, predicted_{2 * K, N}, cross_{2 * K, N}, change_{2 * K, N};
    Matrices covariance_{2 * K, 2 * K}, information_{2 * K, 2 * K}, gram_{2 * K, 2 * K};
    Matrices regressors_{2 * K, opening_len_ + block_len_}, samples_{N, regressors_.cols};
    Buffer<cv> residual_{N};
    Buffer<float> shift_{K}, total_shift_{K};  // each user's mean squared Doppler shift
    Buffer<vf> spread_{3 * K};                 // Σ w v τ^i, for i from 0 to 2
    float now_ = 0, noise_ = 0, evidence_ = 0;

    INLINE vf time(int e) const {
        return load_unaligned(job_.positions + e) * (1.f / GROUP) - now_;
    }

    // The integrated random walk.
    void predict(float step) {
        for (int k = 0; k < K; ++k) {
            subtract_row(state_, k, K + k, {-step, 0});
            subtract_row(covariance_, k, K + k, {-step, 0});
        }
        for (int r = 0; r < 2 * K; ++r)
            for (int k = 0; k < K; ++k)
                covariance_.set(r, k, covariance_.at(r, k) + covariance_.at(r, K + k) * step);
        for (int k = 0; k < K; ++k) {
            const float power = state_.energy(k) / N + covariance_.diagonal(k);
            const float q =
                c_.SLOPE_DIFFUSION * power * shift_[k] * __builtin_sqrtf(shift_[k]) * step;
            covariance_.diagonal(k) += q * step * step / 3;
            covariance_.row(k)[K + k] += q * step / 2, covariance_.row(K + k)[k] += q * step / 2;
            covariance_.diagonal(K + k) += q;
        }
    }

    void learn_doppler() {
        float slopes = 0, powers = 1e-30f;
        const auto power = [&](int r) {
            return state_.energy(r) / N + c_.SLOPE_DOUBT * covariance_.diagonal(r);
        };
        for (int k = 0; k < K; ++k) slopes += power(K + k), powers += power(k);
        for (int k = 0; k < K; ++k) {
            const float own = (power(K + k) + slopes / K) / (power(k) + powers / K);
            shift_[k] += c_.DOPPLER_GAIN * (min(own, 1.f) - shift_[k]);
            total_shift_[k] += min(own, 1.f);
        }
    }

    void take_block(int first, int end, bool opening) {
        predicted_.copy(state_);
        information_.copy(covariance_);
        invert_hermitian(information_);
        int reached = max(first, min(end, job_.first_data));
        if (first < reached) update(first, reached, reached);
        const int most = opening ? c_.OPENING_ITERATIONS : c_.BLOCK_ITERATIONS;
        const float noise = noise_, evidence = evidence_ * c_.NOISE_MEMORY;
        for (int i = 0; end > job_.first_data; ++i) {
            const float before = noise_;
            const int horizon = find_horizon(reached, end);
            const Measured measured = update(first, reached, horizon);
            reached = horizon, evidence_ = evidence + measured.freedom;
            noise_ = (evidence * noise + measured.misfit * before) / max(evidence_, 1e-30f);
            noise_ = max(noise_, max(job_.min_noise, c_.NOISE_FALL * before));
            const float sure = c_.SURE_BLOCK * square(p_.axis.step) * K * (end - first);
            const bool settled = measured.doubt < sure && noise_ > c_.SETTLED_NOISE * before;
            if (reached == end && (settled || i + 1 >= most)) break;
        }
    }

    // The noise that the channel's error adds at a time.
    struct Error {
        float constant = 0, linear = 0, quadratic = 0;
        template <class T> INLINE T operator()(T tau) const {
            return max(constant + tau * (linear + tau * quadratic), T{});
        }
    };

    Error find_error() const {
        Error error;
        for (int k = 0; k < K; ++k) {
            error.constant += covariance_.diagonal(k);
            error.linear += 2 * covariance_.at(K + k, k).re;
            error.quadratic += covariance_.diagonal(K + k);
        }
        return error;
    }

    // How far past the columns that are in the fit the channel is known well enough to detect.
    int find_horizon(int reached, int end) const {
        if (reached == end) return end;
        const Error error = find_error();
        const auto at = [&](int b) { return error(job_.positions[b] * (1.f / GROUP) - now_); };
        const float most =
            c_.HORIZON_GROWTH * at(reached) + c_.HORIZON_ERROR * square(p_.axis.step);
        int horizon = min(reached + int(c_.LEAST_ADVANCE), end);
        while (horizon < end && at(horizon) <= most) ++horizon;
        return horizon;
    }

    struct Measured {
        float misfit, freedom, doubt;
    };

    // Detects any data before the column `horizon`, and fits the state to all before it. The state
    // holds the columns before `reached` already.
    Measured update(int first, int reached, int horizon) {
        const Error error_at = find_error();
        vf misfit{}, freedom{}, doubt{};
        spread_.clear();
        for (int e = first; e < horizon; e += LANES) {
            const vf tau = time(e), inside = before(e, horizon);
            const vi is_data = t_.is_data(e) & (inside > 0);
            for (int n = 0; n < N; ++n) d_.y[n] = t_.y(n, e);
            if (any(is_data)) {
                expand(e, tau);
                const vf error = error_at(tau);
                const vf leverage =
                    min(error / noise_, splat(c_.MAX_LEVERAGE)) * before(e, reached);
                if (e < reached) d_.leave_out(e, leverage / (1 - leverage));
                const vf precision = 1 / (noise_ + error / (1 - leverage));
                d_.set_noise(e, precision);
                vf absorbed = d_.run(e, precision, job_.iterations);
                const vf trust = is_data ? square(noise_ * precision) : vf{};
                misfit += trust * d_.measure(e, e, precision, residual_.data(), absorbed);
                freedom += trust * (float(N) - absorbed);
                for (int k = 0; k < K; ++k) doubt += t_.variance(k, e) * inside;
            }
            regress(e, e - first, tau, t_.weight(e) > 0 ? inside / noise_ : vf{});
        }
        solve(horizon - first);
        return {sum(misfit), sum(freedom), sum(doubt)};
    }

    // Sets the channel on the elements from e.
    INLINE void expand(int e, vf tau) {
        for (int k = 0; k < K; ++k)
            for (int n = 0; n < N; ++n) {
                const cf h = state_.at(k, n), slope = state_.at(K + k, n);
                d_.h[k * N + n] = t_.turned({h.re + slope.re * tau, h.im + slope.im * tau}, k, e);
            }
    }

    // Conjugated, and scaled by the root of the weight.
    INLINE void regress(int e, int column, vf tau, vf weight) {
        const vf root = sqrt(weight);
        for (int n = 0; n < N; ++n) samples_.put(n, column, t_.y(n, e).conj() * root);
        for (int k = 0; k < K; ++k) {
            const cv x = t_.turned(t_.mean(k, e), k, e).conj() * root;
            regressors_.put(k, column, x), regressors_.put(K + k, column, x * tau);
            const vf v = weight * t_.variance(k, e);
            spread_[3 * k] += v, spread_[3 * k + 1] += v * tau, spread_[3 * k + 2] += v * tau * tau;
        }
    }

    void solve(int length) {
        gram_.zero(), cross_.zero();
        correlate(gram_, regressors_.first(length), regressors_.first(length));
        correlate(cross_, regressors_.first(length), samples_.first(length));
        for (int k = 0; k < K; ++k) {
            const float mixed = sum(spread_[3 * k + 1]);
            gram_.diagonal(k) += sum(spread_[3 * k]),
                gram_.diagonal(K + k) += sum(spread_[3 * k + 2]);
            gram_.row(k)[K + k] += mixed, gram_.row(K + k)[k] += mixed;
        }
        covariance_.fill([&](int r, int c) { return information_.get(r, c) + gram_.get(r, c); });
        invert_hermitian(covariance_);
        multiply(change_, gram_, predicted_);
        cross_.fill([&](int r, int n) { return cross_.get(r, n) - change_.get(r, n); });
        multiply(change_, covariance_, cross_);
        state_.fill([&](int r, int n) { return predicted_.get(r, n) + change_.get(r, n); });
    }
};

}  // namespace
