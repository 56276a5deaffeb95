#include "core/cumulants/removal.hpp"

#include "core/cumulants/accumulate.hpp"

namespace vc::detail {
namespace {

constexpr size_t kStep = 1 << 16, kBatch = 1024;
constexpr size_t kMostPasses = 1000;
constexpr size_t kCheapCells = 2'000'000;  // in all passes together
// Shares of a sum of squares. A step that gains less than kSettled of what is left is enough for a kurtosis.
// While passes are cheap they go on to kConverged, since an unfinished run magnifies rounding, and the result
// would follow the order of the cells in its seventh digit.
constexpr double kSettled = 1e-5, kConverged = 1e-18;
constexpr double kRestart = 1e-8;    // what is left is known by subtraction, so below this it is taken afresh
constexpr double kRounding = 1e-26;  // below this, nothing is left
constexpr double kAliased = 1e-14;   // a covariate with less of its own is no covariate

double inner(const Context& context, const Partition& cells, const double* x, const double* y) {
  return accumulate(context, cells.levels, 1, [&](size_t begin, size_t end, double* total) {
    double sum = 0;
    for (size_t c = begin; c < end; ++c) sum += cells.size[c] * x[c] * y[c];
    *total = sum;
  })[0];
}

template <class Body>
void each_cell(const Context& context, const Partition& cells, Body&& body) {
  parallel_ranges(context, cells.levels, kStep, [&](size_t begin, size_t end, size_t) {
    for (size_t c = begin; c < end; ++c) body(c);
  });
}

void remove_means(const Context& context, const Partition& cells, const Partition& z, double* y) {
  Buffer<double> means = accumulate_each(context, cells.levels, z.levels, [&](size_t c, double* totals) {
    totals[z.level(c)] += cells.size[c] * y[c];
  });
  for (size_t k = 0; k < z.levels; ++k) means[k] /= z.size[k];
  each_cell(context, cells, [&](size_t c) { y[c] -= means[z.level(c)]; });
}

// The normal equations Z'Z b = Z'y of crossed factors, by conjugate gradients with the diagonal of Z'Z as
// the preconditioner. Z'Z is singular, which does no harm while no run goes on into rounding.
class Crossed {
 public:
  Crossed(const Context& context, const Partition& cells, const Partitions& factors)
      : context_(context), cells_(cells) {
    for (const Partition* z : factors) {
      blocks_.push_back({z->level_of, sizes_.size()});
      sizes_.insert(sizes_.end(), z->size, z->size + z->levels);
    }
  }

  bool remove(double* y) const {
    const size_t n = sizes_.size();
    double first = -1;
    for (size_t passes = 0; passes < kMostPasses;) {
      Buffer<double> gradient = totals(y, nullptr);
      const double start = gradient[n];
      if (first < 0) first = start;
      if (!(start > kRounding * first)) {
        std::fill_n(y, cells_.levels, 0.0);
        return true;
      }
      std::vector<double> effects(n), direction(n);
      double left = start, before = 1;
      bool settled = false, done = false;
      while (!done && left > kRestart * start && passes++ < kMostPasses) {
        double slope = 0;
        for (size_t k = 0; k < n; ++k) slope += gradient[k] * gradient[k] / sizes_[k];
        if (slope <= kRounding * start) {
          settled = true;
          break;
        }
        for (size_t k = 0; k < n; ++k) direction[k] = gradient[k] / sizes_[k] + slope / before * direction[k];
        const Buffer<double> change = totals(nullptr, direction.data());
        const double step = slope / change[n];
        for (size_t k = 0; k < n; ++k) {
          effects[k] += step * direction[k];
          gradient[k] -= step * change[k];
        }
        left -= step * slope;
        before = slope;
        settled = step * slope <= kSettled * left;
        done = step * slope <= kConverged * left || (settled && passes * cells_.levels > kCheapCells);
      }
      each_cell(context_, cells_, [&](size_t c) { y[c] -= fitted(effects, c); });
      if (settled) return true;
    }
    return false;
  }

 private:
  struct Block {
    const u32* level_of;
    size_t start;
  };

  double fitted(const std::vector<double>& effects, size_t c) const {
    double sum = 0;
    for (const Block& block : blocks_) sum += effects[block.start + block.level_of[c]];
    return sum;
  }

  // Z'x, then x'x, where x is `values` or else Z `effects`. Taking one factor at a time over a batch of cells
  // makes short loops, whose jumps about memory overlap.
  Buffer<double> totals(const double* values, const double* effects) const {
    const auto add = [&](size_t begin, size_t end, double* sums) {
      double x[kBatch], squares = 0;
      for (size_t at = begin; at < end; at += kBatch) {
        const size_t n = std::min(kBatch, end - at);
        if (values) {
          std::copy_n(values + at, n, x);
        } else {
          std::fill_n(x, n, 0.0);
          for (const Block& block : blocks_) {
            const double* own = effects + block.start;
            for (size_t i = 0; i < n; ++i) x[i] += own[block.level_of[at + i]];
          }
        }
        for (size_t i = 0; i < n; ++i) {
          const double total = cells_.size[at + i] * x[i];
          squares += total * std::exchange(x[i], total);
        }
        for (const Block& block : blocks_) {
          double* own = sums + block.start;
          for (size_t i = 0; i < n; ++i) own[block.level_of[at + i]] += x[i];
        }
      }
      sums[sizes_.size()] = squares;
    };
    return accumulate(context_, cells_.levels, sizes_.size() + 1, add);
  }

  const Context& context_;
  const Partition& cells_;
  std::vector<Block> blocks_;
  std::vector<double> sizes_;
};

}  // namespace

bool remove_effects(const Context& context, const Partition& cells, const Partitions& factors,
                    std::vector<Buffer<double>> covariates, std::vector<Buffer<double>>& responses) {
  if (factors[0] == &cells) {
    for (Buffer<double>& y : responses) each_cell(context, cells, [&](size_t c) { y[c] = 0; });
    return true;
  }
  bool settled = true;
  std::vector<std::pair<const double*, double>> basis;  // orthogonal covariates, and their sums of squares
  const auto remove_factors = [&](double* y) {
    if (factors.size() == 1) return remove_means(context, cells, *factors[0], y);
    settled &= Crossed(context, cells, factors).remove(y);
  };
  const auto remove_covariates = [&](double* y) {
    for (const auto& known : basis) {
      const double slope = inner(context, cells, known.first, y) / known.second;
      each_cell(context, cells, [&](size_t c) { y[c] -= slope * known.first[c]; });
    }
  };
  // A covariate's large effect multiplies what the iteration leaves in it, so each further round starts
  // from the residual of the last, until one no longer shrinks it much.
  const auto remove_all = [&](double* y) {
    for (double before = -1, after = -1; before < 0 || after < 1e-2 * before;) {
      remove_factors(y);
      if (basis.empty()) return;
      before = inner(context, cells, y, y);
      remove_covariates(y);
      after = inner(context, cells, y, y);
    }
  };
  for (Buffer<double>& x : covariates) {
    const double whole = inner(context, cells, x.data(), x.data());
    remove_all(x.data());
    const double own = inner(context, cells, x.data(), x.data());
    if (own > kAliased * whole) basis.emplace_back(x.data(), own);
  }
  for (Buffer<double>& y : responses) remove_all(y.data());
  return settled;
}

}  // namespace vc::detail
