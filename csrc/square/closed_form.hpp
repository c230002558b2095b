// The trajectories of a square model: constant, with C and E nonsingular, no G, no gaps and no bound on the states.
//
//   x[k] = C^-1 (y[k] - D u[k] - offset_y - F v[k]),      w[k] = E^-1 (x[k+1] - A x[k] - B u[k] - offset_x)
//
// The noise set is a box, a ball or an ellipsoid, so v[k] is its centre plus generators times s[k], where s[k] lies in
// a product of unit balls. Then w[k] is its value at the centre plus spread * (s[k], s[k+1]). One pass, O(N n^2).
#pragma once

#include "geometry/spread.hpp"
#include "window/problem.hpp"

namespace unfalsify::square {

// Row-equilibrated LU factors. Unlike an inverse, they leave a residual at rounding level however ill the condition.
class Factors {
 public:
  explicit Factors(Dense matrix);
  // Count right-hand sides at once, with the Count values of each row side by side.
  template <int Count, class Value>
  void solve(const Value* right, Value* result) const;
  Dense solve(const Dense& right) const;
  Dense inverse() const { return solve(Dense::Identity(lu.rows(), lu.rows())); }

 private:
  Dense lu;  // its diagonal holds the reciprocals of the pivots
  Vector row_scale;
  std::vector<int> row;
};

class ClosedForm {
 public:
  // Whether a problem has this form, if its C and E are nonsingular. `skipped` constraints precede the noise set.
  static bool suits(const window::Problem& problem, std::size_t skipped);

  explicit ClosedForm(const window::Problem& problem);

  // Writes the steps first .. end-1 at s = 0, and sample `end` if it is the `last`. v must start as zeros.
  // Returns the sum of all w, which shows any overflow.
  double sweep(const window::Trajectory& base, Index first, Index end, bool last) const;

  const Factors C, E;
  Vector noise_center;
  Dense noise_generators, state_generators;  // what s[k] adds to v[k] and to x[k]
  geometry::Spread spread;

 private:
  void read_noise_set(const window::Constraint& set);

  const window::Problem& problem_;
};

}  // namespace unfalsify::square
