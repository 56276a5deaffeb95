// How much work the sums that are not linear in the cells may take.
#pragma once

#include "core/support/runtime.hpp"

namespace vc::detail {

struct Effort {
  // If false, a trace that would cost more than its randomised estimate is estimated instead.
  bool exact = true;
  // Before each costly stage, told the seconds that it and those before it are expected to take.
  std::function<void(double)> forecast;
};

// Costs are in steps of the sparse walk, each about five nanoseconds of one thread on a 2 GHz core.
class Budget {
 public:
  Budget(const Context& context, const Effort& effort, size_t cells)
      : effort_(effort),
        threads_(context.threads),
        ceiling_(context.path == Path::random ? -1 : kStepsPerCell * static_cast<double>(cells) + 1e7) {}

  bool allows(double steps) const { return effort_.exact || steps <= ceiling_; }

  void announce(double steps) {
    spent_ += steps;
    if (effort_.forecast) effort_.forecast(spent_ * 5e-9 / threads_);
  }

 private:
  static constexpr double kStepsPerCell = 300;  // what the randomised estimates of one cycle may cost

  const Effort& effort_;
  const int threads_;
  const double ceiling_;
  double spent_ = 0;
};

}  // namespace vc::detail
