// The test of a claim against a problem's own matrices, which shares nothing with the search that made the claim.
//
// It is a little stricter than verify(), and knows fewer sets. What it cannot confirm is left to verify().
#pragma once

#include "window/scaling.hpp"

namespace unfalsify::audit {

// Coordinates z = forward x, with x = backward z. Two trajectories that explain the data differ by about `radius` in z.
struct StateRegion {
  Table forward, backward;
  std::vector<double> radius;
  std::vector<double> bound;  // the semi-axes of an ellipsoid around zero, where z is assumed in one; else empty
  std::vector<double> units;  // of x, in which the rounding of a change to z is even; empty if z is not used to solve
};

// How closely the outputs of a record fix its states, from the Gramian
//
//   W = 1/h sum_{k<h} (C A^k)' (C A^k),
//
// with each output in units of its noise, and growth discounted. The horizon h doubles, so the cost is O(n^3 log h).
// W squares the condition, which is enough to tell a weak mode from a strong one, and no more. A model that varies in
// time is judged by its first sample.
struct Observability {
  Observability(const window::Problem& problem, Index horizon) : horizon(horizon) { read(problem); }

  // Takes another record of the same model and sets. The Gramian is kept if the outputs weigh the same.
  void read(const window::Problem& problem);

  Index horizon;
  std::vector<double> weights;  // of the outputs
  std::vector<double> output_sizes;
  std::vector<bool> exact;     // the outputs without noise
  bool gaps = false;           // in the first samples, in which case the sum is over the values that were logged there
  double signal_to_noise = 1;  // the largest output, in units of its noise
  std::vector<double> units;  // the size at which each state alone moves the outputs by their noise; 0 if it never does
  double weakest = 0;         // about the least singular value, with the states in those units
  StateRegion region;         // empty if `weakest` is zero
};

// The least g[0] at which the samples from `first` on obey the first constraint, or infinity if they break an equation
// or another constraint. Sets with lifted variables are left to the caller, and without G the last row of w is not
// read. Cost: O(N) times the nonzero entries of the model.
double needed_level(const window::Problem& problem, const window::Trajectory& trajectory, Index first,
                    const Observability& seen, int threads);

// Weights on the equations of some samples, as `Multipliers` in the Python package states them.
struct WeightedWindow {
  Index first = 0, length = 0;
  const double *costates = nullptr, *outputs = nullptr, *initial = nullptr;
};

// sum_k directions[k]'s[k] >= demand, for the signal s of the first constraint at the samples where that applies.
struct Inequality {
  double demand = 0;
  double level = 0;  // the least g[0] that can meet it; NaN if the first set is no product of balls
  std::vector<double> directions;
};

// What the weights prove. A coefficient that should vanish is taken at the trajectory, if its x is not null, less what
// it could gain over the `region`. The demand is NaN if another set is no product of balls. Cost: O(length n^2).
Inequality proved_inequality(const window::Problem& problem, const WeightedWindow& weights,
                             const window::Trajectory& trajectory, const Observability& seen,
                             const StateRegion& region);

// The solution of a program with a linear cost on the stages, an offset_x as its only known term, and no g.
struct Solved {
  window::Trajectory point;
  const double *costates = nullptr, *outputs = nullptr;
  std::vector<const double*> duals;
  const double* reach[3] = {};          // how far w, v and x may be from the point, at least
  const double* state_sizes = nullptr;  // at which a gradient is compared with its terms
};

// For each record: the lower bound on its cost that the multipliers prove, and whether its point is feasible, apart
// from sets with lifted variables. Either may be null. `linear/conic/duality.py` is the same test in NumPy.
void judge_records(const window::Problem& problem, const Solved& solved, double* bounds, bool* feasible);

}  // namespace unfalsify::audit
