// The worst case of a square model. Every step has the spread of square/closed_form.hpp around its value in the base
// trajectory, so a screen finds the few steps that matter, and each is a search for the farthest point.
#pragma once

#include "square/closed_form.hpp"
#include "worst_case/separator.hpp"

namespace unfalsify::worst_case {

class SquareSeparator final : public Separator {
 public:
  // Writes the samples from steps.first to steps.end, inclusive, of the base trajectory, whose noise is the set's
  // centre. The base's v must start as zeros. The problem's only constraint, if any, is the noise set.
  SquareSeparator(const window::Problem& problem, const window::Trajectory& base, const Steps& steps, int threads,
                  Watch& watch);

 private:
  double examine(const Candidate& candidate, QuestionState& state) override;
  Extreme sample(Index step, const Vector& direction, QuestionState& state) override;

  const window::Problem& problem_;
  const window::Trajectory base_;
  const square::ClosedForm form_;
};

}  // namespace unfalsify::worst_case
