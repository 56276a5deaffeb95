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
  const size_t slots = m.slots.size(), step = kRowChunk / 8;
  std::vector<std::vector<double>> parts(ceil_div(m.rows, step));
  with_traits(m.traits, [&](auto n) {
    parallel_ranges(
        context.sized_for(m.rows * slots), m.rows, step, [&](size_t begin, size_t end, size_t chunk) {
          std::vector<double> sums(sums_size(m), 0.0), with_fit(slots * n * n);
          std::vector<i32> nodes(slots);
          auto block = scratch<double, 2>(n), leverage = block;
          const double* loadings = equations_.loading(0);
          for (size_t row = begin; row < end; ++row) {
            for (size_t s = 0; s < slots; ++s) {
              double* own = &with_fit[s * n * n];
              std::fill_n(own, n * n, 0.0);
              if ((nodes[s] = m.node(m.slots[s], row)) < 0) continue;
              for (size_t t = 0; t <= s; ++t) {
                if (nodes[t] < 0) continue;
                inverse_block(n, nodes[s], nodes[t], block.data());
                add_product<Transpose::right>(n, value_of(m.slots[t], row), block.data(),
                                              loadings + t * n * n, own);
                if (t == s) continue;
                for (size_t at = 0; at < n * n; ++at) {
                  if (at / n < at % n) std::swap(block[at], block[at % n * n + at / n]);
                }
                add_product<Transpose::right>(n, value_of(m.slots[s], row), block.data(),
                                              loadings + s * n * n, &with_fit[t * n * n]);
              }
            }
            const double* omega = &equations_.precisions()[row * n * n];
            std::fill(leverage.begin(), leverage.end(), 0.0);
            for (size_t s = 0; s < slots; ++s) {
              std::fill(block.begin(), block.end(), 0.0);
              add_product(n, 1, &with_fit[s * n * n], omega, block.data());
              for (size_t at = 0; at < n * n; ++at) sums[s * n * n + at] += block[at];
              add_product(n, value_of(m.slots[s], row), loadings + s * n * n, block.data(), leverage.data());
            }
            std::copy_n(omega, n * n, block.begin());
            add_product(n, -1, omega, leverage.data(), block.data());
            for (size_t at = 0; at < n * n; ++at) {
              sums[slots * n * n + at] += block[at] / m.weights[row];
              if (row < m.cells) sums[(slots + 1) * n * n + at] += block[at];
              if (rows) rows[row * n * n + at] = block[at];
            }
          }
          parts[chunk] = std::move(sums);
        });
  });
  return matrix_total(parts, sums_size(m));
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
