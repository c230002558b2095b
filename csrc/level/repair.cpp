// How a worker brings a stretch of the trajectory down to the level, or the level up to it.
//
// A window with pinned ends rewrites the stretch, and the same window with free ends raises the level. Their values
// meet as the window widens.
#include <cmath>
#include <utility>

#include "level/worker.hpp"

namespace unfalsify::level {
namespace {

using window::Window;

constexpr double kGiveUpFactor = 1.3;    // times the level: a pinned window that seems to need this is not finished
constexpr double kDeferredShare = 0.03;  // of the level: a stretch within this of it can wait
constexpr double kSteady = 0.99;         // of its last value: so can one that a wider window does not lower
constexpr double kGrowth = 2.5, kLeastGrowth = 1.5, kMostGrowth = 8;  // of a margin
constexpr double kSpare = 1.2;                                        // on a margin that is extrapolated
constexpr double kSolveIterations = 30;                               // about what one solve takes
constexpr Index kSmallWindow = 3;  // a window of this fraction of its range is always worth a try

// The first margin, as a share of the memory, and at most this many of the least margin.
struct FirstMargin {
  double share, most;
};
constexpr FirstMargin kFirstMargins[] = {{0.1, 3}, {0.5, kInfinity}, {0.4, 5}};  // for each kind of repair

// The gap between a pinned and a free window falls about geometrically with their margin.
double margin_that_closes(double earlier_margin, double earlier_gap, double margin, double gap, double wanted) {
  if (!(gap < earlier_gap)) return kMostGrowth / 2 * margin;
  const double more = (margin - earlier_margin) * std::log(gap / wanted) / std::log(earlier_gap / gap);
  return std::clamp(margin + kSpare * more, kLeastGrowth * margin, kMostGrowth * margin);
}

}  // namespace

bool Worker::repair(Index first, Index end, const RepairRange& range, Repair kind, Progress& known) {
  for (Index k = first; k < end && known.status == Status::kSolved; ++k) {
    if (needs_[k] <= target(known)) continue;
    // The only block of a record has no wave after it to notice that time is short.
    if (end - first == problem_.samples && !known.covered && watch_.behind(double(k + end) / double(2 * end)))
      options_.tol = kOutOfTimeTol;
    Index until = k + 1;
    if (!settle(k, until, range, kind, known)) return false;
    k = until - 1;
  }
  return true;
}

// Repairs first .. end-1 and whatever else is outside nearby. On return, `end` is the end of what was rewritten.
bool Worker::settle(Index first, Index& end, const RepairRange& range, Repair kind, Progress& known) {
  const int n = problem_.states();
  const bool rough = kind != Repair::kFinish;
  const Index room = range.end - range.first;
  const auto [share, most] = kFirstMargins[int(kind)];
  const double memory = measures_states() ? 0 : memory_;
  Index margin = std::max(Index(std::min({share * memory, most * double(margin_), double(room)})), margin_);
  Index earlier_margin = 0;
  for (double reached = kInfinity, gap = kInfinity; known.status == Status::kSolved;) {
    for (Index k = first - 1; !rough && k >= std::max(first - margin, range.first); --k)
      if (needs_[k] > target(known)) first = k;
    for (Index k = end; k < std::min(end + margin, range.end); ++k)
      if (needs_[k] > target(known)) end = k + 1;
    Window window{std::max(first - margin, range.first), std::min(end + margin, range.end)};
    // Once windows would have cost as much as one solve of the range, that takes their place.
    const double work = known.work + kSolveIterations * double(window.length());
    if (2 * window.length() > room || (kSmallWindow * window.length() > room && work > kSolveIterations * double(room)))
      window = {range.first, range.end};
    if (window.length() > windows_.longest_window()) return known.status = Status::kTooLong, true;
    if (window.first > range.first || !range.open_first) window.pinned_first = trajectory_.x + window.first * n;
    if (window.end < range.end || !range.open_end) window.pinned_end = trajectory_.x + window.end * n;
    if (!window.pinned_first && !window.pinned_end) {
      solve_whole(window.first, end = window.end, rough && room < problem_.samples, known);
      return true;
    }
    const double before = std::exchange(reached, rough ? patch(window, known) : close_gap(window, known));
    const bool can_wait =
        reached <= target(known) * (1 + kDeferredShare) || (reached < kInfinity && reached > kSteady * before);
    if (reached <= target(known) || (rough && can_wait)) {
      known.deferred = known.deferred || reached > target(known);
      end = window.end;
      return true;
    }
    if (window.length() == room) return false;
    const double earlier_gap = std::exchange(gap, reached - known.lower);
    const double next =
        rough || earlier_gap == kInfinity
            ? kGrowth * double(margin)
            : margin_that_closes(double(earlier_margin), earlier_gap, double(margin), gap, target(known) - known.lower);
    earlier_margin = std::exchange(margin, std::max(Index(next), (end - first) / 4));
  }
  return true;
}

// Each of these three returns the level that the window needs afterwards.
double Worker::patch(const Window& window, Progress& known) {
  const double level = target(known), reached = try_pinned(window, true, known);
  if (reached <= level || known.status != Status::kSolved) return reached;
  raise(window.first, window.end, true, known);
  const bool gave_up = reached > kGiveUpFactor * level && reached > target(known) * (1 + kDeferredShare);
  const bool again = gave_up && target(known) > level * (1 + kDeferredShare) && known.status == Status::kSolved;
  return again ? try_pinned(window, true, known) : reached;
}

double Worker::close_gap(const Window& window, Progress& known) {
  const double reached = need(window);
  raise(window.first, window.end, false, known);
  return known.status != Status::kSolved || reached <= target(known) ? reached : try_pinned(window, false, known);
}

double Worker::try_pinned(const Window& window, bool rough, Progress& known) {
  const double before = need(window);
  if (!windows_.fit(window, known.scale)) return stop(known), before;
  window::Goal pinned = goal(target(known), rough);
  pinned.proved = false;
  pinned.give_up_above = kGiveUpFactor * pinned.enough_upper;
  const window::Outcome& outcome = solve(windows_, pinned, false, known);
  if (outcome.status == Status::kStopped) known.status = Status::kStopped;
  if (!(outcome.upper < std::min(pinned.give_up_above, before))) return before;
  write(windows_, outcome.point.data(), true, known);
  return outcome.upper;
}

double Worker::need(const Window& window) const {
  return *std::max_element(needs_ + window.first, needs_ + window.end);
}

}  // namespace unfalsify::level
