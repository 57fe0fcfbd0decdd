// Joint estimation: the EM-EP loop, and nulling if the noise turns out not to be white.
// The reference is _stages/joint.py.
#pragma once

#include "nulling.h"

namespace {

class JointEstimator {
public:
    Stages stages;
    InterferenceEstimator* interference = nullptr;  // of the last frame, if it has any

    JointEstimator(const Problem& p, const Belief& b) : stages(p, b), p_(p) {}

    // Leaves the belief, the noise and the phase known, and the noise white.
    void run(int64_t frame, Problem& p, Belief& b) {
        const EmEp& bounds = p.job.em_ep;
        if (test_) test_->reset();
        use_length(bounds.length, p, b);
        // A small frame is soon done, and its test is too weak to give up on.
        Pass first{bounds.iterations, true};
        if (p.all.count() * p.job.data_len >= p.constants.WATCHED_VECTORS) first.watch = test_;
        const bool finished = iterate(frame, first, p, stages, b);
        find_suspects(finished, b);
        const bool whole = p.Td == p.job.data_len;
        use_length(p.job.data_len, p, b);

        interference = nullptr;
        if (suspects_.count()) {
            // A loop on the start of the frame has left no belief on the rest.
            if (!whole) suspects_.assign(p.all);
            Nuller& nuller = nuller_.made(p_);
            const bool checking = !whole && finished && can_acquit(p);
            if (checking)
                iterate(frame, {int(p.constants.CHECKING_ITERATIONS), true}, p, stages, b);
            const Nuller::Verdict verdict =
                nuller.run(frame, suspects_, finished && (whole || checking), p, stages, b);
            if (verdict == Nuller::INTERFERERS) {
                interference = &nuller.estimator;
            } else if (verdict == Nuller::SPOILT || checking) {
                p.read(frame);
                use_length(bounds.length, p, b);
                iterate(frame, {bounds.iterations, true}, p, stages, b);
                use_length(p.job.data_len, p, b);
            }
        }
        if (bounds.lends_noise) whiten_samples(p, interference, b.channel, b.noise);
    }

    // Goes on from the belief, once the problem has a new prior.
    void resume(int64_t frame, int iterations, Problem& p, Belief& b) {
        iterate(frame, {iterations, true, interference, nullptr, true}, p, stages, b);
        whiten_samples(p, interference, b.channel, b.noise);
    }

private:
    const Problem& p_;
    Optional<SphericityTest> test_{p_.job.em_ep.nulling > 0, p_};
    Optional<Nuller> nuller_{false, p_};  // few jobs need it
    Subcarriers suspects_{p_.S};

    static void use_length(int length, Problem& p, Belief& b) {
        p.shorten(length);
        b.site.mean.cols = b.soft.mean.cols = length;
    }

    // `doubt` is the frame's: that of each subcarrier's worst user, on average.
    bool suspect(int s, float doubt, const Heard& heard, const Belief& b) {
        const Constants& c = p_.constants;
        if (test_->beside_users(s, b.channel, b.noise, true, c.FAINT_COLOUR)) return true;
        // Where decisions fail, the weights or H itself may have explained it away.
        if (doubt > c.RETRY_DOUBT &&
            (test_->beside_users(s, b.channel, b.noise, false, c.DOUBTFUL_COLOUR) ||
             test_->concentration(s, b.channel) > c.CONCENTRATION))
            return true;
        // In a silent user's place, it passes for a sure user with all the distortion that is
        // allowed.
        if (capped(p_, b.noise) && b.noise.variance[s] < c.QUIET_NOISE) return true;
        const bool unsure = p_.N == p_.K + 1 || heard.worst_doubt(p_, s, b.soft) > c.SURE_VARIANCE;
        return unsure && test_->in_residual(s, b.channel, b.soft, b.noise);
    }

    void find_suspects(bool finished, const Belief& b) {
        suspects_.clear();
        if (!test_) return;
        // In a short frame, a strong interferer can pass for a user. Its power gives it away.
        const Constants& c = p_.constants;
        float loud = c.LOUD_CARRIER + c.CHANCE_SIGMAS / __builtin_sqrtf(p_.N * p_.K);
        for (int s : p_.all) loud += 2 * __builtin_logf(p_.gain[s][0]) / p_.all.count();
        const Heard heard(p_, b.channel, b.noise);
        float doubt = 0;
        for (int s : p_.all) doubt += heard.worst_doubt(p_, s, b.soft) / p_.all.count();
        // With fewer samples than antennas, every residual seems to hold interferers.
        const bool measurable = int64_t(p_.all.count()) * (p_.Tt + p_.Td - p_.K) > p_.N;
        const bool hopeless = measurable && p_.N - p_.K <= c.FEW_SPARE && doubt > c.HOPELESS_DOUBT;
        for (int s : p_.all)
            if (finished && !hopeless &&
                (2 * __builtin_logf(p_.gain[s][0]) > loud || suspect(s, doubt, heard, b)))
                suspects_.add(s);
        if (!finished || hopeless || suspects_.count() > c.WIDE_BAND * p_.all.count())
            suspects_.assign(p_.all);
    }
};

}  // namespace
