// Layered belief propagation on one LDPC code block: _coding/layered.py, bit for bit.
//
// The Z checks of a layer lie along the lanes. Each column of posteriors is held twice over, so
// that any cyclic shift of it is one unaligned load, and it stays in the shift of the layer that
// wrote it last.
#pragma once

#include "../math/memory.h"
#include "code.h"

namespace {

class Layered {
public:
    typedef int16_t vs __attribute__((vector_size(4 * LANES)));
    enum Rule { MIN_SUM, SUM_PRODUCT };

    static constexpr int WIDTH = 2 * LANES;  // of vs; arrays of LLRs need this much to spare
    static constexpr int STEPS = 24, MAX_MESSAGE = 1000, FILLER = 2000, MIN_SUM_PATIENCE = 3;
    static constexpr int CORE_LAYERS = 4;

    explicit Layered(const PacketCode& code)
        : code_(code),
          z_(code.lifting),
          vectors_((z_ + WIDTH - 1) / WIDTH),
          columns_(code.info_columns + code.layers),
          stride_(2 * vectors_ * WIDTH),
          posterior_(columns_ * stride_),
          shifts_(columns_),
          inside_(vectors_),
          inputs_(vectors_ * MAX_DEGREE, false) {
        for (int i = 0; i < z_; ++i) inside_[i / WIDTH][i % WIDTH] = -1;
    }

    int length() const { return columns_ * z_; }
    int message_vectors() const { return code_.layer_starts[code_.layers] * vectors_; }

    // Iterates until the block is a codeword, and returns whether it is. It starts from `messages`
    // if `resume`, and else from zeros.
    template <Rule rule>
    bool run(const int16_t* channel, vs* messages, bool resume, int iterations) {
        for (int column = 0; column < columns_; ++column) {
            shifts_[column] = 0;
            for (int v = vectors_; v--;)
                write(&posterior_[column * stride_], v, get(channel + column * z_, v));
        }
        if (resume) add(messages);
        int fewest = INT32_MAX, stalled = 0;
        for (int iteration = 0; iteration < iterations; ++iteration) {
            if (iteration || resume)
                iterate<rule, false>(messages);
            else
                iterate<rule, true>(messages);
            const int failed = failed_checks(code_.layers);
            if (!failed) return true;
            stalled = failed < fewest ? 0 : stalled + 1;
            fewest = min(fewest, failed);
            if (rule == MIN_SUM && stalled == MIN_SUM_PATIENCE) break;
        }
        return false;
    }

    // How many checks of the first `layers` layers the hard decisions fail.
    int failed_checks(int layers) const {
        vs counts = {};
        for (int layer = 0; layer < layers; ++layer) {
            const int first = code_.layer_starts[layer], end = code_.layer_starts[layer + 1];
            vs* const parity = inputs_.data();
            // Two vectors at a time, which halves the work of finding each edge.
            for (int v = 0; v < vectors_; v += 2) {
                const int next = min(v + 1, vectors_ - 1);
                vs a = {}, b = {};
                for (int edge = first; edge < end; ++edge) {
                    const int16_t* const from = shifted(edge);
                    a ^= get(from, v), b ^= get(from, next);
                }
                parity[v] = a, parity[next] = b;
            }
            for (int v = 0; v < vectors_; ++v) counts -= (parity[v] & inside_[v]) >> 15;
        }
        int total = 0;
        for (int i = 0; i < WIDTH; ++i) total += counts[i];
        return total;
    }

    // Copies out the `length()` posteriors, and nothing past them.
    void read(int16_t* to) const {
        const vs past_the_end = get(to + length(), 0);
        for (int column = 0; column < columns_; ++column)
            for (int v = 0; v < vectors_; ++v) put(to + column * z_, v, get(shifted(column, 0), v));
        put(to + length(), 0, past_the_end);
    }

private:
    static constexpr int MAX_DEGREE = 19, KNEE = 64;
    typedef int16_t unaligned __attribute__((vector_size(4 * LANES), aligned(2)));

    static INLINE vs get(const int16_t* from, int v) {
        return *reinterpret_cast<const unaligned*>(from + v * WIDTH);
    }
    static INLINE void put(int16_t* to, int v, vs x) {
        *reinterpret_cast<unaligned*>(to + v * WIDTH) = x;
    }
    static INLINE vs all(int16_t x) { return vs{} + x; }
    static INLINE vs magnitude(vs x) { return x < 0 ? -x : x; }

    static INLINE vs box_plus(vs a, vs b) {
        const vs least = min(a, b), room = KNEE - max(a, b);
        const vs near = max(room + least, vs{}), far = max(room - least, vs{});
        return least - (((near - far) * (near + far) + 2 * KNEE) >> 8);
    }

    INLINE const int16_t* shifted(int column, int shift) const {
        const int offset = shift - shifts_[column];
        return &posterior_[column * stride_ + offset + (offset >> 31 & z_)];
    }
    INLINE const int16_t* shifted(int edge) const {
        return shifted(code_.edges[2 * edge], code_.edges[2 * edge + 1]);
    }

    // The column of an edge, which must then be written in that edge's shift.
    INLINE int16_t* claim(int edge) {
        const int column = code_.edges[2 * edge];
        shifts_[column] = code_.edges[2 * edge + 1];
        return &posterior_[column * stride_];
    }

    // Write a column's last vector first: its spare lanes fall on the start of the second copy.
    INLINE void write(int16_t* column, int v, vs x) const {
        put(column, v, x);
        put(column + z_, v, x);
    }

    // Messages are held by layer, then vector, then edge.
    void add(const vs* messages) {
        for (int layer = 0; layer < code_.layers; ++layer) {
            const int first = code_.layer_starts[layer];
            const int degree = code_.layer_starts[layer + 1] - first;
            for (int e = 0; e < degree; ++e) {
                for (int v = 0; v < vectors_; ++v)
                    inputs_[v] = get(shifted(first + e), v) & inside_[v];
                int16_t* const column = claim(first + e);
                for (int v = vectors_; v--;)
                    write(column, v, inputs_[v] + messages[first * vectors_ + v * degree + e]);
            }
        }
    }

    // If `fresh`, the messages count as zero. Short columns get loops of a known length.
    template <Rule rule, bool fresh> void iterate(vs* messages) {
        for (int layer = 0; layer < code_.layers; ++layer)
            if (vectors_ == 1)
                update<rule, fresh>(layer, 1, messages);
            else if (vectors_ == 2)
                update<rule, fresh>(layer, 2, messages);
            else
                update<rule, fresh>(layer, vectors_, messages);
    }

    template <Rule rule, bool fresh> INLINE void update(int layer, int vectors, vs* messages) {
        const int first = code_.layer_starts[layer], degree = code_.layer_starts[layer + 1] - first;
        messages += first * vectors;
        int16_t* columns[MAX_DEGREE];
        for (int e = 0; e < degree; ++e) {
            const int16_t* const from = shifted(first + e);
            UNROLL_PAIR for (int v = 0; v < vectors; ++v) {
                const vs belief = get(from, v) & inside_[v];
                inputs_[v * degree + e] = fresh ? belief : belief - messages[v * degree + e];
            }
            columns[e] = claim(first + e);
        }
        for (int v = vectors; v--;) {
            const vs* const in = &inputs_[v * degree];
            vs* const out = messages + v * degree;
            const auto send = [&](int e, vs size, vs parity) __attribute__((always_inline)) {
                const vs sign = (parity ^ in[e]) >> 15, message = (size ^ sign) - sign;
                write(columns[e], v, in[e] + message);
                out[e] = message;
            };
            if (rule == MIN_SUM)
                min_sum(in, degree, send);
            else
                sum_product(in, degree, send);
        }
    }

    template <class F> static INLINE void min_sum(const vs* in, int degree, F send) {
        vs least = all(MAX_MESSAGE), second = least, parity = {};
        for (int e = 0; e < degree; ++e) {
            const vs size = magnitude(in[e]);
            second = min(second, max(least, size));
            least = min(least, size);
            parity ^= in[e];
        }
        const vs to_others = least - (least >> 2), to_least = second - (second >> 2);
        for (int e = 0; e < degree; ++e)
            send(e, magnitude(in[e]) == least ? to_least : to_others, parity);
    }

    template <class F> static INLINE void sum_product(const vs* in, int degree, F send) {
        const auto size = [&](int e) { return min(magnitude(in[e]), all(MAX_MESSAGE)); };
        const int last = degree - 1;
        vs earlier[MAX_DEGREE], later[MAX_DEGREE];
        vs forward = size(0), backward = size(last), parity = in[0] ^ in[last];
        for (int e = 1; e < last; ++e) {  // both recursions at once, which hides their latency
            earlier[e] = forward, later[last - e] = backward;
            forward = box_plus(forward, size(e));
            backward = box_plus(backward, size(last - e));
            parity ^= in[e];
        }
        send(0, backward, parity);
        for (int e = 1; e < last; ++e) send(e, box_plus(earlier[e], later[e]), parity);
        send(last, forward, parity);
    }

    const PacketCode& code_;
    const int z_, vectors_, columns_, stride_;
    Buffer<int16_t> posterior_;
    Buffer<int32_t> shifts_;  // in which each column is held
    Buffer<vs> inside_;       // all ones in the lanes before Z
    Buffer<vs> inputs_;       // of a layer's checks
};

}  // namespace
