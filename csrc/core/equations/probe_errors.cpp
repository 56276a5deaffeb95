#include "core/equations/probe_errors.hpp"

#include "core/relationships/identity.hpp"

namespace vc::detail {
namespace {

// sums[level] += the sum over the lanes of v v', for each level's entries v.
void add_squares(const Context& context, View vectors, size_t levels, size_t width, double* sums) {
  parallel_ranges(context.sized_for(levels), levels, 16 * kShortSum, [&](size_t begin, size_t end, size_t) {
    with_pack_and_size<1>(context.isa, vectors.packing, width, [&](auto tag, auto n) VC_INLINE_LAMBDA {
      for (size_t level = begin; level < end; ++level) {
        const auto* v = vectors.as(tag) + level * n;
        const auto sum = square_at(sums, level, n);
        for (size_t a = 0; a < n; ++a) {
          for (size_t b = 0; b <= a; ++b) sum(b, a) = sum(a, b) += v[a].dot(v[b]);
        }
      }
    });
  });
}

}  // namespace

ProbeErrors::ProbeErrors(const Context& context, const DataMatrix& matrix,
                         const ConjugateGradients& gradients)
    : matrix_(matrix),
      equations_(matrix.equations()),
      gradients_(gradients),
      conditional_(gradients.reduced_diagonals()) {
  for (const Part& part : equations_.parts()) {
    errors_.emplace_back(part.size() * part.width, 0.0);
    companions_.emplace_back(part.size() * part.width, 0.0);
  }
  fixed_.innovation_variances.assign(equations_.parts()[0].size(), 0.0);
  if (equations_.row_terms().size() > 1)
    rows_ = Buffer<double>(equations_.values() * equations_.model().traits, 0.0);

  for (size_t k = 0; k < conditional_.size(); ++k) {
    const Part& part = equations_.parts()[k];
    parallel_ranges(context.sized_for(part.levels), part.levels, 16 * kShortSum,
                    [&](size_t begin, size_t end, size_t) {
                      std::vector<Relationship::Entry> entries;
                      with_size<kWidestKnown>(part.width, [&](auto n) {
                        for (size_t level = begin; level < end; ++level) {
                          const auto block = square_at(conditional_[k].data(), level, n);
                          entries.clear();
                          if (part.relationship) part.relationship->inverse_row(level, entries);
                          for (const Relationship::Entry& entry : entries) {
                            for (size_t a = 0; a < n && entry.level == level; ++a) block(a, a) += entry.value;
                          }
                          invert_small(block);
                          for (size_t a = 0; a < n && k == 0; ++a)
                            fixed_.innovation_variances[level * n + a] = block(a, a);
                        }
                      });
                    });
  }
}

void ProbeErrors::find(const Context& context, Projection& probes) const {
  add_scaled(context.isa, each_lane(-1), probes.solutions, equations_.unknowns(), probes.spare);
  if (!rows_.empty()) {
    probes.rows.clear();
    equations_.to_effects(context, probes.spare, probes.totals);
    equations_.add_fitted(context, 1, probes.totals, probes.rows, true);
  }
  find_companions(context, probes);
}

void ProbeErrors::keep(const Context& context, const Projection& probes) {
  for (size_t k = 0; k < equations_.parts().size(); ++k) {
    const Part& part = equations_.parts()[k];
    add_squares(context, probes.spare + part.first, part.levels, part.width, errors_[k].data());
    add_squares(context, probes.solutions + part.first, part.levels, part.width, companions_[k].data());
  }
  const MixedModel& model = equations_.model();
  if (!rows_.empty()) add_squares(context, probes.rows, model.rows, model.traits, rows_.data());
  const size_t count = equations_.parts()[0].size();
  for (size_t lane = 0; lane < probes.lanes; ++lane, ++kept_) {
    fixed_.errors.resize((kept_ + 1) * count), fixed_.innovations.resize((kept_ + 1) * count);
    read_lane(probes.spare, lane, count, fixed_.errors.data() + kept_ * count);
    read_lane(probes.totals, lane, count, fixed_.innovations.data() + kept_ * count);
  }
}

Buffer<double> ProbeErrors::p_diagonal() const {
  Buffer<double> result(rows_.size());
  for (size_t at = 0; at < result.size(); ++at) result[at] = equations_.precisions()[at] - rows_[at] / kept_;
  return result;
}

// Leaves the innovations C_jj^-1 (C d)_j in `totals`, and the companions in `solutions`.
void ProbeErrors::find_companions(const Context& context, Projection& probes) const {
  gradients_.multiply(context.isa, probes.spare, probes.totals);
  gradients_.eliminate_leaves(context.isa, probes.totals);
  for (size_t k = 0; k < conditional_.size(); ++k) {
    const Part& part = equations_.parts()[k];
    apply_blocks(context.isa, {0, part.levels, part.width}, conditional_[k].data(),
                 probes.totals + part.first);
  }
  with_pack(context.isa, probes.spare.packing(), [&](auto tag) VC_INLINE_LAMBDA {
    for (const Part& part : equations_.parts()) {
      const bool all = !equations_.has_surrogate(part);
      for (size_t level = 0, at = part.first; level < part.levels; ++level, at += part.width) {
        if (!all && !has_inverse_row(part, level)) continue;
        for (size_t a = at; a < at + part.width; ++a) {
          probes.solutions.as(tag)[a].values =
              probes.spare.as(tag)[a].values - probes.totals.as(tag)[a].values;
        }
      }
    }
  });
}

void ProbeErrors::estimate_by_ratio(size_t k, double* estimates) const {
  const Part& part = equations_.parts()[k];
  const double* diagonal = equations_.true_relationship(part).diagonal();
  const size_t n = part.width;
  std::vector<double> scales(n);
  for (size_t level = 0; level < part.levels; ++level) {
    if (has_inverse_row(part, level)) continue;
    const auto errors = square_at(errors_[k].data(), level, n),
               solutions = square_at(companions_[k].data(), level, n);
    for (size_t a = 0; a < n; ++a) {
      const double total = errors(a, a) + solutions(a, a);
      // The log of the two sums' ratio has a variance of 4 / probes, which would bias a share towards a half.
      const double share = total > 0 ? errors(a, a) / total : 0;
      const double unbiased = 1 - 2 * (1 - share) * (1 - 2 * share) / double(kept());
      scales[a] = total > 0 ? std::sqrt(unbiased * (diagonal ? diagonal[level] : 1) / total) : 0;
      // The errors of groups are no part of K, so the plain mean square must serve.
      if (part.groups()) scales[a] = 1 / std::sqrt(double(kept()));
    }
    for (size_t a = 0; a < n; ++a) {
      for (size_t b = 0; b < n; ++b)
        square_at(estimates, level, n)(a, b) = scales[a] * errors(a, b) * scales[b];
    }
  }
}

// A level's conditional mean holds a share of each close relative's error: in a pedigree, of its parents' and
// its offspring's, whose entries in K^-1 are the negative ones. Where the probes' squares of those errors
// stray from their better estimates, the stray is taken off. That is a control variate, and adds no bias.
template <class Size>
void ProbeErrors::refine_by_relatives(const Context& context, size_t k, Size n, double* estimates) const {
  const Part& part = equations_.parts()[k];
  const double share = 1.0 / kept();
  std::vector<Relationship::Entry> entries;
  auto stray = scratch<double>(times(n, n)), spare = stray;
  const auto refine = [&](size_t level) {
    if (level % kCachedLevels == 0 && context.poll) context.poll();
    if (!has_inverse_row(part, level)) return;
    entries.clear();
    part.relationship->inverse_row(level, entries);
    std::fill(stray.begin(), stray.end(), 0.0);
    for (const Relationship::Entry& entry : entries) {
      if (entry.value > 0) continue;
      for (size_t at = 0, from = entry.level * n * n; at < n * n; ++at, ++from) {
        stray[at] += entry.value * entry.value * (estimates[from] - share * errors_[k][from]);
      }
    }
    const auto conditional = square_at(conditional_[k].data(), level, n);
    sandwich(conditional, square_at(stray.data(), 0, n), conditional, spare.data());
    for (size_t at = 0, to = level * n * n; at < n * n; ++at, ++to) {
      estimates[to] = conditional_[k][to] + share * companions_[k][to] + stray[at];
    }
  };
  for (size_t level = part.levels; level--;) refine(level);
  for (size_t level = 0; level < part.levels; ++level) refine(level);
}

ByTerm ProbeErrors::of_parts(const Context& context) const {
  const std::vector<Part>& parts = equations_.parts();
  ByTerm result;
  for (size_t k = 0; k < parts.size(); ++k) {
    Buffer<double>& estimates = result.emplace_back(conditional_[k].size());
    for (size_t at = 0; at < estimates.size(); ++at)
      estimates[at] = conditional_[k][at] + companions_[k][at] / kept();
    if (equations_.has_surrogate(parts[k])) estimate_by_ratio(k, estimates.data());
    if (k == 0 || parts[k].relationship->is_identity()) continue;
    with_size<kWidestKnown>(parts[k].width,
                            [&](auto n) { refine_by_relatives(context, k, n, estimates.data()); });
  }
  // A leaf's conditional mean holds its gain times the other level's error, whose stray is taken off
  // likewise.
  for (const ConjugateGradients::Leaf& leaf : gradients_.leaves()) {
    const Coupling& coupling = matrix_.couplings()[leaf.coupling];
    const size_t rows = parts[coupling.owner].width, n = parts[coupling.other].width;
    std::vector<double> stray(n * n), half(rows * n);
    for (size_t level = 0; level < parts[coupling.owner].levels; ++level) {
      const size_t block = coupling.starts[level];
      if (block == coupling.starts[level + 1]) continue;
      for (size_t at = 0, from = coupling.neighbours[block] * n * n; at < n * n; ++at, ++from) {
        stray[at] = result[coupling.other][from] - errors_[coupling.other][from] / kept();
      }
      const auto gain = block_at(leaf.gains.data(), block, rows, n);
      std::fill(half.begin(), half.end(), 0.0);
      add_product(1, gain, square_at(stray.data(), 0, n), block_at(half.data(), 0, rows, n));
      add_product(1, block_at(half.data(), 0, rows, n), gain.transposed(),
                  square_at(result[coupling.owner].data(), level, rows));
    }
  }
  return result;
}

}  // namespace vc::detail
