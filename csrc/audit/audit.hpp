// The test of a claim against a problem's own matrices, which shares nothing with the search that made the claim.
//
// It is a little stricter than verify(), and knows fewer sets. What it cannot confirm is left to verify().
#pragma once

#include "audit/observability.hpp"

namespace unfalsify::audit {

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

}  // namespace unfalsify::audit
