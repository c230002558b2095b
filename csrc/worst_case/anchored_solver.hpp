// Windows around a step, whose free left end may carry what an anchor knows of the state there.
#pragma once

#include <memory>

#include "window/window_solver.hpp"
#include "worst_case/anchors.hpp"

namespace unfalsify::worst_case {

// How much of the record a step needs in order to be bounded.
enum class Span { kLocal, kPast, kWhole };

class AnchoredSolver {
 public:
  // The problem gains a constraint for the ellipsoid, and `with_cuts` one more, if the span is the past.
  AnchoredSolver(const window::Problem& problem, Span span, const Anchors& anchors, bool with_cuts, double scale,
                 Watch& watch)
      : scale(scale),
        problem_(problem),
        scaling_(problem_),
        solver_(problem_, scaling_, watch),
        span_(span),
        anchors_(anchors),
        cuts_(with_cuts ? Anchors::kMostCuts : 0) {
    if (span != Span::kPast) return;
    const int n = problem.states();
    flags_ = std::make_unique<bool[]>(problem.samples);
    offset_.resize(n + 1 + cuts_);
    point_.resize(offset_.size() * n);
    const auto add_rows = [&](int first, int count) -> window::Constraint& {
      window::Constraint& rows = problem_.constraints.emplace_back();
      rows.subject = window::Subject::kX;
      rows.offset = {offset_.data() + first, count, 1};
      rows.point = {point_.data() + first * n, count, n};
      rows.where = flags_.get();
      return rows;
    };
    add_rows(0, n + 1).second_order = {n + 1};
    if (with_cuts) add_rows(n + 1, cuts_);
  }

  // A window with free ends that reaches at least `half_width` samples to each side of the steps first .. end-1.
  window::Window around(Index first, Index end, Index half_width) const {
    if (span_ == Span::kWhole) return {0, problem_.samples};
    Index from = std::max<Index>(first - half_width, 0);
    if (span_ == Span::kPast) from = std::min(from / Anchors::kStride * Anchors::kStride, anchors_.last());
    const Index to = std::min(end + half_width + 1, problem_.samples);
    return 4 * (to - from) > 3 * problem_.samples ? window::Window{0, problem_.samples} : window::Window{from, to};
  }

  // `window` is pinned, or comes from around().
  void build(const window::Window& window) {
    if (flags_) {
      const int n = problem_.states();
      flags_[anchored_at_] = false;
      if ((flags_[anchored_at_ = window.first] = window.first > 0 && !window.pinned_first)) {
        anchors_.write_ellipsoid(window.first, offset_.data(), point_.data());
        if (cuts_ > 0) anchors_.write_cuts(window.first, &offset_[n + 1], &point_[(n + 1) * n]);
      }
    }
    solver_.transcription().build(window, scale);
  }

  const window::Problem& problem() const { return problem_; }
  const window::Scaling& scaling() const { return scaling_; }
  window::WindowSolver& solver() { return solver_; }

  double scale;  // the size that w is expected to have

 private:
  window::Problem problem_;
  const window::Scaling scaling_;
  window::WindowSolver solver_;
  const Span span_;
  const Anchors& anchors_;
  const int cuts_;
  std::unique_ptr<bool[]> flags_;
  std::vector<double> offset_, point_;
  Index anchored_at_ = 0;
};

}  // namespace unfalsify::worst_case
