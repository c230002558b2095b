#include "worst_case/separator.hpp"

#include <queue>

namespace unfalsify::worst_case {
namespace {

constexpr std::size_t kLeadersPerSample = 8;
constexpr int kMostDominated = 2;
constexpr double kSameDirection = 0.995;  // a cosine
constexpr double kCutShare = 0.2;         // of the tolerance, for each cut

}  // namespace

Separation Separator::ask(const Question& question, double tol, double known, int count, Watch& watch) {
  const double abs_tol = rounding_of(question);
  QuestionState state(question, tol, abs_tol, known, watch, screen_.spread);
  const Reach bounds = reach(state);
  Separation answer;
  double unseen = -kInfinity;
  const std::vector<Candidate> leaders =
      screen_.above(question, bounds, -kInfinity, count > 1 ? kLeadersPerSample * count : 1, watch, unseen);
  if (leaders.empty()) return answer;

  int dominated_steps = 0;
  double& upper = state.upper;
  // Steps that the screen rules out lie below the cutoff that was in force then.
  upper = examine({tighten(leaders[0], state), leaders[0].step}, state);
  upper = std::max(upper, std::min(state.cutoff(), leaders[0].upper));
  const std::vector<Candidate> screened =
      screen_.above(question, bounds, state.cutoff(), std::size_t(-1), watch, unseen);
  std::priority_queue<Candidate> tightened;
  for (auto next = screened.begin(); next != screened.end() || !tightened.empty();) {
    const bool fresh = tightened.empty() || (next != screened.end() && tightened.top() < *next);
    const Candidate candidate = fresh ? *next++ : tightened.top();
    if (!fresh) tightened.pop();
    // Below a step whose gap stayed open, nothing can lower the bound. A few more steps may still raise the best point.
    const bool dominated = candidate.upper <= upper;
    if (candidate.step == leaders[0].step || (dominated && candidate.upper == kInfinity && !fresh)) continue;
    if (candidate.upper <= state.cutoff() || watch.expired() || prefers_cuts(state) ||
        (dominated && !fresh && ++dominated_steps > kMostDominated)) {
      upper = std::max(upper, candidate.upper);
      break;
    }
    if (fresh) {
      const Candidate closer{tighten(candidate, state), candidate.step};
      closer.upper > state.cutoff() ? tightened.push(closer) : void(upper = std::max(upper, closer.upper));
      continue;
    }
    upper = std::max(upper, examine(candidate, state));
    ++state.examined;
    watch.report(state.best.score, std::max(upper, candidate.upper));
  }
  upper = std::max(upper, unseen);
  if (upper > state.cutoff() && prefers_cuts(state)) enclose(state);
  answer.upper = std::max(upper - abs_tol, state.best.score) + margin_of(question);
  if (state.best.step >= 0) answer.extremes.push_back(state.best);
  if (count > 1 && !answer.extremes.empty()) add_samples(leaders, count, state, answer);
  return answer;
}

void Separator::screen_steps(const Question& question, double* uppers, Watch& watch) {
  QuestionState state(question, 0, 0, -kInfinity, watch, screen_.spread);
  screen_.raise(question, reach(state), margin_of(question), uppers);
}

std::vector<Extreme> Separator::examine_steps(const Question& question, double tol, const Index* steps,
                                              const double* limits, Index count, double* uppers, Watch& watch) {
  QuestionState state(question, tol, rounding_of(question), -kInfinity, watch, screen_.spread);
  const Reach bounds = reach(state);
  const double margin = margin_of(question);
  std::vector<Extreme> extremes;
  for (Index i = 0; i < count; ++i) {
    state.known = limits[i], state.best = {};
    Candidate candidate{screen_.bound(question, bounds, steps[i]), steps[i]};
    const auto open = [&] { return candidate.upper > state.cutoff() && !watch.expired(); };
    if (open()) candidate.upper = tighten(candidate, state);
    if (open()) candidate.upper = examine(candidate, state);
    uppers[i] = std::max(uppers[i], std::max(candidate.upper - state.abs_tol, state.best.score) + margin);
    if (state.best.score > limits[i]) extremes.push_back(std::move(state.best));
  }
  return extremes;
}

// All steps at once: each answer to a linear question cuts a polytope around them.
void Separator::enclose(QuestionState& state) {
  const Question& question = state.question;
  const Index dim = question.map.rows();
  const auto height = [&](const Vector& normal) {
    const Question flat{normal.transpose().lazyProduct(question.map), question.center, true};
    Separation found = ask(flat, kCutShare * state.tol, -kInfinity, 1, state.watch);
    for (Extreme& extreme : found.extremes)
      if ((extreme.score = question.score(extreme.w.data())) > state.best.score) state.best = std::move(extreme);
    return found.upper;
  };
  Vector low(dim), high(dim);
  for (int i = 0; i < dim; ++i) high[i] = height(Vector::Unit(dim, i)), low[i] = -height(-Vector::Unit(dim, i));
  geometry::cut_down(low, high, height, [&](double upper) {
    state.upper = std::min(state.upper, upper);
    return state.upper <= state.cutoff() || state.watch.expired();
  });
}

// The other leading steps offer their own direction, and then the best step offers both ends of each axis.
void Separator::add_samples(const std::vector<Candidate>& leaders, int count, QuestionState& state,
                            Separation& answer) {
  const Question& question = state.question;
  const int dim = int(question.map.rows());
  std::vector<Vector> taken{question.image(state.best.w.data()).normalized()};
  const auto offer = [&](Index step, const Vector& center, const Vector& start) {
    if (int(answer.extremes.size()) >= count || state.watch.expired()) return;
    const Vector direction = state.common.climb(center, start).normalized();
    for (const Vector& other : taken)
      if (other.dot(direction) > kSameDirection) return;
    taken.push_back(direction);
    if (Extreme extreme = sample(step, direction, state); extreme.step >= 0)
      answer.extremes.push_back(std::move(extreme));
  };
  for (const Candidate& leader : leaders) {
    const Vector center = question.image(screen_.center(leader.step));
    offer(leader.step, center, center);
  }
  const Index step = state.best.step;
  for (int i = 0; i < 2 * dim; ++i)
    offer(step, question.image(screen_.center(step)), Vector::Unit(dim, i / 2) * (i % 2 ? -1 : 1));
  std::stable_sort(answer.extremes.begin(), answer.extremes.end(),
                   [](const Extreme& a, const Extreme& b) { return a.score > b.score; });
  answer.upper = std::max(answer.upper, answer.extremes[0].score);
}

}  // namespace unfalsify::worst_case
