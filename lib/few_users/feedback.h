// The MMSE decision-feedback equaliser, with an order of its own in each lane.
// The reference is _few_users/feedback.py.
#pragma once

#include "values.h"

namespace {

// Slices one axis, and names a vector of symbols by one number: user k's level indices, Q's above
// I's, stand from bit k × width on. A float holds its 24 bits exactly.
template <bool QPSK> struct Slicer {
    const float top, step;
    const int count, bits;  // the levels on an axis, and the bits of their index

    explicit Slicer(const Alphabet& p)
        : top(p.axis.top), step(p.axis.step), count(p.axis.count), bits(p.width / 2) {}

    INLINE int levels() const { return QPSK ? 2 : count; }
    INLINE float level(int i) const { return i * step - top; }
    INLINE vf level(vf index) const { return index * step - top; }
    INLINE vf index(vf x) const {
        if (QPSK) return x > 0 ? splat(1) : vf{};
        return nearest_integer(clamp(x * (1 / step) + top / step, vf{}, splat(count - 1)));
    }
    // How far x is from the boundary between its nearest level and the next.
    INLINE vf to_boundary(vf x, vf nearest) const {
        if (QPSK) return abs(x);
        return step / 2 - (abs(x) > top ? top - abs(x) : abs(x - nearest));
    }
    INLINE float place(int k) const { return 1 << 2 * bits * k; }
    INLINE vi field(vi name, int a) const { return name >> (QPSK ? 1 : bits) * a & (levels() - 1); }
    INLINE cv symbol(vi name, int k) const {
        return {level(to_float(field(name, 2 * k))), level(to_float(field(name, 2 * k + 1)))};
    }
};

struct Path {
    vf cost, name;
};

// One block's estimates and the feedback filter, in a tree's order and between symbols as sent.
template <int K> struct Start {
    cv centre[K];
    Square<K> feedback;
};

// One order of the users, and the LDLᴴ factors of LMMSE's error covariance in that order.
template <int K, bool QPSK> class Tree {
public:
    vf precision[K], unbias[K];

    // User `root` comes first if `rooted`. Next is the user that is surest given those before it.
    __attribute__((noinline)) void factor(Slicer<QPSK> slicer, const Square<K>& covariance,
                                          int root, bool rooted) {
        Square<K> a;
        EACH_USER(i) {
            place_[i] = splat(slicer.place((root + i) % K));
            EACH_USER(j) a[i][j] = covariance[(root + i) % K][(root + j) % K];
        }
        EACH_USER(i) {
            EACH_USER(j) {
                if (j <= i || (rooted && !i)) continue;
                const vi swap = swap_[i][j] = a[j][j].re < a[i][i].re;
                EACH_USER(c) exchange(swap, a[i][c], a[j][c]);
                EACH_USER(r) exchange(swap, a[r][i], a[r][j]);
                exchange(swap, place_[i], place_[j]);
            }
            const vf variance = error_variance(a[i][i].re);
            precision[i] = 1 / variance, unbias[i] = 1 / (1 - variance);
            EACH_USER(r) {
                if (r <= i) continue;
                a[r][i] = a[r][i] * precision[i];
                EACH_USER(c) if (c > i) a[r][c] = a[r][c] - a[r][i] * a[i][c];
            }
        }
        EACH_USER(r) EACH_USER(c) if (c < r) feedback_[r][c] = a[r][c];
    }

    // `root` and `rooted` are as they were for `factor`.
    INLINE void begin(int root, bool rooted, const Linear<K>& linear, bool turning,
                      Start<K>& out) const {
        const auto sorted = [&](const cv* by_user, cv* x) __attribute__((always_inline)) {
            EACH_USER(i) x[i] = by_user[(root + i) % K];
            EACH_USER(i)
            EACH_USER(j) if (j > i && (i || !rooted)) exchange(swap_[i][j], x[i], x[j]);
        };
        cv turn[K];
        sorted(linear.estimate, out.centre);
        EACH_USER(r) EACH_USER(c) if (c < r) out.feedback[r][c] = feedback_[r][c];
        if (!turning) return;
        sorted(linear.rotation, turn);
        EACH_USER(r)
        EACH_USER(c) if (c < r) out.feedback[r][c] = out.feedback[r][c] * turn[c] * turn[r].conj();
    }

    // Gives the root the levels `root_index`, and decides the others in turn. With null it decides
    // the root too, and the path's `cost` is instead the least log odds of any of its decisions.
    template <class Root>
    INLINE Path follow(Slicer<QPSK> slicer, const Start<K>& start, Root root_index) const {
        constexpr bool ROOTED = sizeof root_index == sizeof(cv);
        const vf top = splat(slicer.top);
        cv centre[K];
        Path path{ROOTED ? vf{} : splat(HUGE_COST), vf{}};
        EACH_USER(k) centre[k] = start.centre[k];
        EACH_USER(k) {
            cv x;
            const cv value = centre[k] * unbias[k];
            if (QPSK && (k || !ROOTED)) {
                const vi right = centre[k].re > 0, up = centre[k].im > 0;
                x = {right ? top : -top, up ? top : -top};
                path.name = right ? path.name + place_[k] : path.name;
                path.name = up ? path.name + 2 * place_[k] : path.name;
            } else {
                cv index{slicer.index(value.re), slicer.index(value.im)};
                if constexpr (ROOTED)
                    if (!k) index = root_index;
                x = {slicer.level(index.re), slicer.level(index.im)};
                path.name += place_[k] * (index.re + float(slicer.levels()) * index.im);
            }
            const cv miss = x - centre[k];
            if (ROOTED) {
                path.cost += precision[k] * miss.norm();
                if (!QPSK) path.cost = path.cost - x.re * x.re - x.im * x.im;
            } else {
                const vf distance =
                    min(slicer.to_boundary(value.re, x.re), slicer.to_boundary(value.im, x.im));
                path.cost = min(path.cost, distance * (precision[k] - 1));
            }
            EACH_USER(r) if (r > k) centre[r] = add_product(centre[r], start.feedback[r][k], miss);
        }
        if (!ROOTED) path.cost *= 2 * slicer.step;
        return path;
    }

private:
    vi swap_[K][K];  // the exchanges that sort the users
    vf place_[K];    // of each one's levels in a name
    Square<K> feedback_;

    static INLINE void exchange(vi where, vf& a, vf& b) {
        const vf old = a;
        a = where ? b : a, b = where ? old : b;
    }
    static INLINE void exchange(vi where, cv& a, cv& b) {
        exchange(where, a.re, b.re), exchange(where, a.im, b.im);
    }
};

}  // namespace
