// What all windows of a problem share: how the noise follows from the outputs, and how large things are.
#pragma once

#include "window/problem.hpp"

namespace unfalsify::window {

inline constexpr Index kMostSampled = 256;        // samples, spread over a stretch, from which its magnitude is judged
inline constexpr double kExactResolution = 1e-3;  // of its magnitude: the noise that an exact output is taken to have

// An estimate of the spectral radius, at least 1, that does not depend on coordinates.
double growth(const double* a, int n);

// How far the noise can move each output.
std::vector<double> noise_sizes(const Problem& problem);

// The magnitude of an output over a spread of these samples. Negative if it is missing in all of them.
double largest_output(const Problem& problem, int output, Index first, Index end);

// An output is compared with its noise, or with a share of its own magnitude if it is exact.
inline double resolution(double noise, double magnitude) {
  return noise > 0 ? noise : magnitude > 0 ? kExactResolution * magnitude : 1;
}

// The solutions of F v = e are v = from_error e + from_free a, provided that exact e = 0. This spares the solver an
// equality for each noisy sensor. A time-varying F is not eliminated: v = a, and exact (e - F v) = 0.
struct NoiseMap {
  Table from_error, from_free, exact;
};

// Typical sizes when w is of size `scale`. They only steer the start, the damping and the meaning of "rounding".
struct Units {
  std::vector<double> w, v, y, g;
  std::vector<double> x, x_tight;  // how far a state can move, and how closely an equality should hold it
};

class Scaling {
 public:
  explicit Scaling(const Problem& problem);

  void units(double scale, Units& units) const;
  double first_scale() const { return first_scale_; }  // a guess that needs no solve

  // The size of a level g[0] that goes with a scale of w.
  double level_per_scale() const { return noise_follows_level_ ? 1 / first_scale_ : 1; }

  // The size of w that would move the outputs by their own magnitude in this stretch, or bounded states by far more.
  double data_scale(Index first, Index end) const;

  NoiseMap noise;
  Table C, G, F, Tx, Ty;  // the largest magnitude of each entry over time

 private:
  void map_noise();
  void trace_response();
  Table late_response();

  const Problem& problem_;
  bool noise_follows_level_ = false;
  double first_scale_ = 1, least_gain_ = 0;
  std::vector<double> w_shape_, v_size_, noise_size_;
  std::vector<double> x_response_, y_response_;  // to a w of scale 1
  std::vector<double> y_reach_;                  // the same, or a share of the late response
  std::vector<double> y_floor_;                  // the unit of an output that neither w nor v reaches
  std::vector<double> x_bound_;                  // on a window's free start; empty if there is none
  Table visibility_, late_visibility_;           // the largest |C A^t|, over the first steps and over a window
};

}  // namespace unfalsify::window
