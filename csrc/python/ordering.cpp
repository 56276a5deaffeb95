#include "python/ordering.hpp"

#define EIGEN_MPL2_ONLY
#define EIGEN_DONT_VECTORIZE
#include <Eigen/OrderingMethods>
#include <future>
#include <thread>

namespace vc::python {

using namespace vc::detail;

std::vector<u32> minimum_degree(const Context& context, const Graph& graph, size_t count) {
  // Eigen wants the whole pattern with its diagonal, and room beyond it that an int can count.
  const size_t most = graph.starts[count] + count;
  if (most + most / 5 + 2 * count >= size_t{1} << 31) throw std::bad_alloc();
  if (count == 0) return {};
  using Pattern = Eigen::SparseMatrix<signed char, Eigen::ColMajor, int>;
  const auto pattern = std::make_shared<Pattern>(count, count);
  pattern->resizeNonZeros(most);
  int filled = 0, *rows = pattern->innerIndexPtr();
  for (size_t node = 0; node < count; ++node) {
    rows[filled++] = int(node);
    for (size_t at = graph.starts[node]; at < graph.starts[node + 1]; ++at) {
      if (graph.neighbours[at] < count) rows[filled++] = int(graph.neighbours[at]);
    }
    pattern->outerIndexPtr()[node + 1] = filled;
  }
  pattern->resizeNonZeros(filled);

  std::packaged_task<std::vector<u32>()> task([pattern] {
    Eigen::PermutationMatrix<Eigen::Dynamic, Eigen::Dynamic, int> order;
    Eigen::internal::minimum_degree_ordering(*pattern, order);
    return std::vector<u32>(order.indices().data(), order.indices().data() + order.size());
  });
  auto order = task.get_future();
  // The library cannot be interrupted. So it runs in a thread that owns all that it touches, and that Ctrl-C
  // leaves to finish alone.
  std::thread thread(std::move(task));
  try {
    while (order.wait_for(std::chrono::milliseconds(50)) != std::future_status::ready) {
      if (context.poll) context.poll();
    }
  } catch (...) {
    thread.detach();
    throw;
  }
  thread.join();
  return order.get();
}

}  // namespace vc::python
