// For each step of a record, a set that holds every feasible w[k]: a centre plus either one common spread or a box
// of its own. Bounding boxes of groups of centres let a question skip most of a long record unread.
#pragma once

#include <cstdint>

#include "common/watch.hpp"
#include "geometry/spread.hpp"
#include "window/problem.hpp"

namespace unfalsify::worst_case {

using geometry::Spread;

// Maximise |map (w - center)|, or, if `linear`, the only entry of map (w - center).
struct Question {
  Dense map;
  Vector center;
  bool linear = false;

  Vector image(const double* w) const { return map.lazyProduct(Eigen::Map<const Vector>(w, center.size()) - center); }
  double score(const double* w) const { return linear ? image(w)[0] : image(w).norm(); }
};

struct Candidate {
  double upper;
  Index step;

  // Ties go to the earlier step.
  bool operator<(const Candidate& other) const {
    return upper < other.upper || (upper == other.upper && step > other.step);
  }
};

// What the spread can add to the score of a centre. The first steps may have their own.
struct Reach {
  double common = 0;
  std::vector<double> early;

  double at(Index step) const { return step < Index(early.size()) ? early[step] : common; }
};

// The steps that are asked about.
struct Steps {
  Index first = 0, end = 0;
  const bool* selected = nullptr;  // one flag a sample of the record; null is all
};

struct Screen : Steps {
  static constexpr Index kGroup = 64;

  Screen(const Steps& steps, int size) : Steps(steps), dim(size), extents_(groups() * 2 * dim) {}

  const int dim;
  const double* centers = nullptr;  // one row a step, from `first`
  Spread spread;
  std::vector<std::int32_t> box_of;  // for each step its row of `boxes`, or -1 for the spread; empty if all are -1
  std::vector<double> boxes;         // half-widths

  Index groups() const { return (end - first + kGroup - 1) / kGroup; }
  bool has(Index step) const { return !selected || selected[step]; }
  const double* center(Index step) const { return centers + (step - first) * dim; }
  const double* box(Index step) const {
    return box_of.empty() || box_of[step - first] < 0 ? nullptr : &boxes[std::size_t(box_of[step - first]) * dim];
  }

  // Call for every group, in any order or in parallel, when its centres are in place.
  void summarise(Index first_group, Index end_group);

  // The steps whose bound exceeds `cutoff`, or the `most` highest of them. If the watch expires,
  // `unseen` is raised to a bound on the steps that were not looked at.
  std::vector<Candidate> above(const Question& question, const Reach& reach, double cutoff, std::size_t most,
                               Watch& watch, double& unseen) const;

  // The bound on one step.
  double bound(const Question& question, const Reach& reach, Index step) const;

  // Raises uppers[step - first] to the bound on each step, plus `extra`.
  void raise(const Question& question, const Reach& reach, double extra, double* uppers) const;

 private:
  std::vector<double> extents_;  // each group's middle, then its half-widths, which are negative if it is empty
};

}  // namespace unfalsify::worst_case
