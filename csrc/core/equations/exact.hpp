// The exact path: the equations are factorised, and the traces are read from the inverse.
#pragma once

#include "core/equations/cholesky.hpp"

namespace vc::detail {

class ExactSolver {
 public:
  // `root` is that of DenseCholesky, for the `tail` nodes of the rooted relationships, which come last.
  ExactSolver(const Context& context, const Equations& equations, const Graph& graph,
              const Elimination& elimination, const Lapack& lapack, const double* root, size_t tail);

  // Factorises the equations as they now stand, and returns log |C|.
  double factorise(const Context& context, double tolerance);
  // [node][trait]: whether the unknown's pivot exceeded the tolerance.
  std::vector<std::uint8_t> independent() const;
  // Solves in place for x[lane][node][trait].
  void solve(const Context& context, size_t lanes, double* x);

  // The expectations of the sums that `sums_size` describes. `rows`, if given, receives each P_ii.
  std::vector<double> expected_sums(const Context& context, double* rows = nullptr);
  ErrorCovariances error_covariances(const Context& context, bool of_rows);

 private:
  void need_inverse(const Context& context);
  template <class Size>
  std::vector<double> sums_over(Size n, size_t begin, size_t end, double* rows) const;
  template <class Size>
  void inverse_block(Size n, size_t node, size_t other, double* out) const;

  const Equations& equations_;
  std::vector<u32> order_, place_;
  Cholesky factor_;
  enum class State { empty, factor, inverse } state_ = State::empty;
};

}  // namespace vc::detail
