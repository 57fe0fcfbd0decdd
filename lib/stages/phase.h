// Phase tracking: each user's phase over a frame, common to all subcarriers.
// The reference is _stages/phase.py.
#pragma once

#include "phase_search.h"

namespace {

class PhaseTracker {
public:
    PhaseTracker(const Problem& p, const Phase& phase) : p_(p), model_(p.job, phase) {}

    // Each user at the centre of its search, for a frame of the job.
    void first(int64_t frame, Phase& out) { model_.first(frame, out); }

    // Turns the problem's pilots and its rotation to this phase.
    void turn(const Phase& phase, Problem& p) const {
        p.xt.fill([&](int k, int t) { return model_.pilots(phase, k, t); });
        p.rotation.fill([&](int k, int t) { return model_.rotation(phase, k, t); });
        p.turning = true;
        p.correlate_pilots();
    }

    // Finds each user's line without decisions; see `PhaseModel::acquire`.
    void acquire(const Cavity& cavity, bool first, Phase& phase) {
        for (int k = 0; k < p_.K; ++k) {
            sum_subcarriers(k, [&](int s) {
                return [&c = p_.constants, width = p_.width, x = cavity.mean[s].only_row(k),
                        carrier = model_.carrier.only_row(k),
                        variance = cavity.variance[s][k]](int t) {
                    const cv value =
                        carrier.cols ? x.get(0, t) * carrier.get(0, t).conj() : x.get(0, t);
                    return without_data(c, width, value, variance);
                };
            });
            if (!model_.acquire(k, anchor(cavity, k), first, phase)) continue;
            if (p_.axis.count < p_.constants.SEARCHED_LEVELS) continue;
            const auto with = [&](int t, float drift) {
                return model_.rotation(phase, k, t, drift / model_.duration);
            };
            phase.slope[k] += further_drift(p_, cavity, k, with) / model_.duration;
        }
    }

    // Corrects the phase by each segment's angle between the cavities and the soft symbols.
    void refine(const Cavity& cavity, const Soft& soft, Phase& phase) {
        for (int k = 0; k < p_.K; ++k) {
            sum_subcarriers(k, [&](int s) {
                return [k, x = cavity.mean[s], mean = soft.mean[s],
                        precision = 1 / cavity.variance[s][k]](int t) {
                    return x.get(k, t) * mean.get(k, t).conj() * precision;
                };
            });
            model_.refine(k, phase);
        }
    }

    // Reports the phase from zero at the first symbol; the channel takes up the difference.
    void write(int64_t frame, const Phase& phase, Channel& channel) const {
        for (int k = 0; k < p_.K; ++k) {
            const cv back = model_.write(frame, k, phase).conj();
            for (int s : p_.all)
                for (int n = 0; n < p_.N; n += LANES)
                    channel.adjoint[s].put(k, n, channel.adjoint[s].get(k, n) * back);
        }
        for (int s : p_.all) channel[s].update();
    }

private:
    const Problem& p_;
    PhaseModel model_;
    Matrices row_{1, p_.Td};

    // Σ equalized pilot × conj(sent pilot) / variance
    cf anchor(const Cavity& cavity, int k) const {
        cv total{};
        for (int s : p_.all)
            for (int t = 0; t < p_.Tt; t += LANES)
                total = total + cavity.pilots[s].get(k, t) * model_.reference.get(k, t).conj() *
                                    (1 / cavity.variance[s][k]);
        return {sum(total.re), sum(total.im)};
    }

    // Hands the model the sum of on_subcarrier(s)(t) over the subcarriers, as user k's row.
    template <class F> void sum_subcarriers(int k, F on_subcarrier) {
        const Matrix row = row_;
        for (int s : p_.all) {
            const auto term = on_subcarrier(s);
            row.fill([=](int, int t) { return s ? row.get(0, t) + term(t) : term(t); });
        }
        model_.take(k, row);
    }
};

}  // namespace
