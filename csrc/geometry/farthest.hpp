// The point of center + spread that is farthest from the origin: the global maximum of a convex function.
//
// Climbing gives a local maximum. A Lagrangian bound proves it global when the centre dominates, which is the usual
// case. Otherwise a zonotope's corners are searched, and a smooth set is enclosed in a shrinking polytope.
#pragma once

#include <optional>

#include "geometry/corner_search.hpp"

namespace unfalsify::geometry {

struct DistanceBracket {
  Vector point;  // of the set
  double lower = 0, upper = 0;
};

class FarthestPoint {
 public:
  FarthestPoint(Spread spread, Watch& watch) : spread_(std::move(spread)), watch_(watch) {}

  const Spread& spread() const { return spread_; }

  // A local maximum, reached from the point of the set that is farthest along `direction`.
  Vector climb(const Vector& center, const Vector& direction) const;

  // Stops when upper <= cutoff or upper <= (1 + tol) lower. Unless `thorough`, it leaves a gap that is costly to close.
  DistanceBracket search(const Vector& center, double cutoff, double tol, bool thorough);

  // A bound on the distance from the centre.
  double radius();

 private:
  double lagrangian_bound(const Vector& center, const Vector& point, double wanted) const;
  void shrink_polytope(const Vector& center, double cutoff, double tol, DistanceBracket& far) const;
  void offer(const Vector& point, DistanceBracket& far) const;

  const Spread spread_;
  Watch& watch_;
  std::optional<CornerSearch> corners_;
};

}  // namespace unfalsify::geometry
