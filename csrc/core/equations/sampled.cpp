#include "core/equations/sampled.hpp"

#include "core/equations/probes.hpp"

namespace vc::detail {

using Pair = Pack<double, 2>;
using Sixteen = Pack<float, 16>;

// An animal whose records and offspring give it the precision d, with m = 1 / D from its parents, leaves
// (m - m^2 / (m + d)) / 4 on each parent.
Buffer<double> inverse_pivots(const Equations& equations) {
  const MixedModel& model = equations.model();
  Buffer<double> pivots(equations.diagonal().size());
  std::copy(equations.diagonal().begin(), equations.diagonal().end(), pivots.begin());
  with_traits(model.traits, [&](auto n) {
    for (size_t node = 0; node < model.fixed; ++node) invert_small(n, &pivots[node * n * n]);
    for (const Relationship& k : model.relationships) {
      for (size_t level = k.levels; level--;) {
        double* own = &pivots[(k.first + level) * n * n];
        const double m = k.parents ? 1 / k.mendelian[level] : 1;
        for (size_t t = 0; t < n; ++t) own[t * n + t] += m;
        invert_small(n, own);
        for (size_t side = 0; side < 2 && k.parents; ++side) {
          const i32 parent = k.parents[2 * level + side];
          for (size_t at = 0; at < n * n && parent >= 0; ++at) {
            pivots[(k.first + parent) * n * n + at] += m * ((at / n == at % n) - m * own[at]) / 4;
          }
        }
      }
    }
  });
  return pivots;
}

void SampledSolver::prepare() {
  pivots_ = inverse_pivots(equations_);
  kept_ = 0;
  failed_ = false;
}

void SampledSolver::count(size_t sweeps) {
  sweeps_ += sweeps;
  failed_ |= sweeps == ConjugateGradients<Pair, size_t>::kMostSweeps;
}

void SampledSolver::solve(const Context& context, size_t lanes, double* x, Tolerance tolerance) {
  const size_t size = equations_.model().nodes * equations_.model().traits;
  Buffer<Pair> right(size), solution(size);
  with_traits(equations_.model().traits, [&](auto n) {
    const ConjugateGradients<Pair, decltype(n)> gradients(context, equations_, pivots_, n);
    for (size_t lane = 0; lane < lanes; lane += 2) {
      double *first = x + lane * size, *second = lane + 1 < lanes ? first + size : first;
      for (size_t at = 0; at < size; ++at) right[at] = {{first[at], second[at]}};
      count(gradients.solve(right.data(), solution.data(), tolerance));
      for (size_t at = 0; at < size; ++at)
        second[at] = solution[at].lane[1], first[at] = solution[at].lane[0];
    }
  });
}

std::vector<double> SampledSolver::sums(const Context& context, const Draw& draw) {
  require(draw.count % 2 == 0 && draw.first + draw.count <= kMostProbes,
          "The probes come in pairs, 32 at most.");
  const bool keep = draw.keep;
  const MixedModel& model = equations_.model();
  const size_t block = model.traits * model.traits;
  if (keep && !kept_) {
    size_t pairs = 0;
    for (const Relationship& k : model.relationships) pairs += k.paired ? k.levels : 0;
    conditional_.assign(model.nodes * block, 0.0);
    products_.nodes.assign(model.nodes * block, 0.0);
    products_.pairs.assign(pairs * block, 0.0);
    products_.rows.assign(draw.of_rows ? model.rows * block : 0, 0.0);
  }
  std::vector<double> result(draw.count * sums_size(model), 0.0);
  with_traits(model.traits, [&](auto n) {
    size_t done = 0;
    const auto solve_pack = [&](const auto& pack) {
      Probes<std::decay_t<decltype(pack)>, decltype(n)> probes(context, *this, n, draw.seed,
                                                               draw.first + done, draw.tolerance);
      probes.write_sums(&result[done * sums_size(model)],
                        keep && !products_.rows.empty() ? products_.rows.data() : nullptr);
      if (keep) probes.keep_errors(), kept_ += pack.width;
      done += pack.width;
    };
    while (done < draw.count)
      draw.count - done >= 16 && !draw.precise ? solve_pack(Sixteen{}) : solve_pack(Pair{});
  });
  return result;
}

ErrorCovariances SampledSolver::error_covariances() const {
  require(kept_ > 0, "No probe has been kept.");
  const MixedModel& model = equations_.model();
  ErrorCovariances result = products_;
  for (double& each : result.pairs) each /= kept_;
  for (size_t at = 0; at < result.rows.size(); ++at) {
    result.rows[at] = equations_.precisions()[at] - result.rows[at] / kept_;
  }
  with_traits(model.traits, [&](auto n) {
    Buffer<double> own(model.nodes * n * n);
    const auto first_estimate = [&](size_t at) { return own[at] + conditional_[at] / kept_; };
    for (size_t node = 0; node < model.nodes; ++node)
      own_inverse(equations_, n, u32(node), &own[node * n * n]);
    for (size_t at = 0; at < own.size(); ++at) result.nodes[at] = first_estimate(at);

    // In a pedigree, an animal's conditional mean holds its parents' and offspring's errors. Where the
    // probes' squares of those stray from their better estimates, the stray is taken off: a control variate.
    auto stray = scratch<double, 2>(n), half = stray;
    const auto correct = [&](const Relationship& k, size_t animal) {
      std::fill(stray.begin(), stray.end(), 0.0);
      const auto add = [&](size_t relative, double mendelian) {
        for (size_t at = 0, from = (k.first + relative) * n * n; at < n * n; ++at, ++from) {
          stray[at] += (result.nodes[from] - products_.nodes[from] / kept_) / (4 * mendelian * mendelian);
        }
      };
      for (const i32 parent : {k.parents[2 * animal], k.parents[2 * animal + 1]}) {
        if (parent >= 0) add(parent, k.mendelian[animal]);
      }
      for (u32 at = k.offspring.starts[animal]; at < k.offspring.starts[animal + 1]; ++at) {
        add(k.offspring.items[at], k.mendelian[k.offspring.items[at]]);
      }
      const size_t start = (k.first + animal) * n * n;
      std::fill(half.begin(), half.end(), 0.0);
      add_product(n, 1, &own[start], stray.data(), half.data());
      for (size_t at = start; at < start + n * n; ++at) result.nodes[at] = first_estimate(at);
      add_product(n, 1, half.data(), &own[start], &result.nodes[start]);
    };
    for (const Relationship& k : model.relationships) {
      for (size_t animal = k.levels; k.parents && animal--;) correct(k, animal);
      for (size_t animal = 0; k.parents && animal < k.levels; ++animal) correct(k, animal);
    }
  });
  return result;
}

}  // namespace vc::detail
