// Method 1 in extended precision, for tables in which counts near 1 stand beside counts near 1e9.
//
// Rojas has two routes to the variance of a linear function L of the sums. His (25) and (26) combine the K
// coefficients, which are of the order of N^2 and here cancel to their last digit. This is the other, (22) to
// (24): form N(w,s|L) = Z_w' Q Z_s for each estimate y'Qy, a row at a time, and only then multiply.
#include "core/henderson1/estimator.hpp"

namespace vc::detail {
namespace {

// The partition of sum z: the mean, a term, or the cells, which stand for the total and for the residual.
const Partition& partition_of(const Layout& layout, size_t z) {
  return z == 0 ? layout.mean() : z > layout.terms() ? layout.cells() : layout.term(z - 1);
}

// The rows of N(w,s|L) for one component w, and the sums of their products.
class Rows {
 public:
  Rows(const Layout& layout, const Estimator& estimator, size_t w)
      : layout_(layout),
        cells_(layout.cells()),
        inverse_(estimator.inverse),
        parents_(layout.parents()),
        m_(parents_.size()),
        w_(w),
        image_(cells_.levels * m_),
        shares_(m_ + 1) {}

  // Adds the row of one level of w to sums[s][p][q], for s >= w and q <= p.
  void add(size_t level, Extended* sums) {
    apply_estimates(level);
    for (size_t s = w_; s + 1 < m_; ++s) {
      const Partition& term = layout_.term(s);
      row_.assign(term.levels * m_, 0.0);
      for (size_t c = 0; c < cells_.levels; ++c)
        for (size_t p = 0; p < m_; ++p) row_[term.level(c) * m_ + p] += image_[c * m_ + p] * cells_.size[c];
      for (size_t l = 0; l < term.levels; ++l) add_products(&row_[l * m_], 1.0, sums + s * m_ * m_);
    }
    // The residual has a column for each record. As a row, a cell's indicator is scaled to length one.
    const Extended scale = w_ + 1 < m_ ? 1.0 : Extended(1.0) / cells_.size[level];
    for (size_t c = 0; c < cells_.levels; ++c)
      add_products(&image_[c * m_], scale * cells_.size[c], sums + (m_ - 1) * m_ * m_);
  }

 private:
  // image_[cell][p]: Q_p times the level's indicator, which is constant within each cell.
  void apply_estimates(size_t level) {
    const Partition& own = partition_of(layout_, w_ + 1);
    for (size_t z = 0; z <= m_; ++z) {
      const Partition& sum = partition_of(layout_, z);
      std::vector<Extended>& share = shares_[z];
      share.assign(sum.levels, 0.0);
      for (size_t c = 0; c < cells_.levels; ++c)
        if (own.level(c) == level) share[sum.level(c)].high += cells_.size[c];  // whole, and so exact
      for (size_t l = 0; l < sum.levels; ++l)
        if (share[l].high != 0) share[l] = share[l] / sum.size[l];
    }
    std::fill(image_.begin(), image_.end(), 0.0);
    for (size_t q = 0; q < m_; ++q) {
      const size_t z = q + 1, v = parents_[q] + 1;
      const Partition &sum = partition_of(layout_, z), &parent = partition_of(layout_, v);
      for (size_t c = 0; c < cells_.levels; ++c) {
        const Extended line = shares_[z][sum.level(c)] - shares_[v][parent.level(c)];
        for (size_t p = 0; line.high != 0 && p < m_; ++p) image_[c * m_ + p] += inverse_[p * m_ + q] * line;
      }
    }
  }

  void add_products(const Extended* x, Extended weight, Extended* sums) const {
    for (size_t p = 0; p < m_; ++p) {
      const Extended weighted = x[p] * weight;
      for (size_t q = 0; q <= p; ++q) sums[p * m_ + q] += weighted * x[q];
    }
  }

  const Layout& layout_;
  const Partition& cells_;
  const std::vector<Extended>& inverse_;
  const std::vector<int> parents_;
  const size_t m_, w_;
  std::vector<Extended> image_, row_;
  std::vector<std::vector<Extended>> shares_;  // [z][level of z]: P_z times the indicator
};

}  // namespace

Estimator precise_estimator(const Context& context, Layout& layout) {
  const std::vector<int> parents = layout.parents();
  const size_t m = parents.size();
  std::vector<Extended> k((m + 1) * m, 0.0), equations(m * m);
  for (size_t z = 0; z <= m; ++z) {
    const Partition& sum = partition_of(layout, z);
    for (size_t w = 0; w + 1 < m; ++w) {  // his (9)
      const Partition& both = layout.join(context, sum, layout.term(w));
      for (size_t l = 0; l < both.levels; ++l)
        k[z * m + w] += Extended(both.size[l]) / sum.size[sum.above(both, l)] * both.size[l];
    }
    k[z * m + m - 1] = z == m ? layout.records() : static_cast<double>(sum.levels);
  }
  for (size_t p = 0; p < m; ++p)
    for (size_t w = 0; w < m; ++w) equations[p * m + w] = k[(p + 1) * m + w] - k[(parents[p] + 1) * m + w];
  return solve_equations(m, equations);
}

std::vector<double> precise_tensor(const Context& context, const Layout& layout, const Estimator& estimator) {
  const size_t m = layout.terms() + 1, cells = layout.cells().levels, cube = m * m * m;
  std::vector<double> tensor(cube * m);
  for (size_t w = 0; w < m; ++w) {
    const size_t levels = partition_of(layout, w + 1).levels, step = ceil_div(1 << 20, cells * m * m);
    std::vector<Extended> parts(ceil_div(levels, step) * cube, 0.0);
    parallel_ranges(context, levels, step, [&](size_t begin, size_t end, size_t chunk) {
      Rows rows(layout, estimator, w);
      for (size_t level = begin; level < end; ++level) rows.add(level, &parts[chunk * cube]);
    });
    for (size_t i = cube; i < parts.size(); ++i) parts[i % cube] += parts[i];
    // What lies within the cells belongs to the residual's sum alone.
    const double within = w + 1 == m ? layout.records() - static_cast<double>(cells) : 0;
    const auto of_within = [&](size_t p) { return estimator.inverse[p * m + m - 1]; };
    for (size_t s = w; s < m; ++s)
      for (size_t p = 0; p < m; ++p)
        for (size_t q = 0; q <= p; ++q) {
          const Extended sum = parts[(s * m + p) * m + q] + of_within(p) * of_within(q) * within;
          for (const size_t pq : {p * m + q, q * m + p})
            tensor[(pq * m + w) * m + s] = tensor[(pq * m + s) * m + w] = 2 * sum.high;
        }
  }
  return tensor;
}

double precise_operations(const Layout& layout) {
  const size_t m = layout.terms() + 1;
  double rows = 0;
  for (size_t w = 0; w < m; ++w) rows += static_cast<double>(partition_of(layout, w + 1).levels);
  return rows * static_cast<double>(layout.cells().levels * 4 * m * m);
}

}  // namespace vc::detail
