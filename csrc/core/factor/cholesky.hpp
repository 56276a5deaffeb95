// A Cholesky factor with sparse panels and a dense corner, and the inverse on the factor's pattern.
#pragma once

#include "core/factor/dense.hpp"
#include "core/factor/elimination.hpp"
#include "core/support/groups.hpp"

namespace vc::detail {

// Its unknowns are in the order of elimination, with those of a node together.
class Cholesky {
 public:
  // `root` and `tail_unknowns` are those of DenseCholesky.
  Cholesky(const Context& context, const Graph& graph, const Elimination& elimination, const Lapack& lapack,
           const double* root, size_t tail_unknowns);

  // Where the node's first unknown stands.
  size_t place(size_t node) const { return place_[node]; }

  // fill(j, column) adds the matrix's entries on and below the diagonal of column j to column[i - j]. A
  // column whose pivot is at most `tolerance` is taken as absent. Returns the log determinant of the rest.
  using Fill = std::function<void(size_t, double*)>;
  double factorise(const Context& context, const Fill& fill, double tolerance);
  const Buffer<double>& pivots() const { return pivots_; }

  // One right side, or four side by side: x[unknown][lane].
  struct Sides {
    double* x;
    size_t lanes;
  };
  // In place.
  void solve(const Context& context, const std::vector<Sides>& all) const;

  // Replaces the factor by the inverse, whose entries on the pattern `inverse` then gives.
  void invert(const Context& context);
  double inverse(size_t i, size_t j) const {
    if (i < j) std::swap(i, j);
    if (j >= sparse_) return dense_.at(i - sparse_, j - sparse_);
    const Panel& panel = panels_[panel_of_[j]];
    const u32* rows = &rows_[panel.rows];
    const size_t at = i - panel.first < panel.width ? i - panel.first
                                                    : std::lower_bound(rows, rows + panel.height, i) - rows;
    return values_[panel.column(j - panel.first) + at];
  }

 private:
  // Neighbouring columns that have the same rows, the first of which are their own. They are held whole.
  struct Panel {
    u32 first, width, height;
    u32 rows, values;  // where it begins in those arrays

    size_t column(size_t c) const { return values + c * height; }
  };
  // A panel from one of its rows down.
  struct Stretch {
    u32 rows, values, length;
    u32 panel;  // kNoNode if it has one column, which spares looking it up
  };
  struct alignas(64) Workspace {
    Buffer<double> column, sums, more, padded;
  };

  void find_pattern(const Context& context, const Graph& graph, const Elimination& elimination);
  void schedule();
  template <class Body>
  void each_panel(const Context& context, bool downwards, Body&& body) const;
  void subtract_earlier(size_t j, double* column, Workspace& work) const;
  void factorise_panel(const Panel& panel, const Fill& fill, double tolerance, Workspace& work);
  void subtract_wide_panels(const Context& context, std::vector<Workspace>& work);
  void solve_corner(const std::vector<Sides>& all) const;
  void gather_inverse(const u32* rows, size_t count, double* out) const;
  template <class V>
  void multiply_by_inverse(V lanes, const Panel& panel, double* out, Workspace& work) const;
  void invert_panel(const Panel& panel, Workspace& work);
  double scale(size_t j) const { return pivots_[j] > 0 ? 1 / pivots_[j] : 0; }

  Isa isa_;
  std::vector<u32> first_;  // [place of a node]: its first unknown; and then their number
  std::vector<u32> place_;  // the same by node
  size_t size_, sparse_;
  std::vector<Panel> panels_;
  Buffer<u32> panel_of_;  // [sparse column]
  Buffer<u32> rows_;
  Buffer<double> values_, pivots_;
  // For each row, the earlier panels that have it. The corner's rows list only those of one column.
  Buffer<u32> row_starts_;
  Buffer<Stretch> stretches_;
  // The panels by their height in the elimination tree. Those of one height are independent.
  Groups by_height_;
  std::vector<double> work_of_height_;
  DenseCholesky dense_;
};

}  // namespace vc::detail
