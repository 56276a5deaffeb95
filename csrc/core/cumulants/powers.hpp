// The sums of squares and of fourth powers of the coefficients that effects have in a term's contrasts.
//
// The contrast of level l is z_l'(I - H)y. In it, the effect of level m of a term nested in l's has the
// coefficient z_l'(I - H)z_m. If H takes the means of one factor, with levels k, that is
//
//     n_lm - sum_k f_lk n_km,   f_lk = n_lk / n_k.
//
// The sums over m are exact when the term is nested in that factor, or crossed with it in proportional
// numbers, or when no two of its levels share two of the factor's. Several factors are taken to scale the
// sums independently, as they do in balanced data.
#pragma once

#include "core/cumulants/accumulate.hpp"
#include "core/cumulants/removal.hpp"

namespace vc::detail {

class Powers {
 public:
  // `terms` are the contrasts' own, then those nested in it, and last the residual, which is null.
  Powers(const Context& context, Layout& layout, const Partitions& terms, const Partitions& removed);

  // Writes [term][2, 4]. For the residual's contrasts, `level` is a cell, and the sums are each record's.
  void read(size_t level, double* out) const;

  // What `read` will look up for the largest factor that the term is nested in, or else `otherwise`.
  Stretch row(size_t level, Stretch otherwise) const {
    if (outer_.empty() || !terms_[0]) return otherwise;
    return {&outer_[0].sums[outer_[0].factor->above(own_, level) * width_], width_};
  }

 private:
  struct Outer {
    const Partition* factor;
    Buffer<double> sums;  // [level k][term][2, 4]: the powers of n_km
  };

  void read_plain(size_t level, double* out) const;
  Buffer<double> sums_within(const Context& context, Layout& layout, const Partition& z) const;
  Buffer<double> inside_and_outside(const Context& context, Layout& layout, const Partition& z) const;
  void cross(const Context& context, Layout& layout, const Partition& z);

  Partitions terms_;
  const Partition& own_;
  size_t width_;
  Buffer<double> plain_;      // [level][term][2, 4]: with nothing removed; empty if no term lies between
  Buffer<double> scale_;      // [level][term][2, 4]: what the crossed factors make of those; empty if none is
  std::vector<Outer> outer_;  // the factors that the term is nested in
};

}  // namespace vc::detail
