// The steps of method 1, which method.hpp puts together.
//
// Rojas's equations (11) are in the uncorrected sums U. These are in S_p = U_p - U_parent(p), with the
// parents of Layout::parents. That removes the mean, has the same solution (his 6.3), and keeps structural
// zeros exact.
#pragma once

#include "core/design/layout.hpp"
#include "core/support/extended.hpp"

namespace vc::detail {

// [p][variable][variable]: S_p, and its like for products (his section 7), from means[cell][variable]. The
// residual's lacks what lies within the cells.
std::vector<double> sums_of_products(const Context& context, const Layout& layout, const double* means,
                                     size_t variables);

// The solution of the moment equations, his (29).
struct Estimator {
  std::vector<int> confounded;    // the components that cannot be told apart; if any, there is no inverse
  std::vector<Extended> inverse;  // [p][q]: estimate p = sum_q inverse[p][q] S_q

  std::vector<double> rounded() const { return {inverse.begin(), inverse.end()}; }
};

// From [p][w], where E(S_p) = sum_w equations[p][w] s_w, for m components.
Estimator solve_equations(size_t m, const std::vector<Extended>& equations);

// From Coefficients::expectation.
Estimator estimator(const std::vector<int>& parents, const std::vector<double>& expectation);

// [p][q][w][s]: cov(estimate p, estimate q) = sum_w sum_s tensor[p][q][w][s] s_w s_s. Each [w][s] is his
// B K(w,s) B' of (33), from Coefficients::covariance.
std::vector<double> covariance_tensor(const std::vector<int>& parents, const std::vector<double>& inverse,
                                      const std::vector<double>& sums_covariance);

// The estimator and the tensor again, for tables whose K coefficients cancel. The tensor is quadratic in the
// cells: it takes about precise_operations(layout) operations in extended precision.
Estimator precise_estimator(const Context& context, Layout& layout);
std::vector<double> precise_tensor(const Context& context, const Layout& layout, const Estimator& estimator);
double precise_operations(const Layout& layout);

}  // namespace vc::detail
