// The EM loop for a few users. The reference is _few_users/loop.py.
#pragma once

#include "checks.h"
#include "readout.h"
#include "smoothing.h"

namespace {

template <int K, bool QPSK> class FewUsers {
public:
    explicit FewUsers(const Job& job) : job_(job) {}

    // Returns whether the frame is settled, and so written.
    bool detect(int64_t frame) {
        if (!f_.read(frame)) return false;
        const int blocks = lanes_.groups * f_.data_blocks;
        posterior_.prefetch.outputs(job_, frame, blocks);
        start(frame);
        if (!iterate() || !checks_.passed(groups_.data(), fitter_.pilot_gram, weight_, phase_))
            return false;

        posterior_.prefetch.samples(job_, frame + 1, blocks);
        cv back[K];
        EACH_USER(k) back[k] = model_ ? model_->write(frame, k, phase_) : cv{splat(1), vf{}};
        for (int g = 0; g < lanes_.groups; ++g) {
            if (job_.given_noise >= 0) groups_[g].noise = splat(f_.least_noise);
            readout_.run(frame, g, groups_[g], weight_, short_, back, posterior_);
        }
        return true;
    }

private:
    const Job& job_;
    Frame f_{job_};
    const Lanes& lanes_ = f_.lanes;
    const Constants& c_ = f_.constants;
    const bool short_ = K >= c_.SHORT_FRAME * (f_.Tt + f_.Td);
    Buffer<Group<K>> groups_{lanes_.groups, false};
    float weight_[MOST_ANTENNAS], noise_ = 0;  // the noise is the subcarriers' mean
    Phase phase_{job_};
    Optional<PhaseModel> model_{f_.turning, job_, phase_};
    Optional<Smoother<K>> smoother_{job_.window > 0, f_};
    Matrices row_{1, f_.turning ? f_.Td : 0};
    Posterior<K, QPSK> posterior_{f_};
    ChannelFitter<K> fitter_{f_};
    const Checks<K> checks_{f_};
    Readout<K, QPSK> readout_{f_};

    // Finds a first noise, phase and channel.
    void start(int64_t frame) {
        if (model_) model_->first(frame, phase_), turn();
        fitter_.correlate_pilots(groups_.data());
        for (int n = 0; n < f_.N; ++n) weight_[n] = 1;
        for (int g = 0; g < lanes_.groups; ++g) groups_[g].noise = splat(c_.OPENING_NOISE);
        fit(0);
        run({min<int>(f_.Td, c_.OPENING_LEN), true, false, false});
        // Hard decisions would hold a short frame's errors in place; and the phase may have
        // drifted.
        if (short_ || model_) fit(0);
        if (model_) acquire();
    }

    // Returns false if it gives up.
    bool iterate() {
        for (int i = 1;; ++i) {
            const float last_noise = noise_;
            run({f_.Td, false, short_ && i > 1, f_.turning});
            if (i > 1 && checks_.in_doubt(groups_.data())) return false;
            if (i >= job_.few_passes) return true;
            const bool turned = model_ && refine() > c_.SETTLED_PHASE;
            const bool steady =
                min(noise_, last_noise) > c_.SETTLED_NOISE * max(noise_, last_noise);
            if (!turned && steady && next_change() < c_.SETTLED_CHANGE) return true;
        }
    }

    // The nats a vector by which another sweep may be expected to move the channel.
    float next_change() const {
        return lanes_.mean([&](int g) {
            const Group<K>& group = groups_[g];
            vf change{};
            for (int n = 0; n < f_.N; ++n)
                EACH_USER(k) change += (group.fit.h[n][k] - group.last_h[n][k]).norm() * weight_[n];
            return change / group.noise * square(group.sums.absorbed);
        });
    }

    void run(Sweep sweep) {
        for (int g = 0; g < lanes_.groups; ++g) {
            posterior_.run(g, sweep, weight_, groups_[g]);
            __builtin_memcpy(groups_[g].last_h, groups_[g].fit.h, f_.N * K * sizeof(cv));
        }
        fit(sweep.length);
        noise_ = refit_noise(f_, sweep.length, groups_.data(), weight_);
        if (smoother_ && !sweep.hard && smoother_->run(weight_, groups_.data()))
            for (int g = 0; g < lanes_.groups; ++g) fitter_.run(sweep.length, groups_[g]);
    }

    // With the plain prior, to the pilots and the last sweep's `length` symbols.
    void fit(int length) {
        for (int g = 0; g < lanes_.groups; ++g) {
            fitter_.add_pilots(length, groups_[g]);
            fitter_.plain_prior(g, groups_[g]);
            fitter_.run(length, groups_[g]);
        }
    }

    // Turns the frame's pilots and its rotation to the phase. Returns each user's mean squared
    // turn.
    void turn(float* turned = nullptr) {
        f_.xt.fill([&](int k, int t) { return model_->pilots(phase_, k, t); });
        for (int k = 0; k < K; ++k) {
            vf total{};
            for (int t = 0; t < f_.Td; t += LANES) {
                const cv rotation = model_->rotation(phase_, k, t);
                total += (rotation - f_.rotation.get(k, t)).norm() * before(t, f_.Td);
                f_.rotation.put(k, t, rotation);
            }
            if (turned) turned[k] = sum(total) / f_.Td;
        }
    }

    // From LMMSE with the pilots' channel, which returns the pilots as they were sent.
    void acquire() {
        Filter<K>& filter = posterior_.filter;
        vf precision[K] = {};
        for (int g = 0; g < lanes_.groups; ++g) {
            filter.design(groups_[g], weight_);
            vf variance[K];
            EACH_USER(k) {
                variance[k] = 1 / filter.precision[k];
                precision[k] += filter.precision[k] * lanes_.counted(g);
            }
            const vf counted = lanes_.across ? lanes_.counted(g) : splat(1);
            for (int b = 0; b < f_.data_blocks; ++b) {
                Linear<K> linear;
                filter.run(g, b, nullptr, linear);
                EACH_USER(k) {
                    cv& row = posterior_.rows[k * f_.data_blocks + b];
                    const cv x = linear.estimate[k] * filter.unbias[k];
                    row = (g ? row : cv{}) + without_data(c_, f_.width, x, variance[k]) * counted;
                }
            }
        }
        for (int k = 0; k < K; ++k) {
            take_row(k);
            const float anchor = sum(precision[k]) * fitter_.pilot_gram[k][k].re[0];
            model_->acquire(k, {anchor, 0}, true, phase_);
        }
        turn();
        fitter_.correlate_pilots(groups_.data());
    }

    // Returns the nats a vector by which the phase has moved.
    float refine() {
        for (int k = 0; k < K; ++k) take_row(k), model_->refine(k, phase_);
        float turned[K], nats = 0;
        turn(turned);
        fitter_.correlate_pilots(groups_.data());
        for (int k = 0; k < K; ++k)
            nats += turned[k] * lanes_.mean([&](int g) {
                vf strength{};
                for (int n = 0; n < f_.N; ++n)
                    strength += groups_[g].fit.h[n][k].norm() * weight_[n];
                return strength / max(groups_[g].noise, splat(f_.min_noise));
            });
        return nats;
    }

    void take_row(int k) {
        lanes_.collect(&posterior_.rows[k * f_.data_blocks], row_);
        model_->take(k, row_);
    }
};

}  // namespace
