// The passes that every iteration makes over a lanes/barrier.hpp, compiled for the commonest sizes.
#pragma once

#include "lanes/barrier.hpp"

namespace unfalsify::lanes {

class Passes {
 public:
  static const Passes& of(const Plant& plant);

  // Each is the pass of lanes/barrier.hpp by that name, and returns any sums in the order in which it has them. For
  // segments, the first two also prepare the seams, and the others take their slopes.
  virtual void linearise(const Point& point, Factors& factors, const Lanes* fit_weight) const = 0;
  virtual void correct(const Point& point, Factors& factors, Lanes mu, Lanes trust, Lanes bend) const = 0;
  virtual Sums predict(const Point& point, Factors& factors) const = 0;
  virtual Sums step(const Point& point, Factors& factors) const = 0;

 protected:
  ~Passes() = default;
};

}  // namespace unfalsify::lanes
