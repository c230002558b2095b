#include "worst_case/filter_separator.hpp"

#include "common/parallel.hpp"

namespace unfalsify::worst_case {
namespace {

constexpr Index kSamplesATask = 512 * Screen::kGroup;
constexpr Index kCached = 7 * Screen::kGroup;  // whole tiles, which are summarised while they are still in cache
constexpr double kFaded = 1e-15;               // of its peak, or of the noise's spread: a response that is rounding
constexpr double kFadedAlone = 1e-40;          // the same for a start beside no noise
constexpr int kStepsBeforeCuts = 16;           // examined one by one, where each has many generators
constexpr int kFewDimensions = 4;              // in which cuts close at once

}  // namespace

FilterSeparator::FilterSeparator(const window::Problem& problem, const window::Trajectory& reference,
                                 const Steps& steps, const FilterSetting& setting, Watch& watch)
    : Separator(steps, problem.disturbances()),
      problem_(problem),
      reference_(reference),
      form_(problem, setting.pinning),
      start_(form_, setting.bound, setting.outer),
      count_(int(form_.noise_generators.cols())),
      width_(int(start_.inside.size())) {
  screen_.centers = reference.w;
  if (setting.margin) margin_ = Eigen::Map<const Vector>(setting.margin, problem.disturbances());
  sweep(form_.free() > 0 ? 1 : setting.threads, watch);
  has_start_ = start_.tie(reference.x, patience_);
  find_taps();
}

void FilterSeparator::sweep(int threads, Watch& watch) {
  const Index end = screen_.end;
  std::atomic<bool> overflow{false};
  Vector z = start_.center;
  parallel_for((end + kSamplesATask - 1) / kSamplesATask, threads, [&](Index task, int) {
    // The pass is short, and without it there is no bound at all, so only Ctrl-C stops it.
    if (watch.expired() && watch.interrupted()) return;
    for (Index from = task * kSamplesATask, stop = std::min(from + kSamplesATask, end); from < stop; from += kCached) {
      const Index to = std::min(from + kCached, stop);
      if (!std::isfinite(form_.sweep(reference_, from, to, to == end && !problem_.G, z.data()))) overflow = true;
      screen_.summarise(from / Screen::kGroup, (to + Screen::kGroup - 1) / Screen::kGroup);
    }
  });
  if (overflow) throw std::overflow_error("The disturbances that explain these data overflow. Rescale the units.");
}

// A power with the next tap beside it is the last power times the map from (a, s[r]) to the next a.
void FilterSeparator::find_taps() {
  const int nw = problem_.disturbances(), q = form_.free(), cones = int(form_.spread.ends.size()) / (form_.delay() + 1);
  Dense both(nw, width_ + count_), next = both, peak = Dense::Zero(nw, width_);
  if (q > 0) both.leftCols(q) = form_.free_to_w;
  both.rightCols(width_ + count_ - q) = form_.spread.generators;
  const Vector widths = start_.relaxed.half_widths();
  Vector spread = Vector::Zero(nw);
  std::vector<double> powers, taps;
  for (;; ++memory_, both.swap(next)) {
    const auto power = both.leftCols(width_);
    taps.insert(taps.end(), both.data() + nw * width_, both.data() + both.size());
    spread += both.rightCols(count_).cwiseAbs().rowwise().sum();
    peak = peak.cwiseMax(power.cwiseAbs());
    bool faded = (power.array().abs() <= kFaded * peak.array()).all();
    for (int i = 0; faded && i < nw; ++i)
      faded = power.row(i).cwiseAbs().dot(widths) <= kFaded * spread[i] + kFadedAlone * peak.row(i).dot(widths);
    if (faded || memory_ == screen_.end) break;
    powers.insert(powers.end(), both.data(), both.data() + nw * width_);
    next.setZero();
    next.rightCols(width_ - q) = power.rightCols(width_ - q);
    if (q == 0) continue;
    next.leftCols(q) = power.leftCols(q).lazyProduct(form_.transition);
    next.rightCols(width_ + count_ - q) += power.leftCols(q).lazyProduct(form_.free_generators);
  }
  powers_ = Eigen::Map<const Dense>(powers.data(), nw, memory_ * width_);
  screen_.spread.generators = Eigen::Map<const Dense>(taps.data(), nw, (memory_ + 1) * count_);
  for (Index i = 0; i <= memory_; ++i)
    for (int cone = 0; cone < cones; ++cone) screen_.spread.ends.push_back(int(i * count_) + form_.spread.ends[cone]);
}

Spread FilterSeparator::first_taps(const Spread& all, Index step) const {
  const Index taps = std::min(step, memory_) + 1, cones = Index(all.ends.size()) / (memory_ + 1);
  return {all.generators.leftCols(taps * count_), {all.ends.begin(), all.ends.begin() + taps * cones}};
}

Reach FilterSeparator::reach(QuestionState& state) {
  Reach reach{state.common.radius(), {}};
  const Spread& all = state.common.spread();
  const Index cones = Index(all.ends.size()) / (memory_ + 1);
  Spread tap{{}, {all.ends.begin(), all.ends.begin() + cones}}, start{{}, start_.relaxed.ends};
  Vector widths = Vector::Zero(all.generators.rows());
  Dense power;
  for (Index step = 0; is_early(step); ++step) {
    tap.generators = all.generators.middleCols(step * count_, count_);
    widths += tap.half_widths();
    power = state.question.map.lazyProduct(powers_.middleCols(step * width_, width_));
    start.generators = power.lazyProduct(start_.relaxed.generators);
    reach.early.push_back(std::min(widths.norm(), reach.common) + start.half_widths().norm());
  }
  return reach;
}

FilterSeparator::Support FilterSeparator::support(Index step, const Vector& direction) {
  const int nw = problem_.disturbances();
  Support result{0, Eigen::Map<const Vector>(screen_.center(step), nw), {}, {}};
  screen_.spread.support(direction, result.signs);
  result.signs.conservativeResize((std::min(step, memory_) + 1) * count_);
  result.w += screen_.spread.generators.leftCols(result.signs.size()).lazyProduct(result.signs);
  result.upper = direction.dot(result.w);
  if (step >= memory_) return result;
  const auto power = powers_.middleCols(step * width_, width_);
  result.upper += start_.support(power.transpose().lazyProduct(direction), result.start);
  result.w += power.lazyProduct(result.start);
  iterations = start_.iterations();
  return result;
}

double FilterSeparator::examine(const Candidate& candidate, QuestionState& state) {
  const Question& question = state.question;
  const Index step = candidate.step;
  if (question.linear) {
    const Vector direction = question.map.row(0);
    Support found = support(step, direction);
    if (const double score = question.score(found.w.data()); score > state.best.score)
      state.best = {score, step, std::move(found.w), direction, {}, 0};
    return is_early(step) ? std::min(candidate.upper, found.upper - direction.dot(question.center)) : candidate.upper;
  }
  std::optional<FarthestPoint> own;
  if (is_early(step)) {
    Spread spread = first_taps(state.common.spread(), step);
    const Dense power = question.map.lazyProduct(powers_.middleCols(step * width_, width_));
    spread.add(start_.relaxed.mapped(power));
    own.emplace(std::move(spread), state.watch, &state.effort);
  }
  const geometry::DistanceBracket far =
      (own ? *own : state.common)
          .search(question.image(screen_.center(step)), state.worth_passing(), state.tol, !(own && start_.tied()));
  if (far.lower > state.best.score)
    if (Extreme extreme = sample(step, far.point, state); extreme.score > state.best.score)
      state.best = std::move(extreme);
  return std::min(far.upper, candidate.upper);
}

bool FilterSeparator::prefers_cuts(const QuestionState& state) const {
  const Index dim = state.question.map.rows();
  const bool many = screen_.spread.generators.cols() > FarthestPoint::kMostGenerators;
  if (state.question.linear || dim > geometry::OuterPolytope::kMostDimensions || !(many || start_.tied())) return false;
  return state.upper > state.cutoff() || (many && dim <= kFewDimensions && state.examined > kStepsBeforeCuts);
}

Extreme FilterSeparator::sample(Index step, const Vector& direction, QuestionState& state) {
  Extreme extreme;
  extreme.step = step;
  extreme.direction = state.question.map.transpose().lazyProduct(direction.normalized());
  extreme.w = support(step, extreme.direction).w;
  extreme.score = state.question.score(extreme.w.data());
  return extreme;
}

// States that w never shows may take longer than the taps to fade.
Index FilterSeparator::rejoining_samples() const {
  Dense power = form_.transition, peak = Dense::Identity(form_.free(), form_.free());
  Index samples = 1;
  for (; samples < problem_.samples && !(power.array().abs() <= kFaded * peak.array()).all(); samples *= 2)
    peak = peak.cwiseMax(power.cwiseAbs()), power = Dense(power.lazyProduct(power));
  return samples + form_.delay() + 1;
}

Shares FilterSeparator::realise(Index step, const Vector& direction) {
  const Index r = form_.delay(), rejoining = rejoining_samples();
  const Support found = step >= 0 ? support(step, direction) : Support();
  const bool early = step >= 0 && step < memory_;
  if (!early && start_.tied()) add_response(0, r + rejoining, start_.inside, 0, {});
  if (step < 0) return {};
  add_response(early ? 0 : step - memory_, step + r + rejoining, found.start, step + r, found.signs);

  Shares shares;
  const Vector along = screen_.spread.generators.leftCols(found.signs.size()).transpose().lazyProduct(direction);
  Vector summed = Eigen::Map<const Dense>(along.data(), count_, count_ ? along.size() / count_ : 0).rowwise().sum();
  shares.noise = along.dot(found.signs);
  if (early) {
    const Vector gradient = powers_.middleCols(step * width_, width_).transpose().lazyProduct(direction);
    const int q = form_.free();
    shares.start = gradient.head(q).dot(found.start.head(q));
    shares.noise += gradient.tail(width_ - q).dot(found.start.tail(width_ - q));
    for (int j = 0; j < r; ++j) summed += gradient.segment(q + j * count_, count_);
  }
  shares.steady = summed.lpNorm<1>();
  return shares;
}

// `start` is an a, which needs `first` to be 0, or else empty. `signs` holds s[newest], s[newest-1], ...
void FilterSeparator::add_response(Index first, Index end, const Vector& start, Index newest, const Vector& signs) {
  const int n = problem_.states(), nw = problem_.disturbances(), nv = problem_.noises(), q = form_.free();
  end = std::min(end, problem_.samples);
  std::vector<double> errors((end - first) * nw), x((end - first) * n), w(errors.size());
  const auto add_noise = [&](Index k, const double* s) {
    for (int j = 0; k < end && j < nv; ++j) {
      const double v = form_.noise_generators.row(j).dot(Eigen::Map<const Vector>(s, count_));
      reference_.v[k * nv + j] += v;
      for (int i = 0; i < nw; ++i) errors[(k - first) * nw + i] -= problem_.F(i, j) * v;
    }
  };
  for (Index at = 0; at < signs.size(); at += count_) add_noise(newest - at / count_, signs.data() + at);
  for (Index at = q; at < start.size(); at += count_) add_noise((at - q) / count_, start.data() + at);
  Vector z = start.size() > 0 ? Vector(start.head(q)) : Vector::Zero(q);
  form_.respond(errors.data(), end - first, z.data(), x.data(), w.data());
  for (std::size_t i = 0; i < x.size(); ++i) reference_.x[first * n + i] += x[i];
  for (Index i = 0; i < (std::min(end, screen_.end) - first) * nw; ++i) reference_.w[first * nw + i] += w[i];
}

}  // namespace unfalsify::worst_case
