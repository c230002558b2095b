// Windows around a step whose free left end may carry a box that is known to hold the state there.
//
// When w[k] is bounded only through the initial state, a window that starts later says nothing. Boxes on the state at
// every kStride samples (the anchors) stand in for all the past, and keep the windows short.
#pragma once

#include <memory>

#include "window/window_solver.hpp"

namespace unfalsify::worst_case {

// How much of the record a step needs in order to be bounded.
enum class Span { kLocal, kPast, kWhole };

struct Anchors {
  static constexpr Index kStride = 128;

  Span span = Span::kLocal;
  const double* centers = nullptr;  // the base trajectory's states
  std::vector<double> half_widths;  // one row for each of the samples kStride, 2 kStride, ..
};

class AnchoredSolver {
 public:
  AnchoredSolver(const window::Problem& problem, const Anchors& anchors, double scale, Watch& watch)
      : problem_(problem), scaling_(problem_), solver_(problem_, scaling_, watch), anchors_(anchors), scale_(scale) {
    if (anchors.span != Span::kPast) return;
    const int n = problem.states();
    flags_ = std::make_unique<bool[]>(problem.samples);
    offset_.resize(2 * n);
    point_.resize(2 * n * n);
    window::Constraint& box = problem_.constraints.emplace_back();
    box.subject = window::Subject::kX;
    box.offset = {offset_.data(), 2 * n, 1};
    box.point = {point_.data(), 2 * n, n};
    box.second_order.assign(n, 2);
    box.where = flags_.get();
  }

  // A window with free ends that reaches at least `half_width` samples to each side of the steps first .. end-1.
  window::Window around(Index first, Index end, Index half_width) const {
    if (anchors_.span == Span::kWhole) return {0, problem_.samples};
    Index from = std::max<Index>(first - half_width, 0);
    if (anchors_.span == Span::kPast) {
      const Index known = Index(anchors_.half_widths.size()) / problem_.states();
      from = std::min(std::max<Index>(std::min(from, first - Anchors::kStride), 0) / Anchors::kStride, known) *
             Anchors::kStride;
    }
    return {from, std::min(end + half_width + 1, problem_.samples)};
  }

  // `window` is pinned, or comes from around().
  void build(const window::Window& window) {
    if (flags_) {
      const int n = problem_.states();
      flags_[anchored_at_] = false;
      flags_[anchored_at_ = window.first] = window.first > 0 && !window.pinned_first;
      for (int i = 0; flags_[window.first] && i < n; ++i) {
        const double scale = 1 / anchors_.half_widths[(window.first / Anchors::kStride - 1) * n + i];
        offset_[2 * i] = 1;
        offset_[2 * i + 1] = -scale * anchors_.centers[window.first * n + i];
        point_[(2 * i + 1) * n + i] = scale;
      }
    }
    solver_.transcription().build(window, scale_);
  }

  const window::Problem& problem() const { return problem_; }
  const window::Scaling& scaling() const { return scaling_; }
  window::WindowSolver& solver() { return solver_; }

 private:
  window::Problem problem_;
  const window::Scaling scaling_;
  window::WindowSolver solver_;
  const Anchors& anchors_;
  const double scale_;
  std::unique_ptr<bool[]> flags_;
  std::vector<double> offset_, point_;
  Index anchored_at_ = 0;
};

}  // namespace unfalsify::worst_case
