// Runs a single stage of `auto` on given values, so that each can be held to its reference.
//
// The job's first frame gives the problem. `exchange` is then called for each value of the belief,
// once before the stage and once after it, with the numbers in the order of its NumPy array.
#pragma once

#include "detector.h"

namespace {

class Probe {
public:
    Probe(const Job& job, Exchange exchange) : d_(job), exchange_(exchange) {}

    // Returns false if there is no such stage. `first` is for the loop's first iteration.
    bool run(const char* stage, bool first) {
        Problem& p = d_.p;
        Stages& stages = d_.joint->stages;
        p.read(0);
        if (p.has_prior) read_prior(p);
        if (stages.phase) stages.phase->first(0, b_.phase);
        exchange_belief();
        for (int s : p.all) b_.channel.adjoint[s].adjoint_of(b_.channel.h[s]);
        if (stages.phase) stages.phase->turn(b_.phase, p);
        Subcarriers active(p.S);
        for (int s : p.all) active.add(s);

        const auto is = [&](const char* name) { return !__builtin_strcmp(stage, name); };
        if (is("first_noise"))
            stages.noise.first(true, b_.noise);
        else if (is("first_channel"))
            stages.channel.first(b_.noise, b_.channel);
        else if (is("first_site"))
            first_site(p, b_.noise, b_.site);
        else if (is("whiten"))
            stages.whiten.run(p.all, b_.channel, b_.noise, b_.white);
        else if (is("equalize"))
            stages.equalize.run(b_.white, b_.channel, b_.site, first ? nullptr : &b_.soft,
                                b_.cavity);
        else if (is("acquire") && stages.phase)
            stages.phase->acquire(b_.cavity, first, b_.phase);
        else if (is("posterior"))
            posterior(p, b_.cavity, first, b_.soft, b_.site);
        else if (is("refit_channel"))
            stages.channel.refit(p.all, b_.soft, b_.noise, b_.channel);
        else if (is("refit_noise"))
            stages.noise.refit(p.all, b_.channel, b_.soft, true, b_.noise);
        else if (is("refine") && stages.phase)
            stages.phase->refine(b_.cavity, b_.soft, b_.phase);
        else if (is("whiten_samples"))
            whiten_samples(p, false, b_.channel, b_.noise);
        else if (is("search") && d_.search)
            d_.search->run(b_.white, b_.channel, b_.noise, b_.cavity, b_.soft, b_.marginals,
                           active);
        else if (is("demap"))
            d_.demapper.run(b_.cavity, b_.marginals);
        else
            return false;
        exchange_belief();
        return true;
    }

private:
    Detector d_;
    Belief& b_ = d_.b;
    const Problem& p_ = d_.p;
    const int S = p_.S, N = p_.N, K = p_.K;
    const Exchange exchange_;

    void exchange_belief() {
        matrices("channel.h", b_.channel.h);
        exchange_("channel.error", b_.channel.error.data(), S);
        exchange_("channel.leave_one_out", b_.channel.leave_one_out.data(), S);
        table("channel.residual", b_.channel.residual, S, N);
        exchange_("channel.freedom", b_.channel.freedom.data(), S);
        exchange_("noise.variance", b_.noise.variance.data(), S);
        exchange_("noise.weight", b_.noise.weight.data(), N);
        b_.noise.distorted = exchange_("noise.distortion", b_.noise.distortion.data(), K);
        matrices("white.matched", b_.white.matched);
        matrices("white.gram", b_.white.gram);
        exchange_("white.noise", b_.white.noise.data(), S);
        matrices("site.mean", b_.site.mean);
        table("site.variance", b_.site.variance, S, K);
        matrices("cavity.mean", b_.cavity.mean);
        table("cavity.variance", b_.cavity.variance, S, K);
        matrices("cavity.covariance", b_.cavity.covariance);
        matrices("soft.mean", b_.soft.mean);
        matrices("soft.spread", b_.soft.spread);
        exchange_("soft.absorbed", b_.soft.absorbed.data(), S);
        if (p_.job.track_phase) {
            matrices("cavity.pilots", b_.cavity.pilots);
            exchange_("phase.intercept", b_.phase.intercept.data(), K);
            exchange_("phase.slope", b_.phase.slope.data(), K);
            table("phase.wander", b_.phase.wander, K, b_.phase.segments);
        }
        if (b_.marginals.searching) {
            marginals("marginals.costs", 0, p_.axis.count);
            marginals("marginals.equalized", b_.marginals.EQUALIZED, 1);
            marginals("marginals.variance", b_.marginals.VARIANCE, 1);
        }
    }

    // Exchanges the `count` numbers place(0), place(1), ... Returns whether they were given.
    template <class F> bool numbers(const char* name, int64_t count, F place) {
        const Buffer<float> dense(count);
        for (int64_t i = 0; i < count; ++i) dense[i] = *place(i);
        const bool given = exchange_(name, dense.data(), count);
        for (int64_t i = 0; i < count; ++i) *place(i) = dense[i];
        return given;
    }

    void table(const char* name, const Table& values, int rows, int cols) {
        numbers(name, rows * cols, [&](int64_t i) { return values[i / cols] + i % cols; });
    }

    void matrices(const char* name, const Matrices& m) {
        numbers(name, int64_t(2) * S * m.rows * m.cols, [&](int64_t i) {
            return m.row(i / 2 / m.cols) + i / 2 % m.cols + i % 2 * m.plane;
        });
    }

    // Marginals that are given count as searched.
    void marginals(const char* name, int first, int entries) {
        const int Td = p_.Td;
        const bool given = numbers(name, int64_t(p_.axes) * S * K * Td * entries, [&](int64_t i) {
            const int t = i / entries % Td, row = i / entries / Td;
            vf* at = b_.marginals.table.at(row / K % S, row % K, t, row / K / S);
            return reinterpret_cast<float*>(at + first + i % entries) + t % LANES;
        });
        for (int s = 0; s < S && given; ++s)
            for (int t = 0; t < Td; ++t) b_.marginals.searched[s][t] = 1;
    }
};

}  // namespace
