// Henderson's mixed model equations C x = Lambda' W' Omega y, where W = [X Z] and Omega is the inverse of the
// rows' covariance. This class holds what depends on the rows, and data_matrix.hpp holds W' Omega W.
//
// A term's effects are written u = Lambda v, with Lambda Lambda' = G and var(v) = K x I, as in Bates,
// Maechler, Bolker and Walker (2015), so that nothing fails where G is singular. The unknowns x are the fixed
// effects and those v, and C = Lambda' W' Omega W Lambda + diag(0, K^-1 x I).
#pragma once

#include "core/equations/model.hpp"
#include "core/equations/small.hpp"

namespace vc::detail {

// A column, with its place among the effects of its part.
struct PlacedColumn : DesignColumn {
  size_t first_level = 0, first_effect = 0;
  size_t reach = 0;  // it has a value in the rows before this one

  // Among the levels of the part, or -1.
  i32 level_at(size_t row) const {
    if (!level) return row < reach ? i32(first_level) : -1;
    return level[row] < 0 ? -1 : i32(first_level) + level[row];
  }
  // That of its first trait, among those of a level.
  size_t effect_at(size_t row) const { return first_effect + (which ? which[row] * traits.size() : 0); }
};

// Some of the unknowns: all the fixed ones, which are part 0, or those of a random term.
struct Part {
  std::vector<PlacedColumn> columns;
  // Null for the fixed effects. Where the term's relationship has a surrogate, this is the surrogate.
  std::shared_ptr<const Relationship> relationship;
  size_t levels = 0, width = 0;
  size_t first = 0;            // of its unknowns
  size_t term = 0, entry = 0;  // its place among the model's terms, and that of its G among the entries
  double largest_value = 1;
  // With G = Q S^2 Q': Q', Lambda = Q S, Lambda' and Lambda'^-1. They are I for the fixed effects.
  std::vector<double> axes, loading, loading_transposed, loading_inverse;

  double least_share = 0;  // the least eigenvalue of G, as a share of the residual variance

  size_t size() const { return levels * width; }
  size_t groups() const { return relationship ? relationship->groups().count : 0; }
};

// A term with a level for each row has no unknowns, since it only adds scale x G to the row's covariance. The
// residual is one, with the scale 1 / weight, and so is an interaction that has a level for each cell.
struct RowTerm {
  Buffer<double> scale;                  // [row]
  size_t entry = 0;                      // of its G, or of the first class's R
  const DesignColumn* column = nullptr;  // null for the residual
  size_t term = 0;
};

class Equations {
 public:
  explicit Equations(MixedModel model);
  Equations(const Equations&) = delete;

  const MixedModel& model() const { return model_; }
  const std::vector<Part>& parts() const { return parts_; }
  const std::vector<RowTerm>& row_terms() const { return row_terms_; }  // the residual is last
  size_t unknowns() const { return unknowns_; }
  size_t entries() const { return entries_; }
  size_t values() const { return model_.rows * model_.traits; }      // in a response
  double degrees_of_freedom() const { return degrees_of_freedom_; }  // N - rank X
  const Relationship& true_relationship(const Part& part) const {
    return *model_.terms[part.term].relationship;
  }
  bool has_surrogate(const Part& part) const {
    return part.relationship && part.relationship.get() != &true_relationship(part);
  }
  bool has_surrogates() const {
    return std::any_of(parts_.begin(), parts_.end(), [&](const Part& part) { return has_surrogate(part); });
  }
  // Where the matrix of a row term's row begins among the entries.
  size_t entry_of(const RowTerm& term, size_t row) const {
    return term.entry +
           (term.column ? 0 : model_.stratum_of(row).residual_class * model_.traits * model_.traits);
  }

  // Sets the covariance matrices, and returns log |V| + log |X'V^-1 X| less log |C| and the relationships'
  // own determinants. That is NaN unless each G is positive semi-definite and each R positive definite.
  //
  // An eigenvalue of G counts as at least `least_variance` times the residual's. That is zero for every
  // purpose but the score, which is read from how the solutions scale with it.
  double set_covariances(const Context& context, const double* entries, double least_variance);
  const std::vector<double>& covariances() const { return covariances_; }
  const double* precisions() const { return precisions_.data(); }  // Omega: [row][trait][trait]
  // What the strata's empty rows add to tr(P dV), for each entry.
  const std::vector<double>& empty_traces() const { return empty_traces_; }

  // The sweeps. Effects and totals have an entry for each unknown, and rows one for each row and trait.

  // effects = Lambda unknowns
  void to_effects(const Context& context, View unknowns, View effects) const;
  // totals = Lambda' totals, with zero for the fixed effects that are left out.
  void to_right_side(const Context& context, View totals) const;
  // rows += factor x W effects, and then rows = Omega rows if `then_weigh`.
  void add_fitted(const Context& context, double factor, View effects, View rows,
                  bool then_weigh = false) const;
  // totals += W' rows, or W' Omega rows if `weighted`.
  void add_totals(const Context& context, View rows, bool weighted, View totals) const;
  // Turns independent entries of variance 1 into rows with the covariance Omega^-1.
  void colour_rows(const Context& context, View rows) const;

 private:
  bool absorb(size_t term, size_t entry);
  bool set_loading(Part& part, double least_variance, double residual) const;
  double set_precisions(const Context& context);

  MixedModel model_;
  std::vector<Part> parts_;
  std::vector<RowTerm> row_terms_;
  size_t unknowns_ = 0, entries_ = 0;
  double degrees_of_freedom_ = 0;
  std::vector<double> covariances_, empty_traces_;
  Buffer<double> precisions_;
};

// Rows are taken so many at a time, so that they stay in the cache from one column to the next.
constexpr size_t kRowChunk = 2048;

// Calls body(begin, end) on chunks of the rows, on threads if they are many.
template <class Body>
void each_row_chunk(const Context& context, size_t rows, Body&& body) {
  parallel_ranges(context.sized_for(rows / 4), rows, 16 * kRowChunk, [&](size_t begin, size_t end, size_t) {
    for (; begin < end; begin += kRowChunk) body(begin, std::min(end, begin + kRowChunk));
  });
}

}  // namespace vc::detail
