// Solves the moment equations, and carries the covariance of the sums of squares through the solution.
#include "core/henderson1/estimator.hpp"

#include <cmath>
#include <limits>

namespace vc::detail {
namespace {

constexpr double kEpsilon = std::numeric_limits<double>::epsilon();
constexpr double kSmallestPivot = 1e-10;  // after rows and columns are scaled to a largest entry of one

// Gauss-Jordan elimination with full pivoting. Gives the inverse or, failing that, the confounded columns.
Estimator invert(size_t m, const std::vector<Extended>& equations) {
  Estimator result;
  std::vector<Extended> a(2 * m * m, 0.0);
  std::vector<double> column_scale(m);
  const auto at = [&](size_t i, size_t j) -> Extended& { return a[i * 2 * m + j]; };
  const auto size = [&](size_t i, size_t j) { return std::abs(at(i, j).high); };
  for (size_t i = 0; i < m; ++i) {
    double largest = 0;
    for (size_t j = 0; j < m; ++j) largest = std::max(largest, std::abs(equations[i * m + j].high));
    at(i, m + i) = largest > 0 ? 1 / largest : 1;
    for (size_t j = 0; j < m; ++j) at(i, j) = equations[i * m + j] * at(i, m + i);
  }
  for (size_t j = 0; j < m; ++j) {
    double largest = 0;
    for (size_t i = 0; i < m; ++i) largest = std::max(largest, size(i, j));
    column_scale[j] = largest > 0 ? 1 / largest : 1;
    for (size_t i = 0; i < m; ++i) at(i, j) *= column_scale[j];
  }

  std::vector<size_t> pivot_row(m, m);  // [column]; m until it has one
  std::vector<char> row_used(m);
  for (size_t step = 0; step < m; ++step) {
    size_t row = m, column = m;
    double best = kSmallestPivot;
    for (size_t i = 0; i < m; ++i)
      for (size_t j = 0; j < m; ++j)
        if (!row_used[i] && pivot_row[j] == m && size(i, j) > best) best = size(row = i, column = j);
    if (row == m) {
      // A column without a pivot is a combination of those in whose pivot rows it has entries.
      const size_t free = std::find(pivot_row.begin(), pivot_row.end(), m) - pivot_row.begin();
      for (size_t j = 0; j < m; ++j)
        if (j == free || (pivot_row[j] < m && size(pivot_row[j], free) > 1e-7))
          result.confounded.push_back(static_cast<int>(j));
      return result;
    }
    row_used[pivot_row[column] = row] = true;
    const Extended pivot = at(row, column);
    for (size_t j = 0; j < 2 * m; ++j) {
      if (size(row, j) == 0 || j == column) continue;
      at(row, j) = at(row, j) / pivot;
      for (size_t i = 0; i < m; ++i)
        if (i != row) at(i, j) -= at(i, column) * at(row, j);
    }
    for (size_t i = 0; i < m; ++i) at(i, column) = i == row ? 1.0 : 0.0;
  }
  for (size_t p = 0; p < m; ++p)
    for (size_t q = 0; q < m; ++q) result.inverse.push_back(column_scale[p] * at(pivot_row[p], m + q));
  return result;
}

// Entry (p, q) of an inverse is zero unless non-zero entries of the matrix lead from p to q.
void restore_zeros(size_t m, const std::vector<Extended>& equations, std::vector<Extended>& inverse) {
  std::vector<char> linked(m * m);
  for (size_t i = 0; i < m * m; ++i) linked[i] = equations[i].high != 0 || i % (m + 1) == 0;
  for (size_t k = 0; k < m; ++k)
    for (size_t p = 0; p < m; ++p)
      for (size_t q = 0; linked[p * m + k] && q < m; ++q)
        if (linked[k * m + q]) linked[p * m + q] = true;
  for (size_t i = 0; i < m * m; ++i)
    if (!linked[i]) inverse[i] = 0.0;
}

// b c b' for square matrices.
void sandwich(size_t m, const std::vector<double>& b, std::vector<double>& c, std::vector<double>& work) {
  for (size_t p = 0; p < m; ++p) {
    std::fill_n(&work[p * m], m, 0.0);
    for (size_t i = 0; i < m; ++i)
      for (size_t j = 0; j < m; ++j) work[p * m + j] += b[p * m + i] * c[i * m + j];
  }
  for (size_t p = 0; p < m; ++p) {
    for (size_t q = 0; q <= p; ++q) {
      double sum = 0;
      for (size_t j = 0; j < m; ++j) sum += work[p * m + j] * b[q * m + j];
      c[p * m + q] = c[q * m + p] = sum;
    }
  }
}

}  // namespace

Estimator solve_equations(size_t m, const std::vector<Extended>& equations) {
  Estimator result = invert(m, equations);
  if (result.confounded.empty()) restore_zeros(m, equations, result.inverse);
  return result;
}

Estimator estimator(const std::vector<int>& parents, const std::vector<double>& expectation) {
  const size_t m = parents.size();
  std::vector<Extended> equations;
  for (size_t p = 0; p < m; ++p) {
    for (size_t w = 0; w < m; ++w) {
      const double own = expectation[(p + 1) * m + w],
                   difference = own - expectation[(parents[p] + 1) * m + w];
      // Orthogonal terms give equal sums by different routes. The residual's are whole numbers, and exact.
      const bool rounding = w + 1 < m && std::abs(difference) <= 16 * kEpsilon * own;
      equations.push_back(rounding ? 0 : difference);
    }
  }
  return solve_equations(m, equations);
}

std::vector<double> covariance_tensor(const std::vector<int>& parents, const std::vector<double>& inverse,
                                      const std::vector<double>& sums_covariance) {
  const size_t m = parents.size();
  std::vector<double> tensor(m * m * m * m), value(m * m), scale(m * m), work(m * m), magnitude = inverse;
  for (double& entry : magnitude) entry = std::abs(entry);
  for (size_t w = 0; w < m; ++w) {
    for (size_t s = 0; s <= w; ++s) {
      const auto k = [&](size_t z, size_t v) { return sums_covariance[((z * (m + 1) + v) * m + w) * m + s]; };
      for (size_t p = 0; p < m; ++p) {
        for (size_t q = 0; q < m; ++q) {
          const size_t z = parents[p] + 1, v = parents[q] + 1;
          // In this order, equal traces on either side leave exactly zero.
          const double contrast = (k(p + 1, q + 1) - k(z, q + 1)) - (k(p + 1, v) - k(z, v));
          value[p * m + q] = contrast;
          scale[p * m + q] =
              contrast == 0 ? 0 : std::max({k(p + 1, q + 1), k(z, q + 1), k(p + 1, v), k(z, v)});
        }
      }
      sandwich(m, inverse, value, work);
      sandwich(m, magnitude, scale, work);
      // What is smaller than its own rounding error is a zero that balance, not nesting, has caused. Left
      // in, a large component would turn it into a large error.
      for (size_t pq = 0; pq < m * m; ++pq)
        tensor[(pq * m + w) * m + s] = tensor[(pq * m + s) * m + w] =
            std::abs(value[pq]) <= 16 * kEpsilon * scale[pq] ? 0 : value[pq];
    }
  }
  return tensor;
}

}  // namespace vc::detail
