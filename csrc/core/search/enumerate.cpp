// The searches that leave nothing to chance: every table, and every neighbour of one table.
#include "core/search/allocation.hpp"

namespace vc::detail {
namespace {

// The recursion is as deep as there are cells with added records, and must fit a small thread's stack.
constexpr size_t kDeepest = 1000;

// Lists the tables by giving cells their final counts in order. Of the tables that symmetries carry into one
// another, the lexicographically greatest is no less than any swap of it; so it is enough to list the tables
// in which each level is no less than a later one that it can be swapped with.
class Enumeration {
 public:
  Enumeration(const SearchProblem& problem, const Goal& goal)
      : table_(problem, goal.budget),
        swaps_(problem.cells()),
        closes_(problem.cells()),
        cheapest_(problem.record_cost) {
    for (const Interchangeable& each : problem.classes)
      for (size_t k = 1; k < each.levels(); ++k)
        for (size_t at = 0; at < each.width; ++at)
          swaps_[each.level(k)[at]].push_back({each.level(k - 1), each.level(k), at});
    for (size_t margin = 0; margin < problem.margins.size(); ++margin) {
      const auto& level_of = problem.margins[margin].level_of;
      std::vector<bool> seen(problem.margins[margin].cost.size());
      for (size_t cell = level_of.size(); cell-- > 0; seen[level_of[cell]] = true)
        if (!seen[level_of[cell]]) closes_[cell].emplace_back(margin, level_of[cell]);
    }
    for (size_t cell = cheapest_.size() - 1; cell-- > 0;)
      cheapest_[cell] = std::min(cheapest_[cell], cheapest_[cell + 1]);
  }

  // Whether it reached the end, within `steps` and without `visit` returning false.
  bool run(size_t steps, const std::function<bool(const Allocation&)>& visit) {
    table_.undo();
    steps_ = steps;
    return extend(0, visit);
  }

 private:
  struct Swap {
    const u32 *earlier, *later;
    size_t at;
  };

  std::int64_t most(size_t cell) const {
    std::int64_t count = table_[cell] + table_.affordable(cell);
    for (const Swap& swap : swaps_[cell]) {
      if (table_[swap.earlier[swap.at]] >= count) continue;
      size_t k = 0;
      while (k < swap.at && table_[swap.earlier[k]] == table_[swap.later[k]]) ++k;
      if (k == swap.at) count = table_[swap.earlier[k]];
    }
    return count;
  }

  // Whether the levels that end at this cell are within their limits.
  bool settled(size_t cell) const {
    for (const auto& [margin, level] : closes_[cell])
      if (table_.excess(margin, level) != 0) return false;
    return true;
  }

  bool extend(size_t from, const std::function<bool(const Allocation&)>& visit) {
    if (table_.violation() == 0 && !visit(table_)) return false;
    const size_t before = table_.changes();
    if (before > kDeepest) return false;
    for (size_t cell = from; cell < cheapest_.size() && table_.left() >= cheapest_[cell]; ++cell) {
      if (steps_-- == 0) return false;
      for (std::int64_t count = table_[cell] + 1, last = most(cell); count <= last; ++count) {
        table_.set(cell, count);
        if (steps_-- == 0 || (settled(cell) && !extend(cell + 1, visit))) return false;
        table_.undo(before);
      }
      if (!settled(cell)) break;
    }
    return true;
  }

  Allocation table_;
  std::vector<std::vector<Swap>> swaps_;                        // [cell]: those in whose later level it lies
  std::vector<std::vector<std::pair<size_t, size_t>>> closes_;  // [cell]: the levels whose last cell it is
  std::vector<double> cheapest_;  // [cell]: the least cost of a record from there on
  size_t steps_ = 0;
};

}  // namespace

Found enumerate_tables(const Context& context, const SearchProblem& problem, const Goal& goal,
                       size_t most_tables, size_t most_steps) {
  Enumeration tables(problem, goal);
  Found best;
  size_t count = 0;
  best.finished = tables.run(most_steps, [&](const Allocation&) {
    return ++count <= most_tables && (count % 1024 != 0 || !goal.late());
  });
  if (!best.finished) return best;

  Candidates queue(context, problem, large_queue(problem));
  best.finished = tables.run(most_steps, [&](const Allocation& table) {
    queue.push(table);
    if (!queue.full()) return true;
    queue.offer(goal, best);
    return !goal.late();
  });
  queue.offer(goal, best);
  return best;
}

Found polish_table(const Context& context, const SearchProblem& problem, const Goal& goal,
                   const Counts& start, size_t most_tables) {
  Allocation table(problem, goal.budget);
  Candidates queue(context, problem, large_queue(problem));
  Found best;
  table.assign(start.data());
  queue.push(table);
  queue.offer(goal, best);

  // The place past the last cell stands for no cell, so that records are also added and removed.
  const size_t none = problem.cells();
  const auto distinct_places = [&] {
    auto cells = distinct_cells(problem, table.counts().data());
    cells.push_back(static_cast<u32>(none));
    return cells;
  };
  auto places = distinct_places();
  for (size_t next = 0, idle = 0; idle < places.size(); ++next) {
    const size_t from = places[next %= places.size()];
    bool gained = false;
    if (from == none || table[from] > problem.lower[from]) {
      for (const size_t to : places) {
        if (from != none) table.add(from, -1);
        if (to != none) table.add(to, 1);
        if (table.violation() == 0) queue.push(table);
        table.undo();
        if (!queue.full() && to != none) continue;
        gained |= queue.offer(goal, best);
        if (best.tried >= most_tables || goal.late()) {
          best.finished = false;
          return best;
        }
      }
    }
    if (gained) {
      table.assign(best.counts.data());
      places = distinct_places();
    }
    idle = gained ? 0 : idle + 1;
  }
  return best;
}

}  // namespace vc::detail
