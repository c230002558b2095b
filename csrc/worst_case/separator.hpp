// The highest score of any permissible w[k] of one record: the separation step of local reduction.
//
// A screen bounds every step at the cost of one pass. The steps are then examined from the highest bound down, until
// the best point found reaches the next bound. How a step is examined depends on the model: see square_separator.hpp
// and general_separator.hpp.
#pragma once

#include "geometry/farthest.hpp"
#include "worst_case/screen.hpp"

namespace unfalsify::worst_case {

using geometry::FarthestPoint;

// The rows from `first` in which a trajectory differs from the base trajectory.
struct Patch {
  Index first = 0;
  std::vector<double> x, w, v;
};

struct Extreme {
  double score = -kInfinity;
  Index step = -1;
  Vector w, direction;  // w maximises direction'w[step]
  Patch patch;
  Index half_width = 0;  // of the window that it was found in
};

struct Separation {
  double upper = -kInfinity;
  std::vector<Extreme> extremes;  // the best first
};

// How far one question has come.
struct QuestionState {
  const Question& question;
  const double tol, floor, known;  // `known` is a score that is attained elsewhere
  Watch& watch;
  FarthestPoint common;  // the screen's spread, in the question's coordinates
  Extreme best;

  double cutoff() const {
    const double score = std::max(best.score, known);
    return std::isinf(score) ? score : score + tol * std::abs(score) + floor;
  }
};

class Separator {
 public:
  virtual ~Separator() = default;

  // Closes the gap to `tol` unless time runs out, and adds far points in other directions up to `count` in all.
  Separation ask(const Question& question, double tol, double known, int count, Watch& watch);

  int wide_solves = 0;
  long iterations = 0;

 protected:
  Separator(const Steps& steps, int dim) : screen_(steps, dim), rounding_(Vector::Zero(dim)) {}

  // Improves the best point from this step, and returns a bound on the step's score.
  virtual double examine(const Candidate& candidate, QuestionState& state) = 0;

  // A permissible point of a step that is far along `direction`, found without proof. Its step is -1 on failure.
  virtual Extreme sample(Index step, const Vector& direction, QuestionState& state) = 0;

  Screen screen_;
  Vector rounding_;  // the error that rounding leaves in each entry of w

 private:
  void add_samples(const std::vector<Candidate>& leaders, int count, QuestionState& state, Separation& answer);
};

}  // namespace unfalsify::worst_case
