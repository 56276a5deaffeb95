// Iterated local search: descend by random exchanges, jump, and go back if the new hollow is no deeper.
#include "core/search/moves.hpp"

namespace vc::detail {
namespace {

constexpr size_t kAbreast =
    16;  // the moves tried at once; fixed, so the path does not depend on vector width

class Run {
 public:
  Run(const Context& context, const SearchProblem& problem, const Goal& goal, u64 seed)
      : goal_(goal),
        table_(problem, goal.budget),
        moves_(problem, table_, seed),
        queue_(context, problem, kAbreast) {}

  Found from(const Count* start, size_t moves, size_t patience) {
    moves_.start_from(start);
    queue_.push(table_);
    moves_.mend();
    queue_.push(table_);
    for (const size_t mended = table_.changes(); queue_.size() < 8 && !goal_.late(); table_.undo(mended)) {
      moves_.fill();
      queue_.push(table_);
    }
    land();

    for (size_t made = 0, idle = 0; made < moves && !goal_.late(); made += kAbreast) {
      if (goal_.reached(here_.score) && here_.score.cost > 0) {
        economise();
        idle = 0;
      } else if (idle >= patience) {
        jump();
        idle = 0;
      } else {
        idle = step() ? 0 : idle + kAbreast;
      }
    }
    return std::move(best_);
  }

 private:
  // Moves to the best table in the queue, whether or not it is better than the present one.
  void land() {
    here_.score = Found().score;
    take();
  }

  bool take() {
    best_.tried += queue_.size();
    const bool gained = queue_.offer(goal_, here_);
    if (!gained) return false;
    moves_.start_from(here_.counts.data());
    if (goal_.better(here_.score, best_.score)) {
      best_.counts = here_.counts;
      best_.score = here_.score;
    }
    return true;
  }

  bool step() {
    for (size_t tries = 0; tries < 3 * kAbreast && !queue_.full(); ++tries) {
      moves_.change();
      if (table_.changes() > 0 && table_.violation() <= here_.score.violation) queue_.push(table_);
      table_.undo();
    }
    return take();
  }

  void jump() {
    if (!goal_.better(hollow_.score, here_.score)) hollow_ = here_;
    moves_.start_from(hollow_.counts.data());
    if (moves_.below(2) == 0) moves_.change_level();
    for (size_t k = 2 + moves_.below(2 + std::min<size_t>(table_.filled().size(), 16)); k-- > 0;)
      moves_.change();
    queue_.push(table_);
    land();
  }

  // The wanted variance is reached, so try for it again with less.
  void economise() {
    table_.set_budget(here_.score.cost * (1 - 1e-9));
    hollow_ = Found();
    for (; !queue_.full(); table_.undo()) {
      moves_.mend();
      queue_.push(table_);
    }
    land();
  }

  const Goal& goal_;
  Allocation table_;
  Moves moves_;
  Candidates queue_;
  Found here_, hollow_, best_;
};

}  // namespace

std::vector<Found> exchange_records(const Context& context, const SearchProblem& problem, const Goal& goal,
                                    const Counts& starts, u64 seed, size_t moves, size_t patience) {
  Context first = context;
  first.threads = 1;
  Context others = first;
  others.poll = nullptr;
  std::vector<Found> results(starts.size() / problem.cells());
  parallel_for(context, results.size(), [&](size_t k, int worker) {
    Run run(worker == 0 ? first : others, problem, goal, seed + k * 0xD1342543DE82EF95);
    results[k] = run.from(&starts[k * problem.cells()], moves, patience);
  });
  return results;
}

}  // namespace vc::detail
