#include "core/batch/lanes.hpp"

#include "core/batch/crossed.hpp"
#include "core/batch/nested.hpp"

namespace vc::detail {
namespace {

using namespace lanes;

constexpr size_t kWidest = 8;
constexpr size_t kSetsInChunk = 2048;
constexpr double kChunkEffort = 1e5;  // nanoseconds; less than this does not repay starting a thread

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

// The scratch is large enough, since no vector is smaller than an Extended. Its arithmetic is all calls,
// so unrolling gains nothing, and `cold` spares the compiler that.
template <bool Interaction>
__attribute__((noinline, cold)) void run_extended(const Job& job, const Chunk& chunk, size_t design) {
  Crossed<Extended, Interaction> model;
  constexpr size_t size = Interaction ? 16 : 9;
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

// The five models share one copy of `load` for each instruction set.
template <class V>
VC_INLINE void load_job(const Job& job, size_t first, V* n) {
  load(job.tables, job.plan.cells(), job.place, first, n);
}
__attribute__((noinline)) void load_tables(const Job& job, size_t first, Types<2>::Real* n) {
  load_job(job, first, n);
}
VC_AVX2 __attribute__((noinline)) void load_tables(const Job& job, size_t first, Types<4>::Real* n) {
  load_job(job, first, n);
}
VC_AVX512 __attribute__((noinline)) void load_tables(const Job& job, size_t first, Types<8>::Real* n) {
  load_job(job, first, n);
}

template <class Model, class V>
VC_INLINE void run_model(const Job& job, const Chunk& chunk) {
  constexpr size_t W = kWidth<V>, m = Model::kComponents;
  V* n = reinterpret_cast<V*>(chunk.scratch.at_least(Model::scratch(job.plan) * W));
  for (size_t first = chunk.first_design; first < chunk.end_design; first += W) {
    load_tables(job, first, n);
    Model model;
    model.measure(job.plan, n);
    const size_t live = std::min(W, chunk.end_design - first);
    for (size_t set = chunk.first_set; set < chunk.end_set; ++set) {
      V matrix[m * m];
      evaluate(job, model, set, matrix);
      double* out = job.out + (first * job.sets + set) * m * m;
      const size_t stride = job.sets * m * m, squares = live == W ? m * m / W * W : 0;
      for (size_t k = 0; k < squares; k += W) {
        transpose(matrix + k);
        for (size_t lane = 0; lane < W; ++lane)
          std::memcpy(out + lane * stride + k, &matrix[k + lane], sizeof(V));
      }
      for (size_t lane = 0; lane < live; ++lane)
        for (size_t k = squares; k < m * m; ++k) out[lane * stride + k] = matrix[k][lane];
    }
    if constexpr (std::is_same_v<Model, Crossed<V, m == 4>>)
      for (size_t lane = 0; lane < live; ++lane)
        if (model.delicate[lane] > 0) run_extended<m == 4>(job, chunk, first + lane);
  }
}

template <size_t W>
VC_INLINE void run(const Job& job, const Chunk& chunk) {
  using V = typename Types<W>::Real;
  if (job.plan.model == BatchPlan::Model::interaction) return run_model<Crossed<V, true>, V>(job, chunk);
  if (job.plan.model == BatchPlan::Model::additive) return run_model<Crossed<V, false>, V>(job, chunk);
  if (job.plan.terms == 1) return run_model<Nested<V, 1>, V>(job, chunk);
  if (job.plan.terms == 2) return run_model<Nested<V, 2>, V>(job, chunk);
  run_model<Nested<V, 3>, V>(job, chunk);
}

void run_baseline(const Job& job, const Chunk& chunk) { run<2>(job, chunk); }
VC_AVX2 void run_avx2(const Job& job, const Chunk& chunk) { run<4>(job, chunk); }
VC_AVX512 void run_avx512(const Job& job, const Chunk& chunk) { run<kWidest>(job, chunk); }

// [cell]: its position once the axes are put in the plan's order.
Buffer<u32> places(const BatchPlan& plan, const std::vector<size_t>& shape) {
  size_t step[64], stride = 1;
  for (size_t stage = 3; stage-- > 0;)
    for (size_t axis = shape.size(); axis-- > 0;)
      if (plan.axes[stage] >> axis & 1) step[axis] = std::exchange(stride, stride * shape[axis]);

  Buffer<u32> place(plan.cells());
  place[0] = 0;
  for (size_t axis = shape.size(), done = 1; axis-- > 0; done *= shape[axis])
    for (size_t level = 1; level < shape[axis]; ++level)
      for (size_t k = 0; k < done; ++k)
        place[level * done + k] = static_cast<u32>(place[k] + level * step[axis]);
  return place;
}

}  // namespace

void batch_in_lanes(const Context& context, const BatchPlan& plan, const Tables& tables,
                    const double* components, size_t sets, double* out, const Redo& redo) {
  const auto place = places(plan, tables.shape);
  const Job job{plan, tables, place.data(), components, sets, out, redo};
  const auto kernel = context.isa == Isa::avx512 ? run_avx512
                      : context.isa == Isa::avx2 ? run_avx2
                                                 : run_baseline;

  const double block_effort = kWidest * plan.effort(std::min(sets, kSetsInChunk));
  const size_t step = kWidest * (1 + static_cast<size_t>(kChunkEffort / block_effort));
  const size_t set_chunks = ceil_div(sets, kSetsInChunk),
               chunks = ceil_div(tables.designs, step) * set_chunks;
  // Threads that write to the same fresh huge page wait for each other while it is cleared, so consecutive
  // chunks are taken from far apart.
  const size_t streams = std::min<size_t>(chunks, context.threads), length = ceil_div(chunks, streams);
  std::vector<Buffer<double>> scratch(streams);
  parallel_for(context, streams * length, [&](size_t turn, int worker) {
    const size_t chunk = turn % streams * length + turn / streams;
    if (chunk >= chunks) return;
    const size_t design = chunk / set_chunks * step, set = chunk % set_chunks * kSetsInChunk;
    kernel(job, {design, std::min(design + step, tables.designs), set, std::min(set + kSetsInChunk, sets),
                 scratch[worker]});
  });
}

}  // namespace vc::detail
