// The values that the stages hand on. _stages/values.py says what each is.
//
// A stage takes its inputs by constant reference, and fills its outputs in place. Its scratch is
// private. Memory that a job's algorithm does not need has no size.
#pragma once

#include "phase_model.h"
#include "problem.h"

namespace {

// One subcarrier's H, in the two layouts that products need.
struct ChannelMatrix {
    Matrix h, adjoint;

    // Call after `adjoint` has changed.
    void update() const { h.adjoint_of(adjoint); }
};

// The subcarriers that need room for the values of the EM-EP loop.
int in_loop(const Problem& p) { return p.job.em_ep.iterations ? p.S : 0; }

// And the data symbols.
int loop_length(const Problem& p) { return p.job.em_ep.nulling ? p.Td : p.job.em_ep.length; }

struct Channel {
    const Problem& p;
    Matrices h{p.N, p.K, p.S}, adjoint{p.K, p.N, p.S};
    Buffer<float> error{p.S}, leave_one_out{p.S}, freedom{p.S};
    Table residual{in_loop(p), p.N};

    ChannelMatrix operator[](int s) const { return {h[s], adjoint[s]}; }
};

struct Noise {
    const Problem& p;
    Buffer<float> variance{p.S}, weight{p.N}, distortion{p.K};
    bool distorted = false;  // until then, `distortion` is zero
};

struct Whitened {
    const Problem& p;
    Matrices matched{p.K, p.N, in_loop(p)}, gram{p.K, p.K, in_loop(p)};
    Buffer<float> noise{in_loop(p)};
};

struct Site {
    const Problem& p;
    Matrices mean{p.K, loop_length(p), in_loop(p)};
    Table variance{in_loop(p), p.K};
};

// The paper's algorithms leave their equalized symbols here too.
struct Cavity {
    const Problem& p;
    Matrices mean{p.K, p.Td, p.S};
    Table variance{p.S, p.K};
    Matrices covariance{p.K, p.K, in_loop(p)}, pilots{p.K, p.Tt, p.job.track_phase ? p.S : 0};
};

struct Soft {
    const Problem& p;
    Matrices mean{p.K, loop_length(p), in_loop(p)}, spread{p.K, p.K, in_loop(p)};
    Buffer<float> absorbed{in_loop(p)};
};

// Only searched vectors are stored. For the others, the cavities say it all: their costs are the
// Gaussian's, times `confidence`.
struct Marginals {
    const Problem& p;
    const bool searching = p.job.budget.rounds;
    const int EQUALIZED = p.axis.count, VARIANCE = p.axis.count + 1;  // follow the levels' costs
    Buffer<float> confidence{p.S};
    Table searched{searching ? p.S : 0, p.Td};  // 1 or 0
    AxisTable table{p.job, p.axis.count + 2, searching};

    // The searched lanes from time t.
    INLINE vi mask(int s, int t) const { return searching ? load(searched[s] + t) > 0 : vi{}; }
};

struct Belief {
    const Problem& p;
    Channel channel{p};
    Phase phase{p.job};
    Noise noise{p};
    Whitened white{p};
    Site site{p};
    Cavity cavity{p};
    Soft soft{p};
    Marginals marginals{p};
};

}  // namespace
