// The screen of a general model, and its window solves. examination.cpp decides which solves a step needs.
#include "worst_case/general_separator.hpp"

#include "common/parallel.hpp"

namespace unfalsify::worst_case {
namespace {

constexpr double kRoundingOfW = 1e-13;  // of the w that would move the outputs by their own magnitude
constexpr double kThinnestBox = 1e-9;   // of a state's unit
constexpr double kSampleTol = 1e-6;     // of the best score: the gap of a far point that proves nothing
constexpr double kFloorShare = 0.125;   // of the rounding of w, which leaves room for several solves in one bound
constexpr int kProofWidths = 6;
constexpr Index kTask = 64 * Screen::kGroup;

// The scale at which the units of w cover both the base trajectory and what the noise alone could do.
double scale_of(const window::Problem& problem, const window::Trajectory& base, const Setting& setting) {
  const window::Scaling scaling(problem);
  window::Units units;
  scaling.units(1, units);
  const int nw = problem.disturbances();
  double scale = scaling.first_scale();
  for (Index k = setting.first; k < setting.end; k += 1 + (setting.end - setting.first) / window::kMostSampled)
    for (int j = 0; j < nw; ++j) scale = std::max(scale, std::abs(base.w[k * nw + j]) / units.w[j]);
  return scale;
}

}  // namespace

GeneralSeparator::GeneralSeparator(const window::Problem& problem, const window::Problem& outer,
                                   const window::Trajectory& base, const Setting& setting, Watch& watch)
    : Separator(setting, problem.disturbances()),
      problem_(problem),
      base_(base),
      setting_(setting),
      scale_(scale_of(problem, base, setting)),
      watch_(watch),
      anchors_{setting.span, base.x, {}},
      estimator_(outer, anchors_, scale_, setting.widest, watch),
      windows_(problem, anchors_, scale_, watch) {
  window::Units units;
  windows_.scaling().units(kRoundingOfW * windows_.scaling().data_scale(0, problem.samples), units);
  rounding_ = Eigen::Map<const Vector>(units.w.data(), problem.disturbances());
  if (setting.span == Span::kPast) place_anchors();
  fill_screen(outer);
}

// Each anchor is estimated from the one before. Where that fails, later windows reach back to the last that held.
void GeneralSeparator::place_anchors() {
  const int n = problem_.states();
  window::Units units;
  windows_.scaling().units(scale_, units);
  Estimate estimate;
  for (Index k = Anchors::kStride; k + Anchors::kStride < setting_.end && estimator_.estimate(k, true, estimate);
       k += Anchors::kStride) {
    Vector shift = Vector::Zero(n);
    estimate.correct(problem_, base_, k, shift.data());
    const Vector widths = estimate.spread.half_widths() + shift.cwiseAbs();
    if (!widths.allFinite() || watch_.expired()) return;
    for (int i = 0; i < n; ++i) anchors_.half_widths.push_back(widths[i] + kThinnestBox * units.x[i]);
  }
}

bool GeneralSeparator::complete(Index first, Index end) const {
  if (first < 0 || end > problem_.samples) return false;
  for (Index k = first; k < end; ++k)
    for (int i = 0; i < problem_.outputs(); ++i)
      if (std::isnan(problem_.y(k, i))) return false;
  return true;
}

// An estimate that leans on neither the initial state nor a gap can be shifted along the record.
bool GeneralSeparator::find_common_estimate() {
  if (setting_.span != Span::kLocal || problem_.varying()) return false;
  constexpr int kTries = 16;
  const Index margin = 3 * Estimator::kNarrowest;
  for (int attempt = 0; attempt < kTries; ++attempt) {
    const Index step = setting_.first + (setting_.end - setting_.first) * ((kTries / 2 + attempt) % kTries) / kTries;
    if (step < margin || !screen_.has(step) || !complete(step - margin, step + margin)) continue;
    if (estimator_.estimate(step, false, common_) && step > common_.before) return true;
  }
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
      if (!complete(checked, checked + 1)) last_gap = checked;
    if (screen_.has(step) && !(shiftable && from > last_gap && to <= problem_.samples))
      screen_.box_of[step - first] = boxes++;
  }
  screen_.boxes.assign(std::size_t(boxes) * nw, kInfinity);
  const Index tasks = (count + kTask - 1) / kTask;
  std::vector<std::unique_ptr<Estimator>> estimators(std::min<Index>(setting_.threads, tasks));
  parallel_for(tasks, setting_.threads, [&](Index task, int worker) {
    const Index from = task * kTask, to = std::min(from + kTask, count);
    std::copy(base_.w + (first + from) * nw, base_.w + (first + to) * nw, centers_.data() + from * nw);
    Estimate own;
    for (Index i = from; i < to; ++i) {
      const std::int32_t box = screen_.box_of[i];
      if (box < 0 && screen_.has(first + i)) common_.correct(problem_, base_, first + i, &centers_[i * nw]);
      if (box < 0 || watch_.expired()) continue;
      if (worker > 0 && !estimators[worker])
        estimators[worker] = std::make_unique<Estimator>(outer, anchors_, scale_, setting_.widest, watch_);
      if (!(worker > 0 ? *estimators[worker] : estimator_).estimate(first + i, false, own)) continue;
      own.correct(problem_, base_, first + i, &centers_[i * nw]);
      Eigen::Map<Vector>(&screen_.boxes[std::size_t(box) * nw], nw) = own.spread.half_widths();
    }
    screen_.summarise(from / Screen::kGroup, (to + Screen::kGroup - 1) / Screen::kGroup);
  });
}

window::Window GeneralSeparator::free_window(Index step, Index half_width) const {
  const window::Window window = windows_.around(step, step + 1, half_width);
  return 4 * window.length() > 3 * problem_.samples ? window::Window{0, problem_.samples} : window;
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
  goal.floor = direction.cwiseAbs().dot(rounding_) * kFloorShare;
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
  if (window.first > 0) window.pinned_first = base_.x + window.first * n;
  if (window.end < problem_.samples) window.pinned_end = base_.x + window.end * n;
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
  return pinned_extreme(step, direction, half_width, kSampleTol * std::abs(state.best.score) + state.floor, state);
}

window::Multipliers GeneralSeparator::prove(Index step, const Vector& direction, Index half_width, double wanted,
                                            double tol) {
  window::Multipliers multipliers;
  half_width = std::max(half_width, 2 * Estimator::kNarrowest);
  for (int round = 0; round < kProofWidths; ++round, half_width *= 2) {
    // An anchor is no part of the user's problem, so a proof that needs the past starts at the beginning.
    window::Window window = free_window(step, half_width);
    if (setting_.span == Span::kPast) window.first = 0;
    const double upper = support(window, step, direction, {tol}).upper;
    if (upper < kInfinity) {
      windows_.solver().read_multipliers(multipliers);
      multipliers.duals.resize(problem_.constraints.size());
    }
    if (upper <= wanted + 2 * tol * std::abs(wanted) || window.length() == problem_.samples || watch_.expired()) break;
  }
  return multipliers;
}

}  // namespace unfalsify::worst_case
