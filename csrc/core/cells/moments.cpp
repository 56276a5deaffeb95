// Welford's update: a row of weight w, at a distance d from the mean of the weight n before it, moves that
// mean by d w / (n + w) and adds d d' n w / (n + w) to the products.
//
// The cells are cut into a fixed number of ranges. Each takes its rows in order and keeps its own products,
// so the bits do not depend on how the threads share the ranges.
#include "core/cells/moments.hpp"

#include <cmath>

#include "core/support/vector.hpp"

namespace vc::detail {
namespace {

constexpr size_t kRanges = 8, kRowsInBlock = 512, kLead = 8, kStretch = 1 << 19;

class Moments {
 public:
  Moments(const Context& context, const Buffer<u32>& cell_of, const std::vector<Variable>& variables,
          const double* weights, size_t cells)
      : means(cells * variables.size()),
        cell_of_(cell_of.data()),
        variables_(variables),
        weights_(weights),
        width_(variables.size()),
        scale_((u64{kRanges} << 32) / std::max<size_t>(cells, 1)),
        seen_(cells),
        products_(kRanges, Products(context.isa, width_, 32)) {
    parallel_ranges(context, cells, 1 << 14, [&](size_t begin, size_t end, size_t) {
      std::fill(means.data() + begin * width_, means.data() + end * width_, 0.0);
      std::fill(seen_.data() + begin, seen_.data() + end, 0.0);
    });
  }

  // Takes those of the rows [begin, end) whose cells lie in the ranges [low, high).
  VC_INLINE void take(size_t begin, size_t end, size_t low, size_t high) {
    u32 own[kRowsInBlock];
    Buffer<double> values(kRowsInBlock * width_);
    for (size_t at = begin; at < end; at += kRowsInBlock) {
      size_t n = 0;
      for (size_t i = at; i < std::min(end, at + kRowsInBlock); ++i) {
        own[n] = static_cast<u32>(i);
        n += range(cell_of_[i]) - low < high - low;
      }
      for (size_t k = 0; k < std::min(n, kLead); ++k) fetch(own[k]);
      read(own, n, values.data());
      for (size_t k = 0; k < n; ++k) {
        if (k + kLead < n) fetch(own[k + kLead]);
        update(own[k], &values[k * width_]);
      }
    }
  }

  std::vector<double> within() {
    std::vector<std::vector<double>> parts;
    for (Products& products : products_) parts.push_back(products.sums());
    return matrix_total(parts, width_ * width_);
  }

  Buffer<double> means;

 private:
  size_t range(u32 cell) const { return cell * scale_ >> 32; }

  // Unless it is inlined, GCC takes a function that only fetches for one that does nothing.
  VC_INLINE void fetch(size_t row) const {
    __builtin_prefetch(&seen_[cell_of_[row]], 0, 2);
    prefetch_row<2>(&means[cell_of_[row] * width_], width_);
  }

  // Copies rows a variable at a time, since each lies in an array of its own.
  VC_INLINE void read(const u32* rows, size_t n, double* __restrict out) const {
    const size_t width = width_;
    for (size_t v = 0; v < width; ++v) {
      const Variable y = variables_[v];
      for (size_t k = 0; k < n; ++k) out[k * width + v] = y.data[rows[k] * y.stride] - y.origin;
    }
  }

  VC_INLINE void update(size_t row, const double* __restrict values) {
    const u32 cell = cell_of_[row];
    const double weight = weights_ ? weights_[row] : 1.0, before = seen_[cell];
    const double share = weight / (seen_[cell] = before + weight), root = std::sqrt(before * share);
    Products& products = products_[range(cell)];
    double* __restrict mean = &means[cell * width_], * __restrict out = products.next();
    for (size_t v = 0, width = width_; v < width; ++v) {
      const double distance = values[v] - mean[v];
      mean[v] += share * distance;
      out[v] = root * distance;
    }
    products.advance(1);
  }

  const u32* cell_of_;
  const std::vector<Variable>& variables_;
  const double* weights_;
  const size_t width_;
  const u64 scale_;
  Buffer<double> seen_;  // [cell]: the weight so far
  std::vector<Products> products_;
};

}  // namespace

void take_moments(const Context& context, const Buffer<u32>& cell_of, const std::vector<Variable>& variables,
                  const double* weights, Summary& summary) {
  Moments moments(context, cell_of, variables, weights, summary.table.size());
  const size_t share = ceil_div(kRanges, context.threads);
  for (size_t begin = 0; begin < cell_of.size(); begin += kStretch) {
    const size_t end = std::min(cell_of.size(), begin + kStretch);
    parallel_ranges(context, kRanges, share, [&](size_t low, size_t high, size_t) {
      vectorised(context.isa, [&](auto) { moments.take(begin, end, low, high); });
    });
  }
  summary.within = moments.within();
  summary.means = std::move(moments.means);
}

}  // namespace vc::detail
