// What is asked of one solve of a staged program, and what comes back.
#pragma once

#include <limits>
#include <vector>

#include "staged/program.hpp"

namespace unfalsify::staged {

inline constexpr double kInfinity = std::numeric_limits<double>::infinity();

struct Goal {
  double tol = 1e-7, floor = 0;         // the gap to close: tol * |objective| + floor
  double enough_upper = -kInfinity;     // stop at a feasible point that is this good
  double enough_lower = kInfinity;      // stop at a dual bound that is this high
  double hopeless = kInfinity;          // give up at a dual value this high, proved or not
  double enough_gap = 0;                // stop at this gap; unlike `floor`, it excuses no dual residual
  double threshold = 0, rough_gap = 0;  // the same, once the optimum is known to lie on one side of the threshold
  double plausible = 0;                 // an objective that must not pass for a sign of infeasibility
};

enum class Status { kSolved, kInfeasible, kStopped, kFailed };

struct Outcome {
  Status status = Status::kFailed;
  double lower = -kInfinity;  // proved by the multipliers below
  double upper = kInfinity;   // the objective at the point below, if that is feasible
  int iterations = 0;
  Buffer<Packed> point, costates;
  std::vector<Buffer<Packed>> duals;  // laid out as each block's offset
};

}  // namespace unfalsify::staged
