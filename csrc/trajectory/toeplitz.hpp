// The uncertainty observability matrix O, which maps (x[0], w[0], w[1], ...) to (y[0], ..., y[N-1]):
//
//       | C        G                 |
//   O = | CA       CE     G          |     ny N rows, and nx + nw (N-1) columns, or nx + nw N with G.
//       | CA^2     CAE    CE    G    |
//
// Its product is simulate(), and for a square model its inverse is invert(). Arrays are row-major.
// The routines return what those of simulation.hpp do.
#pragma once

#include "trajectory/simulation.hpp"

namespace unfalsify::trajectory {

// Writes every entry of O. A time-invariant model needs one block column, which is then copied along the diagonals.
Index fill_dense(const System& system, Index samples, double* matrix, Watch& watch);

// O' times each of `count` vectors, by one backward pass each.
//   y: count by samples by ny;  x0: count by nx;  w: count by steps by nw.
Index transposed_product(const System& system, Index samples, Index count, const double* y, double* x0, double* w,
                         Watch& watch);

}  // namespace unfalsify::trajectory
