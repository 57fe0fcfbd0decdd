// Nulling: the EM-EP loop with interferers in its noise model, from one start after another.
// The reference is _stages/nulling.py.
#pragma once

#include "differences.h"
#include "loop.h"
#include "separation.h"

namespace {

// Whether any interferer would show in the residual of the loop without nulling. With few spare
// antennas soft symbols can absorb it, and a short frame's test is too weak.
bool can_acquit(const Problem& p) {
    return p.N - p.K > p.constants.FEW_SPARE && p.Tt + p.Td >= p.constants.SEPARATION_LEN;
}

class Nuller {
    const Problem& p_;
    const Constants& c_ = p_.constants;

public:
    InterferenceEstimator estimator{p_};

    enum Verdict {
        INTERFERERS,
        ACQUITTED,  // none, and the problem and the belief are as they were
        SPOILT      // none, and they are not
    };

    explicit Nuller(const Problem& p) : p_(p) {}

    // `suspects` are the subcarriers to work on. With `finished`, the loop has run to its end on
    // the whole frame, and the belief competes with the starts.
    Verdict run(int64_t frame, const Subcarriers& suspects, bool finished, Problem& p,
                Stages& stages, Belief& b) {
        estimator.begin();
        everyone_.assign(p.all);
        differences_measured_ = false;
        for (int s : p.all) {
            best_.cost[s] = doubt_[s] = plain_cost_[s] = HUGE_COST;
            current_[s] = finished, tried_[s] = false;
        }
        float plain_doubt = 0;
        for (int s : suspects) {
            if (!finished) break;
            estimator.measure(s, b.channel, b.soft, best_);
            const float against = contradiction(s, b);
            best_.cost[s] += against;
            plain_cost_[s] = cost_without_interferers(s, b) + against;
            doubt_[s] = worst_doubt(p_, s, b.soft);
            current_[s] = !best_.rank[s];
            plain_doubt += doubt_[s] / suspects.count();
        }
        bool acquitted = finished && can_acquit(p);
        for (int s : suspects) acquitted = acquitted && strongest_is_sure(s, b) && !found(s);
        if (acquitted) return ACQUITTED;
        distortion_fits_ = finished && b.noise.distorted && !capped(p_, b.noise) &&
                           plain_doubt < c_.DISTORTED_DOUBT;

        const bool pooling = p.all.count() >= 3;
        const bool long_frame = estimator.originals.length >= c_.SEPARATION_LEN || !pooling;
        const bool smooth = !long_frame && measured_differences().smoothness > c_.SMOOTH_CHANNEL;
        iterations_ =
            smooth ? min<int>(p.job.em_ep.nulling, c_.SHORT_ITERATIONS) : p.job.em_ep.nulling;
        const Start starts[] = {smooth ? DIFFERENCES : SEPARATION,     NEIGHBOUR,
                                smooth ? SEPARATION : DIFFERENCES,     REMAINDER,
                                smooth ? NEIGHBOUR : FRESH_SEPARATION, OWN};
        for (Start start : starts) {
            todo_.clear();
            const Usual usual = usual_fit(suspects);
            for (int s : suspects)
                if ((!tried_[s] || in_doubt(s, usual)) && propose(start, s, pooling, b))
                    todo_.add(s);
            attempt(frame, p, stages, b);
        }
        todo_.clear();
        for (int s : suspects)
            if (!current_[s]) estimator.model.take(s, best_, s), todo_.add(s);
        attempt(frame, p, stages, b);
        return confirmed(suspects, b) ? INTERFERERS : SPOILT;
    }

private:
    enum Start { SEPARATION, DIFFERENCES, NEIGHBOUR, REMAINDER, FRESH_SEPARATION, OWN };

    Interference best_{p_};
    Separator separator_{p_, estimator.originals};
    Optional<PilotDifferences> differences_{p_.S >= 3, p_, estimator.originals};
    bool differences_measured_ = false, distortion_fits_ = false;
    int iterations_ = 0;
    Subcarriers everyone_{p_.S}, todo_{p_.S};
    Buffer<float> doubt_{p_.S};   // of the worst user, in the best attempt
    Buffer<bool> current_{p_.S};  // whether the belief is the best attempt's
    Buffer<float> plain_cost_{p_.S};
    Buffer<bool> tried_{p_.S};
    Buffer<float> values_{p_.N};
    Matrices covariance_{p_.N, p_.N}, remainder_{p_.N, estimator.originals.y.cols},
        xt_{p_.K, p_.Tt};

    const PilotDifferences& measured_differences() {
        if (!differences_measured_) differences_->measure();
        differences_measured_ = true;
        return *differences_;
    }

    // Of the antennas' weights and the distortion.
    float cost_without_interferers(int s, const Belief& b) const {
        const Noise& noise = b.noise;
        // The variance has the absorbed noise put back once already.
        float cost = c_.CAPPED_COST * capped(p_, noise) -
                     (c_.ABSORBED_COST - 1) * p_.N * __builtin_logf(1 - b.soft.absorbed[s]);
        for (int n = 0; n < p_.N; ++n)
            if (estimator.originals.alive[s][n])
                cost += __builtin_logf(noise.variance[s] / noise.weight[n]);
        for (int k = 0; k < p_.K; ++k) {
            float strength = 0;
            for (int n = 0; n < p_.N; ++n)
                strength += b.channel.h[s].at(n, k).norm() * noise.weight[n];
            cost += __builtin_logf(1 + noise.distortion[k] * strength / noise.variance[s]);
        }
        return cost;
    }

    // Whether interferers explain the frame better than weights and distortion do, and are not just
    // the users on a channel that moves.
    bool confirmed(const Subcarriers& suspects, const Belief& b) {
        const float freedom = estimator.originals.length - p_.K;
        const float chance = c_.CONFIRMING_CHANCE * p_.N / max(freedom - p_.N, freedom / 3);
        float mean = 0, most = 0, coherence = 0, beside = 0;
        for (int s : suspects) {
            // The plain cost may be high only because that loop went astray.
            const float saved = min(best_.colour[s], plain_cost_[s] - best_.cost[s]);
            const float gain = found(s) ? saved - chance * best_.rank[s] : 0;
            mean += gain / suspects.count(), most = max(most, gain);
            coherence += estimator.coherence(s, b.channel, b.soft) / suspects.count();
            if (distortion_fits_) beside += estimator.share_beside(s, b.channel) / suspects.count();
        }
        if (distortion_fits_ && beside < c_.BESIDE_SHARE) return false;
        return max(mean, most - c_.LONE_GAIN) > c_.CONFIRMING_GAIN &&
               coherence < c_.MOVING_COHERENCE;
    }

    // It is not where H has taken in an interferer.
    bool strongest_is_sure(int s, const Belief& b) const {
        const Matrix users = b.channel.adjoint[s];
        int strongest = 0;
        for (int k = 1; k < p_.K; ++k)
            if (users.energy(k) > users.energy(strongest)) strongest = k;
        return user_doubt(p_, s, strongest, b.soft) <= c_.RETRY_DOUBT;
    }

    bool found(int s) { return best_.rank[s] && !may_be_users(s); }

    // Whether the interferers may be users that weak pilots have lost. The samples then have no
    // more than K dimensions over the noise.
    bool may_be_users(int s) {
        const Originals& originals = estimator.originals;
        float strength = 0, collected = 0;
        for (int j = 0; j < best_.rank[s]; ++j) strength += best_.ratio[s][j] / best_.rank[s];
        for (int k = 0; k < p_.K; ++k) collected += strength * p_.xt.energy(k) / p_.K;
        if (collected >= c_.LOST_USER_PILOTS * p_.N) return false;
        covariance_.zero();
        correlate(covariance_, originals.y[s], originals.y[s]);
        for (int n = 0; n < p_.N; ++n) scale_row(covariance_, n, 1.f / originals.length);
        diagonalise(covariance_, values_.data());
        const float least = c_.NOISE_FLOOR * max(values_[0], 1.f);
        for (int n = 0; n < p_.N; ++n) values_[n] = max(values_[n], least);
        return spikes(c_, values_.data(), max(originals.live[s], 1), originals.length, p_.N) <=
               p_.K;
    }

    // How far the pilots' residual exceeds chance, as where two users have changed places.
    float contradiction(int s, const Belief& b) const {
        const Matrix residual = estimator.originals.pilots(remainder_);
        subtract(residual, p_.yt[s], b.channel.h[s], p_.xt);
        float energy = 0;
        for (int n = 0; n < p_.N; ++n) energy += residual.energy(n) * b.noise.weight[n];
        const float samples = float(p_.N) * p_.Tt;
        const float excess =
            energy / b.noise.variance[s] - samples - c_.PILOT_SIGMAS * __builtin_sqrtf(samples);
        return clamp(c_.CONTRADICTION_COST * excess, 0.f, c_.MAX_CONTRADICTION_COST);
    }

    float log_floor(int s) const {
        return __builtin_logf(best_.floor[s]) + 2 * __builtin_logf(estimator.originals.gain[s]);
    }

    // Means over the subcarriers that have been measured.
    struct Usual {
        float log_floor, rank;
    };

    Usual usual_fit(const Subcarriers& suspects) const {
        float floors = 0, ranks = 0, count = 1e-9f;
        for (int s : suspects)
            if (doubt_[s] < HUGE_COST) floors += log_floor(s), ranks += best_.rank[s], ++count;
        return {floors / count, ranks / count};
    }

    // Wrong symbols may look sure in a short frame, but leave more noise or more interferers.
    bool in_doubt(int s, Usual usual) const {
        return doubt_[s] > c_.RETRY_DOUBT || log_floor(s) > usual.log_floor + c_.RETRY_NOISE ||
               best_.rank[s] > max(usual.rank, 1.f) + c_.RETRY_RANK;
    }

    // Sets the model of subcarrier s, unless this start has nothing to offer there.
    bool propose(Start start, int s, bool pooling, const Belief& b) {
        const Originals& originals = estimator.originals;
        float freedom = originals.length;
        if (start == OWN) return estimator.model.take(s, best_, s), true;
        if (start == NEIGHBOUR) {
            const int below = s ? s - 1 : s + 1, above = s + 1 < everyone_.count() ? s + 1 : below;
            if (everyone_.count() < 2) return false;
            const int other = doubt_[above] < doubt_[below] ? above : below;
            if (doubt_[other] == HUGE_COST) return false;
            return estimator.model.take(s, best_, other), true;
        }
        if (start == DIFFERENCES) {
            if (!pooling) return false;
            measured_differences().pool(s, covariance_);
            freedom = differences_->freedom();
        } else if (start != REMAINDER) {
            separator_.run(s, originals.y[s], p_.xt, start == FRESH_SEPARATION, covariance_);
        } else {
            if (!current_[s] || !tried_[s]) return false;
            const int left = cancel_sure_users(s, b);
            if (!left || left == p_.K) return false;
            separator_.run(s, remainder_, xt_.top(left), false, covariance_);
        }
        estimator.fit(s, covariance_, freedom, originals.live[s] - p_.K, estimator.model);
        if (start == DIFFERENCES) estimator.model.floor[s] = 0;  // its scale is not the noise's
        return true;
    }

    // Leaves the other users' pilots in `xt_`, and returns how many those are.
    int cancel_sure_users(int s, const Belief& b) {
        const Matrix h = estimator.h;
        estimator.original_channel(s, b.channel, h);
        const float limit = max(c_.RETRY_DOUBT, c_.REMAINDER_SHARE * doubt_[s]);
        int left = 0;
        for (int k = 0; k < p_.K; ++k) {
            if (user_doubt(p_, s, k, b.soft) <= limit) continue;
            xt_.only_row(left++).copy(p_.xt.only_row(k));
            for (int n = 0; n < p_.N; ++n) h.set(n, k, {});
        }
        estimator.originals.residual(s, h, b.soft.mean[s], remainder_);
        return left;
    }

    // Runs the loop on `todo_`, from the model as it is. What all subcarriers share is estimated
    // anew if those are more than half of them; the others then start from their best.
    void attempt(int64_t frame, Problem& p, Stages& stages, Belief& b) {
        if (!todo_.count()) return;
        const bool shared = 2 * todo_.count() > everyone_.count();
        if (shared) {
            const int* next = todo_.begin();
            for (int s : everyone_)
                if (next < todo_.end() && *next == s)
                    ++next;
                else
                    estimator.model.take(s, best_, s);
        } else {
            p.all.assign(todo_);
        }
        estimator.start(p.all, p);
        iterate(frame, {iterations_, shared, &estimator}, p, stages, b);
        for (int s : p.all) {
            tried_[s] = true;
            const float against = contradiction(s, b);
            estimator.model.cost[s] += against;
            current_[s] = estimator.model.cost[s] < best_.cost[s] + c_.COST_TIE;
            if (!current_[s]) continue;
            best_.take(s, estimator.model, s);
            doubt_[s] = worst_doubt(p_, s, b.soft) + c_.RETRY_DOUBT * (against > 0);
        }
        p.all.assign(everyone_);
    }
};

}  // namespace
