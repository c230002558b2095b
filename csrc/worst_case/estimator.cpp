#include "worst_case/estimator.hpp"

#include "staged/smoother.hpp"

namespace unfalsify::worst_case {
namespace {

// Of the estimated variable's unit: the residual of an exact estimator, and a multiplier that is rounding.
constexpr double kExact = 1e-11, kNegligible = 1e-14;
// A larger residual, up to the second, widens the estimate by what it would add if the variables were this many units
// out.
constexpr double kFarthest = 1e4, kInexact = 1e-5;
constexpr double kOverEstimate = 100;  // times its own units, the others may be out beside the estimated variable
constexpr double kSlight = 1e-8;       // a residual that is not worth a third round
constexpr double kDamping = 1e-13;
constexpr double kGain = 0.9;  // what a window twice as wide must make of some half-width
constexpr Index kLongestMemory = 1024;
constexpr Index kShared = 8;  // consecutive steps that use one window, and so one factorisation

}  // namespace

void Estimate::correct(const window::Problem& problem, const window::Trajectory& reference, Index step,
                       double* center) const {
  const Eigen::Map<const Vector> v(reference.v + (step - before) * problem.noises(), noise_taps.rows());
  const Eigen::Map<const Vector> x(reference.x + (step - before) * problem.states(), state_taps.rows());
  for (int j = 0; j < bias.size(); ++j) center[j] -= bias[j] + noise_taps.col(j).dot(v) + state_taps.col(j).dot(x);
}

bool Estimator::estimate(Index step, const Dense* map, Index half_width, Estimate& result) {
  const window::Problem& problem = windows_.problem();
  const Index first = step / kShared * kShared;
  const int n = problem.states();
  for (;; half_width *= 2) {
    const window::Window window = windows_.around(first, first + kShared, half_width);
    if (window.length() > windows_.solver().longest_window()) return false;
    if (map ? explain(window, step, n, *map) : explain(window, step, 0, Dense::Identity(n, n))) {
      result.half_width = half_width + kShared;
      trim(window, step, result);
      collect(step - result.before - window.first, result);
      return true;
    }
    if (half_width >= widest_ || window.length() == problem.samples || watch_.expired()) return false;
  }
}

// A plant may show nothing new for a while and then resonate, so two doublings in a row must fail to gain.
Index Estimator::memory(Index step, Index patience) {
  const int nw = windows_.problem().disturbances();
  const Dense identity = Dense::Identity(nw, nw);
  Vector best = Vector::Constant(nw, kInfinity);
  Index enough = kNarrowest;
  Estimate found;
  for (Index half_width = kNarrowest; half_width <= std::min(std::max(4 * enough, patience), kLongestMemory);
       half_width *= 2) {
    if (!estimate(step, &identity, half_width, found)) {
      half_width = std::max(half_width, widest_), patience = std::max(patience, 4 * widest_);
      continue;
    }
    const Vector widths = found.spread.half_widths();
    half_width = found.half_width - kShared;
    if ((widths.array() < kGain * best.array()).any()) best = widths, enough = half_width;
    if (factored_.length() == windows_.problem().samples || watch_.expired()) break;
  }
  return enough;
}

bool Estimator::explain(const window::Window& window, Index step, int first_column, const Dense& map) {
  const int count = int(map.rows());
  window::WindowSolver& solver = windows_.solver();
  const staged::Program& program = solver.transcription().program();
  if (window.first != factored_.first || window.end != factored_.end) {
    windows_.build(window);
    factored_ = {};
    if (!solver.factor(kDamping)) return false;
    factored_ = window;
  }
  const Index stage = step - window.first;
  const int width = program.width(), xp = program.state_packs();
  multipliers_.resize(count), doubts_.resize(count);
  used_.assign(program.chunks() * kLanes, false);
  for (int j = 0; j < count; ++j) {
    Packed* on_step = functional_.assign(program.vector_size(), Packed(0.0)) + stage / kLanes * width + first_column;
    double size = 0, residual = kInfinity;
    for (int i = 0; i < map.cols(); ++i) {
      on_step[i].set(int(stage % kLanes), map(j, i));
      size += std::abs(map(j, i)) * program.unit[first_column + i];
    }
    const double own = size;
    costates_.resize(program.stages * xp);
    for (int rounds = 1; rounds <= 4 && !(residual <= kExact * size); rounds *= 2) {
      if (rounds > 2 && residual <= kSlight * size) break;
      solver.smoother().explain(functional_.data(), rounds, duals_, costates_.data());
      Packed total(0.0), most(size);
      for (std::size_t at = 0; at < program.vector_size(); at += width)
        for (int i = 0; i < width; ++i) total += abs(solver.smoother().unexplained()[at + i]) * Packed(program.unit[i]);
      for (std::size_t b = 0; b < program.blocks.size(); ++b)
        for (std::size_t i = 0; program.blocks[b].cone != staged::Cone::kZero && i < duals_[b].size(); ++i)
          most = max(most, abs(duals_[b][i]));
      residual = sum(total);
      size = largest(most);
    }
    if (!(residual <= kInexact * size)) return false;
    // Where the estimator amplifies the noise, the variables can be as many units out as the estimate itself.
    const double amplified = kOverEstimate * size / own, inexact = residual > kExact * size ? kFarthest : 0;
    doubts_[j] = residual * std::max(inexact, amplified > kFarthest ? amplified : 0);
    mark_used(program, kNegligible * size);
    solver.transcription().read_multipliers(costates_.data(), duals_, multipliers_[j]);
  }
  return true;
}

void Estimator::mark_used(const staged::Program& program, double negligible) {
  for (std::size_t b = 0; b < program.blocks.size(); ++b) {
    const staged::Block& block = program.blocks[b];
    for (Index chunk = block.first_chunk; chunk < block.end_chunk; ++chunk) {
      const Packed most = block.largest_at(chunk, duals_[b].data());
      for (int lane = 0; lane < kLanes; ++lane) used_[chunk * kLanes + lane] |= most[lane] > negligible;
    }
  }
  for (Index k = 0; k + 1 < program.stages; ++k) {
    const Packed* costate = costates_.data() + k * program.state_packs();
    for (int i = 0; i < program.states && !(used_[k] && used_[k + 1]); ++i)
      if (std::abs(entry(costate, i)) * program.unit[i] > negligible) used_[k] = used_[k + 1] = true;
  }
}

void Estimator::trim(const window::Window& window, Index step, Estimate& result) const {
  Index first = 0, end = window.length();
  while (first < step - window.first && !used_[first]) ++first;
  while (end > step - window.first + 1 && !used_[end - 1]) --end;
  result.before = step - window.first - first;
  result.length = end - first;
}

// Turns the multipliers of the stages from `first` into taps and generators.
void Estimator::collect(Index first, Estimate& result) const {
  const window::Problem& problem = windows_.problem();
  const int count = int(multipliers_.size());
  const bool bounded_states = std::any_of(problem.constraints.begin(), problem.constraints.end(),
                                          [](const window::Constraint& c) { return c.subject == window::Subject::kX; });
  result.noise_taps.setZero(result.length * problem.noises(), count);
  result.state_taps.setZero(bounded_states ? result.length * problem.states() : 0, count);
  result.bias.setZero(count);
  result.spread.ends.clear();
  std::vector<double> generators;
  generators.reserve(result.noise_taps.size() + result.state_taps.size());
  for (std::size_t c = 0; c < problem.constraints.size(); ++c) {
    const window::Constraint& set = problem.constraints[c];
    Dense& taps = set.subject == window::Subject::kV ? result.noise_taps : result.state_taps;
    const int size = set.point.columns;
    for (Index k = 0; k < result.length; ++k) {
      int head = set.zero;
      for (const int rows : set.second_order) {
        const std::size_t before = generators.size();
        bool needed = false;
        for (int r = head + 1; r < head + rows; ++r) {
          for (int j = 0; j < count; ++j) {
            const double y = multipliers_[j].duals[c][(first + k) * set.rows() + r];
            generators.push_back(y * set.offset(head, 0));
            if (y == 0) continue;
            needed = true;
            result.bias[j] += y * set.offset(r, 0);
            for (int i = 0; i < size; ++i) taps(k * size + i, j) += y * set.point(r, i);
          }
        }
        if (needed) result.spread.ends.push_back(int(generators.size()) / count);
        if (!needed) generators.resize(before);
        head += rows;
      }
    }
  }
  for (int j = 0; j < count; ++j) {
    if (doubts_[j] == 0) continue;
    for (int i = 0; i < count; ++i) generators.push_back(i == j ? doubts_[j] : 0);
    result.spread.ends.push_back(int(generators.size()) / count);
  }
  result.spread.generators = Eigen::Map<const Dense>(generators.data(), count, generators.size() / count);
}

}  // namespace unfalsify::worst_case
