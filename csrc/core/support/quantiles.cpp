// With a = q/2 and b = r/2, x = aF / (aF + b) is beta(a, b). Everything is written in z = log F, whose
// density is log-concave, and so that nothing cancels however many degrees of freedom there are.
#include "core/support/quantiles.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

namespace vc::detail {
namespace {

constexpr double kLogRootTwoPi = 0.91893853320467274;
constexpr double kAsGoodAsInfinite = 1e20;

// log gamma(a), less Stirling's formula. std::lgamma would write to a global.
double stirling_error(double a) {
  if (a < 20) return std::log(std::tgamma(a)) - (a - 0.5) * std::log(a) + a - kLogRootTwoPi;
  const double t = 1 / (a * a);
  return (1.0 / 12 - t * (1.0 / 360 - t * (1.0 / 1260 - t / 1680))) / a;
}

// x^a y^b / B(a, b) over the incomplete beta function I_x(a, b), where y = 1 - x and lambda = a y - b x >= 0.
// It is the continued fraction of DiDonato and Morris's BFRAC, evaluated by Lentz's method.
double beta_fraction(double a, double b, double x, double y, double lambda) {
  double value = a * (lambda + 1) / (a + 1), c = value, d = 0;
  for (double n = 1; n < 1e6; ++n) {
    const double share = x / (a + 2 * n - 1), common = n * (b - n) * share;
    const double numerator = (a + n - 1) * (a + b + n - 1) * common * share;
    const double denominator = n + common + (a + n) * (lambda + 1 + n * (1 + y)) / (a + 2 * n + 1);
    d = 1 / (denominator + numerator * d);
    c = denominator + numerator / c;
    value *= c * d;
    if (!(std::abs(c * d - 1) > 1e-14)) break;
  }
  return value;
}

// The z beyond which the probability is alpha <= 1/2: above it if side is 1, and below if -1. Here a <= b.
double log_quantile(double a, double b, double alpha, double side) {
  const double w = a / (a + b), h = w * b, spread = 1 / std::sqrt(h), log_alpha = std::log(alpha);
  const double log_peak =
      std::log(h) / 2 - kLogRootTwoPi + stirling_error(a + b) - stirling_error(a) - stirling_error(b);

  // The start is a rough normal quantile, with Cornish and Fisher's term for skewness.
  const double t = std::sqrt(-2 * log_alpha), normal = t - (2.31 + 0.27 * t) / (1 + t * (0.99 + 0.045 * t));
  const double skew = (normal * normal + 2) / 6 * (1 / a - 1 / b);
  double z = side * normal * spread - std::min(skew, (normal + 1) * spread / 3);

  // Halley's method on the logarithm of the tail.
  for (int round = 0; round < 500; ++round) {
    const double excess = std::expm1(z), scale = 1 + w * excess;
    const double x = w * std::exp(z) / scale, y = b / (a + b) / scale;
    const double lambda = -h * excess / scale;  // also the slope of the log density
    const double log_density = log_peak + a * z - (a + b) * std::log1p(w * excess);
    const double fraction = z < 0 ? beta_fraction(a, b, x, y, lambda) : beta_fraction(b, a, y, x, -lambda);
    const double log_outer = log_density - std::log(fraction);  // of the tail that leads away from zero
    const double log_tail = (z < 0) == (side < 0) ? log_outer : std::log1p(-std::exp(log_outer));
    const double slope = -side * std::exp(log_density - log_tail), newton = (log_alpha - log_tail) / slope;
    const double step = newton / std::clamp(1 + newton * (lambda - slope) / 2, 0.5, 2.0);
    z += std::clamp(step, -2 * spread, 2 * spread);
    if (!(std::abs(step) > 1e-5 * spread)) break;  // the next would be about the cube of this
  }
  return z;
}

}  // namespace

double f_upper(double q, double r, double alpha) {
  if (!(q > 0 && r > 0 && alpha > 0 && alpha < 1)) return std::numeric_limits<double>::quiet_NaN();
  if (std::min(q, r) >= kAsGoodAsInfinite) return 1;
  const double a = std::min(q, r) / 2, b = std::min(std::max(q, r), 1e10 * kAsGoodAsInfinite) / 2;
  const double order = q <= r ? 1 : -1;  // exchanging q and r inverts F
  const double side = alpha <= 0.5 ? order : -order;
  return std::exp(order * log_quantile(a, b, std::min(alpha, 1 - alpha), side));
}

}  // namespace vc::detail
