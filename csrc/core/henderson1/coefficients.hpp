// Rojas's K coefficients: what the expectations and covariances of the uncorrected sums of squares are made
// of.
//
// Sum z is U_z = y' P_z y, his (4), where P_z takes the means of z's levels. Component w adds s_w G_w to the
// covariance of y, where G_w = Z_w Z_w'. His matrix N(w,s|z) of (13) is Z_w' P_z Z_s, which is never formed.
#pragma once

#include "core/design/layout.hpp"
#include "core/traces/effort.hpp"

namespace vc::detail {

// With t terms there are m = t + 1 components (the terms, then the residual) and m + 1 uncorrected sums
// of squares (the mean, the terms, then the total). Arrays are row-major.
struct Coefficients {
  size_t components = 0;
  std::vector<double> expectation;  // [z][w] = tr(P_z G_w), the coefficient of s_w in E(U_z): (9) and (14)
  std::vector<double> values;       // [distinct trace]
  std::vector<double> errors;       // [distinct trace]: its standard error if it is randomised, or zero
  std::vector<u32> trace_of;        // [z][v][w][s]: which is tr(P_z G_w P_v G_s), the sum of H(w,s|z,v)

  // [z][v][w][s] = 2 tr(P_z G_w P_v G_s), the coefficient of s_w s_s in cov(U_z, U_v): (16) and (17). He has
  // twice this where w is not s, since he counts that pair once.
  std::vector<double> covariance() const;
};

Coefficients coefficients(const Context& context, Layout& layout, const Effort& effort = {});

// Coefficients::expectation alone, in time linear in the cells.
std::vector<double> expectation_coefficients(const Context& context, Layout& layout);

// [z][level of w]: the diagonal of N(w,w|z). For the residual, [z][cell]: that of any one record.
Buffer<double> diagonals(const Context& context, Layout& layout, size_t w);

}  // namespace vc::detail
