#include "worst_case/dual_bounds.hpp"

namespace unfalsify::worst_case {
namespace {

constexpr std::size_t kMostDualBounds = 48;
constexpr double kResidual = 5e-8;  // of the slacks' sum: what the multipliers' own residual could add elsewhere
constexpr double kFaintest = 1e-4;  // of the whole sum: an earlier part that is less has too few digits for a cut

}  // namespace

bool is_complete(const window::Problem& problem, Index first, Index end) {
  if (first < 0 || end > problem.samples) return false;
  for (Index k = first; k < end; ++k)
    for (int i = 0; i < problem.outputs(); ++i)
      if (std::isnan(problem.y(k, i))) return false;
  return true;
}

DualBounds::DualBounds(const window::Problem& problem, const window::Problem& outer,
                       const window::Trajectory& reference)
    : problem_(problem), own_(outer.constraints.size()), reference_(reference) {
  for (const window::Constraint& set : outer.constraints)
    if (set.subject == window::Subject::kX && set.samples != window::Samples::kFreeStarts && square::Balls::suits(set))
      (set.samples == window::Samples::kAll ? states_ : start_).emplace(set);
}

void DualBounds::keep(const window::Multipliers& multipliers, Index step, const Vector& direction, double upper) {
  const Index length = multipliers.length, before = step - multipliers.first;
  const bool from_start = multipliers.first == 0;
  ++kept_;
  if (problem_.varying() || (problem_.constraints.size() > own_ && !from_start)) return;
  DualBound dual{before, length, from_start && start_, 0, Vector::Zero(length), {}, {}, multipliers.costates};
  double slacks = 0;
  for (std::size_t c = 0; c < own_; ++c) {
    const window::Constraint& set = problem_.constraints[c];
    const int size = set.point.columns;
    Vector& taps = set.subject == window::Subject::kV ? dual.noise_taps : dual.state_taps;
    const Index stages = set.samples == window::Samples::kRecordStarts ? 0 : length;
    if (taps.size() == 0) taps.setZero(stages * size);
    for (Index k = 0; k < length; ++k) slacks += weighed_slack(multipliers, c, k);
    for (Index k = 0; k < stages; ++k) {
      for (int r = 0; r < set.rows(); ++r) {
        const double y = multipliers.duals[c][k * set.rows() + r];
        dual.constants[k] += y * set.offset(r, 0);
        for (int i = 0; y != 0 && i < size; ++i) taps[k * size + i] += y * set.point(r, i);
      }
    }
  }
  const double on_reference =
      direction.dot(Eigen::Map<const Vector>(reference_.w + step * direction.size(), direction.size()));
  dual.margin = std::max(upper - on_reference - slacks, 0.0) + kResidual * std::abs(slacks);
  if (direction_.size() == 0 || direction != direction_) dual_bounds_.clear();
  direction_ = direction;
  if (dual_bounds_.size() == kMostDualBounds) dual_bounds_.pop_back();
  dual_bounds_.push_front(std::move(dual));
}

// The most that normal'(x[sample] - reference x[sample]) can be.
double DualBounds::reach(const square::Balls& set, Index sample, const Vector& normal) const {
  Vector signs;
  const Eigen::Map<const Vector> reference(reference_.x + sample * normal.size(), normal.size());
  return normal.dot(set.center - reference) + set.spread.support(normal, signs);
}

// What a dual bound lets direction'w[step] add to its reference value, or infinity unless that is less than `known`.
double DualBounds::shifted(const DualBound& dual, Index step, double known) const {
  const int n = problem_.states(), nv = problem_.noises();
  const Index origin = step - dual.before, first = std::max(dual.first, -origin);
  const Index end = origin + dual.length > problem_.samples ? problem_.samples - 1 - origin : dual.length;
  const square::Balls* left = start_ && origin + first == 0 ? &*start_ : states_ ? &*states_ : nullptr;
  if (first > dual.before || end <= dual.before || (first > 0 && !left) || (end < dual.length && !states_))
    return kInfinity;
  const auto weighed = [&](const Vector& taps, const double* signal, int size) {
    const Eigen::Map<const Vector> values(signal + (origin + first) * size, (end - first) * size);
    return taps.size() > 0 ? taps.segment(first * size, values.size()).dot(values) : 0;
  };
  const auto costate = [&](Index stage) { return Eigen::Map<const Vector>(&dual.costates[(stage - 1) * n], n); };
  double total = dual.margin + dual.constants.segment(first, end - first).sum() +
                 weighed(dual.noise_taps, reference_.v, nv) + weighed(dual.state_taps, reference_.x, n);
  if (!(total < known)) return kInfinity;
  if (first > 0) total += reach(*left, origin + first, costate(first));
  if (end < dual.length) total += reach(*states_, origin + end, -costate(end));
  return total < known && is_complete(problem_, origin + first, origin + end) ? total : kInfinity;
}

double DualBounds::bound(Index step, const Vector& direction, double enough) {
  if (dual_bounds_.empty() || direction != direction_) return kInfinity;
  const double on_reference =
      direction.dot(Eigen::Map<const Vector>(reference_.w + step * direction.size(), direction.size()));
  double least = kInfinity;
  for (auto dual = dual_bounds_.begin(); dual != dual_bounds_.end(); ++dual) {
    if (on_reference + (least = std::min(least, shifted(*dual, step, least))) > enough) continue;
    ++dismissals_;
    std::rotate(dual_bounds_.begin(), dual, dual + 1);
    break;
  }
  return on_reference + least;
}

double DualBounds::weighed_slack(const window::Multipliers& multipliers, std::size_t constraint, Index stage) const {
  const window::Constraint& set = problem_.constraints[constraint];
  const int size = set.point.columns;
  const double* signal =
      (set.subject == window::Subject::kV ? reference_.v : reference_.x) + (multipliers.first + stage) * size;
  double total = 0;
  for (int r = 0; r < set.rows(); ++r) {
    const double y = multipliers.duals[constraint][stage * set.rows() + r];
    double slack = set.offset(r, 0);
    for (int i = 0; y != 0 && i < size; ++i) slack += set.point(r, i) * signal[i];
    total += y * slack;
  }
  return total;
}

void DualBounds::cut(const window::Multipliers& multipliers, Index step, Anchors& anchors) const {
  const int n = problem_.states();
  std::vector<double> sums{0};
  for (Index stage = 0; stage < step - multipliers.first; ++stage) {
    sums.push_back(sums.back());
    for (std::size_t c = 0; c < problem_.constraints.size(); ++c) sums.back() += weighed_slack(multipliers, c, stage);
  }
  for (Index stage = Anchors::kStride; stage < Index(sums.size()); stage += Anchors::kStride) {
    if (multipliers.first + stage > anchors.last() || !(sums[stage] > kFaintest * sums.back())) continue;
    const Eigen::Map<const Vector> costate(&multipliers.costates[(stage - 1) * n], n);
    anchors.cut(multipliers.first + stage, costate, sums[stage] + kResidual * sums.back());
  }
}

}  // namespace unfalsify::worst_case
