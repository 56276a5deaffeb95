// The sparse factor and its ordering, against elimination on the whole matrix.
#include <numeric>
#include <random>
#include <set>

#include "core/factor/cholesky.hpp"
#include "core/factor/minimum_degree.hpp"
#include "tests/check.hpp"

namespace vc::test::factor {

using namespace vc::detail;
using Square = std::vector<std::vector<double>>;
using Edges = std::vector<std::pair<u32, u32>>;

Graph graph_of(const Edges& edges, std::vector<u32> widths) {
  std::vector<std::set<u32>> sets(widths.size());
  for (const auto& [i, j] : edges) {
    if (i != j) sets[i].insert(j), sets[j].insert(i);
  }
  Graph graph{{0}, Buffer<u32>(2 * edges.size()), std::move(widths)};
  for (const auto& set : sets) {
    std::copy(set.begin(), set.end(), graph.neighbours.data() + graph.starts.back());
    graph.starts.push_back(graph.starts.back() + set.size());
  }
  return graph;
}

Graph random_graph(std::mt19937& random, size_t nodes, size_t count, u32 widest) {
  Edges edges(count);
  for (auto& edge : edges) edge = {u32(random() % nodes), u32(random() % nodes)};
  std::vector<u32> widths(nodes, 1);
  for (u32& width : widths) width = widest > 1 ? random() % (widest + 1) : 1;
  return graph_of(edges, widths);
}

std::vector<u32> as_numbered(const Graph& graph) {
  std::vector<u32> order(graph.nodes());
  std::iota(order.begin(), order.end(), 0);
  return order;
}

// Gauss-Jordan elimination in place. Returns the log determinant.
double invert_whole(Square& a) {
  double log_determinant = 0;
  for (size_t k = 0; k < a.size(); ++k) {
    const double pivot = std::exchange(a[k][k], 1.0);
    log_determinant += std::log(pivot);
    for (double& entry : a[k]) entry /= pivot;
    for (size_t i = 0; i < a.size(); ++i) {
      if (i == k) continue;
      const double factor = std::exchange(a[i][k], 0.0);
      for (size_t j = 0; j < a.size(); ++j) a[i][j] -= factor * a[k][j];
    }
  }
  return log_determinant;
}

// With a root B, the factor stands for the matrix with (BB')^-1 added in its last rows and columns.
void check_factor(std::mt19937& random, const Graph& graph, size_t tail) {
  const Context context(2);
  const auto draw = [&] { return double(random() % 2001) / 1000 - 1; };
  const Elimination elimination = *best_elimination(context, graph, as_numbered(graph), tail, INFINITY);
  const size_t n = std::accumulate(graph.widths.begin(), graph.widths.end(), size_t{0}),
               rooted = std::accumulate(graph.widths.end() - tail, graph.widths.end(), size_t{0});
  std::vector<double> root(rooted * rooted, 0.0);
  for (size_t j = 0; j < rooted; ++j) {
    for (size_t i = j; i < rooted; ++i) root[j * rooted + i] = i == j ? 2 + draw() : draw() / rooted;
  }
  Cholesky factor(context, graph, elimination, builtin_lapack(), tail ? root.data() : nullptr, rooted);
  if (tail) CHECK(factor.place(graph.nodes() - tail) == n - rooted);

  Square a(n, std::vector<double>(n, 0.0));
  Edges pattern;
  const auto join = [&](size_t node, size_t other) {
    for (size_t i = factor.place(node); i < factor.place(node) + graph.widths[node]; ++i) {
      for (size_t j = factor.place(other); j < factor.place(other) + graph.widths[other] && j <= i; ++j) {
        pattern.emplace_back(i, j);
        if (i != j) a[i][j] = a[j][i] = draw();
        a[i][i] += 1, a[j][j] += 1;
      }
    }
  };
  for (size_t node = 0; node < graph.nodes(); ++node) {
    join(node, node);
    for (size_t at = graph.starts[node]; at < graph.starts[node + 1]; ++at) join(node, graph.neighbours[at]);
  }

  Square inverse = a, prior(rooted, std::vector<double>(rooted, 0.0));
  for (size_t i = 0; i < rooted; ++i) {
    for (size_t j = 0; j < rooted; ++j) {
      for (size_t k = 0; k < rooted; ++k) prior[i][j] += root[k * rooted + i] * root[k * rooted + j];
    }
  }
  double log_determinant = invert_whole(prior);
  for (size_t i = 0; i < rooted; ++i) {
    for (size_t j = 0; j < rooted; ++j) inverse[n - rooted + i][n - rooted + j] += prior[i][j];
  }
  log_determinant += invert_whole(inverse);

  const auto fill = [&](size_t j, double* column) {
    for (size_t i = j; i < n; ++i) {
      if (a[i][j] != 0) column[i - j] += a[i][j];
    }
  };
  for (const size_t lanes : {1, 3, 11}) {
    CHECK(close({factor.factorise(context, fill, 0)}, {log_determinant}));
    std::vector<double> x(lanes * n), expected(lanes * n), found;
    std::generate(x.begin(), x.end(), draw);
    for (size_t at = 0; at < lanes * n; ++at) {
      expected[at] = std::inner_product(inverse[at % n].begin(), inverse[at % n].end(), &x[at / n * n], 0.0);
    }
    // Four at a time side by side, and the rest singly.
    std::vector<double> packed(x.size());
    std::vector<Cholesky::Sides> sides;
    std::vector<size_t> places;
    for (size_t first = 0; first < lanes; first += sides.back().lanes) {
      sides.push_back({packed.data() + first * n, size_t(first + 4 <= lanes ? 4 : 1)});
      for (size_t at = 0; at < sides.back().lanes * n; ++at)
        places.push_back(first * n + at % n * sides.back().lanes + at / n);
    }
    for (size_t at = 0; at < x.size(); ++at) packed[places[at]] = x[at];
    factor.solve(context, sides);
    for (size_t at = 0; at < x.size(); ++at) x[at] = packed[places[at]];
    CHECK(close(x, expected));
    factor.invert(context);
    expected.clear();
    for (const auto& [i, j] : pattern)
      found.push_back(factor.inverse(j, i)), expected.push_back(inverse[i][j]);
    CHECK(close(found, expected));
  }
}

TEST(the_factor_solves_and_inverts_with_nodes_of_any_width) {
  std::mt19937 random(1);
  check_factor(random, random_graph(random, 1, 0, 1), 0);
  check_factor(random, random_graph(random, 300, 450, 1), 0);
  check_factor(random, random_graph(random, 250, 300, 3), 0);
  check_factor(random, random_graph(random, 150, 2000, 4), 0);
  check_factor(random, random_graph(random, 300, 300, 2), 10);
  check_factor(random, random_graph(random, 160, 100, 1), 160);
}

TEST(the_ordering_always_takes_a_node_of_least_degree) {
  std::mt19937 random(2);
  for (const u32 widest : {1, 3}) {
    const Graph graph = random_graph(random, 400, 700, widest);
    const std::vector<u32> order = *minimum_degree(Context(1), graph, as_numbered(graph), 0, INFINITY);
    CHECK(std::is_permutation(order.begin(), order.end(), as_numbered(graph).begin()));
    std::vector<std::set<u32>> joined;
    for (size_t i = 0; i < order.size(); ++i) {
      joined.emplace_back(&graph.neighbours[graph.starts[i]], &graph.neighbours[graph.starts[i + 1]]);
    }
    const auto degree = [&](u32 node) {
      size_t sum = 0;
      for (const u32 other : joined[node]) sum += graph.widths[other];
      return sum;
    };
    for (size_t j = 0; j < 250; ++j) {
      for (size_t later = j; later < order.size(); ++later) CHECK(degree(order[j]) <= degree(order[later]));
      for (const u32 other : joined[order[j]]) {
        joined[other].insert(joined[order[j]].begin(), joined[order[j]].end());
        joined[other].erase(other), joined[other].erase(order[j]);
      }
    }
  }
}

TEST(the_ordering_gives_up_only_past_the_work_allowed) {
  std::mt19937 random(3);
  const Context context(1);
  const Graph graph = random_graph(random, 3000, 6000, 1);
  const double work = best_elimination(context, graph, as_numbered(graph), 0, INFINITY)->work;
  CHECK(work < Elimination(context, graph, as_numbered(graph), 0).work / 2);
  CHECK(best_elimination(context, graph, as_numbered(graph), 0, work).has_value());
  CHECK(!best_elimination(context, graph, as_numbered(graph), 0, 0.99 * work));
  CHECK(!minimum_degree(context, graph, as_numbered(graph), 0, work / 10));
}

TEST(the_ordering_can_be_interrupted) {
  std::mt19937 random(4);
  const Graph graph = random_graph(random, 20'000, 40'000, 1);
  Context context(1);
  int polls = 0;
  context.poll = [&] { require(++polls < 3, "Stop."); };
  try {
    minimum_degree(context, graph, as_numbered(graph), 0, INFINITY);
  } catch (const InputError&) {
  }
  CHECK(polls == 3);
}

}  // namespace vc::test::factor
