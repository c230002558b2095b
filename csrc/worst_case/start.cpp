#include "worst_case/start.hpp"

namespace unfalsify::worst_case {
namespace {

constexpr double kStartGap = 1e-9;  // of the most that the start could add

template <class Entries>
window::Matrix as_matrix(const Entries& entries) {
  return {entries.data(), int(entries.rows()), int(entries.cols())};
}

}  // namespace

Start::Start(const square::ClosedForm& form, const window::Constraint* bound, const window::Constraint* outer)
    : form_(form), bound_(bound) {
  const int q = form.free(), noises = int(form.pinned_generators.cols());
  center = Vector::Zero(q), inside = Vector::Zero(q + noises);
  for (const int end : form.spread.ends)
    if (end <= noises) relaxed.ends.push_back(end);
  relaxed.generators = Dense::Identity(q + noises, q + noises).rightCols(noises);
  if (!bound) return;
  const square::Balls states(*outer);
  middle_ = states.center, widths_ = states.spread.half_widths();
  const int count = int(states.spread.generators.cols());
  relaxed.generators = Dense::Zero(q + noises, noises + count);
  relaxed.generators.bottomLeftCorner(noises, noises).setIdentity();
  for (int i = 0; i < q; ++i) {
    center[i] = middle_[form.free_state(i)];
    relaxed.generators.row(i).tail(count) = states.spread.generators.row(form.free_state(i));
  }
  for (const int end : states.spread.ends) relaxed.ends.push_back(noises + end);
}

bool Start::tie(const double* reference_state, Watch& watch) {
  const int n = int(middle_.size()), m = form_.pinned(), noises = int(form_.pinned_generators.cols());
  if (!bound_ || (m == 0 && square::Balls::suits(*bound_))) return true;
  const int size = n + noises, outputs = std::max(m, 1);
  const Eigen::Map<const RowMajor> L(form_.L().data, m, n), rows(bound_->point.data, bound_->rows(), n);
  G_ = RowMajor::Zero(outputs, size), y_ = Vector::Constant(outputs, NAN), zeros_ = RowMajor::Zero(outputs, size);
  G_.topLeftCorner(m, n) = L * widths_.asDiagonal(), G_.topRightCorner(m, noises) = -form_.pinned_generators;
  y_.head(m) = L.lazyProduct(Eigen::Map<const Vector>(reference_state, n) - middle_);
  problem_.A = {zeros_.data(), 1, 1}, problem_.E = {zeros_.data(), 1, size}, problem_.C = {zeros_.data(), outputs, 1};
  problem_.F = {nullptr, outputs, 0}, problem_.G = as_matrix(G_);
  problem_.y = {y_.data(), outputs, outputs, 1}, problem_.samples = 1;

  set_rows_ = RowMajor::Zero(bound_->rows(), size);
  set_rows_.leftCols(n) = rows * widths_.asDiagonal();
  set_offset_ = Eigen::Map<const Vector>(bound_->offset.data, bound_->rows()) + rows.lazyProduct(middle_);
  window::Constraint set = *bound_, noise;
  set.subject = window::Subject::kW, set.samples = window::Samples::kAll;
  set.point = as_matrix(set_rows_), set.offset = as_matrix(set_offset_);
  problem_.constraints = {set};
  for (int first = 0, i = 0; first < noises; first = relaxed.ends[i++])
    noise.second_order.push_back(1 + relaxed.ends[i] - first);
  noise_rows_ = RowMajor::Zero(noise.cone_rows(), size), noise_offset_ = Vector::Zero(noise.cone_rows());
  int row = 0, column = n;
  for (const int cone : noise.second_order) {
    noise_offset_[row++] = 1;
    for (int i = 1; i < cone; ++i) noise_rows_(row++, column++) = 1;
  }
  noise.point = as_matrix(noise_rows_), noise.offset = as_matrix(noise_offset_);
  if (noises > 0) problem_.constraints.push_back(noise);

  scaling_ = std::make_unique<window::Scaling>(problem_);
  solver_ = std::make_unique<window::WindowSolver>(problem_, *scaling_, watch);
  return solver_->fit({0, 1}, 1) && solve(Vector(inside), inside).has_value();
}

double Start::support(const Vector& gradient, Vector& point) {
  Vector signs;
  const double upper = relaxed.support(gradient, signs);
  if (!tied()) return point = relaxed.generators.lazyProduct(signs), upper;
  point = inside;
  return upper > 0 ? upper * std::min(solve(gradient / upper, point).value_or(1), 1.0) : upper;
}

std::optional<double> Start::solve(const Vector& gradient, Vector& point) {
  const int n = int(middle_.size()), q = form_.free(), noises = int(gradient.size()) - q;
  Vector cost = Vector::Zero(n + noises);
  for (int i = 0; i < q; ++i) cost[form_.free_state(i)] = -gradient[i] * widths_[form_.free_state(i)];
  cost.tail(noises) = -gradient.tail(noises);
  solver_->transcription().aim(0, cost.data());
  if (!solver_->refit()) return {};
  const window::Outcome& outcome = solver_->solve({0, kStartGap}, true);
  if (outcome.status == window::Status::kInfeasible || outcome.upper == kInfinity) return {};
  const auto variable = [&](int j) { return solver_->transcription().disturbance(outcome.point.data(), 0, j); };
  for (int i = 0; i < q; ++i) point[i] = variable(form_.free_state(i)) * widths_[form_.free_state(i)];
  for (int i = 0; i < noises; ++i) point[q + i] = variable(n + i);
  return -outcome.lower;
}

}  // namespace unfalsify::worst_case
