#include "core/batch/batch.hpp"

#include <limits>

#include "core/batch/plan.hpp"
#include "core/henderson1/method.hpp"

namespace vc::detail {
namespace {

constexpr double kMostComponent = 1e100;  // its square, times a count's fourth power, stays finite

size_t checked_cells(const std::vector<u64>& terms, const std::vector<size_t>& shape) {
  if (shape.empty() || shape.size() > kMaxFactors) throw InputError("A table must have from 1 to 40 axes.");
  if (terms.empty() || terms.size() > kMaxTerms) throw InputError("A model must have from 1 to 40 terms.");
  for (const u64 term : terms)
    if (term == 0 || term >> shape.size() != 0)
      throw InputError("A term must name one or more of the table's axes, and no other.");
  if (std::find(shape.begin(), shape.end(), 0) != shape.end()) return 0;
  size_t cells = 1;
  for (const size_t levels : shape) {
    if (levels > kMaxRows / cells) throw InputError("A table must have fewer than 2^32 - 1 cells.");
    cells *= levels;
  }
  return cells;
}

std::shared_ptr<CellTable> filled_cells(const Tables& tables, size_t cells, size_t design) {
  std::vector<std::pair<size_t, double>> filled;
  for (size_t cell = 0; cell < cells; ++cell)
    if (const double count = checked_count(tables, cells, design, cell); count > 0)
      filled.emplace_back(cell, count);

  auto table = std::make_shared<CellTable>();
  table->counts = Buffer<double>(filled.size());
  for (size_t k = 0; k < filled.size(); ++k) table->counts[k] = filled[k].second;
  size_t stride = cells;
  for (const size_t levels : tables.shape) {
    stride /= levels;
    table->bounds.push_back(static_cast<u32>(levels));
    auto& codes = table->codes.emplace_back(filled.size());
    for (size_t k = 0; k < filled.size(); ++k) codes[k] = static_cast<u32>(filled[k].first / stride % levels);
  }
  return table;
}

// Nothing if the table cannot estimate the model.
std::optional<Method1> method_for(const Context& context, const std::vector<u64>& terms,
                                  std::shared_ptr<CellTable> table) {
  if (table->size() == 0) return std::nullopt;
  Layout layout(context, std::move(table), terms);
  Method1 method(context, layout);
  if (!method.confounded.empty()) return std::nullopt;
  return method;
}

void batch_in_general(const Context& context, const std::vector<u64>& terms, const Tables& tables,
                      size_t cells, const double* components, size_t sets, double* out) {
  const size_t m = terms.size() + 1;
  // The threads share out the tables or, if there is only one, its sums.
  Context first = context;
  if (tables.designs > 1) first.threads = 1;
  Context others = first;
  others.poll = nullptr;
  parallel_for(context, tables.designs, [&](size_t design, int worker) {
    const Context& own = worker == 0 ? first : others;
    const auto method = method_for(own, terms, filled_cells(tables, cells, design));
    double* result = out + design * sets * m * m;
    if (!method) {
      std::fill_n(result, sets * m * m, std::numeric_limits<double>::quiet_NaN());
      return;
    }
    parallel_ranges(own, sets, 4096, [&](size_t begin, size_t end, size_t) {
      for (size_t set = begin; set < end; ++set)
        method->covariance(components + set * m, result + set * m * m);
    });
  });
}

}  // namespace

void batch_covariance(const Context& context, const std::vector<u64>& terms, const Tables& tables,
                      const double* components, size_t sets, double* out) {
  const size_t cells = checked_cells(terms, tables.shape), m = terms.size() + 1;
  for (size_t k = 0; k < sets * m; ++k)
    if (!(components[k] >= 0 && components[k] <= kMostComponent))
      throw InputError("A component is a variance. Give a number from 0 to 1e100.");
  if (tables.designs == 0 || sets == 0) return;
  if (cells == 0) {
    std::fill_n(out, tables.designs * sets * m * m, std::numeric_limits<double>::quiet_NaN());
    return;
  }
  const auto plan = context.path == Path::automatic ? plan_batch(terms, tables.shape) : std::nullopt;
  if (!plan) return batch_in_general(context, terms, tables, cells, components, sets, out);
  batch_in_lanes(context, *plan, tables, components, sets, out, [&](size_t design, size_t begin, size_t end) {
    const auto method = method_for(Context(1), terms, filled_cells(tables, cells, design));
    for (size_t set = begin; method && set < end; ++set)
      method->covariance(components + set * m, out + (design * sets + set) * m * m);
  });
}

double batch_effort(const std::vector<u64>& terms, const std::vector<size_t>& shape, size_t sets) {
  const double cells = checked_cells(terms, shape), m = terms.size() + 1, traces = m * m * m * m;
  if (const auto plan = plan_batch(terms, shape)) return plan->effort(sets);
  return 1.5e5 + traces * (330 + 1.0 * sets) + cells * m * m * 4;
}

}  // namespace vc::detail
