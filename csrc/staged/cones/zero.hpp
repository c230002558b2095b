// Equalities, by the method of multipliers: W^-2 is a large `stiffness`, the slack stays zero, and the target is y.
// This needs no rank decision, so rows may be dependent or out of the controls' reach.
#pragma once

#include "staged/cones/state.hpp"

namespace unfalsify::staged {

template <class Real>
struct ZeroCone {
  using P = Pack<Real>;
  using State = ConeState<Real>;
  static constexpr bool kHasSlack = false;

  P stiffness;

  static int degree(int) { return 0; }
  template <class Values>
  static void load(Values, int, double) {}
  static void unload(P*, int) {}
  template <class Values>
  static void push(Values, int, const P&) {}

  void linearise(const Rows<Real>& rows, const State& c, P* hessian, P* gradient, P*, int) const {
    for (int i = 0; i < rows.count(); ++i) rows.add_square(i, stiffness, hessian);
    correct(rows, c, P(0.0), P(0.0), gradient);
  }

  void correct(const Rows<Real>& rows, const State& c, const P&, const P&, P* gradient) const {
    for (int i = 0; i < rows.count(); ++i) rows.add_row(i, stiffness * c.r[i] - c.y[i], gradient);
  }

  template <Phase kPhase>
  void follow(const Rows<Real>& rows, const State& c, const P* dz, StepTotals<Real>&) const {
    for (int i = 0; i < rows.count(); ++i) {
      const P moved = rows.dot(i, dz);
      c.ds[i] = moved + (kPhase == Phase::kRefinement ? c.ds[i] : c.r[i]);
      c.dy[i] = kPhase == Phase::kRefinement ? c.dy[i] - stiffness * moved : -stiffness * c.ds[i];
    }
  }
};

}  // namespace unfalsify::staged
