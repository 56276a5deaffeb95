#include "core/equations/sampled.hpp"

#include <atomic>
#include <optional>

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

// Calls solve(context, pack), which returns its sweeps. A pedigree is swept in order, so its packs share out
// the threads. Otherwise each pack has them all in turn, which needs less memory.
template <class Solve>
void SampledSolver::side_by_side(const Context& context, size_t packs, Solve&& solve) {
  const auto& relationships = equations_.model().relationships;
  const bool in_order = std::any_of(relationships.begin(), relationships.end(),
                                    [](const Relationship& k) { return k.parents; });
  Context outer = context.sized_for(equations_.model().nodes);
  outer.threads = in_order ? int(std::clamp<size_t>(packs, 1, outer.threads)) : 1;
  std::vector<size_t> sweeps(packs);
  std::atomic<bool> stopped{false};
  parallel_for(outer, packs, [&](size_t pack, int worker) {
    Context inner = context;
    inner.threads /= outer.threads;
    if (worker) inner.poll = [&] { require(!stopped, "Another thread has stopped."); };
    try {
      sweeps[pack] = solve(inner, pack);
    } catch (...) {
      // The first failure is the one to report.
      if (!stopped.exchange(true) || !worker) throw;
    }
  });
  for (const size_t each : sweeps) sweeps_ += each, failed_ |= each == kMostSweeps;
}

void SampledSolver::solve(const Context& context, size_t lanes, double* x, Tolerance tolerance,
                          bool precise) {
  const size_t size = equations_.model().nodes * equations_.model().traits;
  with_traits(equations_.model().traits, [&](auto n) {
    const auto solve_packs = [&](auto kind) {
      using P = decltype(kind);
      side_by_side(context, ceil_div(lanes, P::width), [&](const Context& inner, size_t pack) {
        double* first = x + pack * P::width * size;
        const size_t count = std::min(P::width, lanes - pack * P::width);
        Buffer<P> right(size), solution(size);
        for (size_t at = 0; at < size; ++at) {
          right[at] = P{};
          for (size_t l = 0; l < count; ++l) right[at].set(l, first[l * size + at]);
        }
        const ConjugateGradients<P, decltype(n)> gradients(inner, equations_, pivots_, n);
        const size_t sweeps = gradients.solve(right.data(), solution.data(), tolerance);
        for (size_t at = 0; at < size; ++at) {
          for (size_t l = 0; l < count; ++l) first[l * size + at] = solution[at].lane(l);
        }
        return sweeps;
      });
    };
    precise || lanes <= 4 ? solve_packs(Pair{}) : solve_packs(Sixteen{});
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
    solved_pairs_ = products_.pairs;
    products_.rows.assign(draw.of_rows ? model.rows * block : 0, 0.0);
  }
  std::vector<double> result(draw.count * sums_size(model), 0.0);
  double* rows = keep && !products_.rows.empty() ? products_.rows.data() : nullptr;
  with_traits(model.traits, [&](auto n) {
    const auto solve_packs = [&](auto kind) {
      using P = decltype(kind);
      for (size_t done = 0; done < draw.count;) {
        // Two packs at a time, to bound the memory.
        std::optional<Probes<P, decltype(n)>> packs[2];
        const size_t count = std::min<size_t>(2, (draw.count - done) / P::width);
        side_by_side(context, count, [&](const Context& inner, size_t pack) {
          return packs[pack]
              .emplace(*this, n, draw.seed, draw.first + done + pack * P::width)
              .solve(inner, draw.tolerance);
        });
        for (size_t pack = 0; pack < count; ++pack, done += P::width) {
          packs[pack]->write_sums(context, &result[done * sums_size(model)], rows);
          if (keep) packs[pack]->keep_errors(context), kept_ += P::width;
        }
      }
    };
    draw.precise || draw.count % 16 ? solve_packs(Pair{}) : solve_packs(Sixteen{});
  });
  return result;
}

ErrorCovariances SampledSolver::error_covariances() const {
  require(kept_ > 0, "No probe has been kept.");
  const MixedModel& model = equations_.model();
  ErrorCovariances result = products_;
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

  // An animal's two effects are independent, so their errors' covariance is also minus their solutions'.
  // Each of these estimates is weighted by the other's variance.
  const size_t n = model.traits;
  size_t at = 0;
  for (const Relationship& k : model.relationships) {
    for (size_t node = k.first; k.paired && node < k.first + k.levels; ++node) {
      for (size_t entry = 0; entry < n * n; ++entry, ++at) {
        const double p = std::clamp(result.nodes[node * n * n + entry / n * (n + 1)], 0.01, 0.99);
        const double q =
            std::clamp(result.nodes[(node + k.levels) * n * n + entry % n * (n + 1)], 0.01, 0.99);
        const double share = p * q / (p * q + (1 - p) * (1 - q));
        result.pairs[at] = ((1 - share) * products_.pairs[at] - share * solved_pairs_[at]) / kept_;
      }
    }
  }
  return result;
}

}  // namespace vc::detail
