// Small blocks of a row-major matrix of lanes, which stay in registers while products are added to them.
#pragma once

#include "lanes/vector.hpp"

namespace unfalsify::lanes {

// The first row and column are even.
template <int Rows, int Columns>
struct Tile {
  static constexpr int kRows = Rows, kColumns = Columns;

  Tile(int first_row, int first_column) : row(first_row), column(first_column) {}

  template <class Visit>
  static UNFALSIFY_INLINE void each(Visit&& visit) {
    UNFALSIFY_UNROLL
    for (int i = 0; i < Rows; ++i) {
      UNFALSIFY_UNROLL
      for (int j = 0; j < Columns; ++j) visit(i, j);
    }
  }

  UNFALSIFY_INLINE void clear() {
    each([&](int i, int j) UNFALSIFY_INLINED { at[i][j] = 0.0; });
  }
  UNFALSIFY_INLINE void load(const Lanes* matrix, int stride) {
    each([&](int i, int j) UNFALSIFY_INLINED { at[i][j] = matrix[(row + i) * stride + column + j]; });
  }
  UNFALSIFY_INLINE void store(Lanes* matrix, int stride) const {
    each([&](int i, int j) UNFALSIFY_INLINED { matrix[(row + i) * stride + column + j] = at[i][j]; });
  }

  // These two are for a tile that ends at the diagonal or before it.
  UNFALSIFY_INLINE void scale_diagonal(double factor) {
    if constexpr (Columns >= Rows)
      if (column + Columns == row + Rows)
        at[0][Columns - Rows] = at[0][Columns - Rows] * Lanes(factor),
                        at[Rows - 1][Columns - 1] = at[Rows - 1][Columns - 1] * Lanes(factor);
  }

  // The entries below the diagonal are written last.
  UNFALSIFY_INLINE void store_symmetric(Lanes* matrix, int stride) const {
    each([&](int i, int j) UNFALSIFY_INLINED {
      matrix[(row + i) * stride + column + j] = matrix[(column + j) * stride + row + i] = at[i][j];
    });
  }

  // The sum over l < count of left(l, its row) times right(l, its column).
  template <bool Negated = false, class Left, class Right>
  UNFALSIFY_INLINE void add(int count, Left&& left, Right&& right) {
    for (int l = 0; l < count; ++l) {
      Lanes factors[Rows];
      UNFALSIFY_UNROLL
      for (int i = 0; i < Rows; ++i) factors[i] = left(l, row + i);
      UNFALSIFY_UNROLL
      for (int j = 0; j < Columns; ++j) {
        const Lanes other = right(l, column + j);
        UNFALSIFY_UNROLL
        for (int i = 0; i < Rows; ++i)
          at[i][j] = Negated ? at[i][j] - factors[i] * other : at[i][j] + factors[i] * other;
      }
    }
  }

  template <class Left, class Right>
  UNFALSIFY_INLINE void subtract(int count, Left&& left, Right&& right) {
    add<true>(count, left, right);
  }

  const int row, column;
  Lanes at[Rows][Columns];
};

// visit(tile) along one band of rows.
template <int Rows, int Most = 4, class Visit>
UNFALSIFY_INLINE void each_in_band(int row, int columns, Visit&& visit) {
  int column = 0;
  for (; column + Most <= columns; column += Most) visit(Tile<Rows, Most>(row, column));
  if (columns % Most & 2) visit(Tile<Rows, 2>(row, column));
  if (columns % Most & 1) visit(Tile<Rows, 1>(row, columns - 1));
}

// The band that ends before the row `end` has columns(end) columns.
template <class Columns, class Visit>
UNFALSIFY_INLINE void each_tile(int rows, Columns&& columns, Visit&& visit) {
  for (int row = 0; row + 2 <= rows; row += 2) each_in_band<2>(row, columns(row + 2), visit);
  if (rows & 1) each_in_band<1>(rows - 1, columns(rows), visit);
}

}  // namespace unfalsify::lanes
