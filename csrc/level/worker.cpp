#include "level/worker.hpp"

#include <cmath>
#include <utility>

#include "staged/smoother.hpp"

namespace unfalsify::level {
namespace {

using staged::Block;
using window::Outcome;
using window::Window;

constexpr double kSolveShare = 0.1;      // of the tolerance: the gap of one solve
constexpr double kOnlySolveShare = 0.5;  // when one solve covers the record
// Of the level that would move the outputs by their own magnitude: a gap that is rounding, and a level that is zero.
constexpr double kRoundingGap = 1e-14, kZeroLevel = 1e-13;
constexpr double kZeroNoise = 1e-9;  // the same for the noise, since the w that replaces it may be vast
constexpr double kTargetFloors = 3;  // rounding gaps that the target adds to the bound, so that a solve can meet it
constexpr int kLeastSweeps = 6, kMostSweeps = 60;
constexpr int kProbeWidenings = 2;
// Of the highest peak: another one that is too close to it. Where w cannot move every state at once, windows miss more.
constexpr double kSecondPeak = 0.85, kSecondPeakIfCoupled = 0.65;
constexpr double kFlank = 0.5;         // of a peak: neighbours this high belong to it
constexpr double kScaleMismatch = 2;   // between the level and the fit's scale, beyond which it is fitted again
constexpr int kRepairCost = 30;        // of a sample, in sweeps
constexpr Index kLeastMargin = 6;      // samples on each side of what a window is for
constexpr double kGiveUpFactor = 2;    // times the level: a repair that seems to need this is not worth a proof
constexpr double kWorthAProbe = 1.05;  // a peak of the fit, over the level

bool stop(Progress& known) { return known.status = Status::kStopped, false; }

}  // namespace

Worker::Worker(const Context& context)
    : Context(context),
      block_(problem_, scaling_, watch_),
      windows_(problem_, scaling_, watch_),
      margin_(kLeastMargin + 2 * ((problem_.states() - 1) / std::min(problem_.disturbances(), problem_.outputs()))),
      floor_(kRoundingGap * scaling_.data_scale(0, problem_.samples) * scaling_.level_per_scale()),
      zero_(floor_ *
            ((problem_.constraints[0].subject == window::Subject::kV ? kZeroNoise : kZeroLevel) / kRoundingGap)) {}

double Worker::target(const Progress& known) const {
  return std::max({known.lower * (1 + kTargetShare * options_.tol) + kTargetFloors * floor_, options_.enough, zero_});
}

window::Goal Worker::goal(double enough) const {
  window::Goal goal{kSolveShare * options_.tol, floor_};
  goal.enough_upper = enough;
  goal.plausible = floor_ / kRoundingGap;
  return goal;
}

void Worker::add_effort(LevelResult& answer) const {
  answer.iterations += block_.iterations + windows_.iterations;
  answer.wide_solves += block_.wide_solves + windows_.wide_solves;
  answer.floor = std::max(zero_, (kTargetFloors + 1) * floor_);
}

// The level that each stage of the block's fit needs, and whether it is outside another set.
void Worker::measure_fit() {
  const staged::Program& program = block_.transcription().program();
  fitted_needs_.assign(program.chunks(), Packed(0.0));
  outside_.assign(program.chunks(), Packed(0.0));
  for (std::size_t b = 0; b < program.blocks.size(); ++b) {
    const Block& block = program.blocks[b];
    const Packed* value = block_.smoother().values(b);
    Packed* worst = (block.follows_level ? fitted_needs_ : outside_).data();
    const Packed factor(block.follows_level ? -program.level_unit : -1.0),
        spare(block.follows_level ? 0 : block.allowance);
    for (Index chunk = block.first_chunk; chunk < block.end_chunk; ++chunk, value += block.rows)
      worst[chunk] = max(worst[chunk], factor * staged::margin(block, value) - spare);
  }
}

void Worker::write(window::WindowSolver& solver, const Packed* point, bool feasible, Progress& known) {
  const staged::Program& program = solver.transcription().program();
  const Window& window = solver.transcription().window();
  solver.transcription().write_trajectory(point, trajectory_, window.first);
  known.first_changed = std::min(known.first_changed, window.first);
  double* needs = needs_ + window.first;
  if (!feasible) {
    for (Index k = 0; k < window.length(); ++k)
      needs[k] = entry(outside_.data(), int(k)) == 0 ? entry(fitted_needs_.data(), int(k)) : kInfinity;
    return;
  }
  known.covered = known.covered || window.length() == problem_.samples;
  std::fill_n(needs, window.length(), 0.0);
  for (const Block& block : program.blocks) {
    Packed* value = row_values_.resize(block.rows);
    for (Index chunk = block.first_chunk; block.follows_level && chunk < block.end_chunk; ++chunk) {
      const staged::Rows<double> rows(block, chunk);
      const Packed* z = point + chunk * program.width();
      for (int i = 0; i < block.rows; ++i) value[i] = block.offset_at(chunk)[i] + rows.dot(i, z);
      const Packed level = z[program.local()] + Packed(staged::kLevelRounding) * abs(z[program.local()]);
      const Packed need = rows.mask * (level - Packed(program.level_unit) * staged::margin(block, value));
      for (Index k = chunk * kLanes; k < std::min((chunk + 1) * kLanes, window.length()); ++k)
        if (const double own = need[int(k % kLanes)]; !(own <= needs[k])) needs[k] = std::isnan(own) ? kInfinity : own;
    }
  }
}

// Takes the bound of a solve with free ends. True if the level rose.
bool Worker::absorb(const window::WindowSolver& solver, const Outcome& outcome, Progress& known) {
  if (outcome.status == Status::kInfeasible || outcome.status == Status::kStopped) known.status = outcome.status;
  if (!(outcome.lower > known.lower)) return false;
  const bool rose = outcome.lower > known.lower * (1 + kSolveShare * options_.tol);
  known.lower = outcome.lower;
  solver.read_multipliers(known.proof);
  return rose;
}

bool Worker::raise(Index first, Index end, Progress& known) {
  if (!windows_.fit({first, end}, known.scale)) return stop(known);
  const Outcome& outcome = windows_.solve(goal(std::max({known.lower, options_.enough, zero_})), false);
  if (!absorb(windows_, outcome, known)) return false;
  active_.read(windows_.transcription(), outcome, problem_.states() + problem_.disturbances());
  return true;
}

void Worker::solve_whole(Index first, Index end, Progress& known) {
  if (end - first > windows_.longest_window()) return void(known.status = Status::kFailed);
  if (known.scale == 0) known.scale = scaling_.first_scale();
  if (!windows_.calibrate({first, end}, known.scale)) return void(stop(known));
  solve_fitted(windows_, known);
}

void Worker::solve_fitted(window::WindowSolver& solver, Progress& known) {
  window::Goal whole = goal(target(known));
  if (solver.transcription().window().length() == problem_.samples) {
    whole.tol = kOnlySolveShare * options_.tol;
    if (known.lower == 0) whole.enough_upper = options_.enough;  // a level of zero is followed down to rounding
  }
  const Outcome& outcome = solver.solve(whole, true);
  absorb(solver, outcome, known);
  if (outcome.upper < kInfinity)
    write(solver, outcome.point.data(), true, known);
  else if (known.status == Status::kSolved)
    known.status = Status::kFailed;
}

// Repairs would cost such a record more than one solve of it all, so windows get one try, and only at a lone peak.
void Worker::solve_unsplit(Progress& known) {
  const Index samples = problem_.samples, margin = margin_ - kLeastMargin / 2;
  if (known.scale == 0) known.scale = scaling_.first_scale();
  if (!block_.calibrate({0, samples}, known.scale)) return void(stop(known));
  measure_fit();
  const Index peak = highest_step();
  const double second_peak =
      (margin_ == kLeastMargin ? kSecondPeak : kSecondPeakIfCoupled) * entry(fitted_needs_.data(), int(peak));
  bool lone = second_peak > 0 && samples > 4 * (margin + 1);
  for (Index k = 0; lone && k < samples; ++k)
    lone = std::abs(k - peak) <= margin || entry(fitted_needs_.data(), int(k)) < second_peak;
  if (!lone) return solve_fitted(block_, known);
  probe(peak, margin, 0, samples, known);
  if (known.status == Status::kSolved && !active_.empty() && hold_active_steps(0, known) && sweep(kLeastSweeps, known))
    return write(block_, block_.smoother().point(), false, known);
  if (known.status == Status::kSolved) solve_whole(0, samples, known);
}

Index Worker::highest_step() const {
  Index best = 0;
  for (Index chunk = 1; chunk < Index(fitted_needs_.size()); ++chunk)
    if (largest(fitted_needs_[chunk]) > largest(fitted_needs_[best])) best = chunk;
  Index step = best * kLanes;
  while (entry(fitted_needs_.data(), int(step)) < largest(fitted_needs_[best])) ++step;
  return step;
}

// Solves a free window around a step of the block first .. end-1. True if the level rose.
bool Worker::probe(Index step, Index margin, Index first, Index end, Progress& known) {
  const auto is_flank = [&](Index k) {
    const auto need = [&](Index at) { return entry(fitted_needs_.data(), int(at - first)); };
    return k >= first && k < end && std::abs(k - step) <= 2 * margin && need(k) > kFlank * need(step);
  };
  Index from = step, to = step + 1;
  while (is_flank(from - 1)) --from;
  while (is_flank(to)) ++to;
  from = std::max(from - margin, first), to = std::min(to + margin + 1, end);
  const bool rose = raise(from, to, known);
  // Active steps that reach an end of their window go on beyond it.
  for (int round = 0; rose && round < kProbeWidenings && !active_.empty(); ++round) {
    const bool left = from > first && active_.first == from, right = to < end && active_.end + 1 >= to;
    if (!left && !right) break;
    from = std::max(active_.first - margin * (1 + left), first);
    to = std::min(active_.end + 1 + margin * (1 + right), end);
    if (known.status != Status::kSolved || !raise(from, to, known)) break;
  }
  for (Index k = from; k < to; ++k) set_entry(fitted_needs_.data(), int(k - first), 0.0);
  return rose;
}

bool Worker::hold_active_steps(Index first, Progress& known) {
  return block_.smoother().hold(active_.first - first, active_.end - first, active_.columns, active_.values.data(),
                                watch_) ||
         stop(known);
}

// Solves free windows around the highest peaks of the fit, for as long as that raises the level.
void Worker::probe_peaks(Index first, Index end, Progress& known) {
  for (int misses = known.lower == 0 ? 2 : 1; misses > 0 && known.status == Status::kSolved;) {
    const Index peak = highest_step();
    if (!(entry(fitted_needs_.data(), int(peak)) > kWorthAProbe * target(known))) break;
    misses -= !probe(first + peak, margin_, first, end, known);
  }
}

// Sweeps until the samples still outside would cost less to repair than further sweeps are likely to save.
// True if none is left.
bool Worker::sweep(int most, Progress& known) {
  const Index chunks = block_.transcription().program().chunks();
  const Index reach = (2 * margin_ + kLanes) / kLanes;
  const auto chunks_to_repair = [&] {
    measure_fit();
    const Packed level(target(known));
    Index count = 0, covered = 0;
    for (Index chunk = 0; chunk < chunks; ++chunk) {
      if (largest(max(fitted_needs_[chunk] - level, outside_[chunk])) <= 0) continue;
      count += chunk + reach - std::max(covered, chunk);
      covered = chunk + reach;
    }
    return count;
  };
  Index left = chunks_to_repair();
  for (int done = 0, batch = 2; left > 0 && done < most && !watch_.expired(); done += batch) {
    for (int i = 0; i < batch; ++i) block_.smoother().sweep(target(known));
    const Index before = std::exchange(left, chunks_to_repair());
    const bool stalled = done >= kLeastSweeps && left > 0.9 * before && left < chunks / 4;
    if (stalled || left * kRepairCost < batch * chunks) break;
  }
  return left == 0;
}

void Worker::fill(Index first, Index end, Progress& known) {
  const bool calibrated = known.scale > 0;
  if (!calibrated) known.scale = scaling_.first_scale();
  if (!(calibrated ? block_.fit({first, end}, known.scale) : block_.calibrate({first, end}, known.scale)))
    return void(stop(known));
  measure_fit();
  active_ = {};
  probe_peaks(first, end, known);
  if (known.status != Status::kSolved) return;
  // The sweeps converge best when the fit weighs w by the level.
  const double wanted = target(known) / scaling_.level_per_scale();
  if (known.lower > zero_ || options_.enough > 0) {
    if (wanted > kScaleMismatch * known.scale || wanted < known.scale / kScaleMismatch)
      if (!block_.fit({first, end}, known.scale = wanted)) return void(stop(known));
  }
  if (!active_.empty() && !hold_active_steps(first, known)) return;
  sweep(kMostSweeps, known);
  write(block_, block_.smoother().point(), false, known);
  repair(first, end, {first, end, true, true}, known);
}

bool Worker::repair(Index first, Index end, const RepairRange& range, Progress& known) {
  for (Index k = first; k < end && known.status == Status::kSolved; ++k) {
    if (needs_[k] <= target(known)) continue;
    Index until = k + 1;
    if (!settle(k, until, range, known)) return false;
    k = until - 1;
  }
  return true;
}

bool Worker::try_pinned(const Window& window, Progress& known) {
  if (!windows_.fit(window, known.scale)) return stop(known);
  window::Goal pinned = goal(target(known));
  pinned.enough_lower = pinned.enough_upper;
  pinned.give_up_above = kGiveUpFactor * pinned.enough_upper;
  const Outcome& outcome = windows_.solve(pinned, false);
  if (outcome.status == Status::kStopped) known.status = Status::kStopped;
  if (!(outcome.upper <= pinned.enough_upper)) return false;
  write(windows_, outcome.point.data(), true, known);
  return true;
}

// Repairs first .. end-1 and whatever else is outside nearby. On return, `end` is the end of what was rewritten.
bool Worker::settle(Index first, Index& end, const RepairRange& range, Progress& known) {
  const int n = problem_.states();
  for (Index margin = margin_; known.status == Status::kSolved; margin = std::max(2 * margin, (end - first) / 2)) {
    for (Index k = end; k < std::min(end + margin, range.end); ++k)
      if (!(needs_[k] <= target(known))) end = k + 1;
    Window window{std::max(first - margin, range.first), std::min(end + margin, range.end)};
    if (2 * window.length() > range.end - range.first) window = {range.first, range.end};
    if (window.length() > windows_.longest_window()) return known.status = Status::kFailed, true;
    if (window.first > range.first || !range.open_first) window.pinned_first = trajectory_.x + window.first * n;
    if (window.end < range.end || !range.open_end) window.pinned_end = trajectory_.x + window.end * n;
    if (!window.pinned_first && !window.pinned_end) {
      solve_whole(window.first, end = window.end, known);
      return true;
    }
    if (try_pinned(window, known) || (known.status == Status::kSolved && raise(window.first, window.end, known) &&
                                      known.status == Status::kSolved && try_pinned(window, known))) {
      end = window.end;
      return true;
    }
    if (window.first == range.first && window.end == range.end) return false;
  }
  return true;
}

}  // namespace unfalsify::level
