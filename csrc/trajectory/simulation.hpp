// Trajectories of a linear model, on plain row-major arrays. Nothing here allocates per sample or needs Python.
//
//   x[k+1] = A x[k] + E w[k] + drive[k],    y[k] = C x[k] + G w[k]
#pragma once

#include "common/table.hpp"
#include "common/watch.hpp"
#include "structure/system.hpp"

namespace unfalsify::trajectory {

using structure::Part;
using structure::System;

// Every routine returns the first sample at which a number is not finite, or this. After an overflow, or once the
// watch has expired, the rest of the output is unwritten.
constexpr Index kFinite = -1;

// Runs the model forward for `count` sequences at once, in O(count N nx (nx + nw + ny)).
//   x0: count by nx;  w: count by steps by nw, or null for zero;  drive: nx a step, shared by all, or null for zero.
//   x: count by samples by nx;  y: count by samples by ny. Either may be null if it is not wanted.
Index simulate(const System& system, Index samples, Index count, const double* x0, const double* w, Part drive,
               double* x, double* y, Watch& watch);

// A square model (ny = nw = nx, no G) solved for its states and disturbances:
//
//   x[k] = C^-1 (y[k] - F v[k]),    w[k] = E^-1 (x[k+1] - A x[k] - drive[k])
//
// With v = 0 this is the homogeneous trajectory. With y = 0 and no drive it is the noise-driven one, and every
// trajectory that explains the data is the sum of the two.
struct Inverse {
  Index nx = 0, nv = 0;
  Part A, C_inverse, E_inverse, F;
};

// O(count N nx (nx + nv)).
//   y: samples by nx, shared by all, or null for zero;  v: count by samples by nv, or null for zero.
//   x: count by samples by nx;  w: count by samples-1 by nx.
Index invert(const Inverse& inverse, Index samples, Index count, const double* y, Part drive, const double* v,
             double* x, double* w, Watch& watch);

// Tells a loop when to stop, and looks at the clock only once in a while.
class Pace {
 public:
  Pace(Watch& watch, Index work_per_sample) : watch_(watch), work_(work_per_sample + 1) {}

  bool expired() {
    if ((done_ += work_) < kWorkBetweenLooks) return false;
    done_ = 0;
    return watch_.expired();
  }

 private:
  static constexpr Index kWorkBetweenLooks = 200'000;  // multiplications

  Watch& watch_;
  const Index work_;
  Index done_ = 0;
};

inline bool all_finite(const double* values, Index count) {
  double poison = 0;
  for (Index i = 0; i < count; ++i) poison += 0 * values[i];
  return poison == 0;
}

}  // namespace unfalsify::trajectory
