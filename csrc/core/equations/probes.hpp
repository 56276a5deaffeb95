// One pack of simulated responses: drawn, solved, and summed.
#pragma once

#include "core/equations/sampled.hpp"

namespace vc::detail {

// 32 random bits for each index, one for each probe: the last step of Steele, Lea and Flood's SplitMix64.
VC_INLINE u32 probe_bits(u64 index) {
  u64 z = (index + 1) * 0x9E3779B97F4A7C15;
  z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9;
  z = (z ^ (z >> 27)) * 0x94D049BB133111EB;
  return u32((z ^ (z >> 31)) >> 16);
}

template <class P, class Size>
class Probes {
 public:
  // The probes from `first` on.
  Probes(SampledSolver& solver, Size n, u64 seed, size_t first)
      : solver_(solver),
        equations_(solver.equations_),
        m_(equations_.model()),
        n_(n),
        offset_(seed << 40),
        first_(first),
        errors_(m_.nodes * n),
        solutions_(m_.nodes * n),
        spare_(m_.nodes * n) {}

  // Returns the sweeps taken.
  size_t solve(const Context& context, Tolerance tolerance) {
    const ConjugateGradients<P, Size> gradients(context, equations_, solver_.pivots_, n_);
    std::fill(errors_.begin(), errors_.end(), P{});
    draw_effects(errors_.data());
    gradients.data_product(errors_.data(), spare_.data());
    add_noise_totals(context, spare_.data());
    const size_t sweeps = gradients.solve(spare_.data(), solutions_.data(), tolerance);
    for (size_t at = 0; at < errors_.size(); ++at) errors_[at].add(-1, solutions_[at]);
    return sweeps;
  }

  // Writes [probe][sum]. With d the errors, r = P y* = Omega e* + Omega W d. `rows`, if given, gains the
  // products of that second part.
  void write_sums(const Context& context, double* out, double* rows) const {
    const Size n = n_;
    const size_t slots = m_.slots.size(), size = sums_size(m_), step = kRowChunk / 8;
    std::vector<std::vector<P>> parts(ceil_div(m_.rows, step));
    parallel_ranges(context.sized_for(m_.rows), m_.rows, step, [&](size_t begin, size_t end, size_t chunk) {
      std::vector<P> sums(size, P{});
      auto fit = scratch<P, 1>(n), r = fit;
      auto root = scratch<double, 2>(n);
      for (size_t row = begin; row < end; ++row) {
        std::fill(fit.begin(), fit.end(), P{});
        r = fit;
        each_node(row, errors_.data(), solutions_.data(), [&](size_t s, size_t node) {
          add_applied(n, value_of(m_.slots[s], row), equations_.loading(s), &errors_[node * n], fit.data());
        });
        add_applied(n, 1, &equations_.precisions()[row * n * n], fit.data(), r.data());
        if (rows) add_products(r.data(), r.data(), rows + row * n * n);
        add_noise(row, root.data(), r.data());
        for (size_t s = 0; s < slots; ++s) {
          const i32 node = m_.node(m_.slots[s], row);
          for (size_t at = 0; at < n * n && node >= 0; ++at) {
            sums[s * n * n + at].add(solutions_[node * n + at / n], r[at % n]);
          }
        }
        for (size_t at = 0; at < n * n; ++at) {
          P product{};
          product.add(r[at / n], r[at % n]);
          sums[slots * n * n + at].add(1 / m_.weights[row], product);
          sums[(slots + 1) * n * n + at].add(row < m_.cells, product);
        }
      }
      parts[chunk] = std::move(sums);
    });
    for (const std::vector<P>& part : parts) {
      for (size_t at = 0; at < size * P::width; ++at) out[at] += part[at % size].lane(at / size);
    }
  }

  // The errors have the covariance C^-1. Given the others, a node's has the mean d_j - C_jj^-1 (C d)_j and
  // the known covariance C_jj^-1, so only the mean's spread has to be sampled.
  void keep_errors(const Context& context) {
    const ConjugateGradients<P, Size> gradients(context, equations_, solver_.pivots_, n_);
    const Size n = n_;
    const P* d = errors_.data();
    gradients.data_product(d, spare_.data());
    for (const Relationship& k : m_.relationships) gradients.add_prior_product(k, d, spare_.data());
    parallel_ranges(context, m_.nodes, kRowChunk, [&](size_t begin, size_t end, size_t) {
      auto own = scratch<double, 2>(n);
      auto mean = scratch<P, 1>(n);
      for (size_t node = begin; node < end; ++node) {
        own_inverse(equations_, n, u32(node), own.data());
        std::copy_n(d + node * n, n, mean.begin());
        add_applied(n, -1, own.data(), &spare_[node * n], mean.data());
        add_products(mean.data(), mean.data(), &solver_.conditional_[node * n * n]);
        add_products(d + node * n, d + node * n, &solver_.products_.nodes[node * n * n]);
      }
    });
    size_t at = 0;
    for (const Relationship& k : m_.relationships) {
      for (size_t node = k.first; k.paired && node < k.first + k.levels; ++node, at += n * n) {
        const size_t one = node * n, other = (node + k.levels) * n;
        add_products(d + one, d + other, &solver_.products_.pairs[at]);
        add_products(&solutions_[one], &solutions_[other], &solver_.solved_pairs_[at]);
      }
    }
  }

 private:
  P signs(size_t index) const { return P::signs(probe_bits(offset_ + index) >> first_); }

  void add_products(const P* a, const P* b, double* out) const {
    for (size_t at = 0; at < n_ * n_; ++at) out[at] += a[at / n_].dot(b[at % n_]);
  }

  // Calls body(slot, node) for a row's nodes, and fetches those of a later row in two vectors.
  template <class Body>
  VC_INLINE void each_node(size_t row, const P* one, const P* other, Body&& body) const {
    for (size_t s = 0; s < m_.slots.size(); ++s) {
      if (const i32 ahead = m_.node(m_.slots[s], std::min(row + 12, m_.rows - 1)); ahead >= 0) {
        __builtin_prefetch(one + ahead * n_);
        __builtin_prefetch(other + ahead * n_);
      }
      if (const i32 node = m_.node(m_.slots[s], row); node >= 0) body(s, size_t(node));
    }
  }

  // v*: for an animal, the mean of its parents and its Mendelian sampling.
  void draw_effects(P* v) const {
    for (const Relationship& k : m_.relationships) {
      for (size_t at = 0; at < k.levels * n_; ++at) {
        const size_t level = at / n_, unknown = k.first * n_ + at;
        v[unknown].add(k.parents ? std::sqrt(k.mendelian[level]) : 1.0, signs(2 * unknown));
        for (size_t side = 0; side < 2 && k.parents; ++side) {
          const i32 parent = k.parents[2 * level + side];
          if (parent >= 0) v[unknown].add(0.5, v[(k.first + parent) * n_ + at % n_]);
        }
      }
    }
  }

  // out += Omega e*, which has the covariance Omega. `root` is scratch space.
  VC_INLINE void add_noise(size_t row, double* root, P* out) const {
    const Size n = n_;
    std::copy_n(&equations_.precisions()[row * n * n], n * n, root);
    lower_root(n, root);
    for (size_t j = 0; j < n; ++j) {
      const P z = signs(2 * (row * n + j) + 1);
      for (size_t i = j; i < n; ++i) out[i].add(root[i * n + j], z);
    }
  }

  // b += W' Omega e*.
  void add_noise_totals(const Context& context, P* b) const {
    const Size n = n_;
    auto noise = scratch<P, 1>(n);
    auto root = scratch<double, 2>(n);
    for (size_t row = 0; row < m_.rows; ++row) {
      std::fill(noise.begin(), noise.end(), P{});
      add_noise(row, root.data(), noise.data());
      each_node(row, b, b, [&](size_t s, size_t node) {
        add_applied<true>(n, value_of(m_.slots[s], row), equations_.loading(s), noise.data(), b + node * n);
      });
      if (row % kRowChunk == 0 && context.poll) context.poll();
    }
    for (size_t at = 0; at < m_.fixed * n; ++at) {
      if (!m_.active[at]) b[at] = P{};
    }
  }

  SampledSolver& solver_;
  const Equations& equations_;
  const MixedModel& m_;
  Size n_;
  u64 offset_;
  size_t first_;
  Buffer<P> errors_, solutions_, spare_;  // the errors are v* less its solution
};

}  // namespace vc::detail
