// The search for the best table of counts: by enumeration, or by exchanging records.
#pragma once

#include <chrono>
#include <limits>

#include "core/support/runtime.hpp"

namespace vc::detail {

using Count = std::int32_t;
using Counts = std::vector<Count>;  // one row-major table

// A margin of the table, or its cells. A level is in use if it holds a record.
struct Margin {
  std::vector<u32> level_of;              // [cell]
  std::vector<double> cost;               // [level]: paid if it is in use
  std::vector<std::int64_t> least, most;  // [level]: its records, if it is in use
  std::vector<bool> required;             // [level]: it must be in use
};

// Levels of one factor that neither the model nor any cost or limit tells apart.
struct Interchangeable {
  size_t width;            // the cells of one level
  std::vector<u32> cells;  // [level][width], with the levels in the table's order

  size_t levels() const { return cells.size() / width; }
  const u32* level(size_t k) const { return &cells[k * width]; }
};

struct SearchProblem {
  enum class Criterion { linear, trace, determinant };

  std::vector<u64> terms;
  std::vector<size_t> shape;
  std::vector<u64> nesting;  // [axis]: itself and the axes that it is nested in

  Counts lower, upper;              // [cell]
  std::vector<double> record_cost;  // [cell]
  std::vector<Margin> margins;
  std::vector<Interchangeable> classes;

  Criterion criterion;
  std::vector<double> components;  // [guess][component]; the worst guess counts
  std::vector<double> gradient;    // [guess][component], for the linear criterion

  size_t cells() const { return lower.size(); }
  size_t guesses() const { return components.size() / (terms.size() + 1); }
};

struct Score {
  double violation;  // by how many records the limits are missed, and by how much the budget
  double variance;   // the criterion (a determinant's m-th root); infinite if it cannot be estimated
  double cost;
};

struct Goal {
  double budget;
  double variance;  // if positive, the cheapest design that reaches it is best
  std::chrono::steady_clock::time_point deadline;

  bool reached(const Score& x) const { return x.violation == 0 && x.variance <= variance * (1 + 1e-12); }
  bool better(const Score& x, const Score& y) const;
  bool late() const { return std::chrono::steady_clock::now() >= deadline; }
};

constexpr double kInfinity = std::numeric_limits<double>::infinity();

struct Found {
  Counts counts;  // empty if nothing was tried
  Score score{kInfinity, kInfinity, kInfinity};
  size_t tried = 0;
  bool finished = true;
};

// The cells outside the third and later copies of a level, among interchangeable levels with the same counts.
// A change to one or two cells anywhere gives the same design as some change to these.
std::vector<u32> distinct_cells(const SearchProblem& problem, const Count* table);

// The score of each of `tables`, which lie end to end. One that breaks a limit is not evaluated.
std::vector<Score> score_tables(const Context& context, const SearchProblem& problem, const Goal& goal,
                                const Counts& tables);

// Tries every table within the limits, unless they are more than `most_tables` or take more than `most_steps`
// to list. Of tables that differ by swaps of interchangeable levels, only some are tried.
Found enumerate_tables(const Context& context, const SearchProblem& problem, const Goal& goal,
                       size_t most_tables, size_t most_steps);

// One run from each of `starts`, which is first mended and filled up to the budget. A run makes about `moves`
// random exchanges, and jumps elsewhere whenever `patience` of them in a row gain nothing.
std::vector<Found> exchange_records(const Context& context, const SearchProblem& problem, const Goal& goal,
                                    const Counts& starts, u64 seed, size_t moves, size_t patience);

// Adds, removes or moves one record at a time until none of these gains, or `most_tables` have been tried.
Found polish_table(const Context& context, const SearchProblem& problem, const Goal& goal,
                   const Counts& start, size_t most_tables);

}  // namespace vc::detail
