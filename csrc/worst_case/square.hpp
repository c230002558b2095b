// The worst case of a square model: constant, with C and E nonsingular, no G, no gaps and no bound on the states.
//
//   x[k] = C^-1 (y[k] - D u[k] - offset_y - F v[k]),      w[k] = E^-1 (x[k+1] - A x[k] - B u[k] - offset_x)
//
// So the permissible w[k] are exactly its value at the noise set's centre, plus one spread: the images of the noise set
// under E^-1 A C^-1 F and -E^-1 C^-1 F. The noise set is a box, a ball or an ellipsoid. One pass, O(N n^2).
#pragma once

#include "worst_case/separator.hpp"

namespace unfalsify::worst_case {

class SquareSeparator final : public Separator {
 public:
  // Writes the samples from `first` to `end`, inclusive, of the base trajectory, whose noise is the set's centre.
  // The base's v must start as zeros. The problem's only constraint, if any, is the noise set.
  SquareSeparator(const window::Problem& problem, const window::Trajectory& base, Index first, Index end,
                  const bool* selected, int threads, Watch& watch);

  // Whether a noise set has this form.
  static bool takes(const window::Constraint& noise);

 private:
  // Row-equilibrated LU factors. Unlike an inverse, they leave a residual at rounding level however ill the condition.
  struct Factors {
    explicit Factors(const window::Matrix& matrix);
    explicit Factors(Dense matrix);
    template <class Value>
    void solve(const Value* right, Value* result) const;
    Dense solve(const Dense& right) const;

    Dense lu;
    Vector row_scale;
    std::vector<int> row;
  };

  void read_noise_set();
  double sweep(Index first, Index end);
  double examine(const Candidate& candidate, Inquiry& inquiry) override;
  Extreme sample(Index step, const Vector& direction, Inquiry& inquiry) override;

  const window::Problem& problem_;
  const window::Trajectory base_;
  const Factors C_, E_;
  Vector noise_center_;
  Dense noise_generators_, state_generators_;  // v = centre + generators * signs, and what that adds to x
};

}  // namespace unfalsify::worst_case
