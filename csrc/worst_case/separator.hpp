// The highest score of any permissible w[k] of one record: the separation step of local reduction.
//
// A screen bounds every step at the cost of one pass. The steps are then examined from the highest bound down, until
// the best point found reaches the next bound. How a step is examined depends on the model: see square.hpp and
// general.hpp.
#pragma once

#include "worst_case/farthest.hpp"
#include "worst_case/screen.hpp"

namespace unfalsify::worst_case {

// The rows from `first` in which a trajectory differs from the base trajectory.
struct Patch {
  Index first = 0;
  std::vector<double> x, w, v;
};

struct Extreme {
  double score = -std::numeric_limits<double>::infinity();
  Index step = -1;
  Vector w, direction;  // w maximises direction'w[step]
  Patch patch;
  Index half_width = 0;  // of the window that it was found in
};

struct Answer {
  double upper = -std::numeric_limits<double>::infinity();
  std::vector<Extreme> extremes;  // the best first
};

// The state of one question.
struct Inquiry {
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
  Answer ask(const Question& question, double tol, double known, int count, Watch& watch);

  int wide_solves = 0;
  long iterations = 0;

 protected:
  // Improves the inquiry's best point from this step, and returns a bound on the step's score.
  virtual double examine(const Candidate& candidate, Inquiry& inquiry) = 0;

  // A permissible point of a step that is far along `direction`, found without proof. Its step is -1 on failure.
  virtual Extreme sample(Index step, const Vector& direction, Inquiry& inquiry) = 0;

  Screen screen_;
  Vector rounding_;  // the error that rounding leaves in each entry of w

 private:
  void add_samples(const std::vector<Candidate>& leaders, int count, Inquiry& inquiry, Answer& answer);
};

}  // namespace unfalsify::worst_case
