// One step of a general model: find a feasible point above the cutoff, or prove that there is none.
#include "geometry/outer_polytope.hpp"
#include "worst_case/general_separator.hpp"

namespace unfalsify::worst_case {
namespace {

constexpr int kMostSolves = 3000, kMostTurns = 30;
constexpr double kTeaching = 1e-3;    // of the usual gap, in a wide solve whose cuts will serve other steps
constexpr double kSolveShare = 0.15;  // of the gap that is still open, or of the tolerance once that is reached

}  // namespace

class GeneralSeparator::Examination {
 public:
  Examination(GeneralSeparator& owner, const Candidate& candidate, QuestionState& state)
      : owner_(owner), state_(state), question_(state.question), step_(candidate.step), upper_(candidate.upper) {}

  double run() {
    offer_reference();
    if (open()) question_.linear ? consult_dual_bounds() : consult_estimate();
    if (!open()) return upper_;
    // The first step of a question is likely to raise the best point, which takes more than to dismiss it.
    const bool first = state_.best.step == step_ && state_.best.score > state_.known;
    half_width_ = first ? std::max(owner_.memory_, Widths::kNarrowest) : owner_.widths_.from(Widths::kNarrowest);
    probe(direction_);
    if (open() && !question_.linear) shrink_polytope();
    return upper_;
  }

 private:
  bool open() const { return upper_ > state_.cutoff() && !stuck_ && !state_.watch.expired(); }
  double tolerance() const { return state_.cutoff() - std::max(state_.best.score, state_.known); }

  void offer_reference() {
    const double* w = owner_.reference_.w + step_ * question_.center.size();
    direction_ =
        question_.linear || question_.image(w).norm() == 0 ? Vector::Ones(question_.map.rows()) : question_.image(w);
    direction_.normalize();
    if (!(question_.score(w) > state_.best.score)) return;
    state_.best = {question_.score(w),
                   step_,
                   Eigen::Map<const Vector>(w, question_.center.size()),
                   question_.map.transpose().lazyProduct(direction_),
                   {},
                   0};
  }

  void consult_dual_bounds() {
    const double offset = question_.map.row(0).dot(question_.center);
    upper_ =
        std::min(upper_, owner_.dual_bounds_.bound(step_, question_.map.row(0), state_.cutoff() + offset) - offset);
  }

  // The farthest point of the estimator's set bounds the step, and is the first direction to try.
  void consult_estimate() {
    const Screen& screen = owner_.screen_;
    const Index wanted = std::max(owner_.memory_, Estimator::kNarrowest);
    Estimate estimate;
    if (!screen.box(step_) && wanted <= owner_.common_.half_width) {
      enclosure_ = &state_.common;
      center_ = question_.image(screen.center(step_));
    } else if (upper_ < kInfinity && owner_.estimator_.estimate(step_, &question_.map, wanted, estimate)) {
      enclosure_ = &own_.emplace(estimate.spread, state_.watch, &state_.effort);
      center_ = question_.image(owner_.reference_.w + step_ * question_.center.size());
      estimate.correct(owner_.problem_, owner_.reference_, step_, center_.data());
    } else {
      return;
    }
    const auto far = enclosure_->search(center_, state_.worth_passing(), state_.tol / 2, false);
    upper_ = std::min(upper_, far.upper);
    if (far.lower > 0) direction_ = far.point / far.lower;
  }

  // The support of the free window along a unit direction, in the question's coordinates.
  struct Probe {
    double upper = kInfinity, score = -kInfinity;
    Vector point;
  };

  // The solve may stop at `rough_gap` once that tells the support from the cutoff.
  Probe solve_free(const Vector& direction, double gap, double rough_gap = 0, bool only_to_dismiss = false) {
    const Vector along = question_.map.transpose().lazyProduct(direction);
    window::Goal goal = within(gap);
    goal.threshold = -(state_.cutoff() + along.dot(question_.center));
    goal.rough_gap = rough_gap;
    if (only_to_dismiss) goal.enough_upper = goal.threshold;
    if (rough_gap > 0 && question_.linear && !owner_.dual_bounds_.pay() && !teaches())
      goal.enough_lower = goal.threshold;
    owner_.expect(along, std::abs(goal.threshold));
    const Support support = owner_.support(owner_.free_window(step_, half_width_), step_, along, goal);
    stuck_ = stuck_ || ++solves_ > kMostSolves;
    Probe result;
    result.upper = support.upper - along.dot(question_.center);
    if (support.upper < kInfinity && (question_.linear || owner_.anchors_.last() > 0))
      owner_.learn(step_, along, support.upper);
    if (support.w.size() > 0)
      result.point = question_.image(support.w.data()), result.score = question_.score(support.w.data());
    if (question_.linear) upper_ = std::min(upper_, result.upper);
    return result;
  }

  bool teaches() const { return owner_.anchors_.last() > 0 && half_width_ > Anchors::kStride; }
  bool is_whole() const { return owner_.free_window(step_, half_width_).length() == owner_.problem_.samples; }

  bool widen() {
    stuck_ = stuck_ || is_whole() || half_width_ > owner_.windows_.solver().longest_window();
    half_width_ = owner_.widths_.from(2 * half_width_);
    return !stuck_;
  }

  // A bound on the support along `direction`, after raising the best point until the window offers nothing better
  // there.
  double probe(const Vector& direction, double open_gap = kInfinity) {
    double bound = kInfinity;
    open_gap = std::min({open_gap, upper_ - state_.cutoff(), std::max(std::abs(state_.cutoff()), tolerance())});
    while (open()) {
      // A window that is narrower than the best point needed is unlikely to give a better one.
      const bool narrow = half_width_ < std::max(state_.best.half_width, owner_.memory_) && !is_whole();
      const double share = kSolveShare * (teaches() ? kTeaching : 1);
      const Probe found = solve_free(direction, kSolveShare * tolerance(), share * open_gap, narrow);
      owner_.widths_.note(half_width_, found.upper <= state_.cutoff());
      bound = std::min(bound, found.upper);
      if (found.upper <= state_.cutoff()) {
        if (found.score > state_.cutoff()) follow(found);
        break;
      }
      if (found.score > state_.best.score && std::isfinite(found.upper) && !narrow)
        follow(found);
      else
        widen();
    }
    return bound;
  }

  // Climbs to a local maximum of the free window, then pins its ends. If that loses too much, the window is too narrow.
  void follow(Probe found) {
    const auto fine = [&] { return kSolveShare * std::max(tolerance(), state_.tol * std::abs(found.score)); };
    Vector direction = Vector::Ones(1);
    for (int climbs = 0; climbs < kMostTurns && open(); ++climbs) {
      if (!question_.linear) direction = found.point.normalized();
      const Probe next = solve_free(direction, fine());
      const bool level =
          question_.linear || !(next.score - direction.dot(next.point.size() ? next.point : direction) > fine());
      if (next.score > found.score) found = next;
      if (level || next.point.size() == 0) break;
    }
    Extreme extreme = owner_.pinned_extreme(step_, direction, half_width_, fine(), state_);
    const bool gained = extreme.score > state_.best.score;
    if (gained) state_.best = std::move(extreme);
    if (found.score > state_.cutoff() - tolerance() / 2 && !(gained && is_whole()) && upper_ > state_.cutoff()) widen();
  }

  void shrink_polytope() {
    const int dim = int(question_.map.rows());
    if (dim > geometry::OuterPolytope::kMostDimensions) return;
    Vector low(dim), high(dim);
    if (enclosure_) {
      const Vector widths = enclosure_->spread().half_widths();
      low = center_ - widths, high = center_ + widths;
    }
    for (int i = 0; !enclosure_ && i < dim; ++i)
      high[i] = probe(Vector::Unit(dim, i)), low[i] = -probe(-Vector::Unit(dim, i));
    if (!low.allFinite() || !high.allFinite()) return;
    geometry::OuterPolytope polytope(low, high);
    Vector signs;
    for (;;) {
      const Vector vertex = polytope.farthest(), normal = vertex.normalized();
      upper_ = std::min(upper_, vertex.norm());
      if (!open()) return;
      // A cut from the estimator costs no solve, and is used when it closes at least half the gap.
      const double gap = vertex.norm() - state_.cutoff();
      double offset = enclosure_ ? normal.dot(center_) + enclosure_->spread().support(normal, signs) : kInfinity;
      if (offset > state_.cutoff() - tolerance() / 4) offset = std::min(offset, probe(normal, gap));
      if (vertex.norm() > state_.cutoff() && !polytope.cut(normal, offset)) return;
    }
  }

  GeneralSeparator& owner_;
  QuestionState& state_;
  const Question& question_;
  const Index step_;
  double upper_;
  Index half_width_ = 0;
  Vector direction_, center_;
  std::optional<FarthestPoint> own_;
  FarthestPoint* enclosure_ = nullptr;
  int solves_ = 0;
  bool stuck_ = false;
};

double GeneralSeparator::examine(const Candidate& candidate, QuestionState& state) {
  return Examination(*this, candidate, state).run();
}

}  // namespace unfalsify::worst_case
