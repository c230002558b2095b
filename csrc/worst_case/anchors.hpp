// Outer ellipsoids of the state set at every kStride samples, the anchors. Each stands in for all the past.
//
// When w[k] is bounded only through the initial state, a window that starts later says nothing. So each anchor has an
// ellipsoid that holds its state. Unlike a box, it does not swell as a slow zero turns it from one anchor to the next.
// The multipliers of any solve add a cut at each anchor that its window passes. A long solve thus serves the short
// windows of all steps near it.
#pragma once

#include "geometry/spread.hpp"
#include "window/problem.hpp"

namespace unfalsify::worst_case {

class Anchors {
 public:
  static constexpr Index kStride = 32;
  static constexpr int kMostCuts = 24;

  Anchors(int states, const double* reference_states) : n_(states), reference_(reference_states) {}

  // The last sample with an anchor, or 0.
  Index last() const { return Index(anchors_.size()) * kStride; }

  // The next anchor, whose state is the reference's plus `shift` plus a point of the spread. False if that is not
  // finite.
  bool add(const Vector& shift, const geometry::Spread& spread, const Vector& units);

  // normal'(x[sample] - reference x[sample]) <= height
  void cut(Index sample, const Vector& normal, double height);

  // The rows offset + point x of one second-order cone, and those of kMostCuts inequalities.
  void write_ellipsoid(Index sample, double* offset, double* point) const;
  void write_cuts(Index sample, double* offset, double* point) const;

 private:
  // In the coordinates z = rows (x - center), in which the ellipsoid is the unit ball.
  struct Cut {
    Vector normal;  // of length 1
    double height;
  };

  struct Anchor {
    Vector center;
    Dense factor, rows;  // each other's inverse, and lower triangular
    std::vector<Cut> cuts;
  };

  const int n_;
  const double* const reference_;
  std::vector<Anchor> anchors_;
};

}  // namespace unfalsify::worst_case
