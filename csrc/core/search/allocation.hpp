// A table of counts under change, and the queue in which such tables wait to be evaluated together.
#pragma once

#include "core/search/search.hpp"

namespace vc::detail {

// Keeps the table's cost, its margins and its breaches of the limits up to date.
class Allocation {
 public:
  Allocation(const SearchProblem& problem, double budget);

  const Counts& counts() const { return counts_; }
  Count operator[](size_t cell) const { return counts_[cell]; }
  const std::vector<u32>& filled() const { return filled_; }
  std::int64_t total(size_t margin, size_t level) const { return totals_[margin][level]; }
  double cost() const { return cost_; }

  // What is left to spend. The allowance keeps a design that costs the budget but for rounding.
  double left() const { return budget_ * (1 + 1e-12) - cost_; }
  void set_budget(double budget) { budget_ = budget; }

  // The records that a level lacks (negative) or has too many (positive).
  std::int64_t excess(size_t margin, size_t level) const;
  bool within_limits() const { return breaches_ == 0; }
  double violation() const { return breaches_ + (left() < 0 ? -left() / cost_ : 0); }

  // The most records that may be added to a cell, by the limits alone and by the budget too.
  std::int64_t room(size_t cell) const;
  std::int64_t affordable(size_t cell) const;
  // The most that may be taken from it without leaving a level short.
  std::int64_t spare(size_t cell) const;

  // The count is held within the cell's own bounds.
  void set(size_t cell, std::int64_t count);
  void add(size_t cell, std::int64_t records) { set(cell, counts_[cell] + records); }
  // Takes over a whole table, and forgets the changes before it.
  void assign(const Count* table);

  size_t changes() const { return journal_.size(); }
  void undo(size_t keep = 0);

 private:
  struct Change {
    u32 cell;
    Count count;
    double cost;
  };
  void write(size_t cell, Count count);

  const SearchProblem& problem_;
  double budget_, cost_ = 0;
  std::int64_t breaches_ = 0;
  Counts counts_;
  std::vector<u32> filled_, position_;
  std::vector<std::vector<std::int64_t>> totals_;
  std::vector<Change> journal_;
};

class Candidates {
 public:
  Candidates(const Context& context, const SearchProblem& problem, size_t capacity);

  size_t size() const { return scores_.size(); }
  bool full() const { return size() == capacity_; }
  void push(const Allocation& allocation);
  void clear() { scores_.clear(); }

  // Fills in the variances.
  const std::vector<Score>& evaluate();
  // Evaluates, and empties the queue into `best`. Returns whether that gained.
  bool offer(const Goal& goal, Found& best);

 private:
  double criterion(double* covariance, size_t guess) const;

  const Context& context_;
  const SearchProblem& problem_;
  size_t capacity_;
  Buffer<Count> tables_;
  Buffer<double> covariances_;
  std::vector<Score> scores_;
};

// A capacity for Candidates that keeps the threads busy, in a few megabytes and a fraction of a second.
size_t large_queue(const SearchProblem& problem);

}  // namespace vc::detail
