// The staged conic solver as the other kernels use it. One solver serves many programs, and reuses its memory.
#pragma once

#include <memory>

#include "common/watch.hpp"
#include "staged/outcome.hpp"

namespace unfalsify::staged {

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

  // The least-squares fit, which the smoother then holds. False if time ran out.
  bool fit(const Program& program, Watch& watch);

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
