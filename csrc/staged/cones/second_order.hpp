// The cone |tail| <= head. With J = diag(1, -1, .., -1), |s|_J^2 = s'Js and the scaling point w (w'Jw = 1),
//
//   W^-2 = (|y|_J / |s|_J) (2 Jw w'J - J),
//
// and V, the part of W with determinant one, maps y / |y|_J to the scaled point kept in `aux`.
#pragma once

#include "staged/cones/state.hpp"

namespace unfalsify::staged {

template <class Real>
struct SecondOrderCone {
  using P = Pack<Real>;
  using State = ConeState<Real>;
  using Field = typename State::Field;
  static constexpr bool kHasSlack = true;
  enum Extra { kOverS, kOverY, kWeight, kOverHeadPlusOne, kOverScaledHead };

  static int degree(int) { return 1; }
  static void load(Field, int, double) {}
  static void unload(P*, int) {}

  static void push(Field values, int rows, const P& distance) {
    values[0] = max(values[0], sqrt(tail_dot(values, values, rows)) + distance);
  }

  template <class AnyRows>
  static UNFALSIFY_INLINE void linearise(const AnyRows& rows, const State& c, P* hessian, P* gradient, P* scratch,
                                         int width) {
    const int n = rows.count();
    scale(c, n);
    const P weight = c.extra[kWeight], along = twice_along(c, c.r, n);
    for (int i = 0; i < n; ++i) rows.add_row(i, weigh(c, c.r, i, along), gradient);
    if constexpr (AnyRows::kAlongAxes) return add_along_axes(rows, c, hessian, scratch);
    for (int j = rows.first_column; j < width; ++j) scratch[j] = P(0.0);
    for (int i = 0; i < n; ++i) {
      rows.add_square(i, i == 0 ? -weight : weight, hessian);
      rows.add_row(i, i == 0 ? c.w[0] : -c.w[i], scratch);
    }
    for (int j = rows.first_column; j < width; ++j) {
      const P scaled = (weight + weight) * scratch[j];
      P* target = hessian + triangle(0, j);
      for (int i = rows.first_column; i <= j; ++i) target[i] += scaled * scratch[i];
    }
  }

  // target = mu s^-1 - curvature W^-1 (scaled \ (W^-1 ds o W dy)), in the cone's Jordan algebra
  template <class AnyRows>
  static UNFALSIFY_INLINE void correct(const AnyRows& rows, const State& c, const P& mu, const P& curvature,
                                       P* gradient) {
    const int n = rows.count();
    const Field a = c.ds, b = c.dy;
    rotate<true>(c, a, n);
    rotate<false>(c, b, n);
    const P head = a[0] * b[0] + tail_dot(a, b, n);
    for (int i = 1; i < n; ++i) a[i] = a[0] * b[i] + b[0] * a[i];
    a[0] = c.aux[0] * head - tail_dot(c.aux, a, n);
    for (int i = 1; i < n; ++i) a[i] = (a[i] - a[0] * c.aux[i]) * c.extra[kOverScaledHead];
    rotate<true>(c, a, n);
    const P over_s = c.extra[kOverS], centering = mu * over_s * over_s, bend = curvature * over_s;
    const P along = twice_along(c, c.r, n);
    for (int i = 0; i < n; ++i) {
      c.dy[i] = (i == 0 ? centering : -centering) * c.s[i] - bend * a[i];
      rows.add_row(i, weigh(c, c.r, i, along) - c.dy[i], gradient);
    }
  }

  template <Phase kPhase, class AnyRows>
  static UNFALSIFY_INLINE void follow(const AnyRows& rows, const State& c, const P* dz, StepTotals<Real>& totals) {
    const int n = rows.count();
    constexpr bool kAdds = kPhase == Phase::kRefinement;
    const Field moved = kAdds ? c.aux : c.ds;  // the corrector has finished with aux
    for (int i = 0; i < n; ++i) moved[i] = kAdds ? rows.dot(i, dz) : rows.dot(i, dz) + c.r[i];
    const P along = twice_along(c, moved, n);
    for (int i = 0; i < n; ++i) {
      if (kAdds) c.ds[i] += moved[i];
      c.dy[i] = (kAdds                         ? c.dy[i]
                 : kPhase == Phase::kPredictor ? -c.y[i]
                                               : c.dy[i] - c.y[i]) -
                weigh(c, moved, i, along);
      totals.add(c.s[i], c.y[i], c.ds[i], c.dy[i]);
    }
    totals.primal = max(totals.primal, inverse_step(c.s, c.ds, c.extra[kOverS], n));
    totals.dual = max(totals.dual, inverse_step(c.y, c.dy, c.extra[kOverY], n));
  }

 private:
  template <class AnyRows>
  static UNFALSIFY_INLINE void add_along_axes(const AnyRows& rows, const State& c, P* hessian, P* tail) {
    const int first = rows.column(1), last = rows.column(0);
    const P weight = c.extra[kWeight], twice = weight + weight, head = c.w[0] * rows.value(0);
    P *target = hessian + triangle(first, first), *border = hessian + triangle(first, last);
    for (int j = 0; j + 1 < rows.count(); target += first + ++j) {
      const P value = rows.value(j + 1), scaled = twice * (tail[j] = c.w[j + 1] * value);
      for (int i = 0; i < j; ++i) target[i] += scaled * tail[i];
      target[j] += scaled * tail[j] + weight * value * value;
      border[j] -= scaled * head;
    }
    border[last - first] += twice * head * head - weight * rows.value(0) * rows.value(0);
  }

  static UNFALSIFY_INLINE P tail_dot(Field a, Field b, int n) {
    P total(0.0);
    for (int i = 1; i < n; ++i) total += a[i] * b[i];
    return total;
  }

  static UNFALSIFY_INLINE P j_dot(Field a, Field b, int n) { return a[0] * b[0] - tail_dot(a, b, n); }
  static UNFALSIFY_INLINE P twice_along(const State& c, Field u, int n) { return P(2.0) * j_dot(c.w, u, n); }

  // Entry i of W^-2 u
  static UNFALSIFY_INLINE P weigh(const State& c, Field u, int i, const P& along) {
    const P value = c.extra[kWeight] * (along * c.w[i] - u[i]);
    return i == 0 ? value : -value;
  }

  static UNFALSIFY_INLINE void scale(const State& c, int n) {
    const P size_s = sqrt(j_dot(c.s, c.s, n)), size_y = sqrt(j_dot(c.y, c.y, n));
    const P over_both = P(1.0) / (size_s * size_y), over_s = over_both * size_y, over_y = over_both * size_s;
    const P head = sqrt(P(0.5) + P(0.5) * over_both * (c.s[0] * c.y[0] + tail_dot(c.s, c.y, n)));
    const P s0 = c.s[0] * over_s, y0 = c.y[0] * over_y, total = s0 + y0 + head + head;
    const P inverse = P(1.0) / (head * total), over_head = inverse * total, over_total = inverse * head;
    const P half = P(0.5) * over_head, from_s = (head + y0) * over_total, from_y = (head + s0) * over_total;
    c.w[0] = (s0 + y0) * half;
    c.aux[0] = head;
    for (int i = 1; i < n; ++i) {
      const P s = c.s[i] * over_s, y = c.y[i] * over_y;
      c.w[i] = (s - y) * half;
      c.aux[i] = from_s * s + from_y * y;
    }
    c.extra[kOverS] = over_s;
    c.extra[kOverY] = over_y;
    c.extra[kWeight] = size_y * over_s;
    c.extra[kOverHeadPlusOne] = (head + head) * over_total;
    c.extra[kOverScaledHead] = over_head;
  }

  // u <- V u, or V^-1 u
  template <bool Inverse>
  static UNFALSIFY_INLINE void rotate(const State& c, Field u, int n) {
    const P dot = tail_dot(c.w, u, n), factor = dot * c.extra[kOverHeadPlusOne] + (Inverse ? -u[0] : u[0]);
    u[0] = c.w[0] * u[0] + (Inverse ? -dot : dot);
    for (int i = 1; i < n; ++i) u[i] += factor * c.w[i];
  }

  // The reciprocal of the first root of |u + t du|_J^2
  static UNFALSIFY_INLINE P inverse_step(Field u, Field du, const P& over_size, int n) {
    const P scale = over_size * over_size, slope = j_dot(u, du, n) * scale;
    return sqrt(max(slope * slope - j_dot(du, du, n) * scale, P(0.0))) - slope;
  }
};

}  // namespace unfalsify::staged
