// The worst case of a model whose w is a filter of y - v, as in square/closed_form.hpp. With a as in start.hpp,
//
//   w[k] = reference w[k] + sum_{i <= k} taps[i] s[k+r-i] + powers[k] a.
//
// Both end where the filter has forgotten. The support of a step is thus a running sum over the taps, and from there
// on every step has the same spread. A screen finds the few steps that matter, and none needs a window solve.
#pragma once

#include "worst_case/separator.hpp"
#include "worst_case/start.hpp"

namespace unfalsify::worst_case {

// What the noise and the start add to direction'w at a worst case, and what the noise would add if it were constant.
struct Shares {
  double noise = 0, start = 0, steady = 0;
};

struct FilterSetting {
  const square::Pinning* pinning = nullptr;
  const window::Constraint *bound = nullptr, *outer = nullptr;  // on x[0]
  const double* margin = nullptr;  // what else may move each entry of w. It is added to every bound
  int threads = 1;
};

class FilterSeparator final : public Separator {
 public:
  // Writes the whole reference trajectory, whose v must start as zeros. It is feasible only after realise(). The steps
  // start at 0, and y has no gaps.
  FilterSeparator(const window::Problem& problem, const window::Trajectory& reference, const Steps& steps,
                  const FilterSetting& setting, Watch& watch);

  bool has_start() const { return has_start_; }

  // Moves the reference to the trajectory that is farthest along `direction` at a step, or with a negative step to any
  // feasible one. No question may follow.
  Shares realise(Index step, const Vector& direction);

 private:
  struct Support {
    double upper = 0;  // of direction'w
    Vector w, signs, start;
  };

  void sweep(int threads, Watch& watch);
  void find_taps();
  Index rejoining_samples() const;
  Support support(Index step, const Vector& direction);
  Spread first_taps(const Spread& all, Index step) const;
  void add_response(Index first, Index end, const Vector& start, Index newest, const Vector& signs);
  bool is_early(Index step) const { return start_.bounded() && step < memory_; }
  Reach reach(QuestionState& state) override;
  double examine(const Candidate& candidate, QuestionState& state) override;
  Extreme sample(Index step, const Vector& direction, QuestionState& state) override;
  bool prefers_cuts(const QuestionState& state) const override;

  const window::Problem& problem_;
  const window::Trajectory reference_;
  const square::ClosedForm form_;
  Watch patience_;  // the start's program is tiny, and without it there is no trajectory
  Start start_;
  bool has_start_ = false;
  const int count_, width_;  // of one s, and of a
  Index memory_ = 0;         // the number of powers, and one less than that of the taps
  Dense powers_;             // side by side
};

}  // namespace unfalsify::worst_case
