// Reused dual bounds: what the multipliers y of one support solve say about the other steps.
//
// They make direction'w[k] + sum_j y[j]' slack[j] the same on every trajectory, and no slack of a feasible one is
// negative. So direction'w[k] is at most its value on the reference plus that sum over the reference's slacks. For a
// constant model this holds wherever the window is shifted to. Cut off at some sample, the sum gains a term in the
// state there. So it may be shifted over an end of the record at which a set bounds the state, and it bounds the state
// at an anchor.
#pragma once

#include <deque>
#include <optional>

#include "square/closed_form.hpp"
#include "worst_case/anchors.hpp"

namespace unfalsify::worst_case {

class DualBounds {
 public:
  // `problem` has the constraints of the anchors after those of the record, which `outer` has as products of balls.
  DualBounds(const window::Problem& problem, const window::Problem& outer, const window::Trajectory& reference);

  // Keeps multipliers that have just proved direction'w[step] <= upper, if their window can be shifted.
  void keep(const window::Multipliers& multipliers, Index step, const Vector& direction, double upper);

  // The least bound on direction'w[step] that those give, or the first that is below `enough`.
  double bound(Index step, const Vector& direction, double enough);

  // Whether reuse has ruled out enough steps to be worth closing a solve beyond what its own step needs.
  bool pay() const { return kept_ < kTrialDualBounds + dismissals_; }

  // Cuts the anchors between the window's start, whose rows must still be in the problem, and the step.
  void cut(const window::Multipliers& multipliers, Index step, Anchors& anchors) const;

 private:
  static constexpr Index kTrialDualBounds = 24;

  struct DualBound {
    Index before, length;
    Index first;                    // the stage from which it can be shifted
    double margin;                  // for its residual
    Vector constants;               // of each stage
    Vector noise_taps, state_taps;  // likewise
    std::vector<double> costates;
  };

  double shifted(const DualBound& dual, Index step, double known) const;
  double reach(const square::Balls& set, Index sample, const Vector& normal) const;
  double weighed_slack(const window::Multipliers& multipliers, std::size_t constraint, Index stage) const;

  const window::Problem& problem_;
  const std::size_t own_;
  const window::Trajectory reference_;
  std::optional<square::Balls> states_, start_;
  Index kept_ = 0, dismissals_ = 0;
  Vector direction_;
  std::deque<DualBound> dual_bounds_;  // for that direction, the most useful first
};

// Whether the samples first .. end-1 exist, and have all their outputs.
bool is_complete(const window::Problem& problem, Index first, Index end);

}  // namespace unfalsify::worst_case
