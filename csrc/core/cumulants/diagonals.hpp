// What multiplies each fourth cumulant in the covariance of method 1's estimates.
#pragma once

#include "core/design/layout.hpp"

namespace vc::detail {

// [w][p][q]: d_pw . d_qw, where d_pw is the diagonal of Z_w' Q_p Z_w and estimate p is y'Q_p y.
// `inverse` is [p][line]: each estimate as a combination of the sums of squares about their parents.
std::vector<double> diagonal_products(const Context& context, Layout& layout, const double* inverse);

}  // namespace vc::detail
