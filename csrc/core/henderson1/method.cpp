#include "core/henderson1/method.hpp"

#include <cmath>
#include <limits>
#include <numeric>

#include "core/henderson1/estimator.hpp"

namespace vc::detail {
namespace {

// Relative errors in a variance, and the most operations in extended precision that mending each may take.
constexpr double kDoubtful = 1e-11, kOperationsIfDoubtful = 4e7;
constexpr double kSpoilt = 1e-5, kOperationsIfSpoilt = 1e9;

// The estimates whose variances, at equal components, rounding in the K's may move by more than `tolerance`.
std::vector<int> losing(const Method1& method, double tolerance) {
  const size_t m = method.components;
  const auto total = [m](const std::vector<double>& array, size_t entry) {
    return std::accumulate(&array[entry * m * m], &array[entry * m * m] + m * m, 0.0);
  };
  std::vector<double> deviations(m);  // of each U but the mean's
  for (size_t q = 0; q < m; ++q) deviations[q] = std::sqrt(total(method.sums_covariance, (q + 1) * (m + 2)));
  std::vector<int> result;
  // A residual that is estimated from its own sum alone has the variance 2 s^2 / df, in whole numbers.
  const auto last = method.inverse.end() - m;
  const bool exact_residual = std::all_of(last, last + m - 1, [](double weight) { return weight == 0; });
  for (size_t p = 0; p < m - exact_residual; ++p) {
    double uncancelled = 0;
    for (size_t q = 0; q < m; ++q) uncancelled += std::abs(method.inverse[p * m + q]) * deviations[q];
    const double error = std::numeric_limits<double>::epsilon() * uncancelled * uncancelled;
    if (error > tolerance * total(method.tensor, p * (m + 1))) result.push_back(static_cast<int>(p));
  }
  return result;
}

}  // namespace

Method1::Method1(const Context& context, Layout& layout, const Effort& effort)
    : components(layout.terms() + 1),
      parents(layout.parents()),
      k(coefficients(context, layout, effort)),
      sums_covariance(k.covariance()) {
  Estimator solved = estimator(parents, k.expectation);
  confounded = solved.confounded;
  if (!confounded.empty()) return;
  inverse = solved.rounded();
  tensor = covariance_tensor(parents, inverse, sums_covariance);
  if (losing(*this, kDoubtful).empty()) return;

  spoilt = losing(*this, kSpoilt);
  if (precise_operations(layout) > (spoilt.empty() ? kOperationsIfDoubtful : kOperationsIfSpoilt)) return;
  spoilt.clear();
  solved = precise_estimator(context, layout);
  confounded = solved.confounded;
  inverse = solved.rounded();
  tensor = confounded.empty() ? precise_tensor(context, layout, solved) : std::vector<double>();
}

void Method1::covariance(const double* s, double* out) const {
  const size_t m = components;
  for (size_t p = 0; p < m; ++p)
    for (size_t q = p; q < m; ++q) {
      const double* coefficient = &tensor[(p * m + q) * m * m];
      double total = 0;
      for (size_t w = 0; w < m; ++w)
        for (size_t v = 0; v < m; ++v) total += coefficient[w * m + v] * s[w] * s[v];
      out[p * m + q] = out[q * m + p] = total;
    }
  for (const size_t p : spoilt)
    for (size_t q = 0; q < m; ++q) out[p * m + q] = out[q * m + p] = std::numeric_limits<double>::quiet_NaN();
}

std::vector<double> Method1::noise() const {
  const size_t m = components, n = m + 1;
  std::vector<size_t> place(k.errors.size());
  size_t randomised = 0;
  for (size_t i = 0; i < place.size(); ++i) place[i] = k.errors[i] > 0 ? randomised++ : 0;
  if (randomised == 0 || inverse.empty()) return {};

  std::vector<double> b(m * n), result(randomised * m * m * m);  // b[p][z] is Rojas's B, the weight of U_z
  for (size_t p = 0; p < m; ++p)
    for (size_t q = 0; q < m; ++q) {
      b[p * n + q + 1] += inverse[p * m + q];
      b[p * n + parents[q] + 1] -= inverse[p * m + q];
    }
  for (size_t at = 0; at < k.trace_of.size(); ++at) {
    const size_t i = k.trace_of[at], ws = at % (m * m), z = at / (m * m) / n, v = at / (m * m) % n;
    for (size_t p = 0; k.errors[i] > 0 && p < m; ++p)
      result[(place[i] * m + p) * m * m + ws] += 2 * k.errors[i] * b[p * n + z] * b[p * n + v];
  }
  return result;
}

std::vector<double> inverse_only(const Context& context, Layout& layout) {
  return estimator(layout.parents(), expectation_coefficients(context, layout)).rounded();
}

std::vector<double> estimates(const Context& context, const Layout& layout, const double* inverse,
                              const double* means, const double* within, size_t variables) {
  const size_t m = layout.terms() + 1, size = variables * variables;
  std::vector<double> sums = sums_of_products(context, layout, means, variables), result(m * size);
  for (size_t i = 0; i < size; ++i) sums[(m - 1) * size + i] += within[i];
  for (size_t p = 0; p < m; ++p)
    for (size_t q = 0; q < m; ++q)
      for (size_t i = 0; i < size; ++i) result[p * size + i] += inverse[p * m + q] * sums[q * size + i];
  return result;
}

}  // namespace vc::detail
