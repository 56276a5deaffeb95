// A stable sort of items by their member `key`.
//
// Two radix passes order the leading bits, which parts nearly all of the keys that differ. The few groups
// that they leave out of order are then sorted by the bits that remain.
#pragma once

#include <numeric>

#include "core/support/runtime.hpp"

namespace vc::detail {

inline int bit_width(u64 x) { return x == 0 ? 0 : 64 - __builtin_clzll(x); }

template <class Item>
class RadixSort {
 public:
  // For n items whose keys agree above the lowest `bits`. `counters` is scratch space.
  RadixSort(size_t n, int bits, std::vector<u32>& counters)
      : size_(n),
        digit_(std::min(std::clamp(bit_width(n) - 2, 4, 11), (bits + 1) / 2)),
        low_(std::max(bits - 2 * digit_, 0)),
        counters_(counters) {
    counters.assign(size_t{2} << digit_, 0);
  }

  // Every item is counted first, a stretch at a time, so that a caller can do so as it gathers them.
  void count(const Item* items, size_t n) {
    const int low = low_, digit = digit_;
    const size_t radix = size_t{1} << digit, mask = radix - 1;
    u32 *first = counters_.data(), *second = first + radix;
    for (size_t i = 0; i < n; ++i) {
      const u64 digits = items[i].key >> low;
      ++first[digits & mask];
      ++second[digits >> digit & mask];
    }
  }

  // `spare` has room for as many items.
  void sort(Item* items, Item* spare) {
    pass(items, spare, low_, counters_.data());
    pass(spare, items, low_ + digit_, counters_.data() + (size_t{1} << digit_));
    if (low_ > 0) sort_groups(items, spare);
  }

 private:
  void pass(const Item* from, Item* to, int shift, u32* next) const {
    const size_t n = size_, radix = size_t{1} << digit_, mask = radix - 1;
    std::exclusive_scan(next, next + radix, next, u32{0});
    for (size_t i = 0; i < n; ++i) to[next[from[i].key >> shift & mask]++] = from[i];
  }

  void sort_groups(Item* items, Item* spare) {
    for (size_t i = 1; i < size_; ++i) {
      if (items[i].key >= items[i - 1].key) continue;
      const auto group = items[i].key >> low_;
      size_t begin = i - 1, end = i + 1;
      while (begin > 0 && items[begin - 1].key >> low_ == group) --begin;
      while (end < size_ && items[end].key >> low_ == group) ++end;
      if (end - begin > 32) {
        RadixSort rest(end - begin, low_, counters_);
        rest.count(items + begin, end - begin);
        rest.sort(items + begin, spare);
      } else {
        for (; i < end; ++i) insert(items + begin, i - begin);
      }
      i = end;
    }
  }

  // Moves the item that follows n sorted ones to its place among them.
  static void insert(Item* items, size_t n) {
    const Item item = items[n];
    for (; n > 0 && items[n - 1].key > item.key; --n) items[n] = items[n - 1];
    items[n] = item;
  }

  const size_t size_;
  const int digit_, low_;
  std::vector<u32>& counters_;
};

}  // namespace vc::detail
