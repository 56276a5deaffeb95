// The dense corner of a Cholesky factor, by the caller's BLAS and LAPACK.
#pragma once

#include "core/factor/lapack.hpp"
#include "core/support/runtime.hpp"

namespace vc::detail {

// A symmetric matrix, held by columns in its lower triangle. The work goes a panel at a time, so that it can
// be interrupted and can pass over a dependent column, neither of which LAPACK's own routines allow.
class DenseCholesky {
 public:
  // If `root` is given, it is a lower triangular matrix B of the order `tail`, by columns. With B applied to
  // the last unknowns, the matrix that is factorised is B'AB + I there, and what stands for A's inverse is
  // B (B'AB + I)^-1 B'. That is (A + K^-1)^-1 for K = BB', and exists even if K is singular.
  DenseCholesky(const Lapack& lapack, size_t order, const double* root, size_t tail);

  double* column(size_t j) { return &matrix_[j * order_]; }
  double at(size_t i, size_t j) const { return matrix_[j * order_ + i]; }
  const double* column(size_t j) const { return &matrix_[j * order_]; }

  // Writes the diagonal of the factor to `pivots`, with 0 for a column whose pivot is at most `tolerance`.
  // Such a column is taken as absent.
  void factorise(const Context& context, double tolerance, double* pivots);
  // Solves for x[lane][unknown], in place.
  void solve(const double* pivots, size_t lanes, double* x) const;
  // Replaces the factor by the inverse.
  void invert(const Context& context, const double* pivots);

 private:
  void transform(const Context& context, bool back);

  Lapack lapack_;
  size_t order_;
  const double* root_;
  size_t tail_;
  Buffer<double> matrix_;
};

}  // namespace vc::detail
