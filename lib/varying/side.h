// One side of a tile: its basis, and the transform in which its prior is white.
// The reference is in _varying/spectra.py.
#pragma once

#include "../math/eigen.h"
#include "expansion.h"

namespace {

// What the tiles of a job share along one side: L functions on some positions, and J tones.
struct Basis {
    const int L, J, positions;
    Table functions{L, positions};
    Matrices tones{L, J}, adjoint{J, L};

    // Function l at position b is values[l × by_function + b × by_position].
    Basis(int L, int J, int positions, const float* values, int by_function, int by_position,
          const float* tone_pairs)
        : L(L), J(J), positions(positions) {
        for (int l = 0; l < L; ++l)
            for (int b = 0; b < positions; ++b)
                functions[l][b] = values[int64_t(l) * by_function + b * by_position];
        read_matrix(tone_pairs, tones);
        adjoint.adjoint_of(tones);
    }
};

// The transform T that makes one side's prior white and its precision G diagonal.
class Side {
    const Basis& basis_;
    const int L = basis_.L, padded_ = round_up(L, LANES);

public:
    Matrices adjoint{L, L}, weighted{L, L};  // Tᴴ and Tᴴ G
    Buffer<float> values{L};                 // the diagonal of Tᴴ G T

    explicit Side(const Basis& basis) : basis_(basis) {}

    // With R = C Cᴴ and G = W Wᵀ, the rows of Cᴴ W are rotated until they are orthogonal, and those
    // of Cᴴ along with them. Unlike an eigensolver, that keeps the small values exact.
    void factor(const float* powers, const float* weights, float floor) {
        float total = 0, trace = 1e-20f;
        for (int j = 0; j < basis_.J; ++j) total += powers[j];
        scaled_.fill([&](int j, int l) { return basis_.adjoint.get(j, l) * powers[j]; });
        multiply(adjoint, basis_.tones, scaled_);
        upper_cholesky(adjoint, floor * total);

        root_.zero();
        for (int l = 0; l < L; ++l) {
            const float* f = basis_.functions[l];
            for (int m = l; m < L; ++m) {
                vf each{};
                for (int b = 0; b < basis_.positions; b += LANES)
                    each += load(f + b) * load(weights + b) * load(basis_.functions[m] + b);
                root_.set(l, m, {sum(each), 0});
            }
            trace += root_.diagonal(l);
        }
        upper_cholesky(root_, floor * trace);
        transposed_.adjoint_of(root_);

        const Matrix factor = rows_.first(L), transform = rows_.from_column(padded_);
        multiply(factor, adjoint, transposed_);
        transform.copy(adjoint);
        orthogonalise_rows(rows_, L, values.data());
        adjoint.copy(transform);
        multiply(weighted, factor, root_);
    }

    // |(Tᴴ G a_j)_l|² / value_l, in row l.
    void overlaps(Matrix scratch, const Table& out) const {
        multiply(scratch, weighted, basis_.tones);
        for (int l = 0; l < L; ++l)
            for (int j = 0; j < basis_.J; j += LANES)
                store(out[l] + j, scratch.get(l, j).norm() * (1 / (values[l] + 1e-30f)));
    }

    // The power of each column of T at each position, in row l.
    void powers(Matrix scratch, const Table& out) const {
        real_product<false>(scratch, adjoint, basis_.functions, 0, 0);
        for (int l = 0; l < L; ++l)
            for (int b = 0; b < basis_.positions; b += LANES)
                store(out[l] + b, scratch.get(l, b).norm());
    }

private:
    Matrices scaled_{basis_.J, L}, root_{L, L}, transposed_{L, L}, rows_{L, padded_ + L};
};

// Objects that cannot be copied, all made from one argument.
template <class T> class Several {
public:
    template <class Argument> Several(int count, const Argument& argument) : made_{count, 0} {
        while (made_.count < count) made_.objects[made_.count] = new T(argument), ++made_.count;
    }
    T& operator[](int i) const { return *made_.objects[i]; }

private:
    struct Made {
        Buffer<T*> objects;
        int count;
        Made(int most, int count) : objects(most), count(count) {}
        ~Made() {
            for (int i = 0; i < count; ++i) delete objects[i];
        }
    } made_;
};

}  // namespace
