#include "core/search/allocation.hpp"

#include <cmath>

#include "core/batch/batch.hpp"

namespace vc::detail {
namespace {

// Whether x is below y by more than rounding.
bool below(double x, double y) { return x < y * (1 - 1e-11); }

// The m-th root of the determinant, which neither overflows nor underflows. It destroys the matrix.
double mean_pivot(double* matrix, size_t m) {
  double logs = 0;
  for (size_t p = 0; p < m; ++p) {
    logs += std::log(matrix[p * m + p]);
    for (size_t q = p + 1; q < m; ++q) {
      const double factor = matrix[p * m + q] / matrix[p * m + p];
      for (size_t r = q; r < m; ++r) matrix[q * m + r] -= factor * matrix[p * m + r];
    }
  }
  return std::exp(logs / m);
}

}  // namespace

bool Goal::better(const Score& x, const Score& y) const {
  if (below(x.violation, y.violation) || below(y.violation, x.violation)) return x.violation < y.violation;
  if (reached(x) != reached(y)) return reached(x);
  if (reached(x)) return below(x.cost, y.cost) || (!below(y.cost, x.cost) && below(x.variance, y.variance));
  // Among tables that estimate nothing, the cheaper is no nearer to one that does.
  if (x.variance == kInfinity) return false;
  return below(x.variance, y.variance) || (!below(y.variance, x.variance) && below(x.cost, y.cost));
}

Allocation::Allocation(const SearchProblem& problem, double budget)
    : problem_(problem), budget_(budget), counts_(problem.cells()), position_(problem.cells()) {
  for (const Margin& margin : problem.margins) {
    totals_.emplace_back(margin.cost.size());
    for (size_t level = 0; level < margin.cost.size(); ++level)
      breaches_ -= excess(totals_.size() - 1, level);
  }
  assign(problem.lower.data());
}

std::int64_t Allocation::excess(size_t margin, size_t level) const {
  const Margin& limits = problem_.margins[margin];
  const std::int64_t held = totals_[margin][level];
  if (held > limits.most[level]) return held - limits.most[level];
  if (held == 0 && !limits.required[level]) return 0;
  return std::min<std::int64_t>(held - std::max<std::int64_t>(limits.least[level], 1), 0);
}

std::int64_t Allocation::room(size_t cell) const {
  std::int64_t most = problem_.upper[cell] - counts_[cell];
  for (size_t k = 0; k < totals_.size(); ++k) {
    const u32 level = problem_.margins[k].level_of[cell];
    most = std::min(most, problem_.margins[k].most[level] - totals_[k][level]);
  }
  return std::max<std::int64_t>(most, 0);
}

std::int64_t Allocation::affordable(size_t cell) const {
  double money = left();
  for (size_t k = 0; k < totals_.size(); ++k) {
    const u32 level = problem_.margins[k].level_of[cell];
    if (totals_[k][level] == 0) money -= problem_.margins[k].cost[level];
  }
  const double price = problem_.record_cost[cell];
  if (money < price) return 0;
  const std::int64_t most = room(cell);
  return money >= price * most ? most : static_cast<std::int64_t>(money / price);
}

std::int64_t Allocation::spare(size_t cell) const {
  std::int64_t most = counts_[cell] - problem_.lower[cell];
  for (size_t k = 0; k < totals_.size(); ++k) {
    const Margin& margin = problem_.margins[k];
    const u32 level = margin.level_of[cell];
    const auto least = margin.least[level] > 1 ? margin.least[level] : std::int64_t{margin.required[level]};
    most = std::min(most, totals_[k][level] - least);
  }
  return std::max<std::int64_t>(most, 0);
}

void Allocation::write(size_t cell, Count count) {
  const Count old = std::exchange(counts_[cell], count);
  cost_ += problem_.record_cost[cell] * (count - old);
  for (size_t k = 0; k < totals_.size(); ++k) {
    const u32 level = problem_.margins[k].level_of[cell];
    std::int64_t& held = totals_[k][level];
    breaches_ -= std::abs(excess(k, level));
    cost_ += problem_.margins[k].cost[level] * ((held + count - old > 0) - (held > 0));
    held += count - old;
    breaches_ += std::abs(excess(k, level));
  }
  if (old == 0) {
    position_[cell] = static_cast<u32>(filled_.size());
    filled_.push_back(static_cast<u32>(cell));
  } else if (count == 0) {
    filled_[position_[cell]] = filled_.back();
    position_[filled_.back()] = position_[cell];
    filled_.pop_back();
  }
}

void Allocation::set(size_t cell, std::int64_t count) {
  count = std::clamp<std::int64_t>(count, problem_.lower[cell], problem_.upper[cell]);
  if (count == counts_[cell]) return;
  journal_.push_back({static_cast<u32>(cell), counts_[cell], cost_});
  write(cell, static_cast<Count>(count));
}

void Allocation::assign(const Count* table) {
  for (size_t cell = 0; cell < counts_.size(); ++cell)
    if (table[cell] != counts_[cell]) set(cell, table[cell]);
  journal_.clear();
  // Added afresh, so that rounding does not build up over a run.
  cost_ = 0;
  for (const u32 cell : filled_) cost_ += problem_.record_cost[cell] * counts_[cell];
  for (size_t k = 0; k < totals_.size(); ++k)
    for (size_t level = 0; level < totals_[k].size(); ++level)
      if (totals_[k][level] > 0) cost_ += problem_.margins[k].cost[level];
}

void Allocation::undo(size_t keep) {
  for (; journal_.size() > keep; journal_.pop_back()) {
    write(journal_.back().cell, journal_.back().count);
    cost_ = journal_.back().cost;
  }
}

Candidates::Candidates(const Context& context, const SearchProblem& problem, size_t capacity)
    : context_(context),
      problem_(problem),
      capacity_(capacity),
      tables_(capacity * problem.cells()),
      covariances_(capacity * problem.components.size() * (problem.terms.size() + 1)) {}

void Candidates::push(const Allocation& allocation) {
  std::copy(allocation.counts().begin(), allocation.counts().end(), &tables_[size() * problem_.cells()]);
  scores_.push_back({allocation.violation(), kInfinity, allocation.cost()});
}

double Candidates::criterion(double* covariance, size_t guess) const {
  const size_t m = problem_.terms.size() + 1;
  if (problem_.criterion == SearchProblem::Criterion::determinant) return mean_pivot(covariance, m);
  double total = 0;
  if (problem_.criterion == SearchProblem::Criterion::trace) {
    for (size_t p = 0; p < m; ++p) total += covariance[p * m + p];
    return total;
  }
  const double* gradient = &problem_.gradient[guess * m];
  for (size_t p = 0; p < m; ++p)
    for (size_t q = 0; q < m; ++q) total += gradient[p] * covariance[p * m + q] * gradient[q];
  return total;
}

const std::vector<Score>& Candidates::evaluate() {
  const size_t guesses = problem_.guesses(), m = problem_.terms.size() + 1;
  batch_covariance(context_, problem_.terms, {tables_.data(), CountType::int32, size(), problem_.shape},
                   problem_.components.data(), guesses, covariances_.data());
  for (size_t k = 0; k < size(); ++k) {
    double worst = 0;
    for (size_t guess = 0; guess < guesses; ++guess) {
      const double variance = criterion(&covariances_[(k * guesses + guess) * m * m], guess);
      worst = variance > 0 ? std::max(worst, variance) : kInfinity;
    }
    scores_[k].variance = worst;
  }
  return scores_;
}

bool Candidates::offer(const Goal& goal, Found& best) {
  evaluate();
  const Count* winner = nullptr;
  for (size_t k = 0; k < size(); ++k)
    if (goal.better(scores_[k], best.score)) {
      best.score = scores_[k];
      winner = &tables_[k * problem_.cells()];
    }
  if (winner) best.counts.assign(winner, winner + problem_.cells());
  best.tried += size();
  clear();
  return winner != nullptr;
}

size_t large_queue(const SearchProblem& problem) {
  const double effort = batch_effort(problem.terms, problem.shape, problem.guesses());
  return static_cast<size_t>(std::clamp(2e6 / effort, 16.0, 8192.0)) / 16 * 16;
}

std::vector<u32> distinct_cells(const SearchProblem& problem, const Count* table) {
  std::vector<char> repeated(problem.cells());
  std::vector<std::pair<u64, size_t>> levels;
  for (const Interchangeable& each : problem.classes) {
    // Levels are compared by a hash of their counts. A collision could only make a search less thorough.
    levels.clear();
    for (size_t k = 0; k < each.levels(); ++k) {
      u64 hash = 0;
      for (size_t at = 0; at < each.width; ++at)
        hash = ((hash ^ hash >> 32) + static_cast<u64>(table[each.level(k)[at]])) * 0x9E3779B97F4A7C15;
      levels.emplace_back(hash, k);
    }
    std::sort(levels.begin(), levels.end());
    for (size_t k = 2; k < levels.size(); ++k)
      if (levels[k].first == levels[k - 2].first)
        for (size_t at = 0; at < each.width; ++at) repeated[each.level(levels[k].second)[at]] = 1;
  }
  std::vector<u32> cells;
  for (u32 cell = 0; cell < repeated.size(); ++cell)
    if (!repeated[cell]) cells.push_back(cell);
  return cells;
}

std::vector<Score> score_tables(const Context& context, const SearchProblem& problem, const Goal& goal,
                                const Counts& tables) {
  const size_t cells = problem.cells(), count = tables.size() / cells;
  Allocation allocation(problem, goal.budget);
  Candidates queue(context, problem, std::min(count, large_queue(problem)));
  std::vector<Score> scores(count, {kInfinity, kInfinity, kInfinity});
  std::vector<size_t> waiting;
  for (size_t k = 0; k < count; ++k) {
    const Count* table = &tables[k * cells];
    allocation.assign(table);
    if (allocation.violation() == 0 && std::equal(table, table + cells, allocation.counts().begin())) {
      queue.push(allocation);
      waiting.push_back(k);
    }
    if (!queue.full() && k + 1 < count) continue;
    const auto& results = queue.evaluate();
    for (size_t at = 0; at < waiting.size(); ++at) scores[waiting[at]] = results[at];
    queue.clear();
    waiting.clear();
  }
  return scores;
}

}  // namespace vc::detail
