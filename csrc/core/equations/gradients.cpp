#include "core/equations/gradients.hpp"

#include "core/equations/coupling_product.hpp"
#include "core/relationships/identity.hpp"

namespace vc::detail {
namespace {

// Below this share of the first residual's r' M^-1 r there is nothing but rounding.
double rounding_floor(Packing packing) { return packing == Packing::eight_floats ? 1e-14 : 1e-30; }
// A lane stops once it is this far past its goal, while it waits for the others.
constexpr double kFarPastGoal = 1e-6;

// With more blocks than this for each level, a sweep over the groups costs more than it saves.
constexpr double kMostGroupsOfLevel = 2;
// The animals are eliminated before their groups if that leaves the groups less than this share of their
// precision, as when some weights are very large. That takes a second pass over the pedigree.
constexpr double kShareOfPinnedGroups = 0.2;

}  // namespace

ConjugateGradients::ConjugateGradients(const DataMatrix& matrix)
    : matrix_(matrix),
      parts_(matrix.equations().parts()),
      has_leaf_or_is_one_(parts_.size(), false),
      is_swept_together_(parts_.size(), false) {
  find_leaves();
  find_groups();
}

// A part joins at most one such pair, since more could leave a pivot negative.
void ConjugateGradients::find_leaves() {
  std::vector<bool>& paired = has_leaf_or_is_one_;
  for (size_t rank = parts_.size(); rank--;) {
    for (size_t c = 0; c < matrix_.couplings().size(); ++c) {
      const Coupling& coupling = matrix_.couplings()[c];
      const size_t leaf = matrix_.ranking()[rank], other = coupling.other;
      if (coupling.owner != leaf || leaf == other || leaf == 0 || other == 0 || paired[leaf] ||
          paired[other] || !matrix_.equations().true_relationship(parts_[leaf]).is_identity()) {
        continue;
      }
      const auto several = [](size_t start, size_t next) { return next > start + 1; };
      if (std::adjacent_find(coupling.starts.begin(), coupling.starts.end(), several) !=
          coupling.starts.end())
        continue;
      paired[leaf] = paired[other] = true;
      leaves_.push_back({c, matrix_.empty_blocks(coupling).off_diagonal});
    }
  }
}

void ConjugateGradients::find_groups() {
  const auto is_related = [&](size_t k) { return k > 0 && !parts_[k].relationship->is_identity(); };
  const auto largest = std::find_if(matrix_.ranking().rbegin(), matrix_.ranking().rend(), is_related);
  if (largest == matrix_.ranking().rend() || has_leaf_or_is_one_[*largest]) return;
  double blocks = 0;
  for (size_t c = 0; c < matrix_.couplings().size(); ++c) {
    const Coupling& coupling = matrix_.couplings()[c];
    const size_t other = coupling.other;
    if (coupling.owner != *largest || is_related(other) || has_leaf_or_is_one_[other] ||
        parts_[other].levels < 2 ||
        blocks + coupling.blocks() > kMostGroupsOfLevel * parts_[*largest].levels) {
      continue;
    }
    blocks += coupling.blocks();
    groups_.push_back(c);
    is_swept_together_[*largest] = is_swept_together_[other] = true;
  }
}

// Once the animals have their pivots: takes them out of their groups' blocks, if they are to go first. That
// leaves a block positive definite, so long as no row has two of the animals.
void ConjugateGradients::choose_order() {
  const size_t animals = matrix_.couplings()[groups_.front()].owner;
  groups_first_ = true;
  for (const Coupling& coupling : matrix_.couplings()) {
    if (coupling.owner == animals && coupling.is_within_part() && coupling.blocks()) return;
  }
  std::vector<Buffer<double>> reduced;
  double before = 0, after = 0;
  for (const size_t c : groups_) {
    const Coupling& coupling = matrix_.couplings()[c];
    const Buffer<double>& whole = pivots_[coupling.other];
    double* left = reduced.emplace_back(whole.size()).data();
    std::copy(whole.begin(), whole.end(), left);
    const auto take_out = [&](auto rows, auto n) {
      auto half = scratch<double>(times(rows, n));
      for (size_t level = 0; level < parts_[animals].levels; ++level) {
        for (size_t at = coupling.starts[level]; at < coupling.starts[level + 1]; ++at) {
          const auto block = block_at(matrix_.blocks(c).off_diagonal.data(), at, rows, n);
          std::fill(half.begin(), half.end(), 0.0);
          add_product(1, square_at(pivots_[animals].data(), level, rows), block,
                      block_at(half.data(), 0, rows, n));
          add_product(-1, block.transposed(), block_at(half.data(), 0, rows, n),
                      square_at(left, coupling.neighbours[at], n));
        }
      }
    };
    const size_t n = parts_[coupling.other].width;
    n* parts_[animals].width == 1 ? take_out(Known<1>{}, Known<1>{}) : take_out(parts_[animals].width, n);
    for (size_t level = 0; level < parts_[coupling.other].levels; ++level) {
      for (size_t a = 0; a < n; ++a) {
        const double precision = square_at(whole.data(), level, n)(a, a);
        if (precision > 0) before += 1, after += square_at(left, level, n)(a, a) / precision;
      }
    }
  }
  groups_first_ = after >= kShareOfPinnedGroups * before;
  for (size_t i = 0; !groups_first_ && i < groups_.size(); ++i) {
    pivots_[matrix_.couplings()[groups_[i]].other] = std::move(reduced[i]);
  }
}

void ConjugateGradients::prepare() {
  for (Leaf& leaf : leaves_) {
    const Coupling& coupling = matrix_.couplings()[leaf.coupling];
    const size_t columns = parts_[coupling.other].width;
    std::fill(leaf.gains.begin(), leaf.gains.end(), 0.0);
    with_size<kWidestKnown>(parts_[coupling.owner].width, [&](auto n) {
      auto copy = scratch<double>(times(n, n));
      const auto inverse = square_at(copy.data(), 0, n);
      for (size_t level = 0; level < parts_[coupling.owner].levels; ++level) {
        const size_t at = coupling.starts[level];
        if (at == coupling.starts[level + 1]) continue;
        std::copy_n(&matrix_.diagonal(coupling.owner)[level * n * n], n * n, inverse.data);
        for (size_t a = 0; a < n; ++a) inverse(a, a) += 1;
        invert_small(inverse);
        add_product(1, inverse, block_at(matrix_.blocks(leaf.coupling).off_diagonal.data(), at, n, columns),
                    block_at(leaf.gains.data(), at, n, columns));
      }
    });
  }
  pivots_.clear();
  pivots_ = reduced_diagonals();
  const auto invert = [&](size_t k) {
    if (k > 0) return parts_[k].relationship->invert_pivots(parts_[k].width, pivots_[k].data());
    for (size_t level = 0; level < parts_[0].levels; ++level) {
      invert_small(square_at(pivots_[0].data(), level, parts_[0].width));
    }
  };
  const size_t animals = groups_.empty() ? parts_.size() : matrix_.couplings()[groups_.front()].owner;
  if (!groups_.empty()) invert(animals), choose_order();
  for (size_t k = 0; k < parts_.size(); ++k) {
    if (k != animals) invert(k);
  }
}

std::vector<Buffer<double>> ConjugateGradients::reduced_diagonals() const {
  std::vector<Buffer<double>> result;
  for (size_t k = 0; k < parts_.size(); ++k) {
    const Buffer<double>& diagonal = matrix_.diagonal(k);
    std::copy(diagonal.begin(), diagonal.end(), result.emplace_back(diagonal.size()).data());
  }
  for (const Leaf& leaf : leaves_) {
    const Coupling& coupling = matrix_.couplings()[leaf.coupling];
    const size_t rows = parts_[coupling.owner].width;
    with_size<kWidestKnown>(parts_[coupling.other].width, [&](auto n) {
      for (size_t at = 0; at < coupling.blocks(); ++at) {
        add_product(-1, block_at(matrix_.blocks(leaf.coupling).off_diagonal.data(), at, rows, n).transposed(),
                    block_at(leaf.gains.data(), at, rows, n),
                    square_at(result[coupling.other].data(), coupling.neighbours[at], n));
      }
    });
  }
  return result;
}

void ConjugateGradients::eliminate_leaves(Isa isa, View z) const {
  for (const Leaf& leaf : leaves_) {
    const Coupling& coupling = matrix_.couplings()[leaf.coupling];
    const Part &owner = parts_[coupling.owner], &other = parts_[coupling.other];
    const Ends ends{z + owner.first, z + other.first};
    add_coupled(isa, {coupling, leaf.gains.data(), other.width, -1, ends, {{}, ends.other}},
                {0, owner.levels, owner.width});
  }
}

PerLane ConjugateGradients::precondition_part(Isa isa, size_t k, View entries) const {
  const Part& part = parts_[k];
  return k ? part.relationship->precondition(isa, part.width, pivots_[k].data(), entries)
           : apply_blocks(isa, {0, part.levels, part.width}, pivots_[0].data(), entries);
}

// With B the coupling of the first side to the second:
//
//   z1 = M1^-1 r1,    z2 = M2^-1 (r2 - B' z1),    z1 -= M1^-1 B z2
PerLane ConjugateGradients::precondition_with_groups(Isa isa, View z, Vectors& spare) const {
  const size_t animals = matrix_.couplings()[groups_.front()].owner;
  const Part& owner = parts_[animals];
  const auto subtract = [&](size_t c, Ends to) {
    const Coupling& coupling = matrix_.couplings()[c];
    const Part& other = parts_[coupling.other];
    const Ends from{z + owner.first, z + other.first};
    add_coupled(isa, {coupling, matrix_.blocks(c).off_diagonal.data(), other.width, -1, from, to},
                {0, owner.levels, owner.width});
  };
  const auto cleared = [&](const Part& part) -> View {
    spare.resize(z.packing, part.size());
    spare.clear();
    return spare;
  };
  const auto correct = [&](size_t k) {
    precondition_part(isa, k, spare);
    add_scaled(isa, each_lane(1), spare, parts_[k].size(), z + parts_[k].first);
  };
  PerLane size{};
  if (!groups_first_) size += precondition_part(isa, animals, z + owner.first);
  for (const size_t c : groups_) {
    const size_t k = matrix_.couplings()[c].other;
    if (!groups_first_) subtract(c, {{}, z + parts_[k].first});
    size += precondition_part(isa, k, z + parts_[k].first);
    if (groups_first_) subtract(c, {z + owner.first, {}});
  }
  if (groups_first_) {
    size += precondition_part(isa, animals, z + owner.first);
    for (const size_t c : groups_) {
      const size_t k = matrix_.couplings()[c].other;
      subtract(c, {{}, cleared(parts_[k])});
      correct(k);
    }
  } else {
    const View correction = cleared(owner);
    for (const size_t c : groups_) subtract(c, {correction, {}});
    correct(animals);
  }
  return size;
}

PerLane ConjugateGradients::precondition(Isa isa, View z, Vectors& spare) const {
  eliminate_leaves(isa, z);
  PerLane size = groups_.empty() ? PerLane{} : precondition_with_groups(isa, z, spare);
  for (size_t k = 0; k < parts_.size(); ++k) {
    if (!is_swept_together_[k]) size += precondition_part(isa, k, z + parts_[k].first);
  }
  for (const Leaf& leaf : leaves_) {
    const Coupling& coupling = matrix_.couplings()[leaf.coupling];
    const Part &owner = parts_[coupling.owner], &other = parts_[coupling.other];
    const Ends ends{z + owner.first, z + other.first};
    add_coupled(isa, {coupling, leaf.gains.data(), other.width, -1, ends, {ends.owner, {}}},
                {0, owner.levels, owner.width});
  }
  return size;
}

// A level's blocks reach only smaller parts and earlier levels. So each chunk of levels can be started and
// then finished while it is in the cache.
PerLane ConjugateGradients::multiply(Isa isa, View p, View q, Vectors& fixed_sums,
                                     const std::function<void(size_t, size_t)>& start) const {
  // Every level adds to the mean and the covariates, so what they gain is summed in stages.
  fixed_sums.resize(p.packing, parts_[0].size());
  fixed_sums.clear();
  const size_t stage = 8 * std::max(kShortSum, parts_[0].levels);
  PerLane curvature{};
  for (const size_t k : matrix_.ranking()) {
    const Part& part = parts_[k];
    const size_t step = std::max<size_t>(kShortSum / part.width, 16);
    for (size_t begin = 0, waiting = 0; begin < part.levels; begin += step) {
      const LevelRange range{begin, std::min(part.levels, begin + step), part.width};
      start(part.first + begin * part.width, (range.end - begin) * part.width);
      curvature += apply_blocks(isa, range, matrix_.diagonal(k).data(), q + part.first);
      if (k > 0)
        curvature += part.relationship->add_inverse_product(isa, range, p + part.first, q + part.first);
      bool reaches_fixed = false;
      for (size_t c = 0; c < matrix_.couplings().size(); ++c) {
        const Coupling& coupling = matrix_.couplings()[c];
        if (coupling.owner != k) continue;
        const Part& other = parts_[coupling.other];
        const bool staged = coupling.other == 0 && k > 0;
        const Ends from{p + part.first, p + other.first},
            to{q + part.first, staged ? fixed_sums : q + other.first};
        const PerLane half = add_coupled(
            isa, {coupling, matrix_.blocks(c).off_diagonal.data(), other.width, 1, from, to}, range);
        (curvature += half) += half;
        reaches_fixed |= staged;
      }
      if (reaches_fixed && ((waiting += step) >= stage || range.end == part.levels)) {
        add_scaled(isa, each_lane(1), fixed_sums, fixed_sums.size(), q);
        fixed_sums.clear();
        waiting = 0;
      }
    }
  }
  return curvature;
}

void ConjugateGradients::multiply(Isa isa, View p, View q) const {
  Vectors fixed_sums;
  multiply(isa, p, q, fixed_sums, [&](size_t first, size_t count) {
    std::copy((p + first).data, (p + first + count).data, (q + first).data);
  });
}

size_t ConjugateGradients::solve(const Context& context, View r, View x, Tolerance& tolerance,
                                 Workspace& workspace) const {
  const Isa isa = context.isa;
  const size_t size = matrix_.equations().unknowns(), lanes = r.lanes();
  // Large buffers all start on a page. Staggered, they do not compete for the same places in the cache.
  workspace.direction.resize(r.packing, size + 20), workspace.image.resize(r.packing, size + 44);
  const View p = workspace.direction + 20, q = workspace.image + 44;
  std::fill(x.data, (x + size).data, 0), std::fill(p.data, (p + size).data, 0);
  std::copy(r.data, (r + size).data, q.data);

  // q holds M^-1 r at the start of a sweep, and C p at its end. x lags a step behind.
  PerLane now = precondition(isa, q, workspace.spare), step{}, turn{};
  PerLane& goal = tolerance.absolute;
  for (size_t l = 0; l < lanes; ++l) {
    goal[l] = std::max(goal[l], std::max(tolerance.relative, rounding_floor(r.packing)) * now[l]);
  }
  tolerance.relative = 0;
  for (size_t sweep = 0;; ++sweep) {
    bool converged = true;
    for (size_t l = 0; l < lanes; ++l) converged &= !(now[l] > goal[l]);
    if (converged || sweep == kMostSweeps) {
      // Adding M^-1 r makes the effects of a component near zero right, though they are too small to show in
      // the residual.
      add_scaled(isa, step, p, size, x);
      add_scaled(isa, each_lane(1), q, size, x);
      return sweep;
    }
    if (context.poll) context.poll();
    const PerLane curvature = multiply(isa, p, q, workspace.spare, [&](size_t first, size_t count) {
      with_pack(isa, r.packing, [&](auto tag) VC_INLINE_LAMBDA {
        Of<decltype(tag)> steps{}, turns{}, *xs = x.as(tag), *ps = p.as(tag), *qs = q.as(tag);
        steps.set(step), turns.set(turn);
        for (size_t at = first; at < first + count; ++at) {
          Of<decltype(tag)> next{qs[at].values};
          next.add(turns, ps[at]);
          xs[at].add(steps, ps[at]);
          qs[at].values = ps[at].values = next.values;
        }
      });
    });
    for (size_t l = 0; l < lanes; ++l) {
      step[l] = curvature[l] > 0 && now[l] > goal[l] * kFarPastGoal ? now[l] / curvature[l] : 0;
    }
    with_pack(isa, r.packing, [&](auto tag) VC_INLINE_LAMBDA {
      Of<decltype(tag)> back{}, *rs = r.as(tag), *qs = q.as(tag);
      back.set(step), back.set(-1, back);
      for (size_t at = 0; at < size; ++at) {
        qs[at].values = rs[at].values += back.values * qs[at].values;
      }
    });
    const PerLane before = std::exchange(now, precondition(isa, q, workspace.spare));
    for (size_t l = 0; l < lanes; ++l) turn[l] = step[l] > 0 ? now[l] / before[l] : 0;
  }
}

}  // namespace vc::detail
