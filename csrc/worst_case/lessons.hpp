// What the multipliers y of one support solve say about the other steps.
//
// They make direction'w[k] + sum_j y[j]' slack[j] the same on every trajectory, and no slack of a permissible one is
// negative. So direction'w[k] is at most its value on the base plus that sum over the base's slacks. For a constant
// model this holds wherever the window is shifted to. Cut off at some sample, the sum gains a term in the state there.
// So it may be shifted over an end of the record at which a set bounds the state, and it bounds the state at an anchor.
#pragma once

#include <deque>
#include <optional>

#include "square/closed_form.hpp"
#include "worst_case/anchors.hpp"

namespace unfalsify::worst_case {

class Lessons {
 public:
  // `problem` has the constraints of the anchors after those of the record, which `outer` has as products of balls.
  Lessons(const window::Problem& problem, const window::Problem& outer, const window::Trajectory& base);

  // Keeps multipliers that have just proved direction'w[step] <= upper, if their window can be shifted.
  void keep(const window::Multipliers& multipliers, Index step, const Vector& direction, double upper);

  // The least bound on direction'w[step] that those give, or the first that is below `enough`.
  double bound(Index step, const Vector& direction, double enough);

  // Whether lessons have dismissed enough steps for a solve to go on once it has dismissed its own.
  bool pay() const { return kept_ < kTrialLessons + dismissals_; }

  // Cuts the anchors between the window's start, whose rows must still be in the problem, and the step.
  void cut(const window::Multipliers& multipliers, Index step, Anchors& anchors) const;

 private:
  static constexpr Index kTrialLessons = 24;

  struct Lesson {
    Index before, length;
    Index first;                    // the stage from which it can be shifted
    double margin;                  // for its residual
    Vector constants;               // of each stage
    Vector noise_taps, state_taps;  // likewise
    std::vector<double> costates;
  };

  double shifted(const Lesson& lesson, Index step, double known) const;
  double reach(const square::Balls& set, Index sample, const Vector& normal) const;
  double weighed_slack(const window::Multipliers& multipliers, std::size_t constraint, Index stage) const;

  const window::Problem& problem_;
  const std::size_t own_;
  const window::Trajectory base_;
  std::optional<square::Balls> states_, start_;
  Index kept_ = 0, dismissals_ = 0;
  Vector direction_;
  std::deque<Lesson> lessons_;  // for that direction, the most useful first
};

// Whether the samples first .. end-1 exist, and have all their outputs.
bool is_complete(const window::Problem& problem, Index first, Index end);

}  // namespace unfalsify::worst_case
