// The data's part of the coefficient matrix, Lambda' W' Omega W Lambda, as a block for each pair of levels
// that share a row.
#pragma once

#include "core/equations/equations.hpp"

namespace vc::detail {

// The blocks between the levels of two parts, held once, under the `owner`: the part with more levels in use.
// A product then runs through the larger part in order, and jumps about only in the smaller one.
//
// A part is also coupled with itself. Those blocks are the ones below the diagonal, and the diagonal's.
struct Coupling {
  size_t owner, other;         // parts
  std::vector<size_t> starts;  // [owner's level]
  Buffer<u32> neighbours;      // [block]: the other's level
  Buffer<u32> owners;          // [block]: the owner's level; empty unless a level has few blocks
  // Whether each block is one number, and no level has more than can be searched. The rows can then be taken
  // in their own order, which is several times as fast as level by level.
  bool by_rows = false;

  bool is_within_part() const { return owner == other; }
  size_t blocks() const { return neighbours.size(); }
};

// The numbers of a symmetric matrix on one coupling.
struct Blocks {
  Buffer<double> off_diagonal;  // [block][owner's effect][other's effect]
  Buffer<double> diagonal;      // [level][effect][effect], within a part
};

class DataMatrix {
 public:
  DataMatrix(const Context& context, MixedModel model);

  // As that of Equations, and then assembles the blocks.
  double set_covariances(const Context& context, const double* entries, double least_variance);

  const Equations& equations() const { return equations_; }
  // The parts, from the one with the fewest levels in use.
  const std::vector<size_t>& ranking() const { return ranking_; }
  const std::vector<Coupling>& couplings() const { return couplings_; }
  const Blocks& blocks(size_t coupling) const { return blocks_[coupling]; }
  const Buffer<double>& diagonal(size_t part) const { return blocks_[within_[part]].diagonal; }
  Blocks empty_blocks(const Coupling& coupling) const;

  // The reverse of assembly. For a symmetric matrix S among the effects, given on one coupling, adds that
  // coupling's share of w S w' to leverages[row][trait][trait], where w is the row of W.
  void add_leverages(const Context& context, const Coupling& coupling, const Blocks& matrix,
                     double* leverages) const;

 private:
  template <class Visit>
  void each_row(size_t part, size_t column, size_t other, size_t level, Visit&& visit) const;
  template <class Body>
  void each_level(const Context& context, const Coupling& coupling, Body&& body) const;
  template <class Visit>
  void each_product(const Coupling& coupling, size_t begin, size_t end, Visit&& visit) const;
  void assemble_by_rows(const Coupling& coupling, Blocks& blocks) const;
  void pin_aliased_groups(size_t part);
  void group_rows(const Context& context);
  void find_neighbours(const Context& context, Coupling& coupling) const;
  template <class Size>
  void assemble(const Context& context, const Coupling& coupling, Size traits, Blocks& blocks) const;

  Equations equations_;
  std::vector<Groups> groups_;                    // the rows by level, for each distinct array of levels
  std::vector<std::vector<const Groups*>> rows_;  // [part][column]; null for a column without levels
  std::vector<std::vector<u32>>
      chunks_;  // [part]: ranges of levels of about equal work, whatever the threads
  std::vector<size_t> ranking_, within_;  // [part]: its coupling with itself
  std::vector<Coupling> couplings_;
  std::vector<Blocks> blocks_;
};

}  // namespace vc::detail
