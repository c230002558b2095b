#include "worst_case/square_separator.hpp"

#include "common/parallel.hpp"

namespace unfalsify::worst_case {
namespace {

constexpr Index kSamplesATask = 512 * Screen::kGroup;
constexpr Index kCached = 8 * Screen::kGroup;  // samples that are summarised while they are still in cache

}  // namespace

SquareSeparator::SquareSeparator(const window::Problem& problem, const window::Trajectory& base, const Steps& steps,
                                 int threads, Watch& watch)
    : Separator(steps, problem.states()), problem_(problem), base_(base), form_(problem) {
  const Index first = steps.first, end = steps.end;
  screen_.centers = base.w + first * problem.states();
  screen_.spread = form_.spread;
  std::atomic<bool> overflow{false};
  parallel_for((end - first + kSamplesATask - 1) / kSamplesATask, threads, [&](Index task, int) {
    // The pass is short, and without it there is no bound at all, so only Ctrl-C stops it.
    if (watch.expired() && watch.interrupted()) return;
    for (Index from = task * kSamplesATask; from < std::min((task + 1) * kSamplesATask, end - first); from += kCached) {
      const Index to = std::min(from + kCached, end - first);
      if (!std::isfinite(form_.sweep(base, first + from, first + to, first + to == end))) overflow = true;
      screen_.summarise(from / Screen::kGroup, (to + Screen::kGroup - 1) / Screen::kGroup);
    }
  });
  if (overflow) throw std::overflow_error("The disturbances that explain these data overflow. Rescale the units.");
}

double SquareSeparator::examine(const Candidate& candidate, QuestionState& state) {
  const Vector center = state.question.image(screen_.center(candidate.step));
  geometry::DistanceBracket far{Vector::Ones(1), candidate.upper, candidate.upper};
  if (!state.question.linear) far = state.common.search(center, std::max(state.cutoff(), 0.0), state.tol, true);
  if (far.lower > state.best.score) state.best = sample(candidate.step, far.point, state);
  return std::min(far.upper, candidate.upper);
}

Extreme SquareSeparator::sample(Index step, const Vector& direction, QuestionState& state) {
  const int n = problem_.states(), nv = problem_.noises(), count = int(form_.noise_generators.cols());
  Extreme extreme;
  extreme.step = step;
  extreme.direction = state.question.map.transpose().lazyProduct(direction.normalized());
  Vector signs;
  screen_.spread.support(extreme.direction, signs);

  // The noise of samples k and k+1 moves their states, and the disturbances k-1, k and k+1.
  Patch& patch = extreme.patch;
  patch.first = std::max(step - 1, screen_.first);
  patch.x.assign(base_.x + patch.first * n, base_.x + (step + 2) * n);
  patch.v.assign(base_.v + patch.first * nv, base_.v + (step + 2) * nv);
  patch.w.assign(base_.w + patch.first * n, base_.w + std::min(step + 2, screen_.end) * n);
  const auto add = [&](std::vector<double>& rows, Index k, const auto& matrix, const auto& part) {
    const Index at = (k - patch.first) * matrix.rows();
    if (at >= 0 && at < Index(rows.size())) Eigen::Map<Vector>(&rows[at], matrix.rows()) += matrix.lazyProduct(part);
  };
  for (Index k = step; k < step + 2; ++k) {
    const Vector part = signs.segment((k - step) * count, count);
    add(patch.v, k, form_.noise_generators, part);
    add(patch.x, k, form_.state_generators, part);
    add(patch.w, k, Dense(screen_.spread.generators.leftCols(count)), part);
    add(patch.w, k - 1, Dense(screen_.spread.generators.rightCols(count)), part);
  }
  extreme.w = Eigen::Map<const Vector>(&patch.w[(step - patch.first) * n], n);
  extreme.score = state.question.score(extreme.w.data());
  return extreme;
}

}  // namespace unfalsify::worst_case
