// One number for each of several right sides, so that a sweep over the equations serves them all.
#pragma once

#include "core/support/runtime.hpp"

namespace vc::detail {

template <class Number, size_t kWidth>
struct Pack {
  using Real = Number;
  static constexpr size_t width = kWidth;
  Real lane[kWidth];

  // this += factor x other
  VC_INLINE void add(double factor, const Pack& other) {
    const Real f = Real(factor);
    const Pack o = other;
    for (size_t l = 0; l < kWidth; ++l) lane[l] += f * o.lane[l];
  }
  VC_INLINE void add(const Pack& factor, const Pack& other) {
    const Pack f = factor, o = other;
    for (size_t l = 0; l < kWidth; ++l) lane[l] += f.lane[l] * o.lane[l];
  }
  VC_INLINE double mean_product(const Pack& other) const {
    Real sum = 0;
    for (size_t l = 0; l < kWidth; ++l) sum += lane[l] * other.lane[l];
    return double(sum) / kWidth;
  }
  // 1 or -1 in each lane, from the lowest bits.
  VC_INLINE static Pack signs(u32 bits) {
    Pack result;
    for (size_t l = 0; l < kWidth; ++l) result.lane[l] = bits & (u32{1} << l) ? 1 : -1;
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
