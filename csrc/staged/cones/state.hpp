// What the interior-point method keeps for one block of rows in one chunk, and what it asks of a cone.
//
// With W the Nesterov-Todd scaling, a Newton step dz moves the slack and the multiplier by
//
//   ds = G dz + r,      dy = target - y - W^-2 ds,      r = offset + G z - s,
//
// and the system for dz has the Hessian G' W^-2 G and the gradient -G'(target - W^-2 r). The target is zero in the
// predictor. Every cone offers:
//
//   degree        its share of the barrier
//   load, unload  convert values of rows to its own coordinates, and multipliers back
//   push          move a vector at least a given distance inside
//   linearise     compute W, and add the Hessian and the predictor's gradient
//   correct       put the corrector's target in dy, and add its gradient
//   follow        compute ds and dy from dz, and how soon they reach the boundary
#pragma once

#include "staged/rows.hpp"

namespace unfalsify::staged {

// The entries of one row lie together, so that each has a constant offset whatever the number of rows.
template <class Real>
struct ConeState {
  using P = Pack<Real>;
  static constexpr int kFields = 7, kExtras = 5;
  static constexpr int size(int rows) { return kFields * rows + kExtras; }

  struct Field {
    P* at;
    UNFALSIFY_INLINE P& operator[](int row) const { return at[kFields * Index(row)]; }
  };

  explicit ConeState(P* at)
      : extra(at), s{at + kExtras}, y{s.at + 1}, r{s.at + 2}, ds{s.at + 3}, dy{s.at + 4}, w{s.at + 5}, aux{s.at + 6} {}

  // The same from a later row on, for a cone without extras.
  ConeState from(int row) const { return ConeState(extra + kFields * Index(row)); }

  P* const extra;
  const Field s, y, r, ds, dy;
  const Field w, aux;  // with `extra`, the scaling, as each cone sees fit
};

// A refinement adds to the corrector, where the others replace it.
enum class Phase { kPredictor, kCorrector, kRefinement };

// Sums and maxima over all cones, for one direction.
template <class Real>
struct StepTotals {
  Pack<Real> primal{0.0}, dual{0.0};  // the reciprocal of the longest step
  Pack<Real> ds_y{0.0}, s_dy{0.0}, ds_dy{0.0};

  UNFALSIFY_INLINE void add(const Pack<Real>& s, const Pack<Real>& y, const Pack<Real>& ds, const Pack<Real>& dy) {
    ds_y += ds * y;
    s_dy += s * dy;
    ds_dy += ds * dy;
  }
};

}  // namespace unfalsify::staged
