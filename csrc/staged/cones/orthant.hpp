// Non-negative rows. With Paired, the rows (head, tail) of an interval stand for head + tail and head - tail, which
// halves the work on G. The scaling is w = 1/s and aux = 1/y, and W^-2 = y/s.
#pragma once

#include "staged/cones/state.hpp"

namespace unfalsify::staged {

template <class Real, bool Paired>
struct Orthant {
  using P = Pack<Real>;
  using State = ConeState<Real>;
  static constexpr bool kHasSlack = true;
  static constexpr int kStep = Paired ? 2 : 1;

  static int degree(int rows) { return rows; }

  // `factor` is 1 for values of rows, and 1/2 for multipliers.
  template <class Values>
  static UNFALSIFY_INLINE void load(Values values, int rows, double factor) {
    for (int i = 0; Paired && i < rows; i += 2) {
      const P head = values[i] * P(factor), tail = values[i + 1] * P(factor);
      values[i] = head + tail;
      values[i + 1] = head - tail;
    }
  }

  static UNFALSIFY_INLINE void unload(P* values, int rows) { load(values, rows, 1); }

  // Both sides of an interval move together, so that multipliers stay feasible.
  template <class Values>
  static void push(Values values, int rows, const P& distance) {
    for (int i = 0; i < rows; i += kStep) {
      const P shift = max(distance - min(values[i], values[i + kStep - 1]), P(0.0));
      for (int j = i; j < i + kStep; ++j) values[j] += shift;
    }
  }

  template <class AnyRows>
  static UNFALSIFY_INLINE void linearise(AnyRows rows, const State& all, P* hessian, P* gradient, P*, int) {
    for (int i = 0; i < rows.count(); i += kStep, rows.advance(kStep)) {
      const State c = all.from(i);
      P weight[kStep], pull[kStep];
      for (int j = 0; j < kStep; ++j) {
        const P s = c.s[j], y = c.y[j], inverse = P(1.0) / (s * y), over_s = inverse * y;
        c.w[j] = over_s;
        c.aux[j] = inverse * s;
        weight[j] = y * over_s;
        pull[j] = weight[j] * c.r[j];
      }
      add_rows(rows, pull, gradient);
      if constexpr (Paired) {
        rows.add_square(0, weight[0] + weight[1], hessian);
        rows.add_square(1, weight[0] + weight[1], hessian);
        rows.add_cross(0, 1, weight[0] - weight[1], hessian);
      } else {
        rows.add_square(0, weight[0], hessian);
      }
    }
  }

  template <class AnyRows>
  static UNFALSIFY_INLINE void correct(AnyRows rows, const State& all, const P& mu, const P& curvature, P* gradient) {
    for (int i = 0; i < rows.count(); i += kStep, rows.advance(kStep)) {
      const State c = all.from(i);
      P pull[kStep];
      for (int j = 0; j < kStep; ++j) {
        const P target = c.dy[j] = (mu - curvature * c.ds[j] * c.dy[j]) * c.w[j];
        pull[j] = c.y[j] * c.w[j] * c.r[j] - target;
      }
      add_rows(rows, pull, gradient);
    }
  }

  template <Phase kPhase, class AnyRows>
  static UNFALSIFY_INLINE void follow(AnyRows rows, const State& all, const P* dz, StepTotals<Real>& totals) {
    for (int i = 0; i < rows.count(); i += kStep, rows.advance(kStep)) {
      const State c = all.from(i);
      P moved[kStep];
      for (int j = 0; j < kStep; ++j) moved[j] = rows.dot(j, dz);
      load(moved, kStep, 1);
      for (int j = 0; j < kStep; ++j) {
        const P ds = moved[j] + (kPhase == Phase::kRefinement ? c.ds[j] : c.r[j]), relative = ds * c.w[j], y = c.y[j];
        const P dy = kPhase == Phase::kRefinement ? c.dy[j] - y * c.w[j] * moved[j]
                                                  : (kPhase == Phase::kPredictor ? -y : c.dy[j] - y) - y * relative;
        c.ds[j] = ds;
        c.dy[j] = dy;
        totals.primal = max(totals.primal, -relative);
        totals.dual = max(totals.dual, -dy * c.aux[j]);
        totals.add(c.s[j], y, ds, dy);
      }
    }
  }

 private:
  template <class AnyRows>
  static UNFALSIFY_INLINE void add_rows(const AnyRows& rows, P* factors, P* gradient) {
    unload(factors, kStep);
    for (int j = 0; j < kStep; ++j) rows.add_row(j, factors[j], gradient);
  }
};

}  // namespace unfalsify::staged
