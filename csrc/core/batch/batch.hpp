// The covariance of Henderson's method 1 estimates, for a stack of dense count tables.
#pragma once

#include "core/support/runtime.hpp"

namespace vc::detail {

enum class CountType { int32, int64, float64 };

// A view of `designs` row-major tables of one shape, end to end.
struct Tables {
  const void* counts;
  CountType type;
  size_t designs;
  std::vector<size_t> shape;
};

// Each term is a bit mask over the tables' axes, bit 0 being the first. With m = terms + 1 (the residual
// comes last), `components` is [sets][m] and `out` is [designs][sets][m][m].
//
// Empty levels are unused. A table that cannot estimate the model gives NaN, and so does a component that is
// Method1::spoilt. Throws InputError for a count that is not whole or not in [0, 2^53], a component not in
// [0, 1e100], or a mask that is empty or names no axis; `out` is then unspecified. A table's result has the
// same bits whatever the threads or its neighbours.
//
// Nested models of up to three terms and two-way crossed models take one table in each vector lane. Other
// models, very large tables, and any context.path but `automatic`, go through the general kernel.
void batch_covariance(const Context& context, const std::vector<u64>& terms, const Tables& tables,
                      const double* components, size_t sets, double* out);

// Roughly the nanoseconds that one table takes on one core. It depends on the arguments alone, so effort
// that is rationed by it is the same on every machine.
double batch_effort(const std::vector<u64>& terms, const std::vector<size_t>& shape, size_t sets);

}  // namespace vc::detail
