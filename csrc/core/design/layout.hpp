// The ways in which a model's terms partition the cells, and which of them nest.
#pragma once

#include <deque>
#include <map>

#include "core/cells/cells.hpp"

namespace vc::detail {

constexpr size_t kMaxTerms = 40;

// A grouping of the cells into levels, none of them empty.
struct Partition {
  int id = 0;
  u64 factors = 0;  // bit f is set if factor f is constant within each level, by definition or in the data
  size_t levels = 0;
  bool runs = false;              // each level's cells are consecutive
  const u32* level_of = nullptr;  // [cell]; null for the single level, and where each cell is a level
  const u32* first = nullptr;     // [level]: one of its cells; null where level_of is
  const double* size = nullptr;   // [level]: its records
  const u32* filled = nullptr;    // [level]: its cells; null where level_of is
  // [level]: its records again, where the levels are many and all are small. A quarter of the memory stays
  // in the cache where the whole would not.
  Buffer<std::uint16_t> short_size;

  bool refines(const Partition& other) const { return (other.factors & ~factors) == 0; }
  size_t level(size_t cell) const { return level_of ? level_of[cell] : levels == 1 ? 0 : cell; }
  size_t cell(size_t level) const { return first ? first[level] : level; }
  // The level that holds level l of a finer partition.
  size_t above(const Partition& finer, size_t l) const { return &finer == this ? l : level(finer.cell(l)); }

  Buffer<u32> level_store, first_store, filled_store;
  Buffer<double> size_store;
};

// Not safe to share between threads, since `join` keeps what it finds. It is cheap to build another.
class Layout {
 public:
  // Each term is a bit mask over the table's factors. Throws InputError for an empty table or mask.
  Layout(const Context& context, std::shared_ptr<const CellTable> table, const std::vector<u64>& terms);

  const CellTable& table() const { return *table_; }
  size_t terms() const { return terms_.size(); }  // without the residual
  double records() const { return mean().size[0]; }
  const Partition& term(size_t t) const { return *terms_[t]; }
  const Partition& mean() const { return *mean_; }
  const Partition& cells() const { return *cells_; }
  const Partition& partition(int id) const { return partitions_[id]; }

  // The coarsest partition that refines both. Partitions that group alike are the same object.
  const Partition& join(const Context& context, const Partition& x, const Partition& y);

  // For each term and then the residual: a finest term among those that it is nested in, or -1 for the
  // mean. Sums of squares are taken about the parent, which keeps structural zeros exact.
  std::vector<int> parents() const;

 private:
  const Partition& find(const Context& context, u64 factors);
  const Partition& keep(Partition&& partition);

  std::shared_ptr<const CellTable> table_;
  std::deque<Partition> partitions_;
  std::map<u64, const Partition*> by_factors_;
  std::vector<const Partition*> terms_;
  const Partition *mean_ = nullptr, *cells_ = nullptr;
};

}  // namespace vc::detail
