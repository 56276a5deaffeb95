// Cell means and within-cell products of several variables, in one pass over the rows.
#pragma once

#include "core/cells/cells.hpp"

namespace vc::detail {

// Fills the means and products of a summary that has its table. A value that is not finite leaves the
// products so too.
void take_moments(const Context& context, const Buffer<u32>& cell_of, const std::vector<Variable>& variables,
                  const double* weights, Summary& summary);

}  // namespace vc::detail
