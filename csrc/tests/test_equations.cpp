// The two solvers of the mixed model equations, against the equations themselves and against each other.
#include <numeric>
#include <random>

#include "core/equations/exact.hpp"
#include "core/equations/sampled.hpp"
#include "tests/check.hpp"

namespace vc::test {
namespace {

using namespace detail;

// A mean, herds, and animals with a pedigree. A third of the records lack the last trait of several.
struct Herds {
  static constexpr u32 kRows = 20'000, kHerds = 400, kAnimals = 600;
  size_t n;
  std::vector<i32> herd, animal, parents;
  std::vector<u32> pattern;
  std::vector<std::uint8_t> recorded, active;
  std::vector<double> weights, mendelian, y, loadings, residual;

  explicit Herds(size_t traits) : n(traits), recorded(2 * n, 1), active(n, 1), mendelian(kAnimals, 0.5) {
    std::mt19937 random(7);
    for (u32 row = 0; row < kRows; ++row) {
      animal.push_back(random() % kAnimals);
      herd.push_back((animal.back() / 2 + random() % 5) % kHerds);
      pattern.push_back(n > 1 && row % 3 == 0);
      weights.push_back(1 + random() % 3);
      for (size_t t = 0; t < n; ++t) y.push_back(random() % 100 / 50.0);
    }
    for (u32 at = 0; at < 2 * kAnimals; ++at) {
      parents.push_back(at < 20 || at % 7 == 0 ? -1 : i32(at / 2 - 1 - random() % 10));
    }
    recorded.back() = 0;
    for (size_t at = 0; at < 3 * n * n; ++at) loadings.push_back(at / n % n == at % n ? 0.5 : 0.1);
    for (size_t at = 0; at < n * n; ++at) residual.push_back(at / n == at % n ? 9 : 2);
  }

  MixedModel model() const {
    MixedModel m;
    m.rows = m.cells = kRows, m.traits = n, m.fixed = 1, m.nodes = 1 + kHerds + kAnimals;
    m.weights = weights.data(), m.pattern = pattern.data();
    m.recorded = recorded.data(), m.active = active.data();
    m.slots = {{0, 1}, {1, kHerds, herd.data()}, {1 + kHerds, kAnimals, animal.data()}};
    m.relationships.resize(2);
    m.relationships[0].first = 1, m.relationships[0].levels = kHerds;
    Relationship& pedigree = m.relationships[1];
    pedigree.first = 1 + kHerds, pedigree.levels = kAnimals;
    pedigree.parents = parents.data(), pedigree.mendelian = mendelian.data();
    return m;
  }
};

TEST(the_exact_and_the_sampled_solver_agree) {
  for (const size_t n : {1, 2}) {
    const Herds data(n);
    const Context context(3);
    Equations equations(context, data.model());
    const MixedModel& m = equations.model();
    const std::vector<double> none(n * n, 0.0);
    equations.update(context, data.loadings.data(), data.residual.data(), none.data());
    std::vector<double> x(m.nodes * n);
    equations.totals(context, 1, data.y.data(), x.data());
    std::vector<double> iterated = x;

    // Each animal beside its herds keeps the factor narrow. With no dense corner, LAPACK is not called.
    const Graph graph = equations.whole_graph(context);
    std::vector<u32> order(m.nodes);
    std::iota(order.begin(), order.end(), 0);
    const auto place = [](u32 node) {
      return !node ? ~0u : node > Herds::kHerds ? node - Herds::kHerds : 2 * node;
    };
    std::stable_sort(order.begin(), order.end(), [&](u32 a, u32 b) { return place(a) < place(b); });
    Elimination elimination(context, graph, order, 0);
    elimination.sparse = m.nodes;
    ExactSolver exact(context, equations, graph, elimination, Lapack{}, nullptr, 0);
    exact.solve(context, 1, x.data());

    // The equations say that W' Omega (y - W x) is K^-1 x. These totals apply Omega again, so y gets W x off.
    std::vector<double> errors = data.y, left(x.size()), right(x.size(), 0.0);
    for (size_t row = 0; row < m.rows; ++row) {
      for (size_t at = 0; at < 3 * n * n; ++at) {
        errors[row * n + at / n % n] -= data.loadings[at] * x[m.node(m.slots[at / n / n], row) * n + at % n];
      }
    }
    equations.totals(context, 1, errors.data(), left.data());
    for (size_t at = n; at < x.size(); ++at) {
      m.relationship(at / n)->visit(u32(at / n),
                                    [&](u32 other, double k) { right[at] += k * x[other * n + at % n]; });
    }
    CHECK(close(left, right, 1e-6));

    SampledSolver sampled(equations);
    sampled.prepare();
    sampled.solve(context, 1, iterated.data(), {0, 1e-26}, true);
    CHECK(close(iterated, x, 1e-6) && !sampled.failed());

    const std::vector<double> expected = exact.expected_sums(context);
    const std::vector<double> probes = sampled.sums(context, {0, 0, 32, {1e-6, 0}, false, true, true});
    const std::vector<double> in_pairs = sampled.sums(context, {0, 0, 4, {1e-6, 0}, true, false, false});
    for (size_t sum = 1; sum < 5; ++sum) {
      const size_t at = sum * n * n;
      double mean = 0;
      for (size_t probe = 0; probe < 32; ++probe) mean += probes[probe * expected.size() + at] / 32;
      CHECK(close({mean}, {expected[at]}, 0.06));
      CHECK(close({in_pairs[3 * expected.size() + at]}, {probes[3 * expected.size() + at]}, 1e-3));
    }
    const auto total = [](const std::vector<double>& all) {
      return std::accumulate(all.begin(), all.end(), 0.0);
    };
    CHECK(close({total(sampled.error_covariances().nodes)},
                {total(exact.error_covariances(context, true).nodes)}, 0.05));
  }
}

}  // namespace
}  // namespace vc::test
