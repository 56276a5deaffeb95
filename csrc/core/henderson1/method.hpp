// Henderson's method 1, assembled once for Python, the C ABI and batches.
#pragma once

#include "core/henderson1/coefficients.hpp"

namespace vc::detail {

// All that depends on the counts alone. Where the K coefficients cancel, the inverse and the tensor are found
// again in extended precision, if the table is small enough.
struct Method1 {
  Method1(const Context& context, Layout& layout, const Effort& effort = {});

  // out[p][q]: the covariance of the estimates when the components are s, which is Rojas's (33) and Searle's
  // (4). It is NaN for those that are `spoilt`. There must be none `confounded`.
  void covariance(const double* s, double* out) const;

  // [randomised trace][p][w][s]: how far its standard error moves tensor[p][p][w][s].
  std::vector<double> noise() const;

  size_t components;
  std::vector<int> parents;
  Coefficients k;
  std::vector<double> sums_covariance;  // k.covariance()
  std::vector<int> confounded;  // the components that cannot be told apart; if any, what follows is empty
  std::vector<double> inverse;  // [p][q]: estimate p = sum_q inverse[p][q] (U_q - U_parent(q))
  std::vector<double> tensor;   // [p][q][w][s]: the coefficient of s_w s_s in cov(estimate p, estimate q)
  std::vector<int> spoilt;      // the components whose variances may have lost all but five digits, or more
};

// Method1::inverse alone, in time linear in the cells. Empty if some components are confounded.
std::vector<double> inverse_only(const Context& context, Layout& layout);

// [component][variable][variable]: the estimates of variances and covariances, Rojas's (29), from
// means[cell][variable] and the products within[variable][variable] about them.
std::vector<double> estimates(const Context& context, const Layout& layout, const double* inverse,
                              const double* means, const double* within, size_t variables);

}  // namespace vc::detail
