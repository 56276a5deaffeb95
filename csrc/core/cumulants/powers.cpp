#include "core/cumulants/powers.hpp"

#include <numeric>

#include "core/cumulants/accumulate.hpp"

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
    if (linked == w.levels) continue;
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
  Buffer<double> result(z.levels * width_);
  for (size_t s = 0; s < terms_.size(); ++s) {
    if (!terms_[s]) {
      for (size_t k = 0; k < z.levels; ++k) std::fill_n(&result[k * width_ + 2 * s], 2, z.size[k]);
      continue;
    }
    const Partition& both = layout.join(context, *terms_[s], z);
    const Buffer<double> sums =
        accumulate_each(context, both.levels, 2 * z.levels,
                        [&](size_t j, double* to) { add_powers(to + 2 * z.above(both, j), both.size[j]); });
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

void Powers::cross(const Context& context, Layout& layout, const Partition& z) {
  const Partition& both = layout.join(context, own_, z);
  const size_t levels = own_.levels, residual = width_ - 2;
  // The effects outside level l, as if each reached it through only one level k: sum_k f_lk^p sum_m n_km^p.
  // Those inside are taken off below. A level k that lies wholly within l has nothing outside.
  const Buffer<double> within = sums_within(context, layout, z);
  const Buffer<double> reached =
      accumulate_each(context, both.levels, levels * width_, [&](size_t j, double* to) {
        const size_t k = z.above(both, j);
        const double* sums = &within[k * width_];
        const double f = both.size[j] / sums[residual];
        if (f == 1) return;
        to += own_.above(both, j) * width_;
        for (size_t i = 0; i < width_; i += 2) add_powers(to + i, f, sums[i], sums[i + 1]);
      });

  // [term][level][4]: the powers of the coefficients inside l, and what they added to `reached`.
  std::vector<Buffer<double>> inside;
  std::vector<double> kept;  // [level]: z_l'(I - P)z_l
  for (const Partition* term : terms_) {
    const Partition& pieces = term ? layout.join(context, *term, z) : both;
    const auto share = [&](size_t j) {
      return both.size[both.above(pieces, j)] / z.size[z.above(pieces, j)];
    };
    inside.push_back(accumulate_each(context, pieces.levels, 4 * levels, [&](size_t j, double* to) {
      const double n = pieces.size[j], f = share(j);
      if (f == 1) return;
      to += 4 * own_.above(pieces, j);
      if (!term) {
        add_powers(to, 1 - f, n, n);
        add_powers(to + 2, f, n, n);
      } else {
        if (term == &pieces) add_powers(to, n * (1 - f));
        add_powers(to + 2, n * f);
      }
    }));
    if (!term || (term == &pieces && term != &own_)) continue;
    const Buffer<double> coefficients = accumulate_each(
        context, pieces.levels, term->levels,
        [&](size_t j, double* to) { to[term->above(pieces, j)] += pieces.size[j] * (1 - share(j)); });
    if (term == &own_) kept.assign(coefficients.begin(), coefficients.end());
    for (size_t m = 0; m < term->levels; ++m)
      add_powers(&inside.back()[4 * own_.above(*term, m)], coefficients[m]);
  }

  // Where levels share many k's, that falls short. The coefficients outside l add up to -z_l'(I - P)z_l, and
  // in proportional data they are spread over its connected set in proportion to the records.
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
    add_powers(even, kept[l] / std::max(all[residual] - plain[residual], 1.0));
    for (size_t i = 0; i < width_; ++i) {
      const double* own = &inside[i / 2][4 * l + i % 2];
      const double outside = std::max(reached[l * width_ + i] - own[2], even[i % 2] * (all[i] - plain[i]));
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
  double plain[2 * (kMaxTerms + 1)];
  read_plain(level, plain);
  for (size_t i = 0; i < width_; ++i)
    out[i] = scale_.empty() ? plain[i] : plain[i] * scale_[level * width_ + i];
  for (const Outer& outer : outer_) {
    const double* sums = &outer.sums[outer.factor->above(own_, level) * width_];
    const double n = own_.size[level], n_k = sums[width_ - 1];
    double own[2] = {}, others[2] = {}, most[2] = {};
    add_powers(own, (n_k - n) / n_k);
    add_powers(others, n / n_k);
    add_powers(most, n_k - n);  // bounds a difference that one enormous level would lose in rounding
    for (size_t i = 0; i < width_; i += 2)
      for (size_t p = 0; p < 2; ++p)
        out[i + p] *= own[p] + others[p] * std::min(sums[i + p] - plain[i + p], most[p]) / plain[i + p];
  }
}

}  // namespace vc::detail
