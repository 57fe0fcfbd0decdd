// One frame at unit power: the input of every stage. The reference is _stages/problem.py.
#pragma once

#include "../alphabet.h"
#include "../math/multiply.h"
#include "../math/solve.h"

namespace {

// Some subcarriers, by their place among the valid ones.
class Subcarriers {
public:
    explicit Subcarriers(int most) : list_(most) {}
    const int* begin() const { return list_.data(); }
    const int* end() const { return list_.data() + count_; }
    int count() const { return count_; }
    void clear() { count_ = 0; }
    void add(int s) { list_[count_++] = s; }
    void assign(const Subcarriers& other) {
        clear();
        for (int s : other) add(s);
    }

private:
    Buffer<int> list_;
    int count_ = 0;
};

// Whatever changes yt, yd or xt calls `summarise` afterwards.
struct Problem : Alphabet {
    const Job& job;
    const int N = job.antennas, Tt = job.pilot_len, S = job.subcarriers;
    int Td = job.data_len;  // in use; see `shorten`
    const bool noise_given = job.given_noise >= 0;
    const float min_noise = job.min_noise;

    Subcarriers all{S};       // the valid ones, which are stored without gaps
    Buffer<int64_t> slot{S};  // the place of each in the job's arrays
    Matrices yt{N, Tt, S}, yd{N, Td, S};
    Table gain{S, N};  // the input is gain × y
    Buffer<double> input_power{S};
    Buffer<float> noise{S};  // as given, or else the floor

    Matrices pilots{K, Tt}, xt{K, Tt};               // as sent; as received
    Matrices rotation{K, job.track_phase ? Td : 0};  // of the data
    bool turning = false;                            // whether `rotation` applies

    const bool may_have_prior = job.prior || job.code;
    const float* prior_llr = nullptr;  // in the shape of the job's, from the slot `prior_slot`
    int64_t prior_slot = 0;
    AxisTable prior{job, job.level_count, may_have_prior};  // −log P of each level

    Table energy{S, N};                               // of each antenna
    Matrices pilot_cross{K, N, S}, pilot_gram{K, K};  // Xt Ytᴴ and Xt Xtᴴ

    explicit Problem(const Job& job) : Alphabet(job, job.users, job.budget.paths), job(job) {
        for (int k = 0; k < K; ++k) pilots.read_row(k, job.pilots + 2 * ptrdiff_t(k) * Tt);
    }

    // Takes in the valid subcarriers of a frame of the job.
    void read(int64_t frame) {
        xt.copy(pilots);
        turning = false;
        use_prior(job.prior, 0);
        all.clear();
        for (int index = 0; index < S; ++index) {
            const int s = all.count();
            const float* y = job.y + frame * job.frame_stride + index * job.subcarrier_stride;
            for (int n = 0; n < N; ++n, y += job.antenna_stride) {
                yt[s].read_row(n, y);
                yd[s].read_row(n, y + 2 * Tt);
            }
            if (!normalise(s)) continue;
            input_power[s] = square<double>(gain[s][0]);
            noise[s] = clamp<double>(job.given_noise / input_power[s], constants.NOISE_FLOOR,
                                     1 / constants.NOISE_FLOOR);
            slot[s] = frame * S + index;
            all.add(s);
        }
        correlate_pilots();
    }

    // Null for none. `read_prior` takes it in.
    void use_prior(const float* llr, int64_t first_slot) {
        has_prior = llr, prior_llr = llr, prior_slot = first_slot;
    }

    void summarise() {
        for (int s : all) measure_power(s);
        correlate_pilots();
    }

    // The part of `summarise` that depends on xt.
    void correlate_pilots() {
        xt_adjoint_.adjoint_of(xt);
        multiply(pilot_gram, xt, xt_adjoint_);
        for (int s : all) correlate_pilots(s);
    }

    // The two parts of `summarise` that depend on one subcarrier's samples.
    void correlate_pilots(int s) {
        yt_adjoint_.adjoint_of(yt[s]);
        multiply(pilot_cross[s], xt, yt_adjoint_);
    }

    float measure_power(int s) {
        float total = 0;
        for (int n = 0; n < N; ++n) total += energy[s][n] = yt[s].energy(n) + yd[s].energy(n);
        return total / (float(N) * (Tt + Td));
    }

    // Shows the stages the first `length` data symbols: all, or a multiple of 16.
    void shorten(int length) {
        if (length == Td) return;
        Td = yd.cols = length;
        for (int s : all) measure_power(s);
    }

    // Scales one antenna, with its gain and its energy.
    void amplify(int s, int n, float factor) {
        scale_row(yt[s], n, factor);
        scale_row(yd[s], n, factor);
        gain[s][n] /= factor;
        energy[s][n] *= square(factor);
    }

    // Symbols as received to symbols as sent, and back.
    INLINE cv still(cv x, int k, int t) const {
        return turning ? x * rotation.get(k, t).conj() : x;
    }
    INLINE cv turned(cv x, int k, int t) const { return turning ? x * rotation.get(k, t) : x; }

    // Applies a real function to each axis of user k's symbols from time t.
    template <class F> INLINE cv on_axes(F function, cv x, int k, int t) const {
        x = still(x, k, t);
        return turned({function(x.re), axes == 2 ? function(x.im) : vf{}}, k, t);
    }

    // The prior on one axis of those symbols, or null.
    INLINE const vf* prior_at(int s, int k, int t, int part) const {
        return has_prior ? prior.at(s, k, t, part) : nullptr;
    }

private:
    Matrices yt_adjoint_{Tt, N}, xt_adjoint_{Tt, K};

    // To unit power. Returns false for zeros, NaN or Inf.
    bool normalise(int s) {
        for (int n = 0; n < N; ++n) gain[s][n] = 1;
        float power = measure_power(s);
        if (!(power > 1e-24f && power < 1e24f)) {
            // Squares may have overflowed or underflowed: scale by the peak, exactly, first.
            const float unit = unit_of_peak(max(peak_bits(yt[s]), peak_bits(yd[s])));
            if (!unit) return false;
            for (int n = 0; n < N; ++n) amplify(s, n, 1 / unit);
            power = measure_power(s);
        }
        const float factor = 1 / __builtin_sqrtf(power);
        for (int n = 0; n < N; ++n) amplify(s, n, factor);
        return true;
    }

    // The bits of the largest magnitude; those of NaN and Inf compare as larger still.
    static int32_t peak_bits(Matrix m) {
        vi peaks{};
        for (int r = 0; r < m.rows; ++r)
            for (int c = 0; c < m.cols; c += LANES)
                peaks = max(peaks, max(vi(abs(m.get(r, c).re)), vi(abs(m.get(r, c).im))));
        return largest(peaks);
    }
};

}  // namespace
