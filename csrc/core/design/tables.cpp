#include "core/design/tables.hpp"

#include <new>
#include <numeric>

namespace vc::detail {
namespace {

constexpr double kLargestSingle = 2097152;  // 2^21

// Places items in their rows in order, without counting them first: one task takes the first half and fills
// each row from the front, while another takes the second half in reverse and fills from the back.
// visit(backward, place, expect) calls place(row, edge) for each item, and may expect two rows to come.
template <class Visit>
void fill(const Context& context, Table& table, Visit&& visit) {
  const auto half = [&](auto backward) {
    Buffer<u32> next(table.rows());
    std::copy_n(table.start.data() + backward, table.rows(), next.data());
    Edge* edges = table.edges.data();
    visit(
        backward, [&](u32 row, Edge edge) { edges[backward ? --next[row] : next[row]++] = edge; },
        [&](u32 soon, u32 later) {
          __builtin_prefetch(&next[later]);
          __builtin_prefetch(edges + next[soon], 1);
        });
  };
  parallel_for(context, 2,
               [&](size_t task, int) { task ? half(std::true_type{}) : half(std::false_type{}); });
}

void transpose(const Context& context, const Table& from, Table& to) {
  const size_t count = from.edges.size();
  const u32* start = from.start.data();
  const Edge* edges = from.edges.data();
  fill(context, to, [&](auto backward, auto&& place, auto&& expect) {
    // No row is empty, so the row changes by at most one at each edge.
    if (backward) {
      u32 row = static_cast<u32>(from.rows() - 1);
      for (size_t e = count; e-- > count / 2;) {
        if (e >= kAhead) expect(edges[e - kAhead / 2].level, edges[e - kAhead].level);
        row -= e < start[row];
        place(edges[e].level, {row, edges[e].upper});
      }
    } else {
      u32 row = 0;
      for (size_t e = 0; e < count / 2; ++e) {
        if (e + kAhead < count) expect(edges[e + kAhead / 2].level, edges[e + kAhead].level);
        row += e >= start[row + 1];
        place(edges[e].level, {row, edges[e].upper});
      }
    }
  });
}

}  // namespace

const Ranking& CrossTables::ranking(const Partition& x) {
  if (const auto known = rankings_.find(x.id); known != rankings_.end()) return known->second;
  const auto filled = [&](size_t l) { return x.filled ? x.filled[l] : 1; };
  u32 most = 0;
  for (size_t l = 0; l < x.levels; ++l) most = std::max(most, filled(l));
  Buffer<u32> next(size_t{most} + 1, 0);
  for (size_t l = 0; l < x.levels; ++l) ++next[filled(l)];
  std::exclusive_scan(next.begin(), next.end(), next.begin(), u32{0});
  Ranking result{Buffer<u32>(x.levels), Buffer<u32>(x.levels), Buffer<double>(x.levels)};
  for (size_t l = 0; l < x.levels; ++l) {
    const u32 rank = result.rank[l] = next[filled(l)]++;
    result.filled[rank] = filled(l);
    result.inverse[rank] = 1 / x.size[l];
  }
  return rankings_[x.id] = std::move(result);
}

const u32* CrossTables::degrees(const Partition& x, const Partition& y) {
  const Partition& both = join(x, y);
  if (&both == &layout_.cells() && x.filled) return x.filled;
  Buffer<u32>& degree = degrees_[{x.id, y.id}];
  if (degree.empty()) {
    degree = Buffer<u32>(x.levels, 0);
    for (size_t l = 0; l < both.levels; ++l) ++degree[x.above(both, l)];
  }
  return degree.data();
}

double CrossTables::largest(const Partition& x) {
  if (const auto known = largest_.find(x.id); known != largest_.end()) return known->second;
  constexpr size_t kStep = 1 << 17;
  std::vector<double> parts(ceil_div(x.levels, kStep));
  parallel_ranges(context_, x.levels, kStep, [&](size_t begin, size_t end, size_t chunk) {
    const auto larger = [](double a, double b) { return std::max(a, b); };
    parts[chunk] = std::reduce(x.size + begin, x.size + end, 0.0, larger);
  });
  return largest_[x.id] = *std::max_element(parts.begin(), parts.end());
}

Table CrossTables::empty_table(const Partition& x, const Partition& y, bool large_counts) {
  const Partition& both = join(x, y);
  const u32 *rank = ranking(x).rank.data(), *degree = degrees(x, y);
  Table table{Buffer<u32>(x.levels + 1), {}};
  size_t edges = both.levels;
  table.start[0] = 0;
  for (size_t l = 0; l < x.levels; ++l) table.start[rank[l] + 1] = degree[l];
  for (size_t l = 0; large_counts && l < both.levels; ++l) {
    if (both.size[l] <= kLargestSingle) continue;
    table.start[rank[x.above(both, l)] + 1] += 2;
    edges += 2;
  }
  if (edges > kMaxRows) throw std::bad_alloc();
  std::partial_sum(table.start.begin(), table.start.end(), table.start.begin());
  table.edges = Buffer<Edge>(edges);
  return table;
}

const Table& CrossTables::table(const Partition& rows, const Partition& columns) {
  if (const auto known = tables_.find({rows.id, columns.id}); known != tables_.end()) return known->second;
  // The cells are sorted by the earliest factor, so dealing them to its rows is nearly a copy.
  const bool rows_lead = (rows.factors & -rows.factors) <= (columns.factors & -columns.factors);
  const Partition &x = rows_lead ? rows : columns, &y = rows_lead ? columns : rows, &both = join(x, y);
  const bool large_counts = layout_.records() > kLargestSingle && largest(both) > kLargestSingle;
  Table forward = empty_table(x, y, large_counts), reverse = empty_table(y, x, large_counts);

  const u32 *row_rank = ranking(x).rank.data(), *column_rank = ranking(y).rank.data();
  fill(context_, forward, [&](auto backward, auto&& place, auto&&) {
    const size_t middle = both.levels / 2;
    for (size_t l = backward ? middle : 0, end = backward ? both.levels : middle; l < end; ++l) {
      const size_t cell = both.cell(l);
      if (l + kAhead < end) __builtin_prefetch(&column_rank[y.above(both, l + kAhead)]);
      const u32 row = row_rank[x.level(cell)], column = column_rank[y.level(cell)];
      double count = both.size[l];
      for (int part = count > kLargestSingle ? 0 : 2; part < 2; ++part) {
        const Edge leading{column, Edge::upper_half(count)};
        place(row, leading);
        count -= leading.count();
      }
      place(row, {column, Edge::upper_half(count)});
    }
  });
  // A transpose comes out with sorted rows.
  transpose(context_, forward, reverse);
  transpose(context_, reverse, forward);
  tables_[{y.id, x.id}] = std::move(reverse);
  if (&x != &y) tables_[{x.id, y.id}] = std::move(forward);
  return tables_[{rows.id, columns.id}];
}

}  // namespace vc::detail
