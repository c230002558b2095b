// Sums of scaled vectors that stay in registers. A vector is some consecutive packs, and a strip is a few of them.
#pragma once

#include <vector>

#include "common/pack.hpp"

namespace unfalsify::staged {

template <int Count>
using Known = std::integral_constant<int, Count>;

// visit(Known<packs>, first pack) for strips of at most `Most` packs that cover `height`.
template <int Most, class Visit>
UNFALSIFY_INLINE void each_strip(int height, Visit&& visit) {
  int first = 0;
  for (; first + Most <= height; first += Most) visit(Known<Most>(), first);
  if constexpr (Most > 3)
    if (height - first == 3) visit(Known<3>(), first);
  if constexpr (Most > 2)
    if (height - first == 2) visit(Known<2>(), first);
  if constexpr (Most > 1)
    if (height - first == 1) visit(Known<1>(), first);
}

// For each pack of a matrix's rows, the rows in which it is not zero.
class Sparsity {
 public:
  // A matrix that `varies` counts as full.
  void read(const Packed* rows, int count, int height, bool varies) {
    starts_.assign(1, 0), rows_.clear();
    for (int r = 0; r < height; ++r) {
      for (int i = 0; i < count; ++i)
        if (varies || largest(abs(rows[i * height + r])) != 0) rows_.push_back(i);
      starts_.push_back(int(rows_.size()));
    }
    sparse_ = 2 * int(rows_.size()) < count * height;
  }

  bool sparse() const { return sparse_; }
  const int* begin(int pack) const { return rows_.data() + starts_[pack]; }
  const int* end(int pack) const { return rows_.data() + starts_[pack + 1]; }

 private:
  std::vector<int> starts_, rows_;
  bool sparse_ = false;
};

// One strip of four vectors.
template <class P, int Height>
struct Tile {
  P at[kLanes][Height];

  // Vector i gains entry i of `factors` times `strip`.
  template <class Factors>
  UNFALSIFY_INLINE void add(const Factors* factors, const P* strip) {
    for (int i = 0; i < kLanes; ++i) {
      const P factor(entry(factors, i));
      for (int r = 0; r < Height; ++r) at[i][r] += strip[r] * factor;
    }
  }
};

// total += sum_j factors[first + j] * (strip j), for strips `stride` apart. Two sums halve the chain of additions.
template <int Height, class P, class Strips>
UNFALSIFY_INLINE void add_combination(const Strips* strips, int stride, const P* factors, int first, int count,
                                      P (&total)[Height]) {
  if (count == 0) return;
  P other[Height];
  const P last(entry(factors, first + count - 1));
  for (int r = 0; r < Height; ++r) other[r] = P(strips[(count - 1) * stride + r]) * last;
  int j = 0;
  for (; j + 2 < count; j += 2, strips += 2 * stride) {
    const P even(entry(factors, first + j)), odd(entry(factors, first + j + 1));
    for (int r = 0; r < Height; ++r) total[r] += P(strips[r]) * even, other[r] += P(strips[stride + r]) * odd;
  }
  if (j + 1 < count)
    for (int r = 0; r < Height; ++r) total[r] += P(strips[r]) * P(entry(factors, first + j));
  for (int r = 0; r < Height; ++r) total[r] += other[r];
}

}  // namespace unfalsify::staged
