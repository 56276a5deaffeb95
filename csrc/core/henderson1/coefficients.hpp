// Rojas's K coefficients, and Henderson's method 1 built on them.
#pragma once

#include "core/design/layout.hpp"
#include "core/traces/effort.hpp"
#include "core/traces/words.hpp"

namespace vc::detail {

// With t terms there are m = t + 1 components (the terms, then the residual) and m + 1 uncorrected sums
// of squares (the mean, the terms, then the total). Arrays are row-major.
struct Coefficients {
  size_t components = 0;
  std::vector<double> expectation;  // [z][w] = tr(P_z G_w)
  std::vector<Word> words;          // the distinct traces
  std::vector<double> traces;       // [word]
  std::vector<double> errors;       // [word]: the standard error of a randomised trace, otherwise zero
  std::vector<u32> word_of;         // [z][v][w][s]

  // [z][v][w][s] = 2 tr(P_z G_w P_v G_s), the coefficient of s_w s_s in cov(U_z, U_v).
  std::vector<double> covariance() const;
};

Coefficients coefficients(const Context& context, Layout& layout, const Effort& effort = {});

// [z][level of w]: the diagonal of Z_w' P_z Z_w. For the residual, [z][cell]: that of any one record.
Buffer<double> diagonals(const Context& context, Layout& layout, size_t w);

// [p][variable][variable]: the sums of products about each parent, from means[cell][variable]. The
// residual's lacks what lies within the cells.
std::vector<double> sums_of_products(const Context& context, const Layout& layout, const double* means,
                                     size_t variables);

// The moment equations, in the sums of squares S_p = U_p - U_parent(p) of Layout::parents.
struct Estimator {
  std::vector<double> expectation;  // [p][w]: E(S_p) = sum_w expectation[p][w] s_w
  std::vector<int> confounded;      // the components that cannot be told apart; if any, the rest is empty
  std::vector<double> inverse;      // [p][q]: estimate p = sum_q inverse[p][q] S_q
};

Estimator estimator(const std::vector<int>& parents, const std::vector<double>& expectation);

// [p][q][w][s]: cov(estimate p, estimate q) = sum_w sum_s tensor[p][q][w][s] s_w s_s.
std::vector<double> covariance_tensor(const std::vector<int>& parents, const std::vector<double>& inverse,
                                      const std::vector<double>& sums_covariance);

}  // namespace vc::detail
