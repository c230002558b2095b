// Products with the sparse rows G of one block, in one chunk.
#pragma once

#include "staged/program.hpp"

namespace unfalsify::staged {

inline constexpr int kAny = -1;

// The usual sets have the same few patterns, which the compiler unrolls when it is told the number of rows, of entries
// in the first row (a cone's head) and of entries in each other row.
template <class Real, int Count = kAny, int Head = kAny, int Tail = kAny>
class Rows {
 public:
  using P = Pack<Real>;
  static constexpr bool kAlongAxes = Head == 1 && Tail == 1;

  Rows(const Block& block, Index chunk)
      : first_column(block.first_column),
        mask(block.mask_at(chunk)),
        count_(block.rows),
        start_(block.row_start.data()),
        column_(block.column.data()),
        value_(block.values_at(chunk)) {}

  int count() const { return Count == kAny ? count_ : Count; }

  // Makes the next cone of `rows` rows the first.
  UNFALSIFY_INLINE void advance(int rows) {
    if constexpr (kFixed)
      column_ += begin(rows), value_ += begin(rows);
    else
      start_ += rows;
  }

  UNFALSIFY_INLINE P dot(int row, const P* z) const {
    if (size(row) == 0) return P(0.0);
    const int first = begin(row);
    P total = P(value_[first]) * z[column_[first]];
    for (int e = first + 1; e < first + size(row); ++e) total += P(value_[e]) * z[column_[e]];
    return total * mask;
  }

  // gradient += factor * (one row)
  UNFALSIFY_INLINE void add_row(int row, P factor, P* gradient) const {
    factor = factor * mask;
    for (int e = 0, first = begin(row); e < size(row); ++e)
      gradient[column_[first + e]] += P(value_[first + e]) * factor;
  }

  // hessian += weight * (one row) (one row)'
  UNFALSIFY_INLINE void add_square(int row, P weight, P* hessian) const {
    weight = weight * mask;
    const int* column = column_ + begin(row);
    const Packed* value = value_ + begin(row);
    for (int e = 0; e < size(row); ++e) {
      const P scaled = weight * P(value[e]);
      P* target = hessian + triangle(0, column[e]);
      for (int f = 0; f <= e; ++f) target[column[f]] += scaled * P(value[f]);
    }
  }

  // hessian += weight * (a b' + b a') for the rows a and b
  UNFALSIFY_INLINE void add_cross(int a, int b, const P& weight, P* hessian) const {
    for (int e = 0; e < size(a); ++e) {
      const P scaled = weight * mask * P(value_[begin(a) + e]);
      for (int f = 0; f < size(b); ++f) {
        const int i = column_[begin(a) + e], j = column_[begin(b) + f];
        const P term = scaled * P(value_[begin(b) + f]);
        hessian[i < j ? triangle(i, j) : triangle(j, i)] += i == j ? term + term : term;
      }
    }
  }

  // The only entry of a row along an axis.
  int column(int row) const { return column_[row]; }
  P value(int row) const { return P(value_[row]) * mask; }

  const int first_column;
  const P mask;

 private:
  static constexpr bool kFixed = Head != kAny && Tail != kAny;

  UNFALSIFY_INLINE int begin(int row) const { return !kFixed ? start_[row] : row == 0 ? 0 : Head + (row - 1) * Tail; }
  UNFALSIFY_INLINE int size(int row) const {
    const int known = Head == Tail || row == 0 ? Head : Tail;
    return known != kAny ? known : start_[row + 1] - start_[row];
  }

  const int count_;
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
