// The ways to evaluate a reduced word. Each writes traces[i] for the words that it is given.
#pragma once

#include "core/design/tables.hpp"
#include "core/traces/effort.hpp"
#include "core/traces/words.hpp"

namespace vc::detail {

// A trace as a sum over the levels (i, j) of the join of two letters,
//
//     sum x_i y_j E_1(i, j) E_2(i, j),   E_k = N_xm N_my for the middle m, or N_xy where there is none.
//
// This needs one middle to be absent or nested in an end, for then its E is zero wherever N_xy is.
struct JoinSum {
  size_t word;
  Letter x, y;
  std::array<const Partition*, 2> middles;
};

// A trace is left as it was where the budget does not allow it.
void join_sums(CrossTables& tables, Budget& budget, const std::vector<JoinSum>& sums, double* traces);

// The cost of, and the values of, N_xm N_my on the levels of the join of x and y.
double triangle_steps(CrossTables& tables, const Partition& x, const Partition& m, const Partition& y);
Buffer<double> triangles(CrossTables& tables, const Partition& x, const Partition& m, const Partition& y);

// Four partitions in a ring, no two neighbours nested. One pass over its 4-cycles gives two traces: [0]
// with projectors at the even corners, and [1] with them at the odd corners.
using Ring = std::array<int, 4>;
using RingTraces = std::array<double, 2>;

inline RingTraces total_of(const std::vector<RingTraces>& parts) {
  long double totals[2] = {};
  for (const RingTraces& part : parts)
    for (size_t k = 0; k < 2; ++k) totals[k] += part[k];
  return {static_cast<double>(totals[0]), static_cast<double>(totals[1])};
}

// A walk's sources are shared out in runs of about so many cells.
constexpr size_t kWalkCells = 8192;

// The bounds of runs of sources, each but the last with at least `least` cells. Source u has cells(u).
template <class Cells>
std::vector<u32> cut_sources(size_t sources, size_t least, Cells&& cells) {
  std::vector<u32> result{0};
  for (size_t u = 0, load = 0; u < sources; ++u) {
    if ((load += cells(u)) < least && u + 1 < sources) continue;
    result.push_back(static_cast<u32>(u + 1));
    load = 0;
  }
  return result;
}

// The ranked sparse walk. Rings share the paths that they have in common.
double walk_steps(CrossTables& tables, const std::vector<Ring>& rings);
std::vector<RingTraces> walk(CrossTables& tables, const std::vector<Ring>& rings);

// The ring x, y, x, y by paths through y alone. The cost is infinite where its compact table would overflow.
double one_sided_steps(CrossTables& tables, const Partition& x, const Partition& y);
RingTraces one_sided_ring(CrossTables& tables, const Partition& x, const Partition& y);

// The ring x, y, x, y by dense products. The cost is infinite where the table is too sparse to hold densely.
double dense_steps(CrossTables& tables, const Partition& x, const Partition& y);
RingTraces dense_ring(CrossTables& tables, const Partition& x, const Partition& y);

// A seeded estimate of any trace in a fixed number of passes over the cells, and its standard error.
std::pair<double, double> randomised_trace(CrossTables& tables, const Word& word);

}  // namespace vc::detail
