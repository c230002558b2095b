// The least levels of many short records of one model and length, each solved and audited without a word from Python.
//
// Several at a time go to lanes/solver.hpp. What that cannot take, or leaves open, goes to level/least_level.hpp.
#pragma once

#include "audit/audit.hpp"
#include "lanes/solver.hpp"
#include "level/least_level.hpp"

namespace unfalsify::level {

inline constexpr int kAtOnce = lanes::Solver::kMostRecords;

struct Standard {
  double tol = 1e-6;
  double seconds = kInfinity;         // for each record
  double set_tol = 0, proof_tol = 0;  // by which the audit lets a trajectory and a proof miss their bounds
  Index horizon = 1;                  // of the audit's observability
  double least_strength = 0;          // a record with a weaker mode is not solved
};

struct Record {
  window::Signal u, y;
  Index first = 0;  // its place along whatever varies in time
  window::Trajectory trajectory;

  LevelResult found;
  bool confirmed = false;  // the gap is closed or the record is infeasible, and the audit holds that
};

// Each thread needs its own.
class RecordSolver {
 public:
  RecordSolver(const window::Problem& problem, Index samples, const Standard& standard, Watch& watch);

  // Up to kAtOnce records. No answer depends on the others.
  void solve(Record* records, int count);

  // A record that has no others to share the lanes with, which makes other routes the quicker.
  void solve_alone(Record& record);

 private:
  bool admit(Record& record, window::Problem& problem);
  void observe(const window::Problem& problem);
  void solve_in_lanes(Record** records, int count);
  void search(Record& record, const window::Problem& problem);
  bool audit(Record& record, const window::Problem& problem, bool estimated);
  double proved_level(const Record& record, const window::Problem& problem, const window::Trajectory& near) const;

  const window::Problem& whole_;
  const Index samples_;
  const Standard standard_;
  Watch& watch_;
  window::Problem problems_[kAtOnce];
  std::optional<audit::Observability> seen_;
  std::optional<std::optional<lanes::Plant>> plant_;  // once it has been asked for
  std::optional<lanes::Solver> lanes_;
  std::vector<double> needs_;
};

}  // namespace unfalsify::level
