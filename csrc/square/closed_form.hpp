// The trajectories of a constant model with as many outputs as disturbances, whose map from w to y can be inverted.
//
// With e[k] = y[k] - D u[k] - offset_y - F v[k] and d[k] = B u[k] + offset_x, the outputs pin some states,
//
//   L x[k] = sum_{j < r} by_outputs[j] e[k+j] + by_drive[j] d[k+j],
//
// and leave the others, z[k], free. The model's own equations then give w[k] and z[k+1]. If C and E are square and
// nonsingular and there is no G, then L = C, r = 1, and there is no z.
//
// The noise set is a box, a ball or an ellipsoid, so v[k] is its centre plus generators times s[k], where s[k] lies in
// a product of unit balls. One pass costs O(N) times the nonzero entries of these matrices.
#pragma once

#include "geometry/spread.hpp"
#include "window/problem.hpp"

namespace unfalsify::square {

// Row-equilibrated LU factors. Unlike an inverse, they leave a residual at rounding level however ill the condition.
class Factors {
 public:
  Factors() = default;
  explicit Factors(Dense matrix);
  // Count right-hand sides at once, with the Count values of each row side by side.
  template <int Count, class Value>
  void solve(const Value* right, Value* result) const;
  Dense solve(const Dense& right) const;
  Dense inverse() const { return solve(Dense::Identity(lu.rows(), lu.rows())); }

  // Row i of the matrix takes row sources[i] of the right-hand side.
  void gather_from(const std::vector<int>& sources);

 private:
  Dense lu;  // its diagonal holds the reciprocals of the pivots
  Vector row_scale;
  std::vector<int> row;
};

// A set as center + generators * s, with s in a product of unit balls.
struct Balls {
  static bool suits(const window::Constraint& set);

  Balls() = default;
  explicit Balls(const window::Constraint& set);

  Vector center;
  geometry::Spread spread;
};

// What the structure algorithm found. `by_outputs` and `by_drive` hold one matrix for each j.
struct Pinning {
  window::Matrix L, by_outputs, by_drive;
  int delay = 1;               // r
  std::vector<int> states;     // those that L is solved for, and then z
  std::vector<int> equations;  // those of the state and the output equations that give w[k] and z[k+1]
};

class ClosedForm {
 public:
  // Whether a problem needs no pinning, if its C and E are nonsingular. `skipped` constraints precede the noise set.
  static bool suits(const window::Problem& problem, std::size_t skipped);

  explicit ClosedForm(const window::Problem& problem, const Pinning* pinning = nullptr);

  // Writes the steps first .. end-1 at s = 0, and sample `end` if it is the `last`. `z` holds z[first], if there is
  // any, and is left at z[end]. Past the record, the last sample repeats. v must start as zeros. Returns the sum of
  // all w, which shows any overflow.
  double sweep(const window::Trajectory& reference, Index first, Index end, bool last, double* z = nullptr) const;

  // The x and w that `count` samples of e and a start z add to any trajectory. Both have `count` rows.
  void respond(const double* e, Index count, double* z, double* x, double* w) const;

  int delay() const { return pinning_.delay; }
  int pinned() const { return pinning_.L.rows; }
  int free() const { return problem_.states() - pinned(); }
  int free_state(int i) const { return pinning_.states[pinned() + i]; }
  const window::Matrix& L() const { return pinning_.L; }

  Factors C, E;  // of the columns of L that are solved for, and of the equations for w[k] and z[k+1]
  Vector noise_center;
  Dense noise_generators;
  // Side by side for each j, what s[k+j] adds to L x[k], to the pinned states of x[k], to w[k] and to z[k+1].
  Dense pinned_generators, state_generators;
  geometry::Spread spread;
  Dense free_generators;
  RowMajor free_to_x, free_to_w, transition;  // what z[k] adds to the pinned states, to w[k] and to z[k+1]

 private:
  class Sweep;

  void factor();
  Dense unknowns(const Dense& now, const Dense& next, const Dense& errors) const;
  Dense scattered(const Dense& pinned_states) const;

  const window::Problem& problem_;
  Pinning pinning_;
};

}  // namespace unfalsify::square
