// One thread's share of the search of level/least_level.hpp: it fills blocks and repairs stretches of the trajectory.
#pragma once

#include "level/core.hpp"
#include "level/least_level.hpp"

namespace unfalsify::level {

// What is known of the level, and how the work went. A task starts from a copy without the proof.
struct Knowledge {
  Status status = Status::kSolved;
  double lower = 0, scale = 0;
  window::Multipliers proof;
  bool covered = false;  // one solve has given the whole record a trajectory
  Index first_changed = std::numeric_limits<Index>::max();
};

// The samples that a task may change. Its window has a free end where it meets an open side.
struct Territory {
  Index first, end;
  bool open_first, open_end;
};

class Mender {
 public:
  Mender(const window::Problem& problem, const window::Analysis& analysis, const window::Trajectory& trajectory,
         double* needs, const Options& options, Watch& watch);

  // Gives the samples first .. end-1 a trajectory with free ends.
  void fill(Index first, Index end, Knowledge& known);

  // Repairs every sample in first .. end-1 that needs too high a level. False if the territory is too small for that.
  bool repair(Index first, Index end, const Territory& territory, Knowledge& known);

  // Solves a stretch in one piece, with free ends.
  void solve_whole(Index first, Index end, Knowledge& known);

  // Solves a record that is too short for blocks.
  void solve_short(Knowledge& known);

  void add_effort(Answer& answer) const;

 private:
  double target(const Knowledge& known) const;
  window::Goal goal(double enough) const;
  void solve_fitted(window::WindowSolver& solver, Knowledge& known);
  Index highest_step() const;
  void probe_peaks(Index first, Index end, Knowledge& known);
  bool probe(Index step, Index margin, Index first, Index end, Knowledge& known);
  bool hold_core(Index first, Knowledge& known);
  bool raise(Index first, Index end, Knowledge& known);
  bool absorb(const window::WindowSolver& solver, const window::Outcome& outcome, Knowledge& known);
  bool settle(Index first, Index& end, const Territory& territory, Knowledge& known);
  bool try_pinned(const window::Window& window, Knowledge& known);
  bool sweep(int most, Knowledge& known);
  void write(window::WindowSolver& solver, const Packed* point, bool feasible, Knowledge& known);
  void measure_fit();

  const window::Problem& problem_;
  const window::Analysis& analysis_;
  const window::Trajectory trajectory_;
  double* const needs_;
  const Options& options_;
  Watch& watch_;
  window::WindowSolver block_, windows_;  // the block keeps its factorisation while windows within it are solved
  const Index margin_;
  const double floor_, zero_;
  Core core_;  // of the window that last raised the level
  Buffer<Packed> fitted_needs_, outside_, row_values_;
};

}  // namespace unfalsify::level
