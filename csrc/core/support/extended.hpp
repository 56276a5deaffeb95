// The one extended precision: a number held as the sum of two doubles, which gives about 31 digits on every
// platform (Dekker, 1971). `long double` would give from 16 to 34.
#pragma once

namespace vc::detail {

struct Extended {
  double high, low;  // high is the double nearest to high + low

  Extended() = default;
  constexpr Extended(double value) : high(value), low(0) {}
  constexpr Extended(double nearest, double rest) : high(nearest), low(rest) {}
  explicit operator double() const { return high; }
};

// Each has a relative error of a few times 2^-106. Overflow gives NaN or an infinity.
Extended operator+(Extended x, Extended y);
Extended operator*(Extended x, Extended y);
Extended operator/(Extended x, Extended y);

inline Extended operator-(Extended x) { return {-x.high, -x.low}; }
inline Extended operator-(Extended x, Extended y) { return x + -y; }
inline Extended& operator+=(Extended& x, Extended y) { return x = x + y; }
inline Extended& operator-=(Extended& x, Extended y) { return x = x - y; }
inline Extended& operator*=(Extended& x, Extended y) { return x = x * y; }

}  // namespace vc::detail
