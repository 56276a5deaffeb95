// The additive relationship of a pedigree: A = (I - T)^-1 D (I - T)'^-1, where T has a half for each known
// parent and D holds the Mendelian variances (Henderson 1976).
#pragma once

#include "core/pedigree/pedigree.hpp"
#include "core/relationships/relationship.hpp"
#include "core/support/groups.hpp"

namespace vc::detail {

class Additive final : public Relationship {
 public:
  // Parents come before their offspring. `diagonal` is 1 + F. The arrays belong to the caller. A group stands
  // among the animals as a founder, with a Mendelian variance of zero.
  Additive(size_t animals, const Parents* parents, const double* mendelian, const double* diagonal,
           ParentGroups groups = {});

  double log_determinant() const override;
  const double* diagonal() const override { return diagonal_; }
  void inverse_row(size_t level, std::vector<Entry>& entries) const override;
  void share_groups(Isa isa, size_t width, View effects) const override;
  void colour(Isa isa, size_t width, View effects) const override;
  PerLane add_inverse_product(Isa isa, LevelRange range, View p, View q) const override;
  void invert_pivots(size_t width, double* blocks) const override;
  PerLane precondition(Isa isa, size_t width, const double* pivots, View z) const override;
  void multiply(const Context& context, const Product& product) const override;

 private:
  template <bool kYoungestFirst, class P, class Size, class Visit>
  PerLane sweep(size_t begin, size_t end, Size width, const P* one, const P* other, Visit&& visit) const;

  template <class Own>
  void descend(Isa isa, size_t first, size_t width, View effects, Own own) const;

  const Parents* parents_;
  const double *mendelian_, *diagonal_;
  Buffer<double> precisions_;  // 1 / D
  Buffer<u32> places_;         // the parents, as the sweeps take them
  Groups offspring_;
};

}  // namespace vc::detail
