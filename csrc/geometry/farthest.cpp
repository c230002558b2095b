#include "geometry/farthest.hpp"

#include "common/ldl.hpp"
#include "geometry/outer_polytope.hpp"

namespace unfalsify::geometry {
namespace {

constexpr int kMostClimbs = 300, kClimbedAxes = 10, kBoundSearches = 16;
constexpr int kFewGenerators = 10, kQuickGenerators = 24;
constexpr int kRelaxations = 5, kRoundsARelaxation = 8;
constexpr double kOffAxis = 0.1;       // of the farthest point: the other columns of the first factor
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

bool FarthestPoint::is_wide() const { return spread_.generators.rows() > OuterPolytope::kMostDimensions; }

// For any t_i > 0 with S = sum_i M_i M_i' / t_i < I, no point has a squared length above sum_i t_i + c'(I - S)^-1 c.
// If any t proves a point p the farthest, it is t_i = |M_i'p|. So multiples of |M_i'factor| are tried.
double FarthestPoint::lagrangian_bound(const Vector& center, const Dense& factor, double wanted) const {
  const Dense &generators = spread_.generators, along = factor.transpose().lazyProduct(generators);
  Dense weighted = generators;
  double total = 0;
  for (int first = 0, i = 0; i < int(spread_.ends.size()); first = spread_.ends[i++]) {
    auto part = weighted.middleCols(first, spread_.ends[i] - first);
    const double weight =
        std::max(along.middleCols(first, part.cols()).norm(), 2 * part.squaredNorm() * (factor.isZero(0) ? 1 : 1e-3));
    total += weight;
    if (weight > 0) part /= weight;
  }
  Dense shape = Dense::Zero(center.size(), center.size());
  for (Index i = 0; i < generators.cols(); ++i)
    for (Index j = 0; j < center.size(); ++j) shape.col(j) += weighted(j, i) * generators.col(i);
  const auto bound = [&](double log_excess) {
    const double multiple = 1 + std::exp(log_excess);
    return std::sqrt(multiple * total + inverse_form(shape / multiple, center));
  };
  // The bound is convex in the multiple, and infinite below the largest eigenvalue, which the trace exceeds.
  double low = std::log(kInside), high = std::log(1 + 2 * shape.trace()), best = bound(low);
  for (int round = 0; round < kBoundSearches && best > wanted; ++round) {
    const double left = low + (high - low) * 0.38, right = low + (high - low) * 0.62;
    const double at_left = bound(left), at_right = bound(right);
    best = std::min({best, at_left, at_right});
    (at_left < at_right ? high : low) = at_left < at_right ? right : left;
  }
  return best;
}

// The relaxation lets the centre and each v_i have a row for every dimension, and climbs as climb() does. It has no
// local maxima, and the t_i of its maximum are the best.
void FarthestPoint::relax(const Vector& center, double wanted, DistanceBracket& far) {
  const Index dim = center.size();
  Spread all = spread_;
  all.add({center, {1}});
  Dense factor = kOffAxis * far.lower / std::sqrt(dim) * Dense::Identity(dim, dim), along;
  factor.col(0) += far.point;
  for (int round = 1; round <= kRelaxations * kRoundsARelaxation && far.upper > wanted; ++round) {
    along = factor.transpose().lazyProduct(all.generators);
    factor.setZero();
    for (int first = 0, i = 0; i < int(all.ends.size()); first = all.ends[i++]) {
      const double length = along.middleCols(first, all.ends[i] - first).norm();
      for (int g = first; length > 0 && g < all.ends[i]; ++g)
        for (Index j = 0; j < dim; ++j) factor.col(j) += along(j, g) / length * all.generators.col(g);
    }
    if (is_wide()) effort_->products -= 2.0 * dim * along.size();
    if (round % kRoundsARelaxation != 0) continue;
    far.upper = std::min(far.upper, lagrangian_bound(center, factor, wanted));
    if (effort_->products <= 0 || watch_.expired()) return;
  }
}

void FarthestPoint::search_corners(const Vector& center, double cutoff, DistanceBracket& far) {
  const bool limited = is_wide() && spread_.generators.cols() > kQuickGenerators;
  if (!corners_) corners_.emplace(spread_.generators, watch_, limited ? effort_->corners : unlimited_);
  Vector point = far.point;
  const double length = std::max(cutoff, far.lower * (1 + kSameLength));
  const bool complete = corners_->improve(center, length, point);
  offer(point, far);
  far.upper = std::min(far.upper, complete ? std::max(length, far.lower) : center.norm() + corners_->radius());
}

void FarthestPoint::shrink_polytope(const Vector& center, double cutoff, double tol, DistanceBracket& far) const {
  const Vector widths = spread_.half_widths();
  Vector signs;
  const auto height = [&](const Vector& normal) {
    const double offset = normal.dot(center) + spread_.support(normal, signs);
    if ((center + spread_.generators.lazyProduct(signs)).norm() > far.lower) offer(climb(center, normal), far);
    return offset;
  };
  cut_down(center - widths, center + widths, height, [&](double upper) {
    far.upper = std::min(far.upper, upper);
    return far.upper <= std::max(cutoff, far.lower * (1 + tol)) || watch_.expired();
  });
}

DistanceBracket FarthestPoint::search(const Vector& center, double cutoff, double tol, bool thorough) {
  const int dim = int(center.size()), generators = int(spread_.generators.cols());
  DistanceBracket far;
  Vector signs;
  far.upper = std::sqrt(center.squaredNorm() + 2 * spread_.support(center, signs) + radius_ * radius_);
  offer(center + spread_.generators.lazyProduct(signs), far);
  if (far.upper <= cutoff || (is_wide() && effort_->products <= 0 && far.upper < kInfinity)) return far;

  const auto open = [&] { return far.upper > std::max(cutoff, far.lower * (1 + tol)); };
  const auto wanted = [&] { return std::max(cutoff, far.lower * (1 + tol)); };
  offer(climb(center, far.lower > 0 ? far.point : Vector::Ones(dim)), far);
  far.upper = dim == 1 ? far.lower : std::min(far.upper, (center.cwiseAbs() + spread_.half_widths()).norm());
  const int corners = spread_.is_zonotope() ? generators : std::numeric_limits<int>::max();
  for (int round = 0; round < 2 && open() && corners > kFewGenerators; ++round) {
    for (int i = 0; round == 1 && i < 2 * std::min(dim, kClimbedAxes) && !watch_.expired(); ++i)
      offer(climb(center, Vector::Unit(dim, i / 2) * (i % 2 ? -1 : 1)), far);
    far.upper = std::min(far.upper, lagrangian_bound(center, far.point, wanted()));
  }
  if (open() && corners > kQuickGenerators && dim > 2) relax(center, wanted(), far);
  if (open() && corners <= (thorough ? kMostGenerators : kQuickGenerators)) search_corners(center, cutoff, far);
  if (open() && thorough && !is_wide() && generators <= kMostGenerators) shrink_polytope(center, cutoff, tol, far);
  far.upper = std::max(far.upper, far.lower);
  return far;
}

double FarthestPoint::radius() {
  if (spread_.generators.rows() == 1) return radius_ = spread_.half_widths()[0];
  return radius_ = search(Vector::Zero(spread_.generators.rows()), 0, kRadiusTol, false).upper;
}

}  // namespace unfalsify::geometry
