// Owners of memory. They throw std::bad_alloc when it runs out.
#pragma once

#include <new>

#include "simd.h"

namespace {

// An array, aligned and padded for vectors. It starts as zeros, unless `zeroed` is false.
template <class T> class Buffer {
public:
    explicit Buffer(ptrdiff_t count, bool zeroed = true)
        : bytes_((count * sizeof(T) / ALIGNMENT + 1) * ALIGNMENT),
          block_(operator new(bytes_ + ALIGNMENT)),  // several times faster than an aligned one
          data_(reinterpret_cast<T*>((uintptr_t(block_) / ALIGNMENT + 1) * ALIGNMENT)) {
        if (zeroed) clear();
    }
    Buffer(const Buffer&) = delete;
    ~Buffer() { operator delete(block_); }

    void clear() { __builtin_memset(static_cast<void*>(data_), 0, bytes_); }
    INLINE T& operator[](ptrdiff_t i) const { return data_[i]; }
    INLINE T* data() const { return data_; }

private:
    static constexpr size_t ALIGNMENT = 64;

    const size_t bytes_;
    void* const block_;
    T* const data_;
};

// Rows of real numbers, each aligned and padded for vectors.
class Table {
public:
    Table(int rows, int cols) : stride_(round_up(cols, LANES)), values_(rows * stride_) {}

    void clear() { values_.clear(); }
    INLINE float* operator[](int row) const { return &values_[row * stride_]; }

private:
    const ptrdiff_t stride_;
    Buffer<float> values_;
};

// An object that is made only if it is `wanted`. It acts as a pointer.
template <class T> class Optional {
public:
    template <class... Arguments>
    Optional(bool wanted, const Arguments&... arguments)
        : object_(wanted ? new T(arguments...) : nullptr) {}
    Optional(const Optional&) = delete;
    ~Optional() { delete object_; }

    // Makes it now, if it is not there yet.
    template <class... Arguments> T& made(const Arguments&... arguments) {
        if (!object_) object_ = new T(arguments...);
        return *object_;
    }

    operator T*() const { return object_; }
    T* operator->() const { return object_; }

private:
    T* object_;
};

}  // namespace
