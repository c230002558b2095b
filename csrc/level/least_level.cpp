#include "level/least_level.hpp"

#include <cmath>

#include "common/parallel.hpp"
#include "level/mender.hpp"
#include "square/direct_level.hpp"

namespace unfalsify::level {
namespace {

constexpr Index kShortRecord = 96;
constexpr Index kBlock = 1024;
constexpr Index kLargestWave = 64;
constexpr double kHurriedTol = 0.9;
constexpr Index kLongestDirect = 2 * kBlock;  // beyond, more steps lie near the level than that route can take

class Search {
 public:
  Search(const window::Problem& problem, const window::Trajectory& trajectory, double* needs, const Options& options,
         Watch& watch)
      : problem_(problem),
        analysis_(problem),
        trajectory_(trajectory),
        needs_(needs),
        options_(options),
        watch_(watch) {
    known_.lower = options.lower;
    known_.scale = options.scale;
    const Index length = problem.samples - options.done;
    blocks_ = std::max<Index>((length + kBlock / 2) / kBlock, 1);
    menders_.resize(std::min<Index>(options.threads, std::min(blocks_, kLargestWave)));
  }

  Answer run() {
    const Index samples = problem_.samples, done = options_.done;
    if (!options_.windowed) {
      mender(0).solve_whole(0, samples, known_);
    } else if (samples <= kShortRecord) {
      mender(0).solve_short(known_);
    } else if (samples - done <= kShortRecord) {
      if (known_.scale == 0) known_.scale = analysis_.first_scale();
      std::fill(needs_ + done - 1, needs_ + samples, window::kInfinity);
      mender(0).repair(done - 1, samples, whole(), known_);
    } else {
      fill_blocks();
      join_blocks();
    }
    return answer();
  }

 private:
  Index boundary(Index block) const { return options_.done + (problem_.samples - options_.done) * block / blocks_; }
  Territory whole() const { return {0, problem_.samples, true, true}; }

  Mender& mender(int worker) {
    if (!menders_[worker])
      menders_[worker] = std::make_unique<Mender>(problem_, analysis_, trajectory_, needs_, options_, watch_);
    return *menders_[worker];
  }

  // Runs task(index, mender, knowledge) for the indices first .. end-1, and merges what they learn in that order.
  template <class Task>
  void wave(Index first, Index end, Task&& task) {
    std::vector<Knowledge> learnt(end - first);
    parallel_for(end - first, int(menders_.size()), [&](Index i, int worker) {
      learnt[i].lower = known_.lower;
      learnt[i].scale = known_.scale;
      task(first + i, mender(worker), learnt[i]);
    });
    for (Knowledge& known : learnt) {
      known_.first_changed = std::min(known_.first_changed, known.first_changed);
      known_.covered = known_.covered || known.covered;
      if (known_.status == Status::kSolved || known.status == Status::kInfeasible) known_.status = known.status;
      if (known.lower > known_.lower || known_.scale == 0) known_.scale = known.scale;
      if (known.lower > known_.lower) known_.lower = known.lower, known_.proof = std::move(known.proof);
    }
    if (known_.status == Status::kSolved && watch_.expired()) known_.status = Status::kStopped;
    if (known_.status != Status::kInfeasible) watch_.report(known_.lower, window::kInfinity);
  }

  void fill_blocks() {
    for (Index first = 0, size; first < blocks_ && known_.status == Status::kSolved; first += size) {
      size = std::min({std::max<Index>(first, 2), kLargestWave, blocks_ - first});
      wave(first, first + size, [&](Index block, Mender& mender, Knowledge& known) {
        mender.fill(boundary(block), boundary(block + 1), known);
      });
      // Only a whole trajectory bounds the level from above, so a search that cannot finish settles for any.
      if (watch_.behind(double(first + size) / double(blocks_))) options_.tol = kHurriedTol, hurried_ = true;
    }
  }

  // A seam keeps to the near halves of its two blocks. One that needs more room waits until the others are done.
  void join_blocks() {
    const Index first_seam = options_.done > 0 ? 0 : 1;
    if (known_.status != Status::kSolved) return;
    for (Index seam = first_seam; seam < blocks_; ++seam) needs_[boundary(seam) - 1] = window::kInfinity;
    for (Index first = 1, size = 8 * kLargestWave; first < blocks_ && known_.status == Status::kSolved; first += size) {
      wave(first, std::min(first + size, blocks_), [&](Index seam, Mender& mender, Knowledge& known) {
        const Index at = boundary(seam);
        mender.repair(at - 1, at, {(boundary(seam - 1) + at) / 2 + 1, (at + boundary(seam + 1)) / 2, false, false},
                      known);
      });
    }
    for (Index seam = first_seam; seam < blocks_ && known_.status == Status::kSolved; ++seam)
      if (needs_[boundary(seam) - 1] == window::kInfinity)
        mender(0).repair(boundary(seam) - 1, boundary(seam), whole(), known_);
  }

  Answer answer() {
    Answer answer;
    answer.status = hurried_ && known_.status == Status::kSolved ? Status::kStopped : known_.status;
    answer.lower = known_.lower;
    answer.scale = known_.scale;
    answer.first_changed = std::min(known_.first_changed, problem_.samples);
    answer.proof = std::move(known_.proof);
    for (const auto& mender : menders_)
      if (mender) mender->add_effort(answer);
    if (known_.status == Status::kSolved || known_.covered) {
      answer.upper = 0;
      for (Index k = answer.first_changed; k < problem_.samples; ++k) answer.upper = std::max(answer.upper, needs_[k]);
      if (options_.done == 0 && answer.upper <= answer.floor) answer.lower = 0;  // more would be a claim about rounding
    }
    return answer;
  }

  const window::Problem& problem_;
  const window::Analysis analysis_;
  const window::Trajectory trajectory_;
  double* const needs_;
  Options options_;
  bool hurried_ = false;
  Watch& watch_;
  Index blocks_;
  Knowledge known_;
  std::vector<std::unique_ptr<Mender>> menders_;
};

}  // namespace

Answer least_level(const window::Problem& problem, const window::Trajectory& trajectory, double* needs,
                   const Options& options, Watch& watch) {
  const bool afresh = options.done == 0 && options.lower == 0;
  if (afresh && options.windowed && options.enough == 0 && problem.samples <= kLongestDirect && !watch.expired())
    if (auto answer = square::direct_level(problem, trajectory, needs, options.tol)) return std::move(*answer);
  Answer answer = Search(problem, trajectory, needs, options, watch).run();
  // Bounds that cross show that rounding has ruined a window, and then neither can be trusted.
  if (!afresh || !(answer.lower > answer.upper * (1 + options.tol) + answer.floor)) return answer;
  if (options.windowed) {
    Options whole = options;
    whole.windowed = false;
    return least_level(problem, trajectory, needs, whole, watch);
  }
  Answer nothing;
  nothing.status = Status::kFailed;
  return nothing;
}

}  // namespace unfalsify::level
