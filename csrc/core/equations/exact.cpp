#include "core/equations/exact.hpp"

#include "core/equations/small.hpp"
#include "core/support/vector.hpp"

namespace vc::detail {

ExactSolver::ExactSolver(const Context& context, const Equations& equations, const Graph& graph,
                         const Elimination& elimination, const Lapack& lapack, const double* root,
                         size_t tail)
    : equations_(equations),
      order_(elimination.order),
      place_(order_.size()),
      factor_(context, graph, elimination, equations.model().traits, lapack, root,
              tail * equations.model().traits) {
  for (u32 j = 0; j < order_.size(); ++j) place_[order_[j]] = j;
}

double ExactSolver::factorise(const Context& context, double tolerance) {
  const MixedModel& model = equations_.model();
  const Graph& graph = equations_.graph();
  state_ = State::empty;
  double log_determinant = 0;
  with_traits(model.traits, [&](auto n) {
    const auto fill = [&](size_t j, double* column) {
      const size_t place = j / n, trait = j % n;
      const u32 node = order_[place];
      for (size_t t = trait; t < n; ++t)
        column[t - trait] += equations_.diagonal()[(node * n + trait) * n + t];
      for (size_t at = graph.starts[node]; at < graph.starts[node + 1]; ++at) {
        const size_t other = place_[graph.neighbours[at]];
        if (other < place) continue;
        for (size_t t = 0; t < n; ++t)
          column[other * n + t - j] += equations_.blocks()[(at * n + trait) * n + t];
      }
      if (const Relationship* k = model.relationship(node)) {
        k->visit(node, [&](u32 other, double value) {
          if (place_[other] >= place) column[(place_[other] - place) * n] += value;
        });
      }
    };
    log_determinant = factor_.factorise(context, fill, tolerance);
  });
  state_ = State::factor;
  return log_determinant;
}

std::vector<std::uint8_t> ExactSolver::independent() const {
  const size_t n = equations_.model().traits;
  std::vector<std::uint8_t> result(order_.size() * n);
  for (size_t node = 0; node < order_.size(); ++node) {
    for (size_t t = 0; t < n; ++t) result[node * n + t] = factor_.pivots()[place_[node] * n + t] > 0;
  }
  return result;
}

void ExactSolver::solve(const Context& context, size_t lanes, double* x) {
  if (state_ != State::factor) factorise(context, 0);
  with_traits(equations_.model().traits, [&](auto n) {
    const size_t size = order_.size() * n;
    Buffer<double> ordered(lanes * size);
    const auto each_unknown = [&](auto&& copy) {
      for (size_t start = 0; start < lanes * size; start += size) {
        for (size_t j = 0; j < size; ++j) copy(ordered[start + j], x[start + order_[j / n] * n + j % n]);
      }
    };
    each_unknown([](double& own, double given) { own = given; });
    factor_.solve(context, lanes, ordered.data());
    each_unknown([](double own, double& given) { given = own; });
  });
}

void ExactSolver::need_inverse(const Context& context) {
  if (state_ == State::inverse) return;
  if (state_ == State::empty) factorise(context, 0);
  state_ = State::empty;
  factor_.invert(context);
  state_ = State::inverse;
}

template <class Size>
void ExactSolver::inverse_block(Size n, size_t node, size_t other, double* out) const {
  for (size_t at = 0; at < n * n; ++at) {
    out[at] = factor_.inverse(place_[node] * n + at / n, place_[other] * n + at % n);
  }
}

// For a row w of W, E(x r') = C^-1 w' Omega and E(r r') = Omega - Omega w C^-1 w' Omega. The first is a sum
// of terms that each vanish with Lambda, so it keeps its digits as a component goes to zero. The usual
// q - tr(K^-1 C^kk) would lose them all.
std::vector<double> ExactSolver::expected_sums(const Context& context, double* rows) {
  need_inverse(context);
  const MixedModel& m = equations_.model();
  const size_t slots = m.slots.size(), step = std::max<size_t>(kRowChunk / 16 / m.traits / m.traits, 64);
  std::vector<std::vector<double>> parts(ceil_div(m.rows, step));
  with_traits(m.traits, [&](auto n) {
    parallel_ranges(
        context.sized_for(m.rows * slots), m.rows, step,
        [&](size_t begin, size_t end, size_t chunk) { parts[chunk] = sums_over(n, begin, end, rows); });
  });
  return matrix_total(parts, sums_size(m));
}

template <class Size>
std::vector<double> ExactSolver::sums_over(Size n, size_t begin, size_t end, double* rows) const {
  const MixedModel& m = equations_.model();
  const size_t slots = m.slots.size(), count = end - begin;
  // [slot][row]: the slot's node's rows of C^-1, times w'.
  std::vector<double> sums(sums_size(m), 0.0), with_fit(slots * count * n * n, 0.0);
  auto block = scratch<double, 2>(n), to_s = block, to_t = block, total = block;
  for (size_t s = 0; s < slots; ++s) {
    for (size_t t = 0; t <= s; ++t) {
      const Slot one = m.slots[s], other = m.slots[t];
      i32 last_s = -1, last_t = -1;  // neighbouring rows often have the same nodes
      for (size_t row = begin; row < end; ++row) {
        const i32 node_s = m.node(one, row), node_t = m.node(other, row);
        if (node_s < 0 || node_t < 0) continue;
        if (node_s != last_s || node_t != last_t) {
          inverse_block(n, last_s = node_s, last_t = node_t, block.data());
          for (size_t at = 0; at < n * n; ++at) to_s[at] = to_t[at] = 0;
          add_product<Transpose::right>(n, 1, block.data(), equations_.loading(t), to_s.data());
          if (t < s) add_product(n, 1, equations_.loading(s), block.data(), to_t.data());  // transposed
        }
        for (size_t at = 0; at < n * n; ++at) {
          with_fit[(s * count + row - begin) * n * n + at] += value_of(other, row) * to_s[at];
          with_fit[(t * count + row - begin) * n * n + at] += value_of(one, row) * to_t[at % n * n + at / n];
        }
      }
    }
  }
  const double* omega = &equations_.precisions()[begin * n * n];
  std::vector<double> leverages(count * n * n, 0.0);
  const auto keep_total = [&](size_t sum) {
    for (size_t at = 0; at < n * n; ++at) sums[sum * n * n + at] = std::exchange(total[at], 0.0);
  };
  for (size_t s = 0; s < slots; ++s) {
    const Slot slot = m.slots[s];
    for (size_t i = 0; i < count; ++i) {
      std::fill(block.begin(), block.end(), 0.0);
      add_product(n, 1, &with_fit[(s * count + i) * n * n], omega + i * n * n, block.data());
      for (size_t at = 0; at < n * n; ++at) total[at] += block[at];
      add_product(n, value_of(slot, begin + i), equations_.loading(s), block.data(), &leverages[i * n * n]);
    }
    keep_total(s);
  }
  for (size_t i = 0; i < count; ++i) {
    std::copy_n(omega + i * n * n, n * n, block.begin());
    add_product(n, -1, omega + i * n * n, &leverages[i * n * n], block.data());
    for (size_t at = 0; at < n * n; ++at) {
      total[at] += block[at] / m.weights[begin + i];
      if (begin + i < m.cells) sums[(slots + 1) * n * n + at] += block[at];
      if (rows) rows[(begin + i) * n * n + at] = block[at];
    }
  }
  keep_total(slots);
  return sums;
}

ErrorCovariances ExactSolver::error_covariances(const Context& context, bool of_rows) {
  need_inverse(context);
  const MixedModel& m = equations_.model();
  const size_t n = m.traits;
  ErrorCovariances result;
  result.nodes.resize(m.nodes * n * n);
  for (size_t node = 0; node < m.nodes; ++node) inverse_block(n, node, node, &result.nodes[node * n * n]);
  for (const Relationship& k : m.relationships) {
    for (size_t node = k.first; k.paired && node < k.first + k.levels; ++node) {
      result.pairs.resize(result.pairs.size() + n * n);
      inverse_block(n, node, node + k.levels, &*(result.pairs.end() - n * n));
    }
  }
  if (of_rows) {
    result.rows.resize(m.rows * n * n);
    expected_sums(context, result.rows.data());
  }
  return result;
}

}  // namespace vc::detail
