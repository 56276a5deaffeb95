// Preconditioned conjugate gradients on the mixed model equations, for a pack of right sides at once.
#pragma once

#include "core/equations/equations.hpp"
#include "core/equations/lanes.hpp"
#include "core/equations/small.hpp"

namespace vc::detail {

// With r the residual and M the preconditioner, a lane has converged once r' M^-1 r is at most `absolute`,
// or `relative` times its first value. That sum is in the units of twice the log likelihood.
struct Tolerance {
  double absolute = 0, relative = 0;
};

// M is the diagonal blocks of C, except in a pedigree. There the animals are eliminated from the youngest
// up, as if mates were independent, which is exact without records and keeps the pedigree from slowing the
// iteration. `inverse_pivots` holds the inverse of each node's block after that.
Buffer<double> inverse_pivots(const Equations& equations);

constexpr size_t kMostSweeps = 10000;

template <class P, class Size>
class ConjugateGradients {
 public:
  ConjugateGradients(const Context& context, const Equations& equations, const Buffer<double>& pivots, Size n)
      : context_(context.sized_for(equations.graph().starts.back() + equations.model().nodes)),
        equations_(equations),
        model_(equations.model()),
        pivots_(pivots.data()),
        n_(n) {}

  // q = W' Omega W p. Returns p'q.
  P data_product(const P* p, P* q) const {
    const Graph& graph = equations_.graph();
    const std::vector<u32>& chunks = equations_.chunks();
    return summed(chunks.size() - 1, [&](size_t chunk) {
      const Size n = n_;
      const u32* neighbours = graph.neighbours.data();
      const double *blocks = equations_.blocks().data(), *diagonal = equations_.diagonal().data();
      const size_t last = graph.starts.back() - 1;
      auto sum = scratch<P, 1>(n), part = sum;
      P dot{};
      for (size_t node = chunks[chunk]; node < chunks[chunk + 1]; ++node) {
        std::fill(sum.begin(), sum.end(), P{});
        add_applied(n, 1, diagonal + node * n * n, p + node * n, sum.data());
        // Long rows are summed in parts, since single precision would lose the digits.
        for (size_t at = graph.starts[node], end = graph.starts[node + 1]; at < end;) {
          std::fill(part.begin(), part.end(), P{});
          for (const size_t stop = std::min(end, at + 512); at < stop; ++at) {
            __builtin_prefetch(p + neighbours[std::min(at + 24, last)] * n);
            add_applied(n, 1, blocks + at * n * n, p + neighbours[at] * n, part.data());
          }
          for (size_t t = 0; t < n; ++t) sum[t].add(1, part[t]);
        }
        for (size_t t = 0; t < n; ++t) dot.add(p[node * n + t], q[node * n + t] = sum[t]);
      }
      return dot;
    });
  }

  // Solves C x = r, and overwrites r. Returns the sweeps taken, which is kMostSweeps if it failed.
  size_t solve(P* r, P* x, Tolerance tolerance) const {
    const size_t size = model_.nodes * n_;
    // Large buffers all start on a page. Staggered, they do not compete for the same places in the cache.
    Buffer<P> directions(size + 20), images(size + 44);
    P *p = directions.data() + 20, *q = images.data() + 44, step{}, turn{};
    each_unknown([&](size_t at) { x[at] = p[at] = q[at] = P{}; });
    P size_now = descend(step, r, q), goal = size_now;
    // Below this share of the first residual there is nothing but rounding.
    const double floor = sizeof(typename P::Real) == 4 ? 1e-14 : 1e-30;
    for (size_t l = 0; l < P::width; ++l) {
      goal.set(l, std::max(tolerance.absolute, std::max(tolerance.relative, floor) * goal.lane(l)));
    }
    for (size_t sweep = 0;; ++sweep) {
      bool converged = true;
      for (size_t l = 0; l < P::width; ++l) converged &= !(size_now.lane(l) > goal.lane(l));
      if (converged || sweep == kMostSweeps) {
        // Adding M^-1 r makes the effects of a component near zero right, though they are too small to
        // show in the residual.
        each_unknown([&](size_t at) { x[at].add(step, p[at]), x[at].add(1, q[at]); });
        return sweep;
      }
      each_unknown([&](size_t at) {
        P next = q[at];
        x[at].add(step, p[at]);
        next.add(turn, p[at]);
        p[at] = next;
      });
      P curvature = data_product(p, q);
      for (const Relationship& k : model_.relationships) curvature.add(1, add_prior_product(k, p, q));
      const P before = size_now;
      for (size_t l = 0; l < P::width; ++l) {
        const bool live = curvature.lane(l) > 0 && before.lane(l) > goal.lane(l) * 1e-6;
        step.set(l, live ? before.lane(l) / curvature.lane(l) : 0);
      }
      size_now = descend(step, r, q);
      for (size_t l = 0; l < P::width; ++l)
        turn.set(l, step.lane(l) > 0 ? size_now.lane(l) / before.lane(l) : 0);
    }
  }

  // q += K^-1 p on one relationship's nodes. Returns what that adds to p'q.
  P add_prior_product(const Relationship& k, const P* p, P* q) const {
    const Size n = n_;
    p += k.first * n, q += k.first * n;
    if (!k.parents) {
      return summed(ceil_div(k.levels * n, kStep), [&](size_t chunk) {
        P dot{};
        for (size_t at = chunk * kStep; at < std::min<size_t>(k.levels * n, (chunk + 1) * kStep); ++at) {
          q[at].add(1, p[at]);
          dot.add(p[at], p[at]);
        }
        return dot;
      });
    }
    return in_order(k, false, p, q, [=](size_t animal, Parent sire, Parent dam, double precision, P& dot) {
      for (size_t t = 0; t < n; ++t) {
        P deviation = p[animal * n + t], weighted{};
        deviation.add(-sire.share, p[sire.place * n + t]);
        deviation.add(-dam.share, p[dam.place * n + t]);
        weighted.add(precision, deviation);
        dot.add(weighted, deviation);
        q[animal * n + t].add(1, weighted);
        q[sire.place * n + t].add(-sire.share, weighted);
        q[dam.place * n + t].add(-dam.share, weighted);
      }
    });
  }

 private:
  static constexpr size_t kStep = 1 << 13;

  // The sum of part(chunk) over the chunks, added in order.
  template <class Part>
  P summed(size_t chunks, Part&& part) const {
    std::vector<P> parts(chunks);
    parallel_for(context_, chunks, [&](size_t chunk, int) { parts[chunk] = part(chunk); });
    P total{};
    for (const P& each : parts) total.add(1, each);
    return total;
  }

  template <class Body>
  void each_unknown(Body&& body) const {
    parallel_ranges(context_, model_.nodes * n_, kStep, [&](size_t begin, size_t end, size_t) {
      for (size_t at = begin; at < end; ++at) body(at);
    });
  }

  // An unknown parent is the animal itself, with no share, which spares the sweeps a branch.
  struct Parent {
    size_t place;
    double share;
  };
  static VC_INLINE Parent parent_of(const i32* parents, size_t animal, size_t side) {
    const i32 parent = parents[2 * animal + side], unknown = parent >> 31;
    return {size_t((parent & ~unknown) | (i32(animal) & unknown)), 0.5 * (1 + unknown)};
  }

  // body(animal, sire, dam, 1 / D, a sum) from the oldest or the youngest, fetching two vectors ahead.
  template <class Body>
  P in_order(const Relationship& k, bool youngest_first, const P* one, const P* other, Body&& body) const {
    P total{};
    for (size_t begin = 0; begin < k.levels; begin += kStep) {
      const i32* parents = k.parents;
      const size_t last = k.levels - 1, end = std::min<size_t>(k.levels, begin + kStep);
      P dot{};
      for (size_t at = begin; at < end; ++at) {
        const size_t next = std::min(at + 24, last), ahead = youngest_first ? last - next : next;
        for (size_t side = 0; side < 2; ++side) {
          __builtin_prefetch(one + parent_of(parents, ahead, side).place * n_);
          if (other) __builtin_prefetch(other + parent_of(parents, ahead, side).place * n_);
        }
        const size_t animal = youngest_first ? last - at : at;
        body(animal, parent_of(parents, animal, 0), parent_of(parents, animal, 1), 1 / k.mendelian[animal],
             dot);
      }
      total.add(1, dot);
    }
    return total;
  }

  // r -= step q, and then q = M^-1 r. Returns r' M^-1 r.
  P descend(const P& step, P* r, P* q) const {
    const Size n = n_;
    P back{};
    back.add(-1, step);
    const auto on_range = [&](size_t first, size_t count, bool diagonal) {
      return summed(ceil_div(count, kStep), [&](size_t chunk) {
        P dot{};
        for (size_t node = first + chunk * kStep; node < first + std::min(count, (chunk + 1) * kStep);
             ++node) {
          P *own = r + node * n, *out = q + node * n;
          for (size_t t = 0; t < n; ++t) {
            own[t].add(back, out[t]);
            out[t] = diagonal ? P{} : own[t];
          }
          if (!diagonal) continue;
          add_applied(n, 1, pivots_ + node * n * n, own, out);
          for (size_t t = 0; t < n; ++t) dot.add(own[t], out[t]);
        }
        return dot;
      });
    };
    P total = on_range(0, model_.fixed, true);
    for (const Relationship& k : model_.relationships) {
      total.add(1, on_range(k.first, k.levels, !k.parents));
      if (k.parents) total.add(1, peel(k, q + k.first * n));
    }
    return total;
  }

  // z = M^-1 z on a pedigree: each animal hands its share up to its parents, and takes their mean back.
  P peel(const Relationship& k, P* z) const {
    const Size n = n_;
    const double* pivots = pivots_ + k.first * n * n;
    auto held = scratch<P, 1>(n);
    const auto up = [&](size_t animal, Parent sire, Parent dam, double precision, P& sum) {
      std::fill(held.begin(), held.end(), P{});
      add_applied(n, 1, pivots + animal * n * n, z + animal * n, held.data());
      for (size_t t = 0; t < n; ++t) {
        const P own = held[t];
        sum.add(z[animal * n + t], own);
        z[animal * n + t] = own;
        z[sire.place * n + t].add(sire.share * precision, own);
        z[dam.place * n + t].add(dam.share * precision, own);
      }
    };
    const auto down = [=](size_t animal, Parent sire, Parent dam, double precision, P&) {
      for (size_t t = 0; t < n; ++t) {
        P mean{};
        mean.add(sire.share, z[sire.place * n + t]);
        mean.add(dam.share, z[dam.place * n + t]);
        for (size_t i = 0; i < n; ++i)
          z[animal * n + i].add(precision * pivots[(animal * n + i) * n + t], mean);
      }
    };
    const P dot = in_order(k, true, z, nullptr, up);
    in_order(k, false, z, nullptr, down);
    return dot;
  }

  const Context context_;
  const Equations& equations_;
  const MixedModel& model_;
  const double* pivots_;
  Size n_;
};

}  // namespace vc::detail
