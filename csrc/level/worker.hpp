// One thread's share of the search of level/least_level.hpp: it fills blocks and repairs stretches of the trajectory.
#pragma once

#include "level/active_steps.hpp"
#include "level/least_level.hpp"

namespace unfalsify::level {

// What the threads of one search share.
struct Context {
  const window::Problem& problem_;
  const window::Scaling& scaling_;
  const window::Trajectory trajectory_;
  double* const needs_;
  Options& options_;
  Watch& watch_;
};

// The result so far. A task starts from its bound and scale alone.
struct Progress : LevelResult {
  Progress(double bound, double size) {
    lower = bound, scale = size, first_changed = std::numeric_limits<Index>::max();
  }

  bool covered = false;  // one solve has given the whole record a trajectory
};

// The samples that a task may change. Its window has a free end where it meets an open side.
struct RepairRange {
  Index first, end;
  bool open_first, open_end;
};

class Worker : Context {
 public:
  explicit Worker(const Context& context);

  // Gives the samples first .. end-1 a trajectory with free ends.
  void fill(Index first, Index end, Progress& known);

  // Repairs every sample in first .. end-1 that needs too high a level. False if the range is too small for that.
  bool repair(Index first, Index end, const RepairRange& range, Progress& known);

  // Solves a stretch in one piece, with free ends.
  void solve_whole(Index first, Index end, Progress& known);

  // Solves a record that has too few samples to be worth splitting.
  void solve_unsplit(Progress& known);

  void add_effort(LevelResult& answer) const;

 private:
  double target(const Progress& known) const;
  window::Goal goal(double enough) const;
  void solve_fitted(window::WindowSolver& solver, Progress& known);
  Index highest_step() const;
  void probe_peaks(Index first, Index end, Progress& known);
  bool probe(Index step, Index margin, Index first, Index end, Progress& known);
  bool hold_active_steps(Index first, Progress& known);
  bool raise(Index first, Index end, Progress& known);
  bool absorb(const window::WindowSolver& solver, const window::Outcome& outcome, Progress& known);
  bool settle(Index first, Index& end, const RepairRange& range, Progress& known);
  bool try_pinned(const window::Window& window, Progress& known);
  bool sweep(int most, Progress& known);
  void write(window::WindowSolver& solver, const Packed* point, bool feasible, Progress& known);
  void measure_fit();

  window::WindowSolver block_, windows_;  // the block keeps its factorisation while windows within it are solved
  const Index margin_;
  const double floor_, zero_;
  ActiveSteps active_;  // of the window that last raised the level
  Buffer<Packed> fitted_needs_, outside_, row_values_;
};

}  // namespace unfalsify::level
