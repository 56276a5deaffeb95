// A batch that the lanes take, and one thread's piece of it.
#pragma once

#include "core/batch/plan.hpp"

namespace vc::detail::lanes {

struct Job {
  const BatchPlan& plan;
  const Tables& tables;
  const u32* place;
  const double* components;
  size_t sets;
  double* out;
  const Redo& redo;
};

struct Chunk {
  size_t first_design, end_design, first_set, end_set;
  Buffer<double>& scratch;
};

// One set's covariance matrix, in the caller's order of the components.
template <class Model, class V>
VC_INLINE void evaluate(const Job& job, const Model& model, size_t set, V* matrix) {
  constexpr size_t m = Model::kComponents;
  const auto order = job.plan.component;
  double components[m];
  for (size_t p = 0; p < m; ++p) components[p] = job.components[set * m + order[p]];
  V upper[m][m];
  model.covariance(components, upper);
  for (size_t p = 0; p < m; ++p)
    for (size_t q = p; q < m; ++q)
      matrix[order[p] * m + order[q]] = matrix[order[q] * m + order[p]] = upper[p][q];
}

// Does one crossed table of the chunk again, in extended precision.
void run_extended(const Job& job, const Chunk& chunk, size_t design);

}  // namespace vc::detail::lanes
