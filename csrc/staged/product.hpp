// The product of two matrices that are stored column by column in packs, in tiles that stay in registers.
#pragma once

#include "common/pack.hpp"

namespace unfalsify::staged {

template <int Height, int Width, class Left, class Right, class P>
UNFALSIFY_INLINE void add_tile(const Left* left, int left_stride, const Right* right, int right_stride, int inner,
                               P* result, int result_stride) {
  P total[Width][Height];
  for (int j = 0; j < Width; ++j)
    for (int r = 0; r < Height; ++r) total[j][r] = result[j * result_stride + r];
  for (int i = 0; i < inner; ++i, left += left_stride) {
    for (int j = 0; j < Width; ++j) {
      const P factor(entry(right + j * right_stride, i));
      for (int r = 0; r < Height; ++r) total[j][r] += P(left[r]) * factor;
    }
  }
  for (int j = 0; j < Width; ++j)
    for (int r = 0; r < Height; ++r) result[j * result_stride + r] = total[j][r];
}

// result += left * right, where left has `inner` columns of `height` packs, and right has `width` columns.
// A stride is the number of packs from one column to the next.
template <class Left, class Right, class P>
void add_matrix_product(const Left* left, int left_stride, int height, const Right* right, int right_stride, int inner,
                        int width, P* result, int result_stride) {
  const auto strip = [&](auto columns, int j) {
    const auto tile = [&](auto rows, int r) {
      add_tile<decltype(rows)::value, decltype(columns)::value>(left + r, left_stride, right + j * right_stride,
                                                                right_stride, inner, result + j * result_stride + r,
                                                                result_stride);
    };
    int r = 0;
    for (; r + 3 <= height; r += 3) tile(std::integral_constant<int, 3>(), r);
    if (height - r == 2) tile(std::integral_constant<int, 2>(), r);
    if (height - r == 1) tile(std::integral_constant<int, 1>(), r);
  };
  int j = 0;
  for (; j + 4 <= width; j += 4) strip(std::integral_constant<int, 4>(), j);
  for (; j < width; ++j) strip(std::integral_constant<int, 1>(), j);
}

}  // namespace unfalsify::staged
