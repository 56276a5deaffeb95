// Totals over the records of each level, in one pass over a finer partition.
#pragma once

#include "core/design/layout.hpp"

namespace vc::detail {

constexpr size_t kTotalsBlock = 256;

// [level of `coarse`][k]: the total over its records of the kth value of their level of `fine`.
// values(begin, n, out) writes value k of level begin + i to out[k * kTotalsBlock + i].
using BlockValues = std::function<void(size_t, size_t, double*)>;
Buffer<double> level_totals(const Context& context, const Partition& coarse, const Partition& fine,
                            size_t width, const BlockValues& values);

}  // namespace vc::detail
