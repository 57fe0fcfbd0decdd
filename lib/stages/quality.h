// What a detected frame shows of each user's errors. The reference is _stages/quality.py.
#pragma once

#include "linear.h"

namespace {

// The chance that a bit is wrong, roughly. `reach` is 1 / DOUBTFUL_LLR.
template <class Real> INLINE Real expected_error(Real llr, float reach) {
    return square(max(1 - max(llr, -llr) * reach, Real{})) / 2;
}

class QualityMeter {
public:
    explicit QualityMeter(const Problem& p) : p_(p) {}

    // After demapping.
    void run(int s, const Belief& b) {
        const int64_t slot = p_.slot[s];
        for (int k = 0; k < p_.K; ++k) {
            float* out = job_.user_errors + (slot * p_.K + k) * (job_.runs + 2);
            scatter(s, k, b, out);
            out[job_.runs] = expected(slot * p_.K + k);
            out[job_.runs + 1] = b.noise.variance[s] / max(b.channel.adjoint[s].energy(k), 1e-20f);
        }
        const int checked = (p_.S - 1) / job_.checked_step + 1, carrier = slot % p_.S;
        const int64_t place = slot / p_.S * checked + carrier / job_.checked_step;
        if (carrier % job_.checked_step == 0)
            pilots(s, b, job_.pilot_errors + place * p_.K * (p_.Tt + 1));
    }

private:
    const Problem& p_;
    const Job& job_ = p_.job;
    const int first_ = min<int>(p_.Td, p_.constants.REFERENCE_LEN);
    Buffer<float> miss_{p_.Td};
    SymbolFilter filter_{p_};
    Matrices decided_{p_.K, first_}, data_left_{p_.N, first_}, data_errors_{p_.K, first_};
    Matrices pilots_left_{p_.N, p_.Tt}, pilot_errors_{p_.K, p_.Tt};

    // Also keeps the first decisions.
    void scatter(int s, int k, const Belief& b, float* out) {
        const Axis axis = p_.axis;
        const Matrix mean = b.cavity.mean[s];
        const int length = p_.Td;
        const bool real = p_.axes == 1;
        const auto decide = [=](vf x) {
            return axis.count == 2 ? (x > 0 ? splat(axis.top) : splat(-axis.top)) : axis.decide(x);
        };
        for (int t = 0; t < length; t += LANES) {
            cv x = p_.still(mean.get(k, t), k, t);
            if (const vi searched = b.marginals.mask(s, t); any(searched)) {
                const auto shown = [&](int part) {
                    return b.marginals.table.at(s, k, t, part)[b.marginals.EQUALIZED];
                };
                x.re = searched ? shown(0) : x.re;
                if (!real) x.im = searched ? shown(1) : x.im;
            }
            const cv point{decide(x.re), real ? vf{} : decide(x.im)};
            store(&miss_[t], real ? square(x.re - point.re) : (x - point).norm());
            if (t < first_) decided_.put(k, t, p_.turned(point * before(t, length), k, t));
        }
        const float scale = 1 / (p_.axes * square(axis.step));
        for (int run = 0; run < job_.runs; ++run) {
            const int begin = run * length / job_.runs, end = (run + 1) * length / job_.runs;
            out[run] = mean_of(&miss_[begin], end - begin, [](auto x) { return x; }) * scale;
        }
    }

    float expected(int64_t row) const {
        const int64_t count = int64_t(p_.Td) * job_.bits_per_symbol;
        return mean_of(job_.llr + row * count, count,
                       [reach = 1 / p_.constants.DOUBTFUL_LLR](auto llr) {
                           return expected_error(llr, reach);
                       });
    }

    template <class F> static INLINE float mean_of(const float* values, int count, F function) {
        float total = 0;
        int i = 0;
        if (count >= LANES) {
            vf lanes{};
            for (; i + LANES <= count; i += LANES) lanes += function(load_unaligned(values + i));
            total = sum(lanes);
        }
        for (; i < count; ++i) total += function(values[i]);
        return total / count;
    }

    void pilots(int s, const Belief& b, float* out) {
        const ChannelMatrix channel = b.channel[s];
        filter_.design(channel, b.noise.variance[s]);
        for (int k = 0; k < p_.K; ++k) scale_row(filter_.w, k, 1 / filter_.gain(channel, k));
        subtract(pilots_left_, p_.yt[s], channel.h, p_.xt);
        subtract(data_left_, p_.yd[s], channel.h, decided_);
        multiply(pilot_errors_, filter_.w, pilots_left_);
        multiply(data_errors_, filter_.w, data_left_);
        for (int k = 0; k < p_.K; ++k) {
            for (int t = 0; t < p_.Tt; ++t) *out++ = pilot_errors_.at(k, t).norm();
            *out++ = data_errors_.energy(k) / first_ + p_.constants.NOISE_FLOOR;
        }
    }
};

}  // namespace
