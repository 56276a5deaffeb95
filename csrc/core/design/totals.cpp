#include "core/design/totals.hpp"

#include <numeric>

namespace vc::detail {
namespace {

constexpr size_t kTotalsStep = 64 * kTotalsBlock;

// Adds the block of n levels of `fine` from `at` on to their levels' totals. A run is added up in registers.
void add_runs(const Partition& coarse, const Partition& fine, size_t at, size_t n, size_t width,
              const double* values, double* totals) {
  for (size_t i = 0, end; i < n; i = end) {
    const size_t level = coarse.above(fine, at + i);
    end = coarse.first ? std::min(n, size_t{coarse.first[level]} + coarse.filled[level] - at) : n;
    for (size_t k = 0; k < width; ++k)
      totals[level * width + k] +=
          std::transform_reduce(fine.size + at + i, fine.size + at + end, values + k * kTotalsBlock + i, 0.0);
  }
}

template <class Width>
void add_scattered(const Partition& coarse, const Partition& fine, size_t at, size_t n, Width width,
                   const double* values, double* totals) {
  const double* records = fine.size + at;
  const auto add = [&](size_t i, size_t level) {
    for (size_t k = 0; k < width; ++k) totals[level * width + k] += records[i] * values[k * kTotalsBlock + i];
  };
  if (fine.first || !coarse.level_of || at + n + kAhead > fine.levels) {
    for (size_t i = 0; i < n; ++i) add(i, coarse.above(fine, at + i));
    return;
  }
  const u32* level = coarse.level_of + at;
  for (size_t i = 0; i < n; ++i) {
    __builtin_prefetch(totals + level[i + kAhead] * width);
    add(i, level[i]);
  }
}

}  // namespace

Buffer<double> level_totals(const Context& context, const Partition& coarse, const Partition& fine,
                            size_t width, const BlockValues& values) {
  // The parts depend on the sizes alone. Those that hold whole levels share one array of totals, and others
  // have one each.
  const bool whole = coarse.runs && !fine.first && coarse.levels >= 1024;
  const size_t repaid = fine.levels / (kTotalsStep + (whole ? 0 : 2 * coarse.levels));
  const size_t parts = repaid >= 32 || (whole && repaid >= 8) ? 8 : std::clamp<size_t>(repaid, 1, 2);
  const bool runs = coarse.levels == 1 || (coarse.runs && !fine.first && fine.levels >= 8 * coarse.levels);
  const auto first_level = [&](size_t part) {
    return part == parts ? coarse.levels : coarse.level(fine.levels * part / parts);
  };
  const auto bound = [&](size_t part) -> size_t {
    return whole && part < parts ? coarse.first[first_level(part)] : fine.levels * part / parts;
  };
  std::vector<Buffer<double>> totals(whole ? 1 : parts);
  if (whole) totals[0] = Buffer<double>(coarse.levels * width);
  parallel_for(context, parts, [&](size_t part, int) {
    double* sums = (whole ? totals[0] : totals[part] = Buffer<double>(coarse.levels * width, 0.0)).data();
    if (whole) std::fill(sums + first_level(part) * width, sums + first_level(part + 1) * width, 0.0);
    Buffer<double> block(width * kTotalsBlock);
    const size_t end = bound(part + 1);
    for (size_t at = bound(part); at < end; at += kTotalsBlock) {
      const size_t n = std::min(kTotalsBlock, end - at);
      values(at, n, block.data());
      const auto scatter = [&](auto w) { add_scattered(coarse, fine, at, n, w, block.data(), sums); };
      if (runs) {
        add_runs(coarse, fine, at, n, width, block.data(), sums);
      } else if (width == 1) {
        scatter(std::integral_constant<size_t, 1>{});
      } else if (width == 2) {
        scatter(std::integral_constant<size_t, 2>{});
      } else {
        scatter(width);
      }
    }
  });
  if (totals.size() > 1) {
    parallel_ranges(context, totals[0].size(), 1 << 16, [&](size_t begin, size_t end, size_t) {
      for (size_t part = 1; part < parts; ++part)
        for (size_t i = begin; i < end; ++i) totals[0][i] += totals[part][i];
    });
  }
  return std::move(totals[0]);
}

}  // namespace vc::detail
