// Sparse tables of counts between pairs of partitions, with levels renumbered by rank.
#pragma once

#include <cstring>

#include "core/design/layout.hpp"

namespace vc::detail {

// Eight bytes, since the walks are bound by memory. The count is the upper half of a double, which takes
// no conversion to read. One that needs more than its 21 bits is split exactly over three edges.
struct Edge {
  u32 level;
  u32 upper;

  static u32 upper_half(double count) {
    u64 bits;
    std::memcpy(&bits, &count, 8);
    return static_cast<u32>(bits >> 32);
  }
  double count() const {
    const u64 bits = u64{upper} << 32;
    double value;
    std::memcpy(&value, &bits, 8);
    return value;
  }
};

// Rows and columns are ranks, and each row is sorted by column.
struct Table {
  Buffer<u32> start;
  Buffer<Edge> edges;

  size_t rows() const { return start.size() - 1; }
  const Edge* begin(size_t row) const { return edges.data() + start[row]; }
  const Edge* end(size_t row) const { return edges.data() + start[row + 1]; }
  size_t degree(size_t row) const { return start[row + 1] - start[row]; }
};

// The levels of a partition in increasing order of their filled cells.
struct Ranking {
  Buffer<u32> rank;        // [level]
  Buffer<u32> filled;      // [rank]
  Buffer<double> inverse;  // [rank]: one over its records
};

// Builds each thing on first use, and keeps it. Not for use inside parallel work.
class CrossTables {
 public:
  CrossTables(const Context& context, Layout& layout) : context_(context), layout_(layout) {}

  const Context& context() const { return context_; }
  const Partition& partition(int id) const { return layout_.partition(id); }
  double records() const { return layout_.records(); }
  const Partition& cells() const { return layout_.cells(); }
  const Partition& join(const Partition& x, const Partition& y) { return layout_.join(context_, x, y); }

  const Ranking& ranking(const Partition& x);
  const Table& table(const Partition& rows, const Partition& columns);
  // [level of x]: how many levels of y it meets.
  const u32* degrees(const Partition& x, const Partition& y);
  // The most records in a level.
  double largest(const Partition& x);

  // The total of cost(level of x, level of y) over the pairs that meet, from an even sample of them.
  template <class Cost>
  double sampled(const Partition& x, const Partition& y, Cost&& cost) {
    const Partition& both = join(x, y);
    const size_t samples = std::min<size_t>(both.levels, 256 + both.levels / 512);
    double total = 0;
    for (size_t k = 0; k < samples; ++k) {
      const size_t l = k * both.levels / samples;
      total += cost(x.above(both, l), y.above(both, l));
    }
    return total * static_cast<double>(both.levels) / static_cast<double>(samples);
  }

 private:
  using Pair = std::pair<int, int>;

  Table empty_table(const Partition& x, const Partition& y, bool large_counts);

  const Context& context_;
  Layout& layout_;
  std::map<int, Ranking> rankings_;
  std::map<int, double> largest_;
  std::map<Pair, Table> tables_;
  std::map<Pair, Buffer<u32>> degrees_;
};

}  // namespace vc::detail
