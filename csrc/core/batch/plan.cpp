#include "core/batch/plan.hpp"

#include <cmath>
#include <cstdio>
#include <cstring>
#include <string>

namespace vc::detail {
namespace {

// Past these sizes the lanes' scratch leaves the cache, and the general kernel's sparse sums do better.
constexpr size_t kMostNestedCells = 1 << 16;
constexpr size_t kMostCrossedCells = 1 << 14;

size_t levels(u64 axes, const std::vector<size_t>& shape) {
  size_t product = 1;
  for (size_t axis = 0; axis < shape.size(); ++axis)
    if (axes >> axis & 1) product *= shape[axis];
  return product;
}

template <class T>
T item(const void* data, size_t at) {
  T value;
  std::memcpy(&value, static_cast<const char*>(data) + at * sizeof(T), sizeof(T));
  return value;
}

}  // namespace

double BatchPlan::effort(size_t sets) const {
  const double per_cell = model == Model::nested ? 2 : 3 + 0.12 * extent[0];
  return per_cell * cells() + 50.0 * sets;
}

std::optional<BatchPlan> plan_batch(const std::vector<u64>& terms, const std::vector<size_t>& shape) {
  const size_t t = terms.size();
  if (t > 3) return std::nullopt;
  BatchPlan plan{BatchPlan::Model::nested, t, {0, 1, 2, 3}, {0, 0, 0}, {1, 1, 1}};
  auto& order = plan.component;
  const auto size = [&](size_t k) {
    return std::pair(levels(terms[order[k]], shape), __builtin_popcountll(terms[order[k]]));
  };
  for (size_t k = 1; k < t; ++k)
    for (size_t at = k; at > 0 && size(at) < size(at - 1); --at) std::swap(order[at], order[at - 1]);

  u64 seen = 0;
  bool chain = true;
  for (size_t k = 0; k < t; ++k) {
    const u64 term = terms[order[k]];
    chain = chain && (seen & ~term) == 0;
    plan.axes[k] = term & ~seen;
    plan.extent[k] = levels(plan.axes[k], shape);
    seen |= term;
  }
  if (seen != (u64{1} << shape.size()) - 1) return std::nullopt;
  if (chain) return plan.cells() <= kMostNestedCells ? std::optional(plan) : std::nullopt;

  const u64 rows = terms[order[0]], columns = terms[order[1]];
  if ((rows & columns) != 0 || (rows | columns) != seen || (t == 3 && terms[order[2]] != seen))
    return std::nullopt;
  plan.model = t == 3 ? BatchPlan::Model::interaction : BatchPlan::Model::additive;
  return plan.cells() <= kMostCrossedCells ? std::optional(plan) : std::nullopt;
}

double checked_count(const Tables& tables, size_t cells, size_t design, size_t cell) {
  const size_t at = design * cells + cell;
  double value;
  bool large;
  if (tables.type == CountType::float64) {
    value = item<double>(tables.counts, at);
    large = value > 0x1p53;
  } else {
    const std::int64_t whole = tables.type == CountType::int32 ? item<std::int32_t>(tables.counts, at)
                                                               : item<std::int64_t>(tables.counts, at);
    value = static_cast<double>(whole);
    large = whole > std::int64_t{1} << 53;
  }
  if (value >= 0 && !large && value == std::floor(value)) return std::fabs(value);

  const char* fault = std::isnan(value) ? "not a number" : value < 0 ? "negative" : "fractional";
  char message[200];
  std::snprintf(message, sizeof message,
                "The counts of table %zu include %.15g, which is %s. A count is a whole number of records, "
                "from 0 to 2^53.",
                design, value, large ? "too large" : fault);
  throw InputError(message);
}

}  // namespace vc::detail
