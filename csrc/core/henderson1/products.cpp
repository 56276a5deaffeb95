// Sums of squares and products, each formed from differences of means so that nothing large cancels.
#include <cmath>
#include <numeric>

#include "core/design/totals.hpp"
#include "core/henderson1/estimator.hpp"
#include "core/support/vector.hpp"

namespace vc::detail {
namespace {

// Each worker owns a range of levels and adds their rows in order, so the split does not change the bits.
// Totals of its own, as `level_totals` keeps, would be large for many variables.
Buffer<double> wide_totals(const Context& context, const Partition& p, const Partition& fine,
                           const double* means, size_t width) {
  constexpr size_t kBlock = 2048;
  Buffer<double> result(p.levels * width);
  const size_t share = ceil_div(p.levels, std::min(context.threads, 8));
  parallel_ranges(context, p.levels, share, [&](size_t low, size_t high, size_t) {
    std::fill(result.data() + low * width, result.data() + high * width, 0.0);
    vectorised(context.isa, [&](auto) {
      u32 own[kBlock];
      for (size_t at = 0; at < fine.levels; at += kBlock) {
        size_t n = 0;
        for (size_t l = at; l < std::min(fine.levels, at + kBlock); ++l) {
          own[n] = static_cast<u32>(l);
          n += p.above(fine, l) - low < high - low;
        }
        for (size_t k = 0; k < n; ++k) {
          if (k + 8 < n) {
            prefetch_row(&result[p.above(fine, own[k + 8]) * width], width);
            prefetch_row(means + own[k + 8] * width, width);
          }
          double* __restrict sums = &result[p.above(fine, own[k]) * width];
          const double records = fine.size[own[k]], *__restrict row = means + own[k] * width;
          for (size_t v = 0; v < width; ++v) sums[v] += records * row[v];
        }
      }
    });
  });
  return result;
}

Buffer<double> level_means(const Context& context, const Partition& p, const Partition& fine,
                           const double* means, size_t width) {
  const auto copy = [&](size_t begin, size_t n, double* out) { std::copy_n(means + begin, n, out); };
  Buffer<double> result =
      width == 1 ? level_totals(context, p, fine, 1, copy) : wide_totals(context, p, fine, means, width);
  for (size_t l = 0; l < p.levels; ++l)
    for (size_t v = 0; v < width; ++v) result[l * width + v] /= p.size[l];
  return result;
}

// The one long sum in a fit of one trait, that of the cells about their parent.
double squares_about(const Context& context, const Partition& cells, const double* means,
                     const Partition& parent, const double* parent_means) {
  constexpr size_t kStep = 1 << 14;
  const size_t size = cells.levels;
  std::vector<double> parts(ceil_div(size, kStep));
  parallel_ranges(context, size, kStep, [&](size_t begin, size_t end, size_t chunk) {
    double sum = 0;
    for (size_t c = begin; c < end; ++c) {
      if (!parent.runs && c + kAhead < size) __builtin_prefetch(&parent_means[parent.level_of[c + kAhead]]);
      const double deviation = means[c] - parent_means[parent.level_of[c]];
      sum += cells.size[c] * deviation * deviation;
    }
    parts[chunk] = sum;
  });
  return std::accumulate(parts.begin(), parts.end(), Extended(0.0)).high;
}

}  // namespace

std::vector<double> sums_of_products(const Context& context, const Layout& layout, const double* means,
                                     size_t variables) {
  const Partition& cells = layout.cells();
  const Context sized = context.sized_for(cells.levels);
  const size_t t = layout.terms(), width = variables;
  // The terms, then the cells, then the mean.
  const auto partition = [&](size_t i) { return i < t ? &layout.term(i) : i == t ? &cells : &layout.mean(); };
  std::vector<Buffer<double>> stored(t + 2);
  const auto mean_of = [&](size_t i) { return partition(i) == &cells ? means : stored[i].data(); };
  for (size_t i = 0; i < t; ++i)
    if (partition(i) != &cells) stored[i] = level_means(sized, layout.term(i), cells, means, width);
  size_t coarsest = 0;
  for (size_t i = 1; i < t; ++i)
    if (layout.term(i).levels < layout.term(coarsest).levels) coarsest = i;
  stored[t + 1] = level_means(sized, layout.mean(), layout.term(coarsest), mean_of(coarsest), width);

  const std::vector<int> parents = layout.parents();
  std::vector<double> result;
  for (size_t i = 0; i <= t; ++i) {
    const size_t j = parents[i] < 0 ? t + 1 : parents[i];
    const Partition &own = *partition(i), &parent = *partition(j);
    const double *own_means = mean_of(i), *parent_means = mean_of(j);
    const auto fill = [&](size_t begin, size_t end, double* out, size_t stride) {
      for (size_t l = begin; l < end; ++l, out += stride) {
        if (l + 8 < own.levels) prefetch_row(parent_means + parent.above(own, l + 8) * width, width);
        const double root = std::sqrt(own.size[l]), *above = parent_means + parent.above(own, l) * width;
        for (size_t v = 0; v < width; ++v) out[v] = root * (own_means[l * width + v] - above[v]);
      }
    };
    const size_t levels = &own == &parent ? 0 : own.levels;
    if (width == 1 && &own == &cells && parent.level_of) {
      result.push_back(squares_about(sized, own, own_means, parent, parent_means));
      continue;
    }
    const std::vector<double> line = cross_products(sized, levels, width, fill);
    result.insert(result.end(), line.begin(), line.end());
  }
  return result;
}

}  // namespace vc::detail
