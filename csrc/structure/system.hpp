// A linear model without its known terms, as plain pointers:
//
//   x[k+1] = A x[k] + E w[k],    y[k] = C x[k] + G w[k]
#pragma once

#include "common/numbers.hpp"

namespace unfalsify::structure {

// A row-major matrix for each sample. A stride of zero is constant in time, and a null pointer is zero.
struct Part {
  const double* data = nullptr;
  Index stride = 0;

  const double* at(Index k) const { return data + k * stride; }
};

// Over N samples, A and E are read at 0 .. N-2, and C and G at 0 .. N-1.
struct System {
  Index nx = 0, nw = 0, ny = 0;
  Part A, E, C, G;

  bool varies() const { return A.stride || E.stride || C.stride || G.stride; }
  // The number of rows of w.
  Index steps(Index samples) const { return G.data ? samples : samples - 1; }
};

}  // namespace unfalsify::structure
