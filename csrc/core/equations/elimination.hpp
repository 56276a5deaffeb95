// What an order of elimination will cost, found in time nearly linear in the graph's edges.
#pragma once

#include "core/equations/equations.hpp"

namespace vc::detail {

constexpr u32 kNoParent = ~u32{0};

// The nodes are eliminated in `order`: the first `sparse` of them column by column, and the rest together
// as one dense matrix. The other arrays are indexed by place in that order.
struct Elimination {
  std::vector<u32> order;
  std::vector<u32> parent;  // in the elimination tree
  std::vector<u32> below;   // the entries under the diagonal in each column of the factor
  size_t sparse = 0;
  double entries = 0, operations = 0;  // in the sparse columns: the sums of `below` and of its square

  // Moves the longest columns to the end, which changes no entry of the factor. The last `tail` nodes of
  // `given` stay last, and are dense.
  Elimination(const Context& context, const Graph& graph, const std::vector<u32>& given, size_t tail);
};

}  // namespace vc::detail
