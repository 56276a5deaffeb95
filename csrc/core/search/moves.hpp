// Random changes to an allocation, each followed by the repairs that bring it back within the limits.
#pragma once

#include "core/search/allocation.hpp"

namespace vc::detail {

class Moves {
 public:
  Moves(const SearchProblem& problem, Allocation& table, u64 seed);

  // Takes over a whole table, and notes which of its levels are unlike the rest.
  void start_from(const Count* table);

  // Mostly moves a record or a cell; sometimes does as `change_level`.
  void change();
  // Closes, copies, splits, merges or swaps whole levels.
  void change_level();
  // Brings the table within the limits and the budget, if a few passes can.
  void mend();
  // Spends what is left, mostly on the smaller cells.
  void fill();

  // Uniform on [0, n). SplitMix64 gives the same numbers with every compiler, as std distributions do not.
  size_t below(size_t n);

 private:
  bool one_in(size_t n) { return below(n) == 0; }
  size_t coordinate(size_t cell, size_t axis) const { return cell / stride_[axis] % problem_.shape[axis]; }
  size_t with(size_t cell, size_t axis, size_t level) const {
    return cell + (level - coordinate(cell, axis)) * stride_[axis];
  }
  size_t filled_cell();
  size_t cell_near(size_t source);
  std::int64_t some(std::int64_t most);
  void transfer(size_t from, size_t to, std::int64_t records);
  void mend_level(size_t margin, size_t level);
  void trim();

  const SearchProblem& problem_;
  Allocation& table_;
  u64 state_;
  double cheapest_;
  std::vector<size_t> stride_;
  std::vector<u32> distinct_;             // the distinct filled cells of the starting table, if they are few
  std::vector<std::vector<u32>> within_;  // [axis]: the cells of its first level
  std::vector<std::vector<std::vector<u32>>> members_;  // [margin][level]: the cells that may hold records
};

}  // namespace vc::detail
