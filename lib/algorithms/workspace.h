// What the algorithms other than `auto` work with, one subcarrier at a time.
#pragma once

#include "../stages/demap.h"
#include "../stages/linear.h"

namespace {

struct Workspace {
    explicit Workspace(const Problem& p) : p(p) {}

    const Problem& p;
    SymbolFilter filter{p};
    ChannelFit fit{p};
    const bool has_dual = p.job.algorithm == JED_ADMM || p.job.algorithm == JED_U_ADMM;
    Matrices near{p.K, p.Td, has_dual}, dual{p.K, p.Td, has_dual};
    Matrices spread{p.K, p.K, p.job.algorithm == JED_U_ADMM};
};

}  // namespace
