// One frame at unit power, in the lanes. The reference is _few_users/frame.py.
#pragma once

#include "../alphabet.h"
#include "../stages/phase_model.h"
#include "lanes.h"

namespace {

// As in _kernel/job.py.
constexpr int MOST_USERS = 4, MOST_ANTENNAS = 16, MOST_LEVELS = 8;

#define EACH_USER(k) UNROLL for (int k = 0; k < K; ++k)

class Frame : public Alphabet {
public:
    const Job& job;
    const Lanes lanes{job};
    const int Tt = job.pilot_len, Td = job.data_len;
    const int pilot_blocks = lanes.blocks(Tt), data_blocks = lanes.blocks(Td);
    const float min_noise = job.min_noise;

    int N = 0;                   // the antennas that are not dead
    int antenna[MOST_ANTENNAS];  // their numbers in the job
    double gain = 1;             // the input is gain × y
    float least_noise = 0;       // as given, or else the floor

    Matrices xt{K, Tt};  // the pilots as received
    const bool turning = job.track_phase;
    Matrices rotation{K, turning ? Td : 0};  // of the data

    explicit Frame(const Job& job) : Alphabet(job, job.users, 0), job(job) {
        for (int k = 0; k < K; ++k) xt.read_row(k, job.pilots + 2 * ptrdiff_t(k) * Tt);
    }

    // The antennas' samples in one block. Those of the next block follow `step()` later.
    INLINE const cv* pilots(int g) const { return &samples_[g * group_size_]; }
    INLINE const cv* data(int g) const { return pilots(g) + pilot_blocks * step(); }
    INLINE ptrdiff_t step() const { return job.antennas; }

    // Each antenna's energy in the whole frame.
    INLINE const vf* energy(int g) const { return &energy_[g * step()]; }

    // Returns false if a subcarrier is empty or not finite, or too few antennas are alive.
    bool read(int64_t frame) {
        for (int n = 0; n < job.antennas; ++n) antenna[n] = n;
        N = job.antennas;
        take(frame);
        gain = 1;
        float power = measure();
        if (!(power > 1e-24f && power < 1e24f)) {
            // Squares may have overflowed or underflowed: scale by the peak, exactly, first.
            vi peaks{};
            for (int i = 0; i < lanes.groups * group_size_; ++i)
                peaks = max(peaks, max(vi(abs(samples_[i].re)), vi(abs(samples_[i].im))));
            const float unit = unit_of_peak(largest(peaks));
            if (!unit) return false;
            amplify(1 / unit);
            power = measure();
        }
        amplify(1 / __builtin_sqrtf(power));
        const float floor = constants.NOISE_FLOOR;
        least_noise = clamp<double>(job.given_noise / square(gain), floor, 1 / floor);
        drop_dead_antennas();
        for (int g = 0; g < lanes.groups; ++g) {
            vf total{};
            for (int n = 0; n < N; ++n) total += energy(g)[n];
            if (any(total < constants.FAINT_CARRIER * N * (Tt + Td))) return false;
        }
        return N >= K;
    }

private:
    const ptrdiff_t group_size_ = (pilot_blocks + data_blocks) * step();
    Buffer<cv> samples_{lanes.groups * group_size_, false};
    Buffer<vf> energy_{lanes.groups * step(), false};

    void take(int64_t frame) {
        for (int g = 0; g < lanes.groups; ++g)
            for (int n = 0; n < N; ++n) {
                const float* y = job.y + frame * job.frame_stride + n * job.antenna_stride;
                cv* out = &samples_[g * group_size_ + n];
                lanes.read(y, job.subcarrier_stride, g, Tt, out, N);
                lanes.read(y + 2 * Tt, job.subcarrier_stride, g, Td, out + pilot_blocks * N, N);
            }
    }

    // Sets the energies, and returns the mean power.
    float measure() {
        const float total = lanes.mean([&](int g) {
            vf all{};
            for (int n = 0; n < N; ++n) {
                vf re{}, im{};
                for (const cv *y = pilots(g) + n, *end = pilots(g + 1); y < end; y += N)
                    re += y->re * y->re, im += y->im * y->im;
                all += energy_[g * N + n] = lanes.pool(re + im);
            }
            return all;
        });
        return total / (float(N) * (Tt + Td));
    }

    void amplify(float factor) {
        for (cv *y = samples_.data(), *end = y + lanes.groups * group_size_; y < end; ++y)
            *y = *y * factor;
        for (int i = 0; i < lanes.groups * N; ++i) energy_[i] *= square(factor);
        gain /= factor;
    }

    void drop_dead_antennas() {
        N = 0;
        for (int n = 0; n < job.antennas; ++n) {
            const float power = lanes.mean([&](int g) { return energy(g)[n]; }) / (Tt + Td);
            if (power <= constants.DEAD_ANTENNA) continue;
            for (ptrdiff_t i = 0; N < n && i < lanes.groups * group_size_; i += step())
                samples_[i + N] = samples_[i + n];
            for (int g = 0; g < lanes.groups; ++g) energy_[g * step() + N] = energy(g)[n];
            antenna[N++] = n;
        }
    }
};

}  // namespace
