#include "geometry/farthest.hpp"

#include "common/ldl.hpp"
#include "geometry/outer_polytope.hpp"

namespace unfalsify::geometry {
namespace {

constexpr int kMostClimbs = 300, kMostCuts = 5000, kBoundSearches = 14;
constexpr int kFewGenerators = 10, kQuickGenerators = 24, kMostGenerators = 128;
constexpr double kRadiusTol = 0.05;    // the radius only screens steps, so it may be loose
constexpr double kSameLength = 1e-14;  // a relative gain below this is rounding
constexpr double kLeastPivot = 1e-13;  // of I - S: with less, rounding could hide that it is indefinite
constexpr double kInside = 1e-10;      // raises the t_i off the edge of S < I, on which the best ones may lie

// c'(I - S)^-1 c, or infinity unless I - S is positive definite.
double inverse_form(Dense matrix, const Vector& center) {
  const int n = int(center.size());
  matrix = Dense::Identity(n, n) - matrix;
  const Vector least = Vector::Constant(n, kLeastPivot);
  factor_ldl(n, matrix.data(), least.data());
  if (!(matrix.diagonal().maxCoeff() < 0.5 / kLeastPivot)) return kInfinity;
  Vector solution = center;
  solve_negated(n, matrix.data(), solution.data());
  return -center.dot(solution);
}

}  // namespace

Vector FarthestPoint::climb(const Vector& center, const Vector& direction) const {
  Vector point = direction, signs;
  double length = -1;
  for (int round = 0; round < kMostClimbs; ++round) {
    spread_.support(point, signs);
    point = center + spread_.generators.lazyProduct(signs);
    if (point.norm() <= std::exchange(length, point.norm()) * (1 + kSameLength)) break;
  }
  return point;
}

void FarthestPoint::offer(const Vector& point, DistanceBracket& far) const {
  if (far.point.size() == 0 || point.norm() > far.lower) far.point = point, far.lower = point.norm();
}

// For any t_i > 0 with S = sum_i M_i M_i' / t_i < I, no point has a squared length above sum_i t_i + c'(I - S)^-1 c.
// If any t proves `point` the farthest, it is t_i = |M_i'point|, so multiples of that are tried.
double FarthestPoint::lagrangian_bound(const Vector& center, const Vector& point, double wanted) const {
  const Dense& generators = spread_.generators;
  Dense shape = Dense::Zero(center.size(), center.size());
  double total = 0;
  for (int first = 0, i = 0; i < int(spread_.ends.size()); first = spread_.ends[i++]) {
    const auto part = generators.middleCols(first, spread_.ends[i] - first);
    const double weight =
        std::max(part.transpose().lazyProduct(point).norm(), 2 * part.squaredNorm() * (point.norm() > 0 ? 1e-3 : 1));
    if (weight == 0) continue;
    total += weight;
    shape += part.lazyProduct(part.transpose()) / weight;
  }
  const auto bound = [&](double factor) { return std::sqrt(factor * total + inverse_form(shape / factor, center)); };
  double best = bound(1 + kInside);
  // The bound is convex in the factor, and infinite below the largest eigenvalue, which the trace exceeds.
  double low = 1, high = 2 * (1 + shape.trace());
  for (int round = 0; round < kBoundSearches && best > wanted; ++round) {
    const double left = low + (high - low) * 0.38, right = low + (high - low) * 0.62;
    const double at_left = bound(left), at_right = bound(right);
    best = std::min({best, at_left, at_right});
    (at_left < at_right ? high : low) = at_left < at_right ? right : left;
  }
  return best;
}

void FarthestPoint::shrink_polytope(const Vector& center, double cutoff, double tol, DistanceBracket& far) const {
  const Vector widths = spread_.half_widths();
  OuterPolytope polytope(center - widths, center + widths);
  Vector signs;
  for (int cuts = 0; cuts < kMostCuts && !watch_.expired(); ++cuts) {
    const Vector vertex = polytope.farthest(), normal = vertex.normalized();
    far.upper = std::min(far.upper, vertex.norm());
    if (far.upper <= std::max(cutoff, far.lower * (1 + tol))) return;
    const double offset = normal.dot(center) + spread_.support(normal, signs);
    if ((center + spread_.generators.lazyProduct(signs)).norm() > far.lower) offer(climb(center, normal), far);
    if (!polytope.cut(normal, offset)) return;
  }
}

DistanceBracket FarthestPoint::search(const Vector& center, double cutoff, double tol, bool thorough) {
  const int dim = int(center.size()), generators = int(spread_.generators.cols());
  DistanceBracket far;
  const auto wanted = [&] { return std::max(cutoff, far.lower * (1 + tol)); };
  offer(climb(center, center.norm() > 0 ? center : Vector::Ones(dim)), far);
  far.upper = dim == 1 || generators == 0 ? far.lower : (center.cwiseAbs() + spread_.half_widths()).norm();
  const bool few = spread_.is_zonotope() && generators <= kFewGenerators;
  for (int round = 0; round < 2 && far.upper > wanted() && !few; ++round) {
    for (int i = 0; round == 1 && i < 2 * dim && !watch_.expired(); ++i)
      offer(climb(center, Vector::Unit(dim, i / 2) * (i % 2 ? -1 : 1)), far);
    far.upper = std::min(far.upper, lagrangian_bound(center, far.point, wanted()));
  }
  if (far.upper > wanted() && spread_.is_zonotope() && generators <= (thorough ? kMostGenerators : kQuickGenerators)) {
    if (!corners_) corners_.emplace(spread_.generators, watch_);
    Vector point = far.point;
    const double length = std::max(cutoff, far.lower * (1 + kSameLength));
    const bool complete = corners_->improve(center, length, point);
    offer(point, far);
    far.upper = std::min(far.upper, complete ? std::max(length, far.lower) : center.norm() + corners_->radius());
  }
  if (far.upper > wanted() && thorough && dim <= OuterPolytope::kMostDimensions)
    shrink_polytope(center, cutoff, tol, far);
  far.upper = std::max(far.upper, far.lower);
  return far;
}

double FarthestPoint::radius() { return search(Vector::Zero(spread_.generators.rows()), 0, kRadiusTol, false).upper; }

}  // namespace unfalsify::geometry
