// Which models have a fast path, and how their tables are laid out for it.
#pragma once

#include <array>
#include <optional>

#include "core/batch/batch.hpp"

namespace vc::detail {

struct BatchPlan {
  enum class Model { nested, additive, interaction };

  Model model;
  size_t terms;
  // The fast paths order the terms from the outermost in, or as rows, columns and cells.
  std::array<size_t, 4> component;  // [term, then the residual]: its place in the caller's order
  std::array<u64, 3> axes;          // [stage]: the axes that it adds
  std::array<size_t, 3> extent;     // [stage]: their combined levels; 1 past the last stage

  size_t cells() const { return extent[0] * extent[1] * extent[2]; }
  double effort(size_t sets) const;
};

std::optional<BatchPlan> plan_batch(const std::vector<u64>& terms, const std::vector<size_t>& shape);

// redo(table, first set, end set) is called, on any thread, for results that the lanes cannot vouch for.
using Redo = std::function<void(size_t, size_t, size_t)>;
void batch_in_lanes(const Context& context, const BatchPlan& plan, const Tables& tables,
                    const double* components, size_t sets, double* out, const Redo& redo);

// One count of a stack whose tables have `cells` cells each. Throws InputError unless it is valid.
double checked_count(const Tables& tables, size_t cells, size_t design, size_t cell);

}  // namespace vc::detail
