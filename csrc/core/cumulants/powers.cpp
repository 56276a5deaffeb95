#include "core/cumulants/powers.hpp"

#include <cmath>
#include <numeric>

namespace vc::detail {
namespace {

// Adds x^2 and x^4, each times its weight.
inline void add_powers(double* sums, double x, double of_square = 1, double of_fourth = 1) {
  const double square = x * x;
  sums[0] += square * of_square;
  sums[1] += square * square * of_fourth;
}

// [level of w]: a level of w that stands for all those linked to it through the levels of z.
std::vector<size_t> connected_sets(const Partition& w, const Partition& z, const Partition& both) {
  std::vector<size_t> parent(w.levels), last(z.levels, w.levels);
  std::iota(parent.begin(), parent.end(), size_t{0});
  const auto root = [&](size_t l) {
    while (parent[l] != l) l = parent[l] = parent[parent[l]];
    return l;
  };
  for (size_t j = 0; j < both.levels; ++j) {
    const size_t l = w.above(both, j), linked = std::exchange(last[z.above(both, j)], l);
    if (linked == w.levels || parent[l] == parent[linked]) continue;
    const size_t one = root(l), other = root(linked);
    parent[std::max(one, other)] = std::min(one, other);
  }
  for (size_t l = 0; l < w.levels; ++l) parent[l] = root(l);
  return parent;
}

}  // namespace

Powers::Powers(const Context& context, Layout& layout, const Partitions& terms, const Partitions& removed)
    : terms_(terms), own_(terms[0] ? *terms[0] : layout.cells()), width_(2 * terms.size()) {
  if (terms.size() > 2) plain_ = sums_within(context, layout, own_);
  for (const Partition* z : removed) {
    if (!own_.refines(*z)) {
      cross(context, layout, *z);
    } else {
      outer_.push_back({z, terms[0] ? sums_within(context, layout, *z) : Buffer<double>()});
    }
  }
}

Buffer<double> Powers::sums_within(const Context& context, Layout& layout, const Partition& z) const {
  Buffer<double> result(z.levels * width_), sums;
  const Partition* summed = nullptr;
  for (size_t s = 0; s < terms_.size(); ++s) {
    if (!terms_[s]) {
      for (size_t k = 0; k < z.levels; ++k) std::fill_n(&result[k * width_ + 2 * s], 2, z.size[k]);
      continue;
    }
    const Partition& both = layout.join(context, *terms_[s], z);
    if (std::exchange(summed, &both) != &both) {
      sums = accumulate_each(
          context, both.levels, 2 * z.levels,
          [&](size_t j, double* to) { add_powers(to + 2 * z.above(both, j), both.size[j]); },
          [&](size_t j, double* to) { return std::array{Stretch{to + 2 * z.above(both, j), 1}}; });
    }
    for (size_t k = 0; k < z.levels; ++k) std::copy_n(&sums[2 * k], 2, &result[k * width_ + 2 * s]);
  }
  return result;
}

inline void Powers::read_plain(size_t level, double* out) const {
  if (!plain_.empty()) {
    std::copy_n(&plain_[level * width_], width_, out);
    return;
  }
  const double n = own_.size[level];
  out[0] = n * n;
  out[1] = out[0] * out[0];
  out[2] = out[3] = n;
}

// [level l][term][inside 2, 4; outside 2, 4]: the powers of the coefficients of the effects inside l, and of
// those outside it, as if each reached it through only one level k: sum_k f_lk^p sum_m n_km^p. A level k that
// lies wholly within l leaves nothing of either.
Buffer<double> Powers::inside_and_outside(const Context& context, Layout& layout, const Partition& z) const {
  const Partition& both = layout.join(context, own_, z);
  const size_t count = terms_.size(), stride = 4 * count;
  const Buffer<double> within = sums_within(context, layout, z);
  // One pass serves the term itself, its interaction with z, and the residual.
  const auto add = [&](size_t j, double* to) {
    const double* sums = &within[z.above(both, j) * width_];
    const double n = both.size[j], f = n / sums[width_ - 1], square = n * n;
    if (f == 1) return;
    to += own_.above(both, j) * stride;
    to[0] += n * (1 - f);  // the level's own coefficient, whose powers are taken below
    for (size_t s = 0; s < count; ++s, to += 4, sums += 2) {
      if (!terms_[s]) {
        add_powers(to, 1 - f, n, n);
        add_powers(to + 2, f, sums[0] - n, sums[1] - n);
      } else if (s == 0 || terms_[s] == &both) {
        if (s > 0) add_powers(to, n * (1 - f));
        add_powers(to + 2, f, sums[0] - square, sums[1] - square * square);
      } else {
        add_powers(to + 2, f, sums[0], sums[1]);  // those inside are taken off below
      }
    }
  };
  Buffer<double> result =
      accumulate_each(context, both.levels, own_.levels * stride, add, [&](size_t j, double* to) {
        return std::array{Stretch{&within[z.above(both, j) * width_], width_},
                          Stretch{to + own_.above(both, j) * stride, stride}};
      });
  for (size_t l = 0; l < own_.levels; ++l)
    add_powers(&result[l * stride], std::exchange(result[l * stride], 0.0));

  for (size_t s = 1; s + 1 < count; ++s) {
    const Partition& term = *terms_[s];
    if (&term == &both) continue;
    const Partition& pieces = layout.join(context, term, z);
    // [level m][its coefficient; the powers of its parts in the outside sums]
    const Buffer<double> parts =
        accumulate_each(context, pieces.levels, 3 * term.levels, [&](size_t j, double* to) {
          const double n = pieces.size[j], f = both.size[both.above(pieces, j)] / z.size[z.above(pieces, j)];
          if (f == 1) return;
          to += 3 * term.above(pieces, j);
          to[0] += n * (1 - f);
          add_powers(to + 1, n * f);
        });
    for (size_t m = 0; m < term.levels; ++m) {
      double* to = &result[own_.above(term, m) * stride + 4 * s];
      add_powers(to, parts[3 * m]);
      to[2] -= parts[3 * m + 1];
      to[3] -= parts[3 * m + 2];
    }
  }
  return result;
}

void Powers::cross(const Context& context, Layout& layout, const Partition& z) {
  const Partition& both = layout.join(context, own_, z);
  const size_t levels = own_.levels, residual = width_ - 2;
  const Buffer<double> sums = inside_and_outside(context, layout, z);

  // Where levels share many k's, the sums outside fall short. The coefficients outside l add up to -z_l'(I -
  // P)z_l, and in proportional data they are spread over its connected set in proportion to the records.
  const std::vector<size_t> set = connected_sets(own_, z, both);
  Buffer<double> of_set(levels * width_, 0.0);
  std::vector<double> plain(width_);
  for (size_t l = 0; l < levels; ++l) {
    read_plain(l, plain.data());
    for (size_t i = 0; i < width_; ++i) of_set[set[l] * width_ + i] += plain[i];
  }
  if (scale_.empty()) scale_ = Buffer<double>(levels * width_, 1.0);
  for (size_t l = 0; l < levels; ++l) {
    read_plain(l, plain.data());
    const double* all = &of_set[set[l] * width_];
    double even[2] = {};
    const double* of_level = &sums[2 * width_ * l];
    add_powers(even, std::sqrt(of_level[0]) / std::max(all[residual] - plain[residual], 1.0));
    for (size_t i = 0; i < width_; ++i) {
      const double* own = of_level + 4 * (i / 2) + i % 2;
      const double outside = std::max(own[2], even[i % 2] * (all[i] - plain[i]));
      scale_[l * width_ + i] *= (own[0] + outside) / plain[i];
    }
  }
}

void Powers::read(size_t level, double* out) const {
  if (!terms_[0]) {
    out[0] = out[1] = 1;
    for (const Outer& outer : outer_) {
      const double f = 1 / outer.factor->size[outer.factor->level(level)], rest = 1 - f;
      out[0] *= rest;
      out[1] *= rest * (rest * rest * rest + f * f * f);
    }
    return;
  }
  double plain[2 * (kMaxTerms + 1)], inverse[2 * (kMaxTerms + 1)];
  read_plain(level, plain);
  for (size_t i = 0; i < width_; ++i) {
    out[i] = scale_.empty() ? plain[i] : plain[i] * scale_[level * width_ + i];
    inverse[i] = 1 / plain[i];
  }
  for (const Outer& outer : outer_) {
    const double* sums = &outer.sums[outer.factor->above(own_, level) * width_];
    const double n = own_.size[level], n_k = sums[width_ - 1], share = 1 / n_k;
    double own[2] = {}, others[2] = {}, most[2] = {};
    add_powers(own, (n_k - n) * share);
    add_powers(others, n * share);
    add_powers(most, n_k - n);  // bounds a difference that one enormous level would lose in rounding
    for (size_t i = 0; i < width_; i += 2)
      for (size_t p = 0; p < 2; ++p)
        out[i + p] *= own[p] + others[p] * std::min(sums[i + p] - plain[i + p], most[p]) * inverse[i + p];
  }
}

}  // namespace vc::detail
