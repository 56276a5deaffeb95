// Sums into many places at once, with the same bits at any thread count.
#pragma once

#include <array>

#include "core/support/runtime.hpp"

namespace vc::detail {

// Runs add(begin, end, sums) over pieces of [0, items), and returns the total of the `size` sums.
template <class Add>
Buffer<double> accumulate(const Context& context, size_t items, size_t size, Add&& add) {
  // Each part has sums of its own, so there are only as many as repay clearing and adding them.
  const size_t repaid = items / ((1 << 15) + size), parts = repaid >= 32 ? 8 : repaid >= 1 ? 2 : 1;
  std::vector<Buffer<double>> sums(parts);
  parallel_for(context, parts, [&](size_t part, int) {
    sums[part] = Buffer<double>(size, 0.0);
    add(items * part / parts, items * (part + 1) / parts, sums[part].data());
  });
  for (size_t part = 1; part < parts; ++part)
    for (size_t i = 0; i < size; ++i) sums[0][i] += sums[part][i];
  return std::move(sums[0]);
}

// The same, for add(item, sums).
template <class Add>
Buffer<double> accumulate_each(const Context& context, size_t items, size_t size, Add&& add) {
  return accumulate(context, items, size, [&](size_t begin, size_t end, double* sums) {
    for (size_t i = begin; i < end; ++i) add(i, sums);
  });
}

// Some values that an item will use.
struct Stretch {
  const double* start;
  size_t size;
};

// The same, for items that jump about memory. rows(item, sums) lists what to fetch ahead of each.
template <class Add, class Rows>
Buffer<double> accumulate_each(const Context& context, size_t items, size_t size, Add&& add, Rows&& rows) {
  return accumulate(context, items, size, [&](size_t begin, size_t end, double* sums) {
    for (size_t i = begin; i < end; ++i) {
      for (const Stretch& row : rows(std::min(i + kAhead, end - 1), sums)) {
        __builtin_prefetch(row.start);
        __builtin_prefetch(row.start + row.size / 2);
        __builtin_prefetch(row.start + row.size - 1);
      }
      add(i, sums);
    }
  });
}

}  // namespace vc::detail
