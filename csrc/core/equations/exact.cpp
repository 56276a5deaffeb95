#include "core/equations/exact.hpp"

#include <numeric>

namespace vc::detail {
namespace {

size_t rooted_unknowns(const Equations& equations) {
  size_t count = 0;
  for (const Part& part : equations.parts()) {
    if (part.relationship && part.relationship->root()) count += part.size();
  }
  return count;
}

// The roots B x I of the parts that have one, along the diagonal of one matrix, by columns.
Buffer<double> joint_root(const Equations& equations) {
  const size_t order = rooted_unknowns(equations);
  Buffer<double> joint(order * order, 0.0);
  size_t first = 0;
  for (const Part& part : equations.parts()) {
    const double* root = part.relationship ? part.relationship->root() : nullptr;
    for (size_t j = 0; root && j < part.size(); ++j) {
      for (size_t i = j; i < part.size(); i += part.width) {
        joint[(first + j) * order + first + i] = root[j / part.width * part.levels + i / part.width];
      }
    }
    if (root) first += part.size();
  }
  return joint;
}

}  // namespace

ExactSolver::ExactSolver(const Context& context, DataMatrix& matrix, const Pattern& pattern,
                         const Elimination& elimination, const Lapack& lapack, double least_pivot)
    : Solver(matrix),
      first_nodes_(first_nodes(equations_)),
      root_(joint_root(equations_)),
      factor_(context, pattern.graph, elimination, lapack, root_.empty() ? nullptr : root_.data(),
              rooted_unknowns(equations_)),
      least_pivot_(least_pivot),
      unknown_at_(equations_.unknowns()) {
  for (size_t k = 0; k < equations_.parts().size(); ++k) {
    const Part& part = equations_.parts()[k];
    for (size_t level = 0, unknown = part.first; level < part.levels; ++level) {
      for (size_t a = 0; a < part.width; ++a) unknown_at_[place(k, level) + a] = u32(unknown++);
    }
    if (part.relationship)
      relationships_log_determinant_ += part.width * part.relationship->log_determinant();
  }
}

// Files each block under whichever of its two nodes is eliminated first.
void ExactSolver::list_blocks() {
  const auto each_block = [&](auto&& visit) {
    for (size_t c = 0; c < matrix_.couplings().size(); ++c) {
      const Coupling& coupling = matrix_.couplings()[c];
      const Part &owner = equations_.parts()[coupling.owner], &other = equations_.parts()[coupling.other];
      for (size_t level = 0; level < owner.levels; ++level) {
        for (size_t at = coupling.starts[level]; at < coupling.starts[level + 1]; ++at) {
          const size_t one = first_nodes_[coupling.owner] + level,
                       two = first_nodes_[coupling.other] + coupling.neighbours[at];
          const bool owner_later = factor_.place(one) > factor_.place(two);
          visit(owner_later ? two : one,
                Later{&matrix_.blocks(c).off_diagonal[at * owner.width * other.width],
                      u32(factor_.place(owner_later ? one : two)),
                      u32(owner_later ? owner.width : other.width), owner_later});
        }
      }
    }
  };
  std::vector<size_t> starts(first_nodes_.back() + 2, 0);
  each_block([&](size_t node, const Later&) { ++starts[node + 2]; });
  std::partial_sum(starts.begin(), starts.end(), starts.begin());
  later_ = Buffer<Later>(starts.back());
  each_block([&](size_t node, const Later& later) { later_[starts[node + 1]++] = later; });
  later_starts_ = std::move(starts);
}

// Adds column j of C, from its diagonal down, to column[i - j].
void ExactSolver::fill_column(size_t j, double* column) const {
  const std::vector<Part>& parts = equations_.parts();
  size_t k = parts.size() - 1;
  while (parts[k].first > unknown_at_[j]) --k;
  const Part& part = parts[k];
  const size_t n = part.width, level = (unknown_at_[j] - part.first) / n,
               a = (unknown_at_[j] - part.first) % n;
  const auto diagonal = square_at(matrix_.diagonal(k).data(), level, n);
  for (size_t b = a; b < n; ++b) column[b - a] += diagonal(b, a);
  const size_t node = first_nodes_[k] + level;
  for (size_t at = later_starts_[node]; at < later_starts_[node + 1]; ++at) {
    const Later& later = later_[at];
    for (size_t b = 0; b < later.width; ++b) {
      column[later.place + b - j] += later.block[later.is_owner ? b * n + a : a * later.width + b];
    }
  }
  if (!part.relationship) return;
  if (part.relationship->is_identity()) {
    column[0] += 1;
    return;
  }
  std::vector<Relationship::Entry> entries;
  entries.reserve(32);
  part.relationship->inverse_row(level, entries);
  for (const Relationship::Entry& entry : entries) {
    if (const size_t i = place(k, entry.level) + a; i >= j) column[i - j] += entry.value;
  }
}

double ExactSolver::factorise(const Context& context) {
  if (later_starts_.empty()) list_blocks();
  state_ = State::empty;
  const double log_determinant =
      factor_.factorise(context, [&](size_t j, double* column) { fill_column(j, column); }, least_pivot_);
  state_ = State::factor;
  return log_determinant;
}

double ExactSolver::prepare(const Context& context) {
  const double log_determinant = factorise(context);
  const std::uint8_t* active = equations_.model().active;
  const auto absent = std::count(factor_.pivots().begin(), factor_.pivots().end(), 0.0);
  failed_ = least_pivot_ == 0 && absent > std::count(active, active + equations_.parts()[0].size(), 0);
  return log_determinant + relationships_log_determinant_;
}

std::vector<std::uint8_t> ExactSolver::independent() const {
  require(state_ != State::empty, "The equations have not been factorised.");
  std::vector<std::uint8_t> result(unknown_at_.size());
  for (size_t j = 0; j < result.size(); ++j) result[unknown_at_[j]] = factor_.pivots()[j] > 0;
  return result;
}

Solver::Accuracy ExactSolver::accuracy(Purpose, Thoroughness, size_t lanes) const {
  // Two vectors by themselves take half the memory of a pack, and have a thread each.
  return {lanes <= 2 ? Packing::one_double : Packing::four_doubles, {}};
}

void ExactSolver::solve(const Context& context, const Batch& batch) {
  if (state_ != State::factor) factorise(context);
  // The factor works in the order of elimination, so each pack goes into that order and back.
  const auto reorder = [&](bool back) {
    side_by_side(context, batch.size(), [&](const Context& inner, size_t i) {
      Projection& pack = *batch[i];
      with_pack(Isa::baseline, pack.totals.packing(), [&](auto tag) {
        auto *given = pack.totals.as(tag), *ordered = pack.solutions.as(tag);
        each_row_chunk(inner, unknown_at_.size(), [&](size_t begin, size_t end) {
          for (size_t j = begin; j < end; ++j)
            back ? given[unknown_at_[j]] = ordered[j] : ordered[j] = given[unknown_at_[j]];
        });
      });
      if (back) std::swap(pack.totals, pack.solutions);
    });
  };
  std::vector<Cholesky::Sides> sides;
  for (const Projection* pack : batch)
    sides.push_back({pack->solutions.as(static_cast<double*>(nullptr)), pack->solutions.lanes()});
  reorder(false);
  factor_.solve(context, sides);
  reorder(true);
}

void ExactSolver::need_inverse(const Context& context) {
  require_usable();
  if (state_ == State::inverse) return;
  if (state_ == State::empty) factorise(context);
  state_ = State::empty;
  factor_.invert(context);
  state_ = State::inverse;
}

// The blocks of Lambda C^-1 Lambda' on one coupling. With B the data's part of C, `traces` gains each term's
// share of the sum over its levels i of (C^-1 B)_ii, which is Lambda' tr(P dV) Lambda.
//
// Every product in that sum vanishes with Lambda, so it keeps its digits as a component goes to zero. The
// usual q - tr(K^-1 C^kk) would lose them all.
Blocks ExactSolver::inverse_on(const Context& context, size_t c, double* traces) const {
  const Coupling& coupling = matrix_.couplings()[c];
  const Part &owner = equations_.parts()[coupling.owner], &other = equations_.parts()[coupling.other];
  const Blocks& data = matrix_.blocks(c);
  Blocks result = matrix_.empty_blocks(coupling);
  const size_t step = std::max<size_t>(1, kShortSum * owner.levels / (owner.levels + coupling.blocks() + 1));
  const size_t split = owner.width * owner.width;
  std::vector<std::vector<double>> parts(ceil_div(owner.levels, step));  // the owner's sum, and the other's
  const auto on_levels = [&](size_t begin, size_t end, auto rows, auto columns) {
    std::vector<double> sums(split + columns * columns, 0.0), spare(rows * columns);
    const auto take = [&](size_t level, size_t neighbour, const double* from, double* to, bool mirrored) {
      const auto block = block_at(from, 0, rows, columns);
      const auto inverse = block_at(to, 0, rows, columns);
      const size_t i = place(coupling.owner, level), j = place(coupling.other, neighbour);
      for (size_t a = 0; a < rows; ++a) {
        for (size_t b = 0; b < columns; ++b) inverse(a, b) = factor_.inverse(i + a, j + b);
      }
      if (owner.relationship) add_product(1, inverse, block.transposed(), square_at(sums.data(), 0, rows));
      if (other.relationship && mirrored) {
        add_product(1, inverse.transposed(), block, square_at(&sums[split], 0, columns));
      }
      sandwich(square_at(owner.loading.data(), 0, rows), inverse,
               square_at(other.loading_transposed.data(), 0, columns), spare.data());
    };
    for (size_t level = begin; level < end; ++level) {
      if (coupling.is_within_part()) {
        take(level, level, &data.diagonal[level * split], &result.diagonal[level * split], false);
      }
      for (size_t at = coupling.starts[level]; at < coupling.starts[level + 1]; ++at) {
        take(level, coupling.neighbours[at], &data.off_diagonal[at * rows * columns],
             &result.off_diagonal[at * rows * columns], true);
      }
    }
    return sums;
  };
  const size_t work = (owner.levels + coupling.blocks()) * owner.width * other.width;
  parallel_ranges(context.sized_for(work), owner.levels, step, [&](size_t begin, size_t end, size_t chunk) {
    parts[chunk] = owner.width * other.width == 1 ? on_levels(begin, end, Known<1>{}, Known<1>{})
                                                  : on_levels(begin, end, owner.width, other.width);
  });
  const std::vector<double> sums = matrix_total(parts, split + other.width * other.width);
  for (size_t at = 0; at < sums.size(); ++at) {
    const Part& part = at < split ? owner : other;
    if (part.relationship) traces[part.entry + (at < split ? at : at - split)] += sums[at];
  }
  return result;
}

// P_ii = Omega - Omega w Lambda C^-1 Lambda' w' Omega for each row w of W. `traces` is as in `inverse_on`.
Buffer<double> ExactSolver::p_diagonal(const Context& context, double* traces) {
  need_inverse(context);
  const MixedModel& model = equations_.model();
  Buffer<double> result(equations_.values() * model.traits, 0.0);
  for (size_t c = 0; c < matrix_.couplings().size(); ++c) {
    matrix_.add_leverages(context, matrix_.couplings()[c], inverse_on(context, c, traces), result.data());
  }
  with_size<1>(model.traits, [&](auto n) {
    each_row_chunk(context, model.rows, [&](size_t begin, size_t end) {
      auto spare = scratch<double>(times(n, n));
      for (size_t row = begin; row < end; ++row) {
        const auto omega = square_at(equations_.precisions(), row, n);
        const auto block = square_at(result.data(), row, n);
        sandwich(omega, block, omega, spare.data());
        for (size_t at = 0; at < n * n; ++at) block.data[at] = omega.data[at] - block.data[at];
      }
    });
  });
  return result;
}

std::vector<double> ExactSolver::run_with_traces(const Context& context, const Request& request,
                                                 std::vector<Task> first_tasks, std::vector<Task> tasks) {
  run(context, first_tasks);
  run(context, tasks);  // first, since the inverse takes the factor's place
  if (!request.probes) return {};
  std::vector<double> traces(equations_.entries(), 0.0);
  const Buffer<double> diagonal = p_diagonal(context, traces.data());
  for (const Part& part : equations_.parts()) {
    if (!part.relationship) continue;
    std::vector<double> spare(part.width * part.width);
    const auto inverse = square_at(part.loading_inverse.data(), 0, part.width);
    sandwich(inverse, square_at(&traces[part.entry], 0, part.width), inverse.transposed(), spare.data());
  }
  const size_t block = equations_.model().traits * equations_.model().traits, rows = equations_.model().rows;
  for (const RowTerm& term : equations_.row_terms()) {
    for (size_t row = 0; row < rows; ++row) {
      double* sum = &traces[equations_.entry_of(term, row)];
      for (size_t at = 0; at < block; ++at) sum[at] += term.scale[row] * diagonal[row * block + at];
    }
  }
  return traces;
}

ByTerm ExactSolver::error_covariances(const Context& context) {
  need_inverse(context);
  ByTerm of_parts;
  for (size_t k = 0; k < equations_.parts().size(); ++k) {
    const Part& part = equations_.parts()[k];
    double* out = of_parts.emplace_back(part.size() * part.width).data();
    for (size_t level = 0; level < part.levels; ++level) {
      const size_t first = place(k, level);
      for (size_t a = 0; a < part.width; ++a) {
        for (size_t b = 0; b < part.width; ++b) *out++ = factor_.inverse(first + a, first + b);
      }
    }
  }
  if (equations_.row_terms().size() == 1) return errors_of_effects(std::move(of_parts), nullptr);
  std::vector<double> unused(equations_.entries());
  return errors_of_effects(std::move(of_parts), p_diagonal(context, unused.data()).data());
}

}  // namespace vc::detail
