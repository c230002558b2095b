// The staged conic solver as the other kernels use it. One solver serves many programs, and reuses its memory.
#pragma once

#include <memory>

#include "common/watch.hpp"
#include "staged/program.hpp"

namespace unfalsify::staged {

struct Goal {
  double tol = 1e-7, abs_tol = 0;       // the gap to close: tol * |objective| + abs_tol
  double enough_gap = 0;                // stop at this gap; unlike `abs_tol`, it excuses no dual residual
  double threshold = 0, rough_gap = 0;  // the same, once the optimum is known to lie on one side of the threshold
  double enough_upper = -kInfinity;     // stop at a feasible point that is this good
  double enough_lower = kInfinity;      // stop at a dual bound that is this high
  double give_up_above = kInfinity;     // give up at a dual value this high, proved or not
  bool proved = true;                   // false takes any dual value for a bound, where only the point is wanted
  double plausible = 0;                 // an objective that must not pass for a sign of infeasibility
};

enum class Status { kSolved, kInfeasible, kStopped, kFailed, kTooLong };  // the last: for the memory of one window

struct Outcome {
  Status status = Status::kFailed;
  double lower = -kInfinity;  // proved by the multipliers below
  double upper = kInfinity;   // the objective at the point below, if that is feasible
  int iterations = 0;
  Buffer<Packed> point, costates;
  std::vector<Buffer<Packed>> duals;  // laid out as each block's offset
};

template <class Real>
class Smoother;
template <class Real>
class Iterate;

class Solver {
 public:
  Solver();
  ~Solver();

  Smoother<double>& smoother();

  // Factorises the smoother. False if time ran out.
  bool factor(const Program& program, Watch& watch, double damping);

  // Solves the program that was fitted last.
  void solve(const Program& program, const Goal& goal, Watch& watch, Outcome& outcome);

  // The same with 32 digits, some fifteen times slower, after that has failed. `warm` starts near where it ended.
  void solve_wide(const Program& program, const Goal& goal, Watch& watch, Outcome& outcome, bool warm);

 private:
  struct Method;
  static std::vector<std::unique_ptr<Method>>& spares();

  const Iterate<double>& last_point() const;

  std::unique_ptr<Method> method_;
};

}  // namespace unfalsify::staged
