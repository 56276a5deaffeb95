#include "core/batch/lanes.hpp"

#include "core/batch/crossed.hpp"
#include "core/batch/job.hpp"
#include "core/batch/nested.hpp"

namespace vc::detail {
namespace {

using namespace lanes;

using V2 = Types<2>::Real;
using V4 = Types<4>::Real;
using V8 = Types<8>::Real;

constexpr size_t kWidest = 8;
constexpr size_t kSetsInChunk = 2048;
constexpr double kChunkEffort = 1e5;  // nanoseconds; less than this does not repay starting a thread

// The five models share one copy of `load` for each instruction set.
template <class V>
VC_INLINE void load_job(const Job& job, size_t first, V* n) {
  load(job.tables, job.plan.cells(), job.place, first, n);
}
__attribute__((noinline)) void load_tables(const Job& job, size_t first, V2* n) { load_job(job, first, n); }
#if defined(__x86_64__)
VC_AVX2 __attribute__((noinline)) void load_tables(const Job& job, size_t first, V4* n) {
  load_job(job, first, n);
}
VC_AVX512 __attribute__((noinline)) void load_tables(const Job& job, size_t first, V8* n) {
  load_job(job, first, n);
}
#endif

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
    if constexpr (std::is_same_v<Model, Crossed<V, m - 1>>)
      for (size_t lane = 0; lane < live; ++lane)
        if (model.delicate[lane] > 0) run_extended(job, chunk, first + lane);
  }
}

// A function for each model and instruction set compiles faster than one for all five models.
template <class Model>
void run_baseline(const Job& job, const Chunk& chunk) {
  run_model<Model, V2>(job, chunk);
}
template <class Model>
VC_AVX2 void run_avx2(const Job& job, const Chunk& chunk) {
  run_model<Model, V4>(job, chunk);
}
template <class Model>
VC_AVX512 void run_avx512(const Job& job, const Chunk& chunk) {
  run_model<Model, V8>(job, chunk);
}

using Kernel = void (*)(const Job&, const Chunk&);

template <template <class, size_t> class Model, size_t Terms>
Kernel kernel_for([[maybe_unused]] Isa isa) {
#if defined(__x86_64__)
  if (isa == Isa::avx512) return run_avx512<Model<V8, Terms>>;
  if (isa == Isa::avx2) return run_avx2<Model<V4, Terms>>;
#endif
  return run_baseline<Model<V2, Terms>>;
}

Kernel kernel_for(const BatchPlan& plan, Isa isa) {
  if (plan.model == BatchPlan::Model::interaction) return kernel_for<Crossed, 3>(isa);
  if (plan.model == BatchPlan::Model::additive) return kernel_for<Crossed, 2>(isa);
  if (plan.terms == 1) return kernel_for<Nested, 1>(isa);
  return plan.terms == 2 ? kernel_for<Nested, 2>(isa) : kernel_for<Nested, 3>(isa);
}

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
  const Kernel kernel = kernel_for(plan, context.isa);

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
