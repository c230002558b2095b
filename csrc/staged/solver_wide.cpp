#define UNFALSIFY_COMPACT

#include "staged/interior_point.hpp"
#include "staged/riccati_sweeps.hpp"
#include "staged/solver.hpp"

namespace unfalsify::staged {

template <>
std::unique_ptr<Riccati<Wide>> Riccati<Wide>::make(int states, int controls) {
  return std::make_unique<RiccatiSweeps<Wide>>(states, controls);
}

void Solver::solve_wide(const Program& program, const Goal& goal, Watch& watch, Outcome& outcome, bool warm) {
  InteriorPoint<Wide> method;
  if (!method.smoother().factor(program, watch)) {
    outcome.status = Status::kStopped;
    return;
  }
  method.smoother().fit();
  method.solve(program, goal, watch, outcome, warm ? &last_point() : nullptr);
}

}  // namespace unfalsify::staged
