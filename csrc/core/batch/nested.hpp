// Nested models, one table in each lane.
//
// Stage 0 is the mean, stage q a term, and S_q = y'Q_q y, where Q_q = P_q - P_(q-1). Within the space of
// stage q, the G_w of each finer term is diagonal: for group g it holds x_w(g), the sum of the squared sizes
// of w's levels in g over the size of g. Coarser terms drop out. So every coefficient is a sum of positive
// terms, and no digits cancel however unequal the groups or the components are. This is Rojas's model of 4.1,
// with the coefficients of his (24) for L = S_q.
#pragma once

#include "core/batch/lanes.hpp"

namespace vc::detail::lanes {

template <class V, size_t Terms>
struct Nested {
  static constexpr size_t kComponents = Terms + 1;

  // Indexed by component: term t is stage t + 1, and the residual is last.
  V K[Terms][Terms][kComponents][kComponents];  // [p][q][w][s], p <= q <= w <= s: tr(Q_p G_w Q_q G_s)
  V B[kComponents][kComponents];  // [p][q], q >= p: the weight of S_q in estimate p, as in his (29)
  V within_df, unusable;

  // The scratch holds the counts, and then a Group for each group that is not a cell.
  struct Group {
    V size, inverse, x[Terms];
  };

  static size_t scratch(const BatchPlan& plan) {
    const size_t groups = 1 + (Terms > 1) * plan.extent[0] + (Terms > 2) * plan.extent[0] * plan.extent[1];
    return plan.cells() + groups * (Terms + 2);
  }

  struct Tree {
    const V* cells;
    Group* groups[Terms];  // [stage]
    size_t count[Terms];
    const size_t* extent;
  };

  // The size of one level of term T, and its x_w for w from T to the residual.
  template <size_t T>
  static VC_INLINE V level(const Tree& tree, size_t g, V* x) {
    if constexpr (T + 1 == Terms) {
      x[T] = tree.cells[g];
    } else {
      x[T] = tree.groups[T + 1][g].size;
      for (size_t w = T + 1; w < Terms; ++w) x[w] = tree.groups[T + 1][g].x[w];
    }
    x[Terms] = used(x[T]);
    return x[T];
  }

  template <size_t T>
  static VC_INLINE void gather(const Tree& tree) {
    for (size_t h = 0; h < tree.count[T]; ++h) {
      V size = {}, squares[Terms] = {}, x[kComponents];
      for (size_t g = h * tree.extent[T]; g < (h + 1) * tree.extent[T]; ++g) {
        const V n = level<T>(tree, g, x);
        size += n;
        for (size_t w = T; w < Terms; ++w) squares[w] += n * x[w];
      }
      Group& group = tree.groups[T][h];
      group.size = size;
      group.inverse = reciprocal(size);
      for (size_t w = T; w < Terms; ++w) group.x[w] = squares[w] * group.inverse;
    }
    if constexpr (T > 0) gather<T - 1>(tree);
  }

  // What belongs to the sum of squares of term T and those after it.
  template <size_t T>
  VC_INLINE void add_sums(const Tree& tree, V (*expectation)[kComponents], V* levels) {
    V own[kComponents][kComponents] = {}, mean[kComponents] = {}, count = {};
    for (size_t p = 0; p < T; ++p)
      for (size_t w = T; w <= Terms; ++w)
        for (size_t s = w; s <= Terms; ++s) K[p][T][w][s] = V{};

    for (size_t h = 0; h < tree.count[T]; ++h) {
      const Group& parent = tree.groups[T][h];
      V spread[Terms][Terms] = {}, earlier[kComponents] = {};
      for (size_t g = h * tree.extent[T]; g < (h + 1) * tree.extent[T]; ++g) {
        V x[kComponents];
        const V n = level<T>(tree, g, x);
        const V share = n * parent.inverse, rest = (parent.size - n) * parent.inverse;
        count += x[Terms];
#pragma GCC unroll 4
        for (size_t w = T; w <= Terms; ++w) {
          mean[w] += x[w] * rest;
#pragma GCC unroll 4
          for (size_t s = w; s <= Terms; ++s) {
            own[w][s] +=
                (x[w] * rest) * (x[s] * rest) + x[w] * share * earlier[s] + x[s] * share * earlier[w];
            if (T > 0 && s < Terms) spread[w][s] += n * (x[w] - parent.x[w]) * (x[s] - parent.x[s]);
          }
          earlier[w] += x[w] * share;
        }
      }
      size_t ancestor = h;
      for (size_t p = T; p-- > 0;) {
        const Group& inner = tree.groups[p + 1][ancestor];
        const Group& outer = tree.groups[p][ancestor /= tree.extent[p]];
        const V contrast = (outer.size - inner.size) * inner.inverse * outer.inverse;
        for (size_t w = T; w < Terms; ++w)
          for (size_t s = w; s < Terms; ++s) K[p][T][w][s] += contrast * spread[w][s];
      }
    }
    for (size_t w = T; w <= Terms; ++w) {
      expectation[T][w] = mean[w];
      for (size_t s = w; s <= Terms; ++s) K[T][T][w][s] = own[w][s];
    }
    levels[T + 1] = count;
    if constexpr (T + 1 < Terms) add_sums<T + 1>(tree, expectation, levels);
  }

  VC_INLINE void measure(const BatchPlan& plan, V* n) {
    Tree tree{n, {reinterpret_cast<Group*>(n + plan.cells())}, {1}, plan.extent.data()};
    for (size_t t = 1; t < Terms; ++t) {
      tree.groups[t] = tree.groups[t - 1] + tree.count[t - 1];
      tree.count[t] = tree.count[t - 1] * plan.extent[t - 1];
    }
    gather<Terms - 1>(tree);
    V expectation[kComponents][kComponents], levels[kComponents] = {used(tree.groups[0]->size)};
    add_sums<0>(tree, expectation, levels);

    // The equations are triangular, and solvable just when every line has degrees of freedom.
    V df = expectation[Terms][Terms] = within_df = tree.groups[0]->size - levels[Terms];
    for (size_t t = 0; t < Terms; ++t) df *= levels[t + 1] - levels[t];
    unusable = nan_unless_positive(df);
    for (size_t p = kComponents; p-- > 0;) {
      B[p][p] = reciprocal(expectation[p][p]);
      for (size_t q = p + 1; q <= Terms; ++q) {
        V total = {};
        for (size_t w = p + 1; w <= q; ++w) total -= expectation[p][w] * B[w][q];
        B[p][q] = total * B[p][p];
      }
    }
  }

  // Rojas's (33), in the upper triangle.
  VC_INLINE void covariance(const double* s, V (*out)[kComponents]) const {
    V sums[Terms][Terms];
#pragma GCC unroll 3
    for (size_t q = 0; q < Terms; ++q)
#pragma GCC unroll 3
      for (size_t p = 0; p <= q; ++p) {
        V total = {};
        for (size_t w = q; w <= Terms; ++w)
          for (size_t v = w; v <= Terms; ++v) total += K[p][q][w][v] * ((v == w ? 2 : 4) * s[w] * s[v]);
        sums[p][q] = sums[q][p] = total;
      }
    const V within = within_df * (2 * s[Terms] * s[Terms]) + unusable;
#pragma GCC unroll 4
    for (size_t p = 0; p <= Terms; ++p) {
      V half[Terms] = {};
      for (size_t z = p; z < Terms; ++z)
        for (size_t v = p; v < Terms; ++v) half[v] += B[p][z] * sums[z][v];
      for (size_t q = p; q <= Terms; ++q) {
        out[p][q] = B[p][Terms] * B[q][Terms] * within;
        for (size_t v = q; v < Terms; ++v) out[p][q] += half[v] * B[q][v];
      }
    }
  }
};

}  // namespace vc::detail::lanes
