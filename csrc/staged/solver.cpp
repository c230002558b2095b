#include "staged/solver.hpp"

#include "staged/interior_point.hpp"

namespace unfalsify::staged {

double tune[32] = {1.1, 0.05, 0.5, 0.3, 1, 1e2, 0, 3, 0.1, 0.99, 3, 1.5, 0.03, 6, 1.05, 0, 30, 6, 1, 1024, 0, 0.09, 1, 1, 1};

struct Solver::Method : InteriorPoint<double> {};

Solver::Solver() : method_(std::make_unique<Method>()) {}
Solver::~Solver() = default;

Smoother<double>& Solver::smoother() { return method_->smoother(); }

bool Solver::fit(const Program& program, Watch& watch) {
  if (!smoother().factor(program, watch)) return false;
  smoother().fit();
  return true;
}

void Solver::solve(const Program& program, const Goal& goal, Watch& watch, Outcome& outcome) {
  method_->solve(program, goal, watch, outcome);
}

}  // namespace unfalsify::staged
