// The primal-dual point of lanes/solver.hpp, and its part in each pass of lanes/recursion.hpp.
//
// A row has the slacks width - r and width + r, where the width starts above 1 if it must, and a full step takes it to
// 1. A group of controls has the slack s, which misses g - |a|^2 by a residual. For each slack, a step ds gives the
// multiplier dy = target - y - (y / s) ds, and the predictor's target is zero.
#pragma once

#include "lanes/recursion.hpp"

namespace unfalsify::lanes {

struct Row {
  Packed r, logged;  // a row that is missing has zero in both
  Packed y[2], over_s[2];
  Packed dy[2];  // between the steps, the second-order term and then the target
  Packed dr;
};

struct Group {
  Packed s, y, residual, over_s, ds, dy;  // between the steps, ds is |da|^2 and dy is as in a row
};

struct Point {
  int states, controls, rows, span, groups;  // a stage
  Index stages;
  Buffer<Packed> x, a, dx, da;
  Buffer<Row> row;
  Buffer<Group> group;
  Packed g, width;

  Point(const Plant& plant, Index length)
      : states(plant.states),
        controls(plant.controls),
        rows(plant.rows),
        span(plant.span),
        groups(controls / span),
        stages(length) {
    x.resize(stages * states), dx.resize(stages * states), a.resize(stages * controls), da.resize(stages * controls);
    row.resize(stages * rows), group.resize(stages * groups);
  }
};

// What a pass reads of the point, in a copy that no store can alias.
template <int M>
struct Pass {
  explicit Pass(Point& point)
      : controls_(point.controls),
        p(point.rows),
        groups(point.groups),
        a(point.a.data()),
        rows(point.row.data()),
        group(point.group.data()),
        width(point.width),
        narrowing(Packed(1.0) - point.width) {}

  // visit(the group, its first control, its end, the controls of the stage). A set is one ball, or a box.
  template <class Visit>
  UNFALSIFY_INLINE void each_group(Index k, Visit&& visit) const {
    const int m = M ? M : controls_;
    if (M == 1 || groups == 1) return visit(group[k], 0, m, a + k * m);
    for (int j = 0; j < m; ++j) visit(group[k * m + j], j, j + 1, a + k * m);
  }

  UNFALSIFY_INLINE Row& row_at(Index k, int i) const { return rows[k * p + i]; }

  const int controls_, p, groups;
  Packed* const a;
  Row* const rows;
  Group* const group;
  const Packed width, narrowing;
};

// The terms of the predictor, or of a least-squares fit in which the controls have a given weight.
template <int M>
struct Linearisation : Pass<M> {
  Linearisation(Point& point, const Packed* fit_weight) : Pass<M>(point), fit(fit_weight) {}

  UNFALSIFY_INLINE void controls(Index k, ControlTerms<M>& terms) {
    this->each_group(k, [&](Group& ball, int first, int end, const Packed* a) UNFALSIFY_INLINED {
      Packed diagonal, weight(0.0), pull;
      if (fit) {
        diagonal = pull = *fit;
      } else {
        const Packed ratio = ball.y * (ball.over_s = Packed(1.0) / ball.s);
        corner += ratio, slope += ratio * ball.residual;
        diagonal = ball.y + ball.y, weight = ratio + ratio, pull = -weight * ball.residual;
      }
      for (int i = first; i < end; ++i) {
        const Packed scaled = weight * a[i], twice = scaled + scaled;
        terms.slope[i] = pull * a[i], terms.border[i] = -scaled;
        for (int l = 0; l < i; ++l) terms.hessian[i][l] = l < first ? Packed(0.0) : twice * a[l];
        terms.hessian[i][i] = twice * a[i] + diagonal;
      }
    });
  }

  UNFALSIFY_INLINE void row(Index k, int i, Packed& weight, Packed& pull) {
    Row& own = this->row_at(k, i);
    if (fit) return void((weight = own.logged, pull = own.r));
    const Packed above = this->width - own.r, below = this->width + own.r, inverse = Packed(1.0) / (above * below);
    const Packed up = own.y[0] * (own.over_s[0] = below * inverse), down = own.y[1] * (own.over_s[1] = above * inverse);
    weight = (up + down) * own.logged, pull = (down - up) * this->narrowing;
  }

  const Packed* const fit;
  Packed corner{0.0}, slope{1.0};  // in g
};

// The gradient of the corrector, towards complementarity `mu`. The second-order terms are weighed by `trust`.
template <int M>
struct Correction : Pass<M> {
  Correction(Point& point, Packed mu, Packed trust, Packed bend) : Pass<M>(point), mu(mu), trust(trust), bend(bend) {}

  UNFALSIFY_INLINE void slopes(Index k, Packed* result) {
    this->each_group(k, [&](Group& ball, int first, int end, const Packed* a) UNFALSIFY_INLINED {
      ball.dy = mu * ball.over_s + trust * ball.dy;
      ball.ds = ball.residual - bend * ball.ds;
      const Packed pull = ball.dy - ball.y * ball.over_s * ball.ds;
      slope -= pull;
      for (int i = first; i < end; ++i) result[i] = (pull + pull) * a[i];
    });
  }

  UNFALSIFY_INLINE Packed pull(Index k, int i) {
    Row& own = this->row_at(k, i);
    Packed side[2];
    for (int j = 0; j < 2; ++j) {
      own.dy[j] = mu * own.over_s[j] + trust * own.dy[j];
      side[j] = own.dy[j] - own.y[j] * own.over_s[j] * this->narrowing;
    }
    return side[0] - side[1];
  }

  const Packed mu, trust, bend;
  Packed slope{1.0};
};

// Follows the predictor. There ds / s alone says how soon both s and y reach zero.
template <int M>
struct Prediction : Pass<M> {
  Prediction(Point& point, Packed dg) : Pass<M>(point), dg(dg) {}

  UNFALSIFY_INLINE void stage(Index k, const Packed*, const Packed* da) {
    this->each_group(k, [&](Group& ball, int first, int end, const Packed* a) UNFALSIFY_INLINED {
      Packed along(0.0), squares(0.0);
      for (int i = first; i < end; ++i) along += a[i] * da[i], squares += da[i] * da[i];
      ball.ds = squares;
      ball.dy = add(dg + ball.residual - along - along, ball.over_s, ball.y);
    });
  }

  UNFALSIFY_INLINE void row(Index k, int i, Packed moved) {
    Row& own = this->row_at(k, i);
    own.dy[0] = add(this->narrowing - moved * own.logged, own.over_s[0], own.y[0]);
    own.dy[1] = add(this->narrowing + moved * own.logged, own.over_s[1], own.y[1]);
  }

  // Returns -ds dy / s.
  UNFALSIFY_INLINE Packed add(Packed ds, Packed over_s, Packed y) {
    const Packed relative = ds * over_s, loss = y + y * relative;
    least = min(least, relative), most = max(most, relative);
    ds_y += ds * y, ds_dy -= ds * loss;
    return loss * relative;
  }

  const Packed dg;
  Packed least{0.0}, most{-1.0}, ds_y{0.0}, ds_dy{0.0};
};

// Follows the corrector or a fit, and keeps the step.
template <int N, int M>
struct Stepping : Pass<M> {
  Stepping(Point& point, Packed dg)
      : Pass<M>(point), n(point.states), dx(point.dx.data()), da(point.da.data()), dg(dg) {}

  UNFALSIFY_INLINE void stage(Index k, const Packed* states, const Packed* controls) {
    for (int i = 0, count = N ? N : n; i < count; ++i) dx[k * count + i] = states[i];
    Packed* moves = da + k * (M ? M : this->controls_);
    this->each_group(k, [&](Group& ball, int first, int end, const Packed* a) UNFALSIFY_INLINED {
      Packed along(0.0);
      for (int i = first; i < end; ++i) along += a[i] * (moves[i] = controls[i]);
      ball.ds += dg - along - along;
      follow(ball.ds, ball.over_s, ball.y, Packed(1.0) / ball.y, ball.dy);
    });
  }

  UNFALSIFY_INLINE void row(Index k, int i, Packed moved) {
    Row& own = this->row_at(k, i);
    const Packed dr = own.dr = moved * own.logged, inverse = Packed(1.0) / (own.y[0] * own.y[1]);
    follow(this->narrowing - dr, own.over_s[0], own.y[0], own.y[1] * inverse, own.dy[0]);
    follow(this->narrowing + dr, own.over_s[1], own.y[1], own.y[0] * inverse, own.dy[1]);
  }

  UNFALSIFY_INLINE void follow(Packed ds, Packed over_s, Packed y, Packed over_y, Packed& dy) {
    const Packed relative = ds * over_s;
    dy = dy - y - y * relative;
    primal = min(primal, relative), dual = min(dual, dy * over_y);
  }

  const int n;
  Packed *const dx, *const da;
  const Packed dg;
  Packed primal{0.0}, dual{0.0};  // the least relative changes
};

}  // namespace unfalsify::lanes
