// The products with the derivatives of V, for each entry of the covariance matrices.
//
// For a term, dV = Z (K x dG) Z'. The equations say that x = Lambda' K Z'P y, so K Z'P y is read from the
// solutions, and K itself is never needed. For a row term, dV = scale x dG in each row.
#pragma once

#include "core/equations/solver.hpp"

namespace vc::detail {

// Writes out[lane][entry]: the forms of each lane with itself.
void own_forms(const Context& context, const Equations& equations, const Projection& responses, double* out);
// The same, of one response with each lane. That response has the packing `one_double`.
void cross_forms(const Context& context, const Equations& equations, const Projection& one,
                 const Projection& responses, double* out);
// [a][b][entry]: the forms of every pair of the lanes in use. The packs have one packing.
std::vector<double> all_forms(const Context& context, const Equations& equations,
                              const std::vector<Projection>& packs);

// Writes dV P y to the rows of `out`, for each of its lanes' directions [lane][entry].
void write_derivatives(const Context& context, const Equations& equations, const Projection& response,
                       const double* directions, Projection& out);

}  // namespace vc::detail
