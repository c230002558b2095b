// The screen of a general model, and its window solves. examination.cpp decides which solves a step needs.
#include "worst_case/general_separator.hpp"

#include "common/parallel.hpp"

namespace unfalsify::worst_case {
namespace {

constexpr double kRoundingOfW = 1e-13;  // of the w that would move the outputs, or bounded states, by their magnitude
constexpr double kSampleTol = 1e-6;     // of the best score: the gap of a far point that proves nothing
constexpr double kAbsTolShare = 0.125;  // of the rounding of w, which leaves room for several solves in one bound
constexpr double kOutgrown = 10;        // times the units of w
constexpr int kProofWidths = 6;
constexpr Index kShortPast = 64, kLongPast = 256;                // the steps at which the part of x[0] is judged
constexpr Index kShortRecord = 512;                              // for which a window may as well take in all the past
constexpr Index kTrialEstimates = 64, kEstimatesADismissal = 8;  // with more, the wide estimator does not pay
constexpr Index kTask = 64 * Screen::kGroup;

// The scale at which the units of w cover both the reference trajectory and what the noise alone could do.
double scale_of(const window::Problem& problem, const window::Trajectory& reference, const Setting& setting) {
  const window::Scaling scaling(problem);
  window::Units units;
  scaling.units(1, units);
  const int nw = problem.disturbances();
  double scale = scaling.first_scale();
  for (Index k = setting.first; k < setting.end; k += 1 + (setting.end - setting.first) / window::kMostSampled)
    for (int j = 0; j < nw; ++j) scale = std::max(scale, std::abs(reference.w[k * nw + j]) / units.w[j]);
  return scale;
}

// The size of each w that would move some state by all that its set allows. The outputs may never show so small a w.
Vector bound_by_states(const window::Problem& outer) {
  Vector sizes = Vector::Constant(outer.disturbances(), kInfinity);
  for (const window::Constraint& set : outer.constraints) {
    if (set.subject != window::Subject::kX || set.samples != window::Samples::kAll || !square::Balls::suits(set))
      continue;
    const square::Balls states(set);
    const Vector extents = states.spread.half_widths() + states.center.cwiseAbs();
    for (int i = 0; i < outer.states(); ++i)
      for (int j = 0; j < sizes.size(); ++j)
        if (outer.E(i, j) != 0 && extents[i] > 0) sizes[j] = std::min(sizes[j], extents[i] / std::abs(outer.E(i, j)));
  }
  return sizes;
}

// Whether x[0] has a set, and the later states have none.
bool starts_bounded(const window::Problem& problem) {
  const auto has = [&](window::Samples samples) {
    return std::any_of(problem.constraints.begin(), problem.constraints.end(), [&](const window::Constraint& set) {
      return set.subject == window::Subject::kX && set.samples == samples;
    });
  };
  return has(window::Samples::kRecordStarts) && !has(window::Samples::kAll);
}

}  // namespace

GeneralSeparator::GeneralSeparator(const window::Problem& problem, const window::Problem& outer,
                                   const window::Trajectory& reference, const Setting& setting, Watch& watch,
                                   Watch& screen_watch)
    : Separator(setting, problem.disturbances()),
      problem_(problem),
      reference_(reference),
      setting_(setting),
      scale_(scale_of(problem, reference, setting)),
      identity_(Dense::Identity(problem.disturbances(), problem.disturbances())),
      watch_(watch),
      screen_watch_(screen_watch),
      anchors_(problem.states(), reference.x),
      span_(choose_span(outer)),
      estimator_(outer, span_, anchors_, scale_, setting.widest, screen_watch),
      windows_(problem, span_, anchors_, true, scale_, watch),
      dual_bounds_(windows_.problem(), outer, reference) {
  window::Units units;
  windows_.scaling().units(kRoundingOfW * windows_.scaling().data_scale(0, problem.samples), units);
  rounding_ = Eigen::Map<const Vector>(units.w.data(), problem.disturbances());
  rounding_ = rounding_.cwiseMin(kRoundingOfW * bound_by_states(outer));
  if (span_ == Span::kPast && !is_short()) place_anchors();
  if (memory_ == 0) memory_ = estimator_.memory(typical_step(), 2 * kLongPast);
  if (is_short() && span_ == Span::kLocal) memory_ = problem.samples;
  widths_ = Widths(memory_);
  fill_screen(outer);
}

// Each anchor is estimated from the one before. Where that fails, later windows reach back to the last that held.
void GeneralSeparator::place_anchors() {
  const int n = problem_.states();
  window::Units units;
  windows_.scaling().units(scale_, units);
  Estimate estimate;
  for (Index k = Anchors::kStride; k + Anchors::kStride < setting_.end; k += Anchors::kStride) {
    Vector shift = Vector::Zero(n);
    if (screen_watch_.expired() || !estimator_.estimate(k, nullptr, Estimator::kNarrowest, estimate)) return;
    estimate.correct(problem_, reference_, k, shift.data());
    if (!anchors_.add(shift, estimate.spread, Eigen::Map<const Vector>(units.x.data(), n))) return;
  }
}

Index GeneralSeparator::typical_step() const {
  const Index middle = (setting_.first + setting_.end) / 2;
  Index step = starts_bounded(problem_) ? std::clamp(kLongPast, setting_.first, middle) : middle;
  while (step + 1 < setting_.end && !screen_.has(step)) ++step;
  while (step > setting_.first && !screen_.has(step)) --step;
  return step;
}

// A mode that the outputs barely tell from a zero is bounded by any window, but usefully only from the initial state.
Span GeneralSeparator::choose_span(const window::Problem& outer) {
  if (setting_.span != Span::kLocal) return setting_.span;
  const Index step = typical_step(), patience = starts_bounded(problem_) && setting_.first == 0 ? 2 * kLongPast : 0;
  memory_ = Estimator(outer, Span::kLocal, anchors_, scale_, setting_.widest, screen_watch_).memory(step, patience);
  return patience > 0 && step >= kShortPast && 3 * memory_ > 2 * step ? Span::kPast : Span::kLocal;
}

// Whether windows would take in most of the record anyway. One factorisation then serves all its steps.
bool GeneralSeparator::is_short() const {
  return problem_.samples <= kShortRecord && (span_ == Span::kPast || 5 * memory_ > problem_.samples);
}

// The half-width at which the screen estimates a step that the common estimate does not serve.
Index GeneralSeparator::own_width() const {
  return is_short() && common_.length == 0 ? problem_.samples : Estimator::kNarrowest;
}

// An estimate that leans on neither the initial state nor a gap can be shifted along the record. The widest that fits
// between the gaps, and leaves most steps clear of the ends, is taken.
bool GeneralSeparator::find_common_estimate() {
  if (span_ != Span::kLocal || problem_.varying()) return false;
  constexpr int kTries = 16;
  const Index count = setting_.end - setting_.first;
  Index half_width = memory_;
  while (half_width > Estimator::kNarrowest && kTries * half_width > count) half_width /= 2;
  for (; half_width >= Estimator::kNarrowest; half_width /= 2) {
    const Index margin = half_width + 2 * Estimator::kNarrowest;
    for (int attempt = 0; attempt < kTries; ++attempt) {
      const Index step = setting_.first + count * ((kTries / 2 + attempt) % kTries) / kTries;
      if (!screen_.has(step) || !is_complete(problem_, step - margin, step + margin)) continue;
      if (estimator_.estimate(step, &identity_, half_width, common_) && step > common_.before) return true;
    }
  }
  common_ = {};
  return false;
}

void GeneralSeparator::fill_screen(const window::Problem& outer) {
  const int nw = problem_.disturbances();
  const Index first = setting_.first, count = setting_.end - first;
  screen_.centers = centers_.resize(count * nw);
  const bool shiftable = find_common_estimate();
  screen_.spread = shiftable ? common_.spread : Spread{Dense(nw, 0), {}};

  // First decide which steps need a box, so that the boxes can then be filled in parallel.
  screen_.box_of.assign(count, -1);
  std::int32_t boxes = 0;
  Index checked = std::max<Index>(first - common_.before, 0), last_gap = -1;
  for (Index step = first; step < first + count; ++step) {
    const Index from = step - common_.before, to = from + common_.length;
    for (; checked < std::min(to, problem_.samples); ++checked)
      if (!is_complete(problem_, checked, checked + 1)) last_gap = checked;
    if (screen_.has(step) && !(shiftable && from > last_gap && to <= problem_.samples))
      screen_.box_of[step - first] = boxes++;
  }
  screen_.boxes.assign(std::size_t(boxes) * nw, kInfinity);
  const Index tasks = (count + kTask - 1) / kTask;
  std::vector<std::unique_ptr<Estimator>> estimators(std::min<Index>(setting_.threads, tasks));
  parallel_for(tasks, setting_.threads, [&](Index task, int worker) {
    const Index from = task * kTask, to = std::min(from + kTask, count);
    std::copy(reference_.w + (first + from) * nw, reference_.w + (first + to) * nw, centers_.data() + from * nw);
    Estimate own;
    for (Index i = from; i < to; ++i) {
      const std::int32_t box = screen_.box_of[i];
      if (box < 0 && screen_.has(first + i)) common_.correct(problem_, reference_, first + i, &centers_[i * nw]);
      if (box < 0 || screen_watch_.expired()) continue;
      if (worker > 0 && !estimators[worker])
        estimators[worker] =
            std::make_unique<Estimator>(outer, span_, anchors_, scale_, setting_.widest, screen_watch_);
      if (!(worker > 0 ? *estimators[worker] : estimator_).estimate(first + i, &identity_, own_width(), own)) continue;
      own.correct(problem_, reference_, first + i, &centers_[i * nw]);
      Eigen::Map<Vector>(&screen_.boxes[std::size_t(box) * nw], nw) = own.spread.half_widths();
    }
    screen_.summarise(from / Screen::kGroup, (to + Screen::kGroup - 1) / Screen::kGroup);
  });
}

double GeneralSeparator::tighten(const Candidate& candidate, QuestionState& state) {
  const Question& question = state.question;
  const Index step = candidate.step;
  const double offset = question.linear ? question.map.row(0).dot(question.center) : 0;
  double upper = candidate.upper;
  if (question.linear)
    upper = std::min(upper, dual_bounds_.bound(step, question.map.row(0), state.cutoff() + offset) - offset);
  // From an anchor, a short solve costs less than a wide estimate.
  const bool pays =
      (anchors_.last() == 0 || upper == kInfinity) && estimates_ < kTrialEstimates + kEstimatesADismissal * dismissals_;
  if (upper <= state.cutoff() || !pays || screen_watch_.expired()) return upper;
  Estimate estimate;
  const Index screened = screen_.box(step) ? own_width() : common_.half_width;
  if (memory_ <= screened || !estimator_.estimate(step, &question.map, memory_, estimate)) return upper;
  Vector center = question.image(reference_.w + step * problem_.disturbances());
  estimate.correct(problem_, reference_, step, center.data());
  const double closer = question.linear ? center[0] + estimate.spread.half_widths()[0]
                                        : FarthestPoint(estimate.spread, state.watch, &state.effort)
                                              .search(center, state.worth_passing(), state.tol, false)
                                              .upper;
  ++estimates_, dismissals_ += closer <= state.cutoff() || closer < upper / 2;
  return std::min(upper, closer);
}

// Units that are far below the worst case hold a solve back.
void GeneralSeparator::expect(const Vector& direction, double reach) {
  window::Units units;
  windows_.scaling().units(1, units);
  const double scale = reach / direction.cwiseAbs().dot(Eigen::Map<const Vector>(units.w.data(), direction.size()));
  if (scale > kOutgrown * windows_.scale && std::isfinite(scale)) windows_.scale = scale, fitted_ = {};
}

void GeneralSeparator::learn(Index step, const Vector& direction, double upper) {
  windows_.solver().read_multipliers(multipliers_);
  if (span_ == Span::kPast) dual_bounds_.cut(multipliers_, step, anchors_);
  dual_bounds_.keep(multipliers_, step, direction, upper);
}

GeneralSeparator::Support GeneralSeparator::support(const window::Window& window, Index step, const Vector& direction,
                                                    window::Goal goal) {
  window::WindowSolver& solver = windows_.solver();
  Support result;
  if (window.length() > solver.longest_window()) return result;
  if (window.first != fitted_.first || window.end != fitted_.end || window.pinned_first != fitted_.pinned_first ||
      window.pinned_end != fitted_.pinned_end)
    windows_.build(fitted_ = window);
  const Vector cost = -direction;
  solver.transcription().aim(step, cost.data());
  if (!solver.refit()) return result;
  const bool pinned = window.pinned_first || window.pinned_end;
  goal.abs_tol = direction.cwiseAbs().dot(rounding_) * kAbsTolShare;
  outcome_ = &solver.solve(goal, !pinned);
  iterations = solver.iterations;
  wide_solves = solver.wide_solves;
  if (outcome_->status == window::Status::kInfeasible) return result;
  result.upper = -outcome_->lower;
  if (outcome_->upper == kInfinity) return result;
  result.w.resize(direction.size());
  for (int j = 0; j < direction.size(); ++j)
    result.w[j] = solver.transcription().disturbance(outcome_->point.data(), step, j);
  return result;
}

Extreme GeneralSeparator::pinned_extreme(Index step, const Vector& direction, Index half_width, double tol,
                                         QuestionState& state) {
  const int n = problem_.states();
  window::Window window = free_window(step, half_width);
  if (window.first > 0) window.pinned_first = reference_.x + window.first * n;
  if (window.end < problem_.samples) window.pinned_end = reference_.x + window.end * n;
  Extreme extreme;
  extreme.direction = state.question.map.transpose().lazyProduct(direction);
  extreme.w = support(window, step, extreme.direction, within(tol)).w;
  if (extreme.w.size() == 0) return extreme;
  extreme.step = step;
  extreme.score = state.question.score(extreme.w.data());
  extreme.half_width = half_width;
  Patch& patch = extreme.patch;
  patch.first = window.first;
  patch.x.resize(window.length() * n);
  patch.w.resize(window.length() * problem_.disturbances());
  patch.v.resize(window.length() * problem_.noises());
  windows_.solver().transcription().write_trajectory(outcome_->point.data(),
                                                     {patch.x.data(), patch.w.data(), patch.v.data()}, 0);
  return extreme;
}

Extreme GeneralSeparator::sample(Index step, const Vector& direction, QuestionState& state) {
  const Index half_width = std::max(state.best.half_width, 2 * Estimator::kNarrowest);
  return pinned_extreme(step, direction, half_width, kSampleTol * std::abs(state.best.score) + state.abs_tol, state);
}

window::Multipliers GeneralSeparator::prove(Index step, const Vector& direction, Index half_width, double wanted,
                                            double tol) {
  window::Multipliers multipliers;
  half_width = std::max(half_width, 2 * Estimator::kNarrowest);
  for (int round = 0; round < kProofWidths; ++round, half_width *= 2) {
    // An anchor is no part of the user's problem, so a proof that needs the past starts at the beginning.
    window::Window window = free_window(step, half_width);
    if (span_ == Span::kPast) window.first = 0;
    window::Goal goal{tol};
    goal.enough_lower = -wanted;
    const double upper = support(window, step, direction, goal).upper;
    if (upper < kInfinity) {
      windows_.solver().read_multipliers(multipliers);
      multipliers.duals.resize(problem_.constraints.size());
    }
    if (upper <= wanted + 2 * tol * std::abs(wanted)) break;
    if (watch_.expired()) return {};  // an unfinished solve must not discredit the screen
    if (window.length() == problem_.samples) break;
  }
  return multipliers;
}

}  // namespace unfalsify::worst_case
