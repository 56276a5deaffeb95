// A fill-reducing order from Eigen. It stands outside the core, which needs no library.
#pragma once

#include "core/equations/equations.hpp"

namespace vc::python {

// The approximate minimum degree order (Amestoy, Davis and Duff 1996) of the first `count` nodes.
std::vector<detail::u32> minimum_degree(const detail::Context& context, const detail::Graph& graph,
                                        size_t count);

}  // namespace vc::python
