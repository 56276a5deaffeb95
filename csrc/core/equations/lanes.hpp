// One number for each of several right sides, so that a sweep over the equations serves them all.
#pragma once

#include "core/support/runtime.hpp"

namespace vc::detail {

// The sweeps wait for memory, so the 16-byte vectors that every processor has are wide enough.
template <class Number>
struct Narrow;
template <>
struct Narrow<float> {
  typedef float Vector __attribute__((vector_size(16)));
  typedef std::int32_t Bits __attribute__((vector_size(16)));
};
template <>
struct Narrow<double> {
  typedef double Vector __attribute__((vector_size(16)));
  typedef std::int64_t Bits __attribute__((vector_size(16)));
};

template <class Number, size_t kWidth>
struct Pack {
  using Real = Number;
  using Vector = typename Narrow<Number>::Vector;
  static constexpr size_t width = kWidth, kEach = 16 / sizeof(Real), kParts = kWidth / kEach;
  Vector parts[kParts];

  Real lane(size_t l) const { return parts[l / kEach][l % kEach]; }
  void set(size_t l, double value) { parts[l / kEach][l % kEach] = Real(value); }

  // this += factor x other
  VC_INLINE void add(double factor, const Pack& other) {
    for (size_t v = 0; v < kParts; ++v) parts[v] += Real(factor) * other.parts[v];
  }
  VC_INLINE void add(const Pack& factor, const Pack& other) {
    for (size_t v = 0; v < kParts; ++v) parts[v] += factor.parts[v] * other.parts[v];
  }
  // The sum over the lanes of this x other.
  VC_INLINE double dot(const Pack& other) const {
    Vector products{};
    for (size_t v = 0; v < kParts; ++v) products += parts[v] * other.parts[v];
    Real sum = 0;
    for (size_t l = 0; l < kEach; ++l) sum += products[l];
    return sum;
  }
  // 1 or -1 in each lane, from the lowest bits.
  VC_INLINE static Pack signs(u32 bits) {
    using Bits = typename Narrow<Number>::Bits;
    Bits mask{};
    for (size_t l = 0; l < kEach; ++l) mask[l] = 1 << l;
    const Bits all = Bits{} + std::int32_t(bits & 0xFFFF), minus = Bits(-Vector{}), one = Bits(Vector{} + 1);
    Pack result;
    for (size_t v = 0; v < kParts; ++v, mask <<= kEach) {
      result.parts[v] = Vector(one | (minus & ((all & mask) == 0)));
    }
    return result;
  }
};

// out += scale x matrix x in, for a traits x traits matrix or its transpose.
template <bool kTransposed = false, class Size, class P>
VC_INLINE void add_applied(Size n, double scale, const double* matrix, const P* in, P* out) {
  for (size_t i = 0; i < n; ++i) {
    for (size_t j = 0; j < n; ++j) out[i].add(scale * matrix[kTransposed ? j * n + i : i * n + j], in[j]);
  }
}

}  // namespace vc::detail
