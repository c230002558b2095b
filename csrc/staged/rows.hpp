// Products with the sparse rows G of one block, in one chunk.
#pragma once

#include "staged/program.hpp"

namespace unfalsify::staged {

template <class Real>
class Rows {
 public:
  using P = Pack<Real>;

  Rows(const Block& block, Index chunk)
      : count(block.rows),
        first_column(block.first_column),
        mask(block.mask_at(chunk)),
        start_(block.row_start.data()),
        column_(block.column.data()),
        value_(block.values_at(chunk)) {}

  UNFALSIFY_INLINE P dot(int row, const P* z) const {
    P total(0.0);
    for (int e = start_[row]; e < start_[row + 1]; ++e) total += P(value_[e]) * z[column_[e]];
    return total * mask;
  }

  // gradient += factor * (one row)
  UNFALSIFY_INLINE void add_row(int row, P factor, P* gradient) const {
    factor = factor * mask;
    for (int e = start_[row]; e < start_[row + 1]; ++e) gradient[column_[e]] += P(value_[e]) * factor;
  }

  // hessian += weight * (one row) (one row)'
  UNFALSIFY_INLINE void add_square(int row, P weight, P* hessian) const {
    weight = weight * mask;
    for (int e = start_[row]; e < start_[row + 1]; ++e) {
      const P scaled = weight * P(value_[e]);
      P* target = hessian + triangle(0, column_[e]);
      for (int f = start_[row]; f <= e; ++f) target[column_[f]] += scaled * P(value_[f]);
    }
  }

  // hessian += weight * (a b' + b a') for the rows a and b
  UNFALSIFY_INLINE void add_cross(int a, int b, const P& weight, P* hessian) const {
    for (int e = start_[a]; e < start_[a + 1]; ++e) {
      const P scaled = weight * mask * P(value_[e]);
      for (int f = start_[b]; f < start_[b + 1]; ++f) {
        const int i = column_[e], j = column_[f];
        const P term = scaled * P(value_[f]);
        hessian[i < j ? triangle(i, j) : triangle(j, i)] += i == j ? term + term : term;
      }
    }
  }

  const int count, first_column;
  const P mask;

 private:
  const int *start_, *column_;
  const Packed* value_;
};

// How far the values of a block's rows lie inside its cone; negative outside.
template <class Real>
Pack<Real> margin(const Block& block, const Pack<Real>* value) {
  using P = Pack<Real>;
  P least(1e300), squares(0.0);
  switch (block.cone) {
    case Cone::kZero:
      for (int r = 0; r < block.rows; ++r) least = min(least, -abs(value[r]));
      break;
    case Cone::kOrthant:
      for (int r = 0; r < block.rows; ++r) least = min(least, value[r]);
      break;
    case Cone::kIntervals:
      for (int r = 0; r < block.rows; r += 2) least = min(least, value[r] - abs(value[r + 1]));
      break;
    case Cone::kSecondOrder:
      for (int r = 1; r < block.rows; ++r) squares += value[r] * value[r];
      least = value[0] - sqrt(squares);
  }
  return least;
}

}  // namespace unfalsify::staged
