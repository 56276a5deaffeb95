// The ways to evaluate a reduced trace.
#pragma once

#include <optional>

#include "core/design/tables.hpp"
#include "core/support/extended.hpp"
#include "core/support/vector.hpp"
#include "core/traces/effort.hpp"
#include "core/traces/reduction.hpp"

namespace vc::detail {

// A trace as a sum over the levels (i, j) of the join of two matrices,
//
//     sum x_i y_j E_1(i, j) E_2(i, j),   E_k = N_xm N_my for the middle m, or N_xy where there is none.
//
// This needs one middle to be absent or nested in an end, for then its E is zero wherever N_xy is. With no
// middles it is the sum in Rojas's (18), and with one, that in (19).
struct JoinSum {
  size_t index;
  BlockMatrix x, y;
  std::array<const Partition*, 2> middles;
};

// Writes values[sum.index] for each sum, but leaves it as it was where the budget does not allow it.
void join_sums(CrossTables& tables, Budget& budget, const std::vector<JoinSum>& sums, double* values);

// The cost of, and the values of, N_xm N_my on the levels of the join of x and y.
double triangle_steps(CrossTables& tables, const Partition& x, const Partition& m, const Partition& y);
Buffer<double> triangles(CrossTables& tables, const Partition& x, const Partition& m, const Partition& y);

// Four partitions in a cycle, no two neighbours nested. One pass over its 4-cycles gives two traces: [0]
// with projectors at the even corners, and [1] with them at the odd corners. For the cycle a, b, a, b
// they are the double sums in Searle's var(T_a) and var(T_b), in 5.9.
using Cycle = std::array<int, 4>;
using CycleTraces = std::array<double, 2>;

// A cycle is two paths between opposite corners, its ends, each through a middle. Lane 0 serves the trace
// with projectors at the ends, and lane 1 that with them at the middles.
using Two = Lanes<2>::type;

inline CycleTraces total_of(const std::vector<CycleTraces>& parts) {
  Extended totals[2] = {};
  for (const CycleTraces& part : parts)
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

// The ranked sparse walk. Cycles share the paths that they have in common.
double walk_steps(CrossTables& tables, const std::vector<Cycle>& cycles);
std::vector<CycleTraces> walk(CrossTables& tables, const std::vector<Cycle>& cycles);

// The cycle x, y, x, y by paths through y alone. The cost is infinite where its compact table would overflow.
double one_sided_steps(CrossTables& tables, const Partition& x, const Partition& y);
CycleTraces one_sided_cycle(CrossTables& tables, const Partition& x, const Partition& y);

// The cycle x, y, x, y by dense products. The cost is infinite where the table is too sparse to hold densely.
double dense_steps(CrossTables& tables, const Partition& x, const Partition& y);
CycleTraces dense_cycle(CrossTables& tables, const Partition& x, const Partition& y);

// Three crossed factors a, b and c in decreasing order of levels, and then ab, ac and bc.
using ThreeWay = std::array<const Partition*, 6>;

// Which of the six a partition is, or 6 if it is none of them.
inline int corner_of(const ThreeWay& model, int id) {
  return static_cast<int>(
      std::find_if(model.begin(), model.end(), [&](const Partition* p) { return p->id == id; }) -
      model.begin());
}

// The factors, if just three of the cycles' corners are nested in no other.
std::optional<ThreeWay> three_way_model(CrossTables& tables, const std::vector<Cycle>& cycles);

// Any cycles among those six, in one go. The cost is infinite unless b and c have few levels.
double three_way_steps(CrossTables& tables, const ThreeWay& model);
std::vector<CycleTraces> three_way(CrossTables& tables, const ThreeWay& model,
                                   const std::vector<Cycle>& cycles);

// A seeded estimate of any trace in a fixed number of passes over the cells, and its standard error.
std::pair<double, double> randomised_trace(CrossTables& tables, const Trace& trace);

}  // namespace vc::detail
