#include <cmath>
#include <utility>

#include "audit/audit.hpp"

namespace unfalsify::audit {
namespace {

constexpr double kLeastPivot = 1e-13;  // of a Gramian with a unit diagonal: less is rounding
constexpr Index kLongestHead = 256;    // samples, whose gaps count
constexpr double kRadius = 30;  // times the noise, which leaves room for the shorter horizon that verify() may take

Table gramian(const window::Problem& problem, const std::vector<double>& weights, Index horizon) {
  const int n = problem.states();
  Table sum(n, n), power = problem.A.copy(0), product;
  for (int r = 0; r < problem.outputs(); ++r)
    for (int i = 0; i < n; ++i)
      if (const double entry = weights[r] * weights[r] * problem.C(r, i); entry != 0)
        for (int j = 0; j < n; ++j) sum(i, j) += entry * problem.C(r, j);
  for (Index h = 1; h < horizon; h *= 2) {
    const double discount = 1 / window::growth(power.data(), n);
    for (double& entry : power.entries) entry *= discount;
    multiply(sum.data(), n, n, power.data(), n, 0.5, product);
    for (double& entry : sum.entries) entry *= 0.5;
    for (int l = 0; l < n; ++l)
      for (int i = 0; i < n; ++i)
        if (const double entry = power(l, i); entry != 0)
          for (int j = 0; j < n; ++j) sum(i, j) += entry * product(l, j);
    multiply(power.data(), n, n, power.data(), n, 1, product);
    std::swap(power, product);
  }
  return sum;
}

// The same sum over the values that were logged. A start that has faded before they begin does not show in them.
Table logged_gramian(const window::Problem& problem, const std::vector<double>& weights, Index horizon) {
  const int n = problem.states(), p = problem.outputs();
  const double discount = 1 / window::growth(problem.A.at(0), n);
  Table sum(n, n), seen = problem.C.copy(0), next;
  for (Index k = 0; k < horizon; ++k, std::swap(seen, next)) {
    for (int r = 0; r < p; ++r)
      for (int i = 0; !std::isnan(problem.y(k, r)) && i < n; ++i)
        if (const double entry = weights[r] * weights[r] * seen(r, i) / double(horizon); entry != 0)
          for (int j = 0; j < n; ++j) sum(i, j) += entry * seen(r, j);
    multiply(seen.data(), p, n, problem.A.at(0), n, discount, next);
  }
  return sum;
}

// Whether an output that is logged at all is missing in one of the first samples.
bool starts_with_gaps(const window::Problem& problem, const std::vector<double>& weights, Index samples) {
  for (int r = 0; r < problem.outputs(); ++r) {
    double total = 0;
    for (Index k = 0; weights[r] > 0 && k < samples; ++k) total += problem.y(k, r);
    if (std::isnan(total)) return true;
  }
  return false;
}

}  // namespace

void Observability::read(const window::Problem& problem) {
  const int n = problem.states(), p = problem.outputs();
  const std::vector<double> earlier = std::exchange(weights, window::noise_sizes(problem));
  signal_to_noise = 1;
  output_sizes.resize(p), exact.resize(p);
  for (int i = 0; i < p; ++i) {
    const double size = window::largest_output(problem, i, 0, problem.samples);
    output_sizes[i] = std::max(size, 0.0), exact[i] = weights[i] == 0;
    weights[i] = size < 0 ? 0 : 1 / window::resolution(weights[i], size);
    signal_to_noise = std::max(signal_to_noise, size * weights[i]);
  }
  const Index head = std::min(problem.samples, kLongestHead);
  const bool had_gaps = std::exchange(gaps, starts_with_gaps(problem, weights, head));
  if (weights == earlier && !gaps && !had_gaps) return;
  weakest = 0, region = {};
  Table factor = gramian(problem, weights, horizon), inverse(n, n);
  units.resize(n);
  for (int j = 0; j < n; ++j) units[j] = factor(j, j) > 0 ? 1 / std::sqrt(factor(j, j)) : 0;

  if (gaps) factor = logged_gramian(problem, weights, head);

  // W = R'R in the upper triangle, and then the inverse of R.
  double squares = 0;
  for (int j = 0; j < n; ++j) {
    if (!(factor(j, j) * units[j] * units[j] > kLeastPivot)) return;
    const double pivot = std::sqrt(factor(j, j));
    for (int c = 0; c < n; ++c) factor(j, c) = c < j ? 0 : factor(j, c) / pivot;
    for (int r = j + 1; r < n; ++r)
      for (int c = r; c < n; ++c) factor(r, c) -= factor(j, r) * factor(j, c);
    for (int i = j; i >= 0; --i) {
      double total = i == j;
      for (int l = i + 1; l <= j; ++l) total -= factor(i, l) * inverse(l, j);
      inverse(i, j) = total / factor(i, i);
      squares += (inverse(i, j) / units[i]) * (inverse(i, j) / units[i]);
    }
  }
  weakest = 1 / std::sqrt(squares);
  region = {std::move(factor), std::move(inverse), std::vector<double>(n, kRadius), {}, {}};
}

}  // namespace unfalsify::audit
