// Mehrotra's predictor-corrector method for a staged program. An iteration costs O(L).
#pragma once

#include "staged/iterate.hpp"

namespace unfalsify::staged {

template <class Real>
class InteriorPoint {
 public:
  Smoother<Real>& smoother() { return smoother_; }

  const Iterate<Real>& point() const { return point_; }

  // Solves the program that the smoother has just fitted, from near a `rough` solution if there is one.
  void solve(const Program& program, const Goal& goal, Watch& watch, Outcome& outcome,
             const Iterate<double>* rough = nullptr) {
    goal_ = goal;
    outcome.lower = -kInfinity;
    outcome.upper = kInfinity;
    inexact_ = false;
    point_.start(program);
    if constexpr (!kPlain)
      if (rough) point_.approach(*rough);
    outcome.status = iterate(program, watch, outcome);
    if (outcome.upper == kInfinity) point_.export_primal(outcome);
    if (outcome.lower == -kInfinity) point_.export_dual(outcome);
    if (outcome.status != Status::kInfeasible) outcome.lower = std::min(outcome.lower, outcome.upper);
  }

 private:
  static constexpr bool kPlain = std::is_same_v<Real, double>;
  static constexpr int kMostIterations = kPlain ? 100 : 200;
  static constexpr int kMostIdle = kPlain ? 5 : 12;                     // iterations in a row without progress
  static constexpr double kToBoundary = 0.99, kShortStepMargin = 0.09;  // a short step stops that much further from it
  static constexpr double kTrustedStep = 0.3;
  static constexpr double kOverActiveRows = 100;              // the weight of an equality, over that of an active row
  static constexpr double kDamping = kPlain ? 1e-12 : 1e-24;  // of the weight of an inactive row
  static constexpr double kStiffness = kPlain ? 1e9 : 1e18;   // the least weight of an equality, over the multipliers
  static constexpr double kTrustedError = 3e-8;               // of the objective: a dual residual that counts as none
  static constexpr double kDivergence = 1e10, kLeastDivergence = 1e8;  // of the objective: a dual bound that is a ray
  static constexpr double kRayError = 10 * kTrustedError;  // of its value: the dual residual that a ray may have
  // Shares of the tolerance: a gap that is closed, one at which the bounds are worth checking, and the most that a
  // dual residual may take. Of the goal's abs_tol, it may take kAbsTolShare.
  static constexpr double kClosedGap = 0.3, kNearGap = 1.5, kErrorShare = 0.5, kAbsTolShare = 0.3;

  Status iterate(const Program& program, Watch& watch, Outcome& outcome) {
    int idle = 0;
    for (outcome.iterations = 0;; ++outcome.iterations) {
      const bool stuck = idle >= kMostIdle || outcome.iterations >= kMostIterations;
      if (converged(outcome, stuck)) return Status::kSolved;
      if (infeasible(outcome, stuck)) return Status::kInfeasible;
      if (stuck || lagrangian() > goal_.give_up_above) return Status::kFailed;

      const double mu = point_.degree > 0 ? point_.complementarity / point_.degree : point_.first_dual;
      const double dual = std::max(point_.largest_dual, point_.first_dual);
      if (outcome.iterations % 4 == 3) point_.update_travel();
      const double stiffness = dual * std::max(kStiffness, kOverActiveRows * dual / mu);
      Step step;
      if (watch.expired() || !point_.predict(stiffness, kDamping * mu, watch, step))
        return converged(outcome, true) ? Status::kSolved : Status::kStopped;
      const bool together = !program.hessian.empty();
      shorten(step, 1, together);
      // Once the gap is closed, a smaller mu would only add to the residuals that are still in the way.
      const bool spent = point_.complementarity < kClosedGap * tolerance();
      step = spent ? point_.correct(mu, 0) : correct(step, mu);
      for (int round = 0; inexact_ && round < 2; ++round) step = point_.refine();
      shorten(step, kToBoundary - kShortStepMargin * (1 - std::min({step.primal, step.dual, 1.0})), together);
      if (!std::isfinite(complementarity_after(step))) {
        idle = kMostIdle;
        continue;
      }
      point_.move(step.primal, step.dual);
      const bool diverging = point_.largest_dual > 2 * dual;
      idle = (std::max(step.primal, step.dual) < 0.01 || spent) && !diverging ? idle + 1 : 0;
    }
  }

  // A short predictor earns more centring, and less trust in its second-order term.
  Step correct(const Step& predictor, double mu) {
    const double left = point_.degree > 0 ? complementarity_after(predictor) / point_.complementarity : 0;
    const double shortest = std::min(predictor.primal, predictor.dual);
    const double centring = std::pow(std::clamp(left, 0.0, 1.0), std::max(1.0, 3 * shortest));
    return point_.correct(centring * mu, std::min(shortest / kTrustedStep, 1.0));
  }

  static void shorten(Step& step, double fraction, bool together) {
    if (together) step.primal = step.dual = std::min(step.primal, step.dual);
    step.primal = std::min(fraction * step.primal, 1.0);
    step.dual = std::min(fraction * step.dual, 1.0);
  }

  double complementarity_after(const Step& step) const {
    return point_.complementarity + step.primal * step.ds_y + step.dual * (step.s_dy + step.primal * step.ds_dy);
  }

  double tolerance() const {
    const bool decided = point_.objective < goal_.threshold || lagrangian() > goal_.threshold;
    return goal_.tol * std::abs(point_.objective) + goal_.abs_tol +
           std::max(goal_.enough_gap, decided ? goal_.rough_gap : 0);
  }

  double lagrangian() const { return point_.objective - point_.complementarity - point_.residual_gap; }

  // Records any bound that is worth checking, or both at the `last` chance.
  bool converged(Outcome& outcome, bool last) {
    const bool near = last || point_.complementarity + std::abs(point_.residual_gap) <= kNearGap * tolerance();
    if (near || point_.objective <= goal_.enough_upper + 0.5 * std::abs(goal_.enough_upper)) {
      const double upper = point_.feasible_objective();
      if (upper < outcome.upper && (near || upper <= goal_.enough_upper)) {
        outcome.upper = upper;
        point_.export_primal(outcome);
      }
      if (outcome.upper <= goal_.enough_upper && !near) return true;
    }
    if (near || lagrangian() >= goal_.enough_lower) {
      const double size = std::max(std::abs(point_.objective), std::abs(lagrangian()));
      const double trusted = std::min(kTrustedError * size + kAbsTolShare * goal_.abs_tol,
                                      kErrorShare * tolerance() + kTrustedError * (size - std::abs(point_.objective)));
      const double error = goal_.proved ? point_.dual_error(true) : 0;
      inexact_ = inexact_ || (error > trusted && outcome.iterations > 0);
      if (error <= trusted && lagrangian() - error > outcome.lower) {
        outcome.lower = lagrangian() - error;
        point_.export_dual(outcome);
      }
    }
    return (outcome.upper <= goal_.enough_upper && outcome.upper < kInfinity) || outcome.lower >= goal_.enough_lower ||
           std::abs(outcome.upper - outcome.lower) <= tolerance();
  }

  // Multipliers that have outgrown the objective are a Farkas certificate.
  bool infeasible(Outcome& outcome, bool last) {
    const auto value = [&] { return lagrangian() - point_.objective; };
    const double ordinary = std::abs(point_.objective) + point_.first_dual + goal_.plausible;
    if (!(value() > (last ? kLeastDivergence : kDivergence) * ordinary)) return false;
    const double error = point_.dual_error(false);
    inexact_ = true;
    if (!(error <= kRayError * value() && value() > point_.allowance_term())) return false;
    outcome.lower = kInfinity;
    point_.export_dual(outcome);
    return true;
  }

  NewtonSystem<Real> system_;
  Smoother<Real> smoother_{system_};
  Iterate<Real> point_{system_, smoother_};
  Goal goal_;
  bool inexact_ = false;  // whether a bound has been rejected for its dual residual
};

}  // namespace unfalsify::staged
