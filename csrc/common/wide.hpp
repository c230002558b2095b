// A number of about 32 digits, held as the unevaluated sum of two doubles (Dekker's double-double arithmetic).
#pragma once

#include <cmath>

namespace unfalsify {

struct Wide {
  double high = 0, low = 0;

  Wide() = default;
  Wide(double value) : high(value) {}
  Wide(double high_part, double low_part) : high(high_part), low(low_part) {}
  explicit operator double() const { return high; }
};

namespace detail {

// Both return a + b without rounding error. The first needs |a| >= |b|.
inline Wide ordered_sum(double a, double b) {
  const double sum = a + b;
  return {sum, b - (sum - a)};
}

inline Wide exact_sum(double a, double b) {
  const double sum = a + b, share = sum - a;
  return {sum, (a - (sum - share)) + (b - share)};
}

}  // namespace detail

inline Wide operator-(Wide a) { return {-a.high, -a.low}; }

inline Wide operator+(Wide a, Wide b) {
  const Wide sum = detail::exact_sum(a.high, b.high);
  return detail::ordered_sum(sum.high, sum.low + (a.low + b.low));
}

inline Wide operator-(Wide a, Wide b) { return a + -b; }

inline Wide operator*(Wide a, Wide b) {
  const double product = a.high * b.high;
  return detail::ordered_sum(product, std::fma(a.high, b.high, -product) + (a.high * b.low + a.low * b.high));
}

inline Wide operator/(Wide a, Wide b) {
  const double first = a.high / b.high;
  return detail::ordered_sum(first, (a - b * first).high / b.high);
}

inline Wide& operator+=(Wide& a, Wide b) { return a = a + b; }
inline Wide& operator-=(Wide& a, Wide b) { return a = a - b; }
inline bool operator<(Wide a, Wide b) { return a.high < b.high || (a.high == b.high && a.low < b.low); }
inline bool operator>(Wide a, Wide b) { return b < a; }

inline Wide sqrt(Wide a) {
  const double root = std::sqrt(a.high);
  return root > 0 ? detail::ordered_sum(root, (a - Wide(root) * root).high / (2 * root)) : Wide(root);
}

// The relative rounding error of one operation.
template <class Real>
inline constexpr double kRounding = 1.1e-16;
template <>
inline constexpr double kRounding<Wide> = 1e-31;

}  // namespace unfalsify
