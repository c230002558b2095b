// A constant model with box noise and a centred ball, ellipsoid or box for w, in the units of its sets:
//
//   x[k+1] = A x[k] + E a[k] + drive[k],     |r[k]| <= 1 entry by entry,     r[k] = C x[k] + G a[k] + known[k]
//
// and each group of `span` entries of a[k] is no longer than the level. Then w = to_w a and v = to_v (r - offset).
#pragma once

#include <optional>

#include "window/problem.hpp"

namespace unfalsify::lanes {

inline constexpr int kMostStates = 16;  // and disturbances; beyond, one record fills the registers as well

struct Plant {
  // Nothing is returned for a problem of another form.
  static std::optional<Plant> of(const window::Problem& problem);

  int states = 0, controls = 0, rows = 0, span = 0;
  Table A, E, C, G;  // G has no rows if it is zero
  Table to_w, to_v;
  Table from_y;                // known = offset + from_y (y - D u - offset_y)
  std::vector<double> offset;  // of the noise box's centre
  bool row_an_output = true;   // from_y is diagonal, so that a missing output just drops its row
  double gain = 0;             // the most that a unit of a moves a row within a few samples
};

}  // namespace unfalsify::lanes
