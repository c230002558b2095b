// The worst case of any linear model, given one feasible trajectory (the reference).
//
// Estimators screen the steps. A step that survives gets an estimator as wide as the plant's memory, and the bounds
// that earlier solves have left behind. If it survives those too, it is examined by support solves on a window around
// it. With free ends they bound it from above, and cut an outer polytope. With ends pinned to the reference they give a
// whole feasible trajectory. The window widens until the two meet.
#pragma once

#include "worst_case/dual_bounds.hpp"
#include "worst_case/estimator.hpp"
#include "worst_case/separator.hpp"
#include "worst_case/widths.hpp"

namespace unfalsify::worst_case {

struct Setting : Steps {
  Span span = Span::kLocal;
  Index widest = 64;  // a half-width that bounds every selected step, in the sense of `span`
  int threads = 1;
};

class GeneralSeparator final : public Separator {
 public:
  // `outer` is the problem with each set replaced, if need be, by a box around it. The estimators obey `screen_watch`,
  // which may allow more time, since without them no set is safe. Both watches must outlive this.
  GeneralSeparator(const window::Problem& problem, const window::Problem& outer, const window::Trajectory& reference,
                   const Setting& setting, Watch& watch, Watch& screen_watch);

  // The multipliers that bound direction'w at an extreme's step, by `wanted` if they can. Empty if the solves fail.
  window::Multipliers prove(Index step, const Vector& direction, Index half_width, double wanted, double tol);

 private:
  class Examination;

  struct Support {
    double upper = kInfinity;  // of direction'w over the window
    Vector w;                  // a point of the window that nearly attains it; empty if none was found
  };

  static window::Goal within(double gap) { return {0, 0, gap}; }  // an absolute one

  Span choose_span(const window::Problem& outer);
  Index typical_step() const;
  bool is_short() const;
  Index own_width() const;
  void place_anchors();
  bool find_common_estimate();
  void fill_screen(const window::Problem& outer);
  window::Window free_window(Index step, Index half_width) const { return windows_.around(step, step + 1, half_width); }
  void learn(Index step, const Vector& direction, double upper);
  void expect(const Vector& direction, double reach);
  Support support(const window::Window& window, Index step, const Vector& direction, window::Goal goal);
  Extreme pinned_extreme(Index step, const Vector& direction, Index half_width, double tol, QuestionState& state);
  double tighten(const Candidate& candidate, QuestionState& state) override;
  double examine(const Candidate& candidate, QuestionState& state) override;
  Extreme sample(Index step, const Vector& direction, QuestionState& state) override;

  const window::Problem& problem_;
  const window::Trajectory reference_;
  const Setting setting_;
  const double scale_;
  const Dense identity_;  // of the order of w
  Watch &watch_, &screen_watch_;
  Anchors anchors_;
  Index memory_ = 0;  // a half-width beyond which estimates hardly gain
  const Span span_;
  Estimator estimator_;
  AnchoredSolver windows_;
  DualBounds dual_bounds_;
  window::Multipliers multipliers_;
  Widths widths_{0};
  Index estimates_ = 0, dismissals_ = 0;  // by tighten()
  window::Window fitted_;
  const window::Outcome* outcome_ = nullptr;
  Estimate common_;
  Buffer<double> centers_;
};

}  // namespace unfalsify::worst_case
