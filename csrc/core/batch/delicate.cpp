// The crossed formulas in extended precision, for the tables that lose too many digits in the lanes.
#include "core/batch/crossed.hpp"
#include "core/batch/job.hpp"

namespace vc::detail::lanes {
namespace {

// The scratch is large enough, since no vector is smaller than an Extended.
template <size_t Terms>
void run_crossed(const Job& job, const Chunk& chunk, size_t design) {
  Crossed<Extended, Terms> model;
  constexpr size_t size = (Terms + 1) * (Terms + 1);
  Extended *n = reinterpret_cast<Extended*>(chunk.scratch.data()), matrix[size];
  for (size_t cell = 0; cell < job.plan.cells(); ++cell)
    n[job.place[cell]] = checked_count(job.tables, job.plan.cells(), design, cell);
  model.measure(job.plan, n);
  for (size_t set = chunk.first_set; set < chunk.end_set; ++set) {
    evaluate(job, model, set, matrix);
    for (size_t k = 0; k < size; ++k) job.out[(design * job.sets + set) * size + k] = matrix[k].high;
  }
  if (any(model.hopeless)) job.redo(design, chunk.first_set, chunk.end_set);
}

}  // namespace

void run_extended(const Job& job, const Chunk& chunk, size_t design) {
  (job.plan.terms == 3 ? run_crossed<3> : run_crossed<2>)(job, chunk, design);
}

}  // namespace vc::detail::lanes
