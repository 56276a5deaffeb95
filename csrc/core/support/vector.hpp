// Vector arithmetic, with the instruction set chosen at run time.
#pragma once

#include "core/support/runtime.hpp"

namespace vc::detail {

template <size_t W>
struct Register;
template <>
struct Register<2> {
  typedef double type __attribute__((vector_size(16), aligned(8), may_alias));
};
template <>
struct Register<4> {
  typedef double type __attribute__((vector_size(32), aligned(8), may_alias));
};
template <>
struct Register<8> {
  typedef double type __attribute__((vector_size(64), aligned(8), may_alias));
};

// `Lanes<W>::type` holds W doubles, and may be read from any address that holds doubles.
template <size_t W>
struct Lanes {
  static constexpr size_t width = W;
  using type = typename Register<W>::type;

  static VC_INLINE const type& at(const double* p) { return *reinterpret_cast<const type*>(p); }
  static VC_INLINE type& at(double* p) { return *reinterpret_cast<type*>(p); }
  static VC_INLINE double total(const type& v) {
    double sum = 0;
    for (size_t lane = 0; lane < W; ++lane) sum += v[lane];
    return sum;
  }
};

template <class Body>
VC_AVX512 __attribute__((flatten)) void run_avx512(Body& body) {
  body(Lanes<8>{});
}
template <class Body>
VC_AVX2 __attribute__((flatten)) void run_avx2(Body& body) {
  body(Lanes<4>{});
}

// Calls body(Lanes<W>{}), compiled for the instruction set whose registers hold W doubles. Only what
// is inlined gets those instructions, and Clang's `flatten` goes no deeper than `body` itself, so mark the
// loops that it calls VC_INLINE. .ci/portability looks for any that are missed.
template <class Body>
void vectorised([[maybe_unused]] Isa isa, Body&& body) {
#if defined(__x86_64__)
  if (isa == Isa::avx512) return run_avx512(body);
  if (isa == Isa::avx2) return run_avx2(body);
#endif
  body(Lanes<2>{});
}

// As `vectorised`, for loops that jump about. AVX-512 would gain them little, and lower the clock.
template <class Body>
void with_avx2(Isa isa, Body&& body) {
  isa == Isa::baseline ? body(Lanes<2>{}) : run_avx2(body);
}

// Locality 3 fetches into the first-level cache, and 2 into the second.
template <int Locality = 3>
VC_INLINE void prefetch_row(const double* row, size_t width) {
  for (size_t v = 0; v < width + 7; v += 8) __builtin_prefetch(row + std::min(v, width - 1), 0, Locality);
}

// Running sums of products of `width` variables. Rows wait in a block, and are multiplied when it is full.
class alignas(64) Products {
 public:
  Products(Isa isa, size_t width, size_t block_rows);

  size_t stride() const { return stride_; }
  // Where to write the next rows, stride() doubles apart. Call `advance` once they are written.
  double* next() { return &block_[waiting_ * stride_]; }
  void advance(size_t rows) {
    if ((waiting_ += rows) * stride_ == block_.size()) flush();
  }
  // The sums so far, as a symmetric matrix.
  std::vector<double> sums();

 private:
  void flush();

  Isa isa_;
  size_t width_, stride_, waiting_ = 0;
  std::vector<double> block_, sums_;
};

// The total of matrices of `size` entries, added in order.
std::vector<double> matrix_total(const std::vector<std::vector<double>>& parts, size_t size);

// Sums of products of `width` variables over `rows` rows, as a symmetric matrix. fill(begin, end, out,
// stride) writes the rows [begin, end) to out, `stride` doubles apart.
using FillRows = std::function<void(size_t, size_t, double*, size_t)>;
std::vector<double> cross_products(const Context& context, size_t rows, size_t width, const FillRows& fill);

}  // namespace vc::detail
