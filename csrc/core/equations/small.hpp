// Matrices with a row and a column for each trait, row-major.
#pragma once

#include <array>
#include <cmath>

#include "core/support/runtime.hpp"

namespace vc::detail {

// Calls body(traits), with the number a constant if it is one, so that the loops over traits vanish.
template <class Body>
void with_traits(size_t traits, Body&& body) {
  if (traits == 1) return body(std::integral_constant<size_t, 1>{});
  body(traits);
}

// Room for an item for each trait (Power 1) or pair of traits (Power 2): on the stack if there is one.
template <class Item, int Power>
auto scratch(std::integral_constant<size_t, 1>) {
  return std::array<Item, 1>{};
}
template <class Item, int Power>
auto scratch(size_t traits) {
  return std::vector<Item>(Power == 1 ? traits : traits * traits);
}

enum class Transpose { neither, left, right };

// out += scale a b, with one of the two transposed or neither.
template <Transpose kWhich = Transpose::neither, class Size>
VC_INLINE void add_product(Size n, double scale, const double* a, const double* b, double* out) {
  for (size_t i = 0; i < n; ++i) {
    for (size_t k = 0; k < n; ++k) {
      const double factor = scale * (kWhich == Transpose::left ? a[k * n + i] : a[i * n + k]);
      for (size_t j = 0; j < n; ++j) {
        out[i * n + j] += factor * (kWhich == Transpose::right ? b[j * n + k] : b[k * n + j]);
      }
    }
  }
}

// Replaces a by its lower Cholesky factor. A trait whose pivot is not positive gets a row and a column of
// zeros, which is how a trait that is not recorded passes through.
template <class Size>
VC_INLINE void lower_root(Size n, double* a) {
  for (size_t j = 0; j < n; ++j) {
    for (size_t i = j; i < n; ++i) {
      for (size_t k = 0; k < j; ++k) a[i * n + j] -= a[i * n + k] * a[j * n + k];
    }
    const double root = a[j * n + j] > 0 ? std::sqrt(a[j * n + j]) : 0;
    a[j * n + j] = root;
    for (size_t i = j + 1; i < n; ++i) {
      a[i * n + j] = root > 0 ? a[i * n + j] / root : 0;
      a[j * n + i] = 0;
    }
  }
}

// Inverts a symmetric matrix among the traits whose pivots are positive, and returns their product.
template <class Size>
VC_INLINE double invert_small(Size n, double* a) {
  double determinant = 1;
  for (size_t k = 0; k < n; ++k) {
    const double pivot = a[k * n + k], inverse = pivot > 0 ? 1 / pivot : 0;
    if (pivot > 0) determinant *= pivot;
    // Gauss-Jordan elimination in place.
    for (size_t j = 0; j < n; ++j) a[k * n + j] *= inverse;
    a[k * n + k] = inverse;
    for (size_t i = 0; i < n; ++i) {
      if (i == k) continue;
      const double factor = std::exchange(a[i * n + k], 0.0);
      for (size_t j = 0; j < n; ++j) a[i * n + j] -= factor * a[k * n + j];
    }
  }
  return determinant;
}

// The logarithm of a long product, without taking one for each factor.
class LogProduct {
 public:
  void times(double factor) {
    product_ *= factor;
    if (!(product_ > 1e-100 && product_ < 1e100)) sum_ += std::log(std::exchange(product_, 1.0));
  }
  double value() const { return sum_ + std::log(product_); }

 private:
  double product_ = 1, sum_ = 0;
};

}  // namespace vc::detail
