// Small dense LDL' factors that tolerate a singular matrix. Entry (i, j), i > j, of L is at factor[j * size + i], and
// the reciprocal of pivot j is on the diagonal.
#pragma once

#include <algorithm>

#include "common/wide_pack.hpp"

namespace unfalsify {

// Diagonals are raised by this fraction of the terms that were summed into them. That outweighs the rounding errors,
// so that a semidefinite matrix stays so, and unlike a fixed regularisation it does not depend on units.
template <class Real>
inline constexpr double kDiagonalBump = 16 * kRounding<Real>;

inline constexpr double kLeastDivisor = 1e-290;  // its reciprocal can still be summed
inline constexpr int kNoBand = 1 << 30;

// A variable that appears nowhere gets a zero, and so stays put.
template <class Real>
UNFALSIFY_INLINE Real reciprocal_pivot(Real pivot, Real bump) {
  if (!(pivot > bump)) pivot = bump;
  return pivot > Real(kLeastDivisor) ? Real(1.0) / pivot : Real(0.0);
}

// In place, from the lower triangle. `bump` holds the least pivot of each row. Entries `band` or more places from
// the diagonal are zero.
template <class Real>
void factor_ldl(int size, Real* factor, const Real* bump, int band = kNoBand) {
  for (int j = 0; j < size; ++j) {
    Real* column = factor + j * size;
    const Real inverse = reciprocal_pivot(column[j], bump[j]);
    const int end = std::min(size, j + band);
    for (int c = j + 1; c < end; ++c) {
      const Real multiple = column[c] * inverse;
      for (int i = c; i < end; ++i) factor[c * size + i] -= column[i] * multiple;
    }
    for (int i = j + 1; i < end; ++i) column[i] = column[i] * inverse;
    column[j] = inverse;
  }
}

// values <- -(L D L')^-1 values
template <class Real>
UNFALSIFY_INLINE void solve_negated(int size, const Real* factor, Real* values, int band = kNoBand) {
  for (int j = 0; j < size; ++j)
    for (int i = j + 1; i < std::min(size, j + band); ++i) values[i] -= factor[j * size + i] * values[j];
  for (int j = size - 1; j >= 0; --j) {
    Real value = -values[j] * factor[j * size + j];
    for (int i = std::min(size, j + band) - 1; i > j; --i) value -= factor[j * size + i] * values[i];
    values[j] = value;
  }
}

}  // namespace unfalsify
