// The least levels of up to four short records of one model, side by side in the lanes of a vector register.
//
// It is a predictor-corrector method for: minimise g subject to |a|^2 <= g for each group of controls, and |r| <= 1.
// The square gives a ball one slack, where a cone would have one for each entry. No number passes between lanes, so an
// answer does not depend on its neighbours. The method knows no remedy for a hard record, and its bounds are estimates:
// the caller must audit them, and send what is not closed to the staged solver.
#pragma once

#include <memory>

#include "lanes/plant.hpp"

namespace unfalsify::lanes {

struct Lane {
  const window::Problem* problem = nullptr;  // differs from the others in its data alone
  window::Trajectory trajectory;
  window::Multipliers* proof = nullptr;  // gets one dual a sample, for the set that is scaled

  bool converged = false;
  double lower = 0, upper = kInfinity;
  int iterations = 0;
};

class Solver {
 public:
  // Null for a problem that is not of the form of lanes/plant.hpp.
  static std::unique_ptr<Solver> make(const window::Problem& problem);

  virtual ~Solver() = default;
  virtual void solve(Lane* lanes, int count, double tol) = 0;
};

}  // namespace unfalsify::lanes
