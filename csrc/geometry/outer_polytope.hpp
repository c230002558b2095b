// A polytope that shrinks, cut by cut, around a convex set, and knows its vertex farthest from the origin.
//
// Every vertex lies on exactly `dim` facets and has `dim` neighbours: one that a cut merely touches counts as inside,
// so a degenerate vertex is held as several that coincide. A cut costs O(vertices).
#pragma once

#include <functional>
#include <vector>

#include "common/dense.hpp"

namespace unfalsify::geometry {

class OuterPolytope {
 public:
  static constexpr int kMostDimensions = 9;  // beyond, it would seldom close, and take long to find that out

  OuterPolytope(const Vector& low, const Vector& high);

  Vector farthest() const;

  // Keeps the points with normal'p <= offset. False, and no change, if nothing would be removed or the polytope has
  // grown too large.
  bool cut(const Vector& normal, double offset);

 private:
  int count() const { return int(squares_.size()); }
  int add_vertex();
  std::vector<int> removed_by(const Vector& normal, double offset);
  bool link(const std::vector<int>& fresh);

  const int dim_;
  int facet_count_, farthest_ = 0;
  std::vector<double> points_, squares_, excess_;  // a square is negative where the slot is free
  std::vector<int> facets_, neighbours_;           // neighbour i is the one that does not lie on facet i
  std::vector<int> free_;
};

// Cuts the box [low, high] at its farthest vertex, with the `height` of a set along each unit normal, until that
// vertex's distance is `enough`, or no more can be cut.
void cut_down(const Vector& low, const Vector& high, const std::function<double(const Vector&)>& height,
              const std::function<bool(double)>& enough);

}  // namespace unfalsify::geometry
