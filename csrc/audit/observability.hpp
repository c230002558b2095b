// How closely the outputs of a record fix its states, from the Gramian
//
//   W = 1/h sum_{k<h} (C A^k)' (C A^k),
//
// with each output in units of its noise, and growth discounted. The horizon h doubles, so the cost is O(n^3 log h).
// W squares the condition, which is enough to tell a weak mode from a strong one, and no more. A model that varies in
// time is judged by its first sample.
#pragma once

#include "window/analysis.hpp"

namespace unfalsify::audit {

using window::Index;
using window::Table;

// Coordinates z = forward x, with x = backward z. Two trajectories that explain the data differ by about `radius` in z.
struct StateRegion {
  Table forward, backward;
  std::vector<double> radius;
  std::vector<double> bound;  // on |z|, where one is assumed; else empty
  std::vector<double> units;  // of x, in which the rounding of a change to z is even; empty if z is not used to solve
};

struct Observability {
  Observability(const window::Problem& problem, Index horizon);

  std::vector<double> output_sizes;
  double signal_to_noise = 1;  // the largest output, in units of its noise
  std::vector<double> units;  // the size at which each state alone moves the outputs by their noise; 0 if it never does
  double weakest = 0;         // about the least singular value, with the states in those units
  StateRegion region;         // empty if `weakest` is zero
};

}  // namespace unfalsify::audit
