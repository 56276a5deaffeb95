#include "core/search/moves.hpp"

#include <cmath>

namespace vc::detail {

Moves::Moves(const SearchProblem& problem, Allocation& table, u64 seed)
    : problem_(problem),
      table_(table),
      state_(seed),
      cheapest_(*std::min_element(problem.record_cost.begin(), problem.record_cost.end())) {
  size_t stride = problem.cells();
  for (const size_t levels : problem.shape) stride_.push_back(stride /= levels);
  for (const u64 fixed : problem.nesting) {
    auto& cells = within_.emplace_back(1, 0);
    for (size_t axis = 0; axis < stride_.size(); ++axis) {
      if (fixed >> axis & 1) continue;
      for (size_t level = 1, known = cells.size(); level < problem.shape[axis]; ++level)
        for (size_t k = 0; k < known; ++k)
          cells.push_back(static_cast<u32>(cells[k] + level * stride_[axis]));
    }
  }
  for (const Margin& margin : problem.margins) {
    auto& levels = members_.emplace_back(margin.cost.size());
    for (u32 cell = 0; cell < problem.cells(); ++cell)
      if (problem.upper[cell] > 0) levels[margin.level_of[cell]].push_back(cell);
  }
}

size_t Moves::below(size_t n) {
  u64 x = state_ += 0x9E3779B97F4A7C15;
  x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9;
  x = (x ^ x >> 27) * 0x94D049BB133111EB;
  return static_cast<size_t>(((x ^ x >> 31) >> 32) * n >> 32);
}

void Moves::start_from(const Count* table) {
  table_.assign(table);
  distinct_.clear();
  for (const u32 cell : distinct_cells(problem_, table))
    if (table[cell] > 0) distinct_.push_back(cell);
  if (2 * distinct_.size() > table_.filled().size()) distinct_.clear();
}

// Where most levels are copies of a few, a uniform choice would seldom meet the odd ones.
size_t Moves::filled_cell() {
  if (!distinct_.empty() && !one_in(4)) return distinct_[below(distinct_.size())];
  const auto& filled = table_.filled();
  return filled.empty() ? below(problem_.cells()) : filled[below(filled.size())];
}

// A large table is mostly unused levels, so a uniform choice would seldom land where a record can help.
size_t Moves::cell_near(size_t source) {
  if (one_in(4)) return filled_cell();
  size_t cell = source;
  for (size_t axis = 0; axis < stride_.size(); ++axis) {
    const size_t kind = below(4);
    if (kind == 0 && stride_.size() > 1) continue;
    cell = with(cell, axis, kind <= 1 ? below(problem_.shape[axis]) : coordinate(filled_cell(), axis));
  }
  return cell;
}

// Half the time 1; otherwise up to `most`, with every order of magnitude as likely as another.
std::int64_t Moves::some(std::int64_t most) {
  if (most <= 1 || one_in(2)) return 1;
  const size_t bits = 64 - __builtin_clzll(static_cast<u64>(most));
  return 1 + below(most >> below(bits));
}

void Moves::transfer(size_t from, size_t to, std::int64_t records) {
  const Count held = table_[from];
  table_.add(from, -records);
  table_.add(to, held - table_[from]);
}

void Moves::change() {
  const size_t kind = below(20), from = filled_cell();
  if (kind < 3) return change_level();
  if (kind < 11) {
    const size_t to = cell_near(from);
    transfer(from, to, some(table_[from]));
  } else if (kind < 13) {
    const size_t to = cell_near(from);
    const Count held = table_[from];
    table_.set(from, table_[to]);
    table_.set(to, held);
  } else if (kind < 15) {
    const size_t to = cell_near(from);
    table_.add(to, some(table_[from]));
  } else if (kind < 16) {
    table_.add(from, -some(table_[from]));
  } else {
    // Two cells trade places along one axis, which leaves every one-way margin as it was.
    const size_t other = filled_cell(), axis = below(stride_.size());
    const std::int64_t records = one_in(2) ? 1 : std::min(table_[from], table_[other]);
    transfer(from, with(from, axis, coordinate(other, axis)), records);
    transfer(other, with(other, axis, coordinate(from, axis)), records);
  }
  mend();
  if (one_in(4)) fill();
}

void Moves::change_level() {
  const size_t axis = below(stride_.size()), kind = below(6);
  size_t source = filled_cell();
  for (size_t other = 0; other < stride_.size(); ++other)
    if (!(problem_.nesting[axis] >> other & 1)) source = with(source, other, 0);

  const auto& cells = within_[axis];
  const bool wants_empty = kind == 1 || kind == 2;
  size_t target = source;
  for (size_t tries = 0; tries < 8; ++tries) {
    target = with(source, axis, below(problem_.shape[axis]));
    const bool empty =
        std::none_of(cells.begin(), cells.end(), [&](u32 at) { return table_[target + at] > 0; });
    if (target != source && (!wants_empty || empty)) break;
  }
  for (const u32 at : cells) {
    const size_t from = source + at, to = target + at;
    const Count held = table_[from];
    if (kind == 0) table_.set(from, 0);
    if (kind == 1 || kind == 3) table_.set(to, held);
    if (kind == 2 && held > 0) transfer(from, to, (held + below(2)) / 2);
    if (kind == 4) transfer(from, to, held);
    if (kind == 5) {
      table_.set(from, table_[to]);
      table_.set(to, held);
    }
  }
  mend();
  if (!one_in(4)) fill();
}

void Moves::mend_level(size_t margin, size_t level) {
  const auto& cells = members_[margin][level];
  if (cells.empty()) return;
  if (table_.excess(margin, level) < 0 && !problem_.margins[margin].required[level] && one_in(2))
    for (const u32 cell : cells) table_.set(cell, 0);
  // The first lap keeps to the other limits and to the filled cells, the second to the limits, the third to
  // neither, which leaves a breach elsewhere for the next pass.
  for (size_t lap = one_in(2); lap < 3; ++lap)
    for (size_t k = 0, start = below(cells.size()); k < cells.size(); ++k) {
      const std::int64_t excess = table_.excess(margin, level);
      if (excess == 0) return;
      const u32 cell = cells[(start + k) % cells.size()];
      if (lap == 0 && table_[cell] == 0) continue;
      if (lap == 2)
        table_.add(cell, -excess);
      else
        table_.add(cell,
                   excess > 0 ? -std::min(excess, table_.spare(cell)) : std::min(-excess, table_.room(cell)));
    }
}

void Moves::trim() {
  for (size_t misses = 0; table_.left() < 0 && misses < 32 + 2 * table_.filled().size();) {
    const size_t first = filled_cell(), second = filled_cell();
    const size_t cell = table_[first] >= table_[second] ? first : second;
    const std::int64_t spare = misses < 16 ? table_.spare(cell) : table_[cell] - problem_.lower[cell];
    if (spare == 0) {
      ++misses;
      continue;
    }
    const double share = -table_.left() / (problem_.record_cost[cell] * table_.filled().size());
    table_.add(cell, -static_cast<std::int64_t>(std::clamp<double>(share, 1, spare)));
    misses = 0;
  }
}

void Moves::mend() {
  for (size_t pass = 0; pass < 4 && table_.violation() > 0; ++pass) {
    for (size_t margin = 0; margin < members_.size(); ++margin)
      for (size_t level = 0; level < members_[margin].size() && !table_.within_limits(); ++level)
        if (table_.excess(margin, level) != 0) mend_level(margin, level);
    trim();
  }
}

void Moves::fill() {
  const bool spread = one_in(2) || table_.filled().empty();
  for (size_t misses = 0; misses < 12 && table_.left() >= cheapest_;) {
    size_t cell = filled_cell();
    for (size_t rivals = 0; rivals < 2; ++rivals)
      if (const size_t other = filled_cell(); table_[other] < table_[cell]) cell = other;
    if (spread || misses >= 6) cell = cell_near(cell);
    const std::int64_t most = table_.affordable(cell);
    const size_t before = table_.changes();
    const double violation = table_.violation();
    const double share = table_.left() / (problem_.record_cost[cell] * (2 * table_.filled().size() + 1));
    if (most > 0) table_.add(cell, share < most ? std::max<std::int64_t>(share, 1) : most);
    if (table_.violation() > violation) table_.undo(before);
    misses = table_.changes() == before ? misses + 1 : 0;
  }
}

}  // namespace vc::detail
