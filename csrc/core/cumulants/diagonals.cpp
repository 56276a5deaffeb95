#include "core/cumulants/diagonals.hpp"

#include <numeric>

#include "core/cumulants/accumulate.hpp"

namespace vc::detail {
namespace {

constexpr size_t kBlock = 256;

// The diagonal of Z_w' P_z Z_w: for level l, the sum over the levels k of z of n_lk^2 / n_k.
class Diagonal {
 public:
  // A null partition is the residual's. Its diagonal is given once for each cell, whose records share it.
  Diagonal(const Context& context, Layout& layout, const Partition* w, const Partition* z)
      : own_(w ? *w : layout.cells()), z_(z), residual_(!w) {
    if (!w || !z || z->refines(*w) || w->refines(*z)) return;
    const Partition& both = layout.join(context, *w, *z);
    crossed_ = accumulate_each(context, both.levels, w->levels, [&](size_t j, double* sums) {
      sums[w->above(both, j)] += both.size[j] * both.size[j] / z->size[z->above(both, j)];
    });
  }

  void read(size_t at, size_t n, double* out) const {
    if (!crossed_.empty()) {
      std::copy_n(&crossed_[at], n, out);
      return;
    }
    for (size_t i = 0; i < n; ++i) out[i] = residual_ ? 1 : own_.size[at + i];
    if (!z_ || (!residual_ && z_->refines(own_))) return;
    double sizes[kBlock];
    for (size_t i = 0; i < n; ++i) sizes[i] = z_->size[z_->above(own_, at + i)];
    for (size_t i = 0; i < n; ++i) out[i] = out[i] * out[i] / sizes[i];
  }

 private:
  const Partition& own_;
  const Partition* z_;
  bool residual_;
  Buffer<double> crossed_;
};

Buffer<double> products_of(const Context& context, Layout& layout, size_t w, const double* inverse) {
  const size_t m = layout.terms() + 1;
  const auto partition = [&](size_t t) { return t < layout.terms() ? &layout.term(t) : nullptr; };
  std::vector<Diagonal> diagonals;  // of the mean, the terms and the total
  diagonals.emplace_back(context, layout, partition(w), &layout.mean());
  for (size_t z = 0; z < m; ++z) diagonals.emplace_back(context, layout, partition(w), partition(z));
  const std::vector<int> parents = layout.parents();
  const Partition& own = partition(w) ? *partition(w) : layout.cells();
  return accumulate(context, own.levels, m * m, [&](size_t begin, size_t end, double* sums) {
    Buffer<double> of_sums((m + 1) * kBlock), d(m * kBlock), weighted(kBlock);
    for (size_t at = begin; at < end; at += kBlock) {
      const size_t n = std::min(kBlock, end - at);
      for (size_t z = 0; z <= m; ++z) diagonals[z].read(at, n, &of_sums[z * kBlock]);
      std::fill(d.begin(), d.end(), 0.0);
      for (size_t p = 0; p < m; ++p) {
        double* d_p = &d[p * kBlock];
        for (size_t line = 0; line < m; ++line) {
          const double weight = inverse[p * m + line];
          if (weight == 0) continue;
          const double *fine = &of_sums[(line + 1) * kBlock],
                       *coarse = &of_sums[(parents[line] + 1) * kBlock];
          for (size_t i = 0; i < n; ++i) d_p[i] += weight * (fine[i] - coarse[i]);
        }
        for (size_t i = 0; i < n; ++i) weighted[i] = partition(w) ? d_p[i] : d_p[i] * own.size[at + i];
        for (size_t q = 0; q <= p; ++q)
          sums[q * m + p] = sums[p * m + q] +=
              std::transform_reduce(weighted.data(), weighted.data() + n, &d[q * kBlock], 0.0);
      }
    }
  });
}

}  // namespace

std::vector<double> diagonal_products(const Context& context, Layout& layout, const double* inverse) {
  std::vector<double> result;
  for (size_t w = 0; w <= layout.terms(); ++w) {
    const Buffer<double> products = products_of(context, layout, w, inverse);
    result.insert(result.end(), products.begin(), products.end());
  }
  return result;
}

}  // namespace vc::detail
