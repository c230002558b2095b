#include "window/window_solver.hpp"

#include <cmath>

#include "staged/smoother.hpp"

namespace unfalsify::window {
namespace {

constexpr double kWindowBytes = 6e9;
// Over a window, the growth of the cost to go and of an unstable mode beyond which it takes slips.
constexpr double kSteepest = 1e7, kMostGrowth = 1e3;
constexpr int kCalibrations = 6;
constexpr double kSmallestFit = 0.03, kLargestFit = 6, kHeadroom = 1.5;  // the fitted w over its scale
constexpr double kDwarfed = 1e-3;                                        // a solution over its scale
constexpr double kSmallestScale = 1e-11;  // of the scale that would move the outputs by their own magnitude

bool is_unstable(Table power, Index samples) {
  Table square;
  for (Index steps = 2; steps <= samples; steps *= 2, std::swap(power, square)) {
    multiply(power.data(), power.rows, power.rows, power.data(), power.rows, 1, square);
    if (growth(square.data(), square.rows) > kMostGrowth) return true;
  }
  return false;
}

}  // namespace

bool WindowSolver::fit(const Window& window, double scale) {
  for (const bool slips : {false, true}) {
    transcription_.build(window, scale_ = scale, slips);
    if (watch_.expired() || !factor(staged::Smoother<double>::kDamping)) return false;
    if (slips || smoother().steepening() < kSteepest || !is_unstable(problem_.A.copy(window.first), window.length()))
      break;
  }
  smoother().fit();
  return true;
}

bool WindowSolver::refit() {
  if (!factor(staged::Smoother<double>::kDamping)) return false;
  smoother().fit();
  return true;
}

// The size of the fitted w, or of the level that it needs, over the size that was expected.
double WindowSolver::fitted_size() {
  if (!problem_.level) return disturbance_size(smoother().point());
  const staged::Program& program = transcription_.program();
  Packed most(0.0);
  for (std::size_t b = 0; b < program.blocks.size(); ++b) {
    const staged::Block& block = program.blocks[b];
    for (std::size_t at = 0; block.follows_level && at < block.offset.size(); at += block.rows)
      most = max(most, -staged::margin(block, smoother().values(b) + at));
  }
  return largest(most);
}

double WindowSolver::disturbance_size(const Packed* point) const {
  const staged::Program& program = transcription_.program();
  Packed most(0.0);
  for (int j = program.states; j < program.states + problem_.disturbances(); ++j)
    for (std::size_t at = j; at < program.vector_size(); at += program.width())
      most = max(most, abs(point[at]) * Packed(1 / program.unit[j]));
  return largest(most);
}

bool WindowSolver::fit_is_inside() {
  const staged::Program& program = transcription_.program();
  for (std::size_t b = 0; b < program.blocks.size(); ++b) {
    const staged::Block& block = program.blocks[b];
    for (std::size_t at = 0; !block.follows_level && at < block.offset.size(); at += block.rows)
      if (smallest(staged::margin(block, smoother().values(b) + at)) < -block.allowance) return false;
  }
  return true;
}

bool WindowSolver::calibrate(const Window& window, double& scale) {
  const std::vector<Constraint>& constraints = problem_.constraints;
  const bool fixed_set =
      !problem_.level && std::any_of(constraints.begin(), constraints.end(),
                                     [](const Constraint& c) { return c.subject == Subject::kW && c.sized; });
  if (fixed_set) return fit(window, scale = 1);
  // Where noise can stand in for w, the fitted w shrinks with its expected size, so it is followed down only once.
  // Under an objective on the stages, a small fit says nothing about the optimum.
  bool lowered = problem_.stage_cost || problem_.hessian;
  for (int round = 0; round < kCalibrations; ++round) {
    if (!fit(window, scale)) return false;
    const double size = fitted_size();
    if (round + 1 == kCalibrations || !std::isfinite(size))  // a fit that outgrows every scale has diverged
      return size <= kLargestFit || fit(window, scale = plausible_scale());
    if (size > kLargestFit) {
      scale *= size * kHeadroom;
    } else if (size < kSmallestFit && !lowered && fit_is_inside()) {
      scale = std::max(scale * size * kHeadroom,
                       std::min(scale, kSmallestScale * scaling_.data_scale(window.first, window.end)));
      lowered = true;
    } else {
      break;
    }
  }
  return true;
}

void WindowSolver::attempt(const Goal& goal, double scale) {
  if (scale == scale_ || fit(Window(transcription_.window()), scale)) {
    solver_.solve(transcription_.program(), goal, watch_, outcome_);
    iterations += outcome_.iterations;
  } else {
    outcome_.status = Status::kStopped;
    outcome_.lower = -kInfinity;
    outcome_.upper = kInfinity;
  }
}

const Outcome& WindowSolver::solve(const Goal& goal, bool insist) {
  attempt(goal, scale_);
  // A fit that rounding has ruined can inflate the units, until the tolerances hide the data themselves.
  const auto inflated = [&] {
    return problem_.shared() > 0 && is_dwarfed_by_units() && scale_ > kLargestFit * plausible_scale();
  };
  if (outcome_.status != Status::kStopped && inflated()) attempt(goal, plausible_scale());
  const Window window = transcription_.window();
  // Units that are far too small hold the variables back, which can pass for infeasibility.
  const bool unsolved =
      outcome_.status == Status::kInfeasible || (outcome_.status == Status::kFailed && outcome_.upper == kInfinity);
  if (unsolved && problem_.level && !window.pinned_first && !window.pinned_end &&
      scale_ < kSmallestFit * scaling_.first_scale())
    attempt(goal, scaling_.first_scale());
  for (const bool warm : {true, false}) {
    if (outcome_.status != Status::kFailed || !insist || window.length() > longest_window() / 3) break;
    if (warm && outcome_.upper == kInfinity) continue;
    Outcome wide;
    solver_.solve_wide(transcription_.program(), goal, watch_, wide, warm);
    iterations += wide.iterations;
    ++wide_solves;
    if (wide.status == Status::kStopped) outcome_.status = wide.status;
    if (wide.status == Status::kInfeasible || wide.status == Status::kSolved || wide.upper < outcome_.upper)
      outcome_ = std::move(wide);
  }
  return outcome_;
}

double WindowSolver::plausible_scale() const {
  return std::max(scaling_.data_scale(0, problem_.samples), scaling_.first_scale());
}

bool WindowSolver::is_dwarfed_by_units() const {
  if (outcome_.upper == kInfinity) return outcome_.status == Status::kInfeasible;
  if (problem_.level) return outcome_.upper < kDwarfed * transcription_.program().level_unit;
  return disturbance_size(outcome_.point.data()) < kDwarfed;
}

Index WindowSolver::longest_window() const {
  const double n = problem_.states(), p = problem_.outputs();
  double controls = problem_.disturbances() + scaling_.noise.from_free.columns, rows = scaling_.noise.exact.rows;
  for (const Constraint& constraint : problem_.constraints) {
    controls += constraint.lifted.columns;
    if (constraint.subject != Subject::kG) rows += constraint.rows();
  }
  const double size = n + controls + kLanes, width = size + problem_.shared();
  const double doubles =
      (problem_.varying() ? 3.5 : 1.5) * size * size + 12 * rows + (10 + 3 * problem_.shared()) * width + p;
  return Index(kWindowBytes / sizeof(double) / doubles);
}

}  // namespace unfalsify::window
