// Linear estimators that are exact without noise, and the sets that they give.
//
// The least-norm multipliers of a window express any feasible w[k] through the bounded signals around it:
//
//   w[k] = reference w[k] + sum_j taps[j] (v[k+j] - reference v[k+j]) + the same in x, where the states are bounded.
//
// Each v lies in its set, so w[k] lies in a centre plus a spread. For a constant model the taps of one step serve every
// step that has complete data under them. The sets must be boxes, balls or ellipsoids.
#pragma once

#include "geometry/spread.hpp"
#include "worst_case/anchored_solver.hpp"

namespace unfalsify::worst_case {

struct Estimate {
  Index before = 0, length = 0;  // the taps cover the samples from step - before
  Index half_width = 0;          // of the window that they came from
  Dense noise_taps, state_taps;  // a column for each entry of the estimate, a row for each entry of the signal
  Vector bias;
  geometry::Spread spread;

  // center += what the taps make of the reference trajectory around `step`
  void correct(const window::Problem& problem, const window::Trajectory& reference, Index step, double* center) const;
};

class Estimator {
 public:
  Estimator(const window::Problem& problem, Span span, const Anchors& anchors, double scale, Index widest, Watch& watch)
      : windows_(problem, span, anchors, false, scale, watch), widest_(widest), watch_(watch) {}

  // Estimates map * w[step], or x[step] if there is no map, from the narrowest window that will do and reaches
  // `half_width`. False if none does.
  bool estimate(Index step, const Dense* map, Index half_width, Estimate& result);

  // The half-width beyond which the estimate of w[step] hardly gains. It tries all up to `patience`.
  Index memory(Index step, Index patience);

  static constexpr Index kNarrowest = 8;

 private:
  bool explain(const window::Window& window, Index step, int first_column, const Dense& map);
  void mark_used(const staged::Program& program, double negligible);
  void trim(const window::Window& window, Index step, Estimate& result) const;
  void collect(Index first, Estimate& result) const;

  AnchoredSolver windows_;
  const Index widest_;
  Watch& watch_;
  window::Window factored_;
  Buffer<Packed> functional_, costates_;
  std::vector<Buffer<Packed>> duals_;
  std::vector<window::Multipliers> multipliers_;  // one for each entry of the estimate
  std::vector<double> doubts_;                    // likewise: what its residual may add
  std::vector<char> used_;                        // the stages whose multipliers are more than rounding
};

}  // namespace unfalsify::worst_case
