// Every product that an error term depends on is exact, so it does not matter whether the compiler fuses it
// with a sum, or whether the platform's fma is right.
#include "core/support/extended.hpp"

#include <cstdint>
#include <cstring>

namespace vc::detail {
namespace {

Extended exact_sum(double x, double y) {
  const double sum = x + y, of_y = sum - x;
  return {sum, (x - (sum - of_y)) + (y - of_y)};
}

// The same, where x is zero or the larger in size.
Extended ordered_sum(double x, double y) {
  const double sum = x + y;
  return {sum, y - (sum - x)};
}

// x rounded to 26 bits, which leaves no more than 26 in the rest.
double upper_half(double x) {
  std::uint64_t bits;
  std::memcpy(&bits, &x, sizeof x);
  bits = (bits + (std::uint64_t{1} << 26)) >> 27 << 27;
  std::memcpy(&x, &bits, sizeof x);
  return x;
}

Extended exact_product(double x, double y) {
  const double x1 = upper_half(x), x2 = x - x1, y1 = upper_half(y), y2 = y - y1;
  const Extended most = ordered_sum(x1 * y1, x1 * y2 + x2 * y1);
  return ordered_sum(most.high, most.low + x2 * y2);
}

}  // namespace

Extended operator+(Extended x, Extended y) {
  const Extended highs = exact_sum(x.high, y.high), lows = exact_sum(x.low, y.low);
  const Extended most = ordered_sum(highs.high, highs.low + lows.high);
  return ordered_sum(most.high, most.low + lows.low);
}

Extended operator*(Extended x, Extended y) {
  const Extended most = exact_product(x.high, y.high);
  return ordered_sum(most.high, most.low + (x.high * y.low + x.low * y.high));
}

Extended operator/(Extended x, Extended y) {
  const double first = x.high / y.high;
  return ordered_sum(first, (x - y * first).high / y.high);
}

}  // namespace vc::detail
