#include "lanes/solver.hpp"

#include <cmath>

#include "lanes/barrier.hpp"

namespace unfalsify::lanes {
namespace {

constexpr int kMostIterations = 30, kMostFits = 4;
constexpr double kFirstScale = 3;    // of the controls, by their effect on a row
constexpr double kPoorFit = 2.5;     // the largest row, beyond which the controls are given more room
constexpr double kFirstLevel = 1.2;  // over what the fit needs
constexpr double kFirstSlack = 0.3;  // of a row, at the least
constexpr double kRowDuals = 0.3;    // of the first multipliers of the controls
constexpr double kToBoundary = 0.99, kShortStepMargin = 0.09, kTrustedStep = 0.3;
constexpr double kStuck = 1e-3;       // a step
constexpr double kVanished = 1e-10;   // of the first g: a level that may be zero, which no relative gap can prove
constexpr double kAllowance = 1e-10;  // of the noise box
constexpr double kGapShare = 0.5;     // of the tolerance

template <class Function>
Packed by_lane(Function&& function) {
  return {function(0), function(1), function(2), function(3)};
}

// The longest step that leaves something positive, from its least relative change.
Packed longest(Packed least) { return Packed(1.0) / max(-least, Packed(0.5)); }

// target += factor times a column, or a row, of a row-major matrix
UNFALSIFY_INLINE void add_column(const double* matrix, int rows, int columns, int j, Packed factor, Packed* target) {
  for (int i = 0; i < rows; ++i) target[i] += Packed(matrix[i * columns + j]) * factor;
}

UNFALSIFY_INLINE void add_row(const double* matrix, int columns, int i, Packed factor, Packed* target) {
  add_column(matrix + i * columns, columns, 1, 0, factor, target);
}

// The part of the method that does not depend on the number of states.
class Records {
 protected:
  Records(Plant plant, Index stages) : plant_(std::move(plant)), point_(plant_, stages) {}

  // Starts from the response to the inputs alone. Spare lanes repeat the last record.
  void load(const Lane* lanes, int count) {
    const int n = plant_.states, p = plant_.rows;
    const window::Problem& model = *lanes->problem;
    const auto sample = [&](const window::Signal window::Problem::* signal, Index k, int j) {
      return by_lane([&](int lane) { return (lanes[std::min(lane, count - 1)].problem->*signal)(k, j); });
    };
    const auto add = [](const window::Matrix& matrix, int j, Packed factor, Packed* target) {
      if (matrix) add_column(matrix.data, matrix.rows, matrix.columns, j, factor, target);
    };
    std::fill_n(point_.x.data(), n, Packed(0.0));
    std::fill_n(point_.a.data(), point_.a.size(), Packed(0.0));
    Packed *fed = scratch_.resize(p + n), *next = fed + p;
    for (Index k = 0; k < point_.stages; ++k) {
      Packed* x = point_.x.data() + k * n;
      std::fill_n(fed, p + n, Packed(0.0));
      add(model.offset_x, 0, 1.0, next), add(model.offset_y, 0, 1.0, fed);
      for (int j = 0; j < model.u.columns; ++j) {
        const Packed u = sample(&window::Problem::u, k, j);
        add(model.B, j, u, next), add(model.D, j, u, fed);
      }
      for (int j = 0; j < n; ++j) add(model.A, j, x[j], next), add(model.C, j, x[j], fed);
      if (k + 1 < point_.stages) std::copy_n(next, n, x + n);
      for (int i = 0; i < p; ++i) fed[i] = sample(&window::Problem::y, k, i) - fed[i];
      for (int i = 0; i < p; ++i) {
        Row& row = point_.row[k * p + i];
        row.r = plant_.offset[i], row.logged = 1.0;
        for (int j = plant_.row_an_output ? i : 0; j < (plant_.row_an_output ? i + 1 : p); ++j)
          row.r += Packed(plant_.from_y(i, j)) * fed[j];
        for (int lane = 0; lane < kLanes && plant_.row_an_output && std::isnan(sum(row.r)); ++lane)
          if (std::isnan(row.r[lane])) row.r.set(lane, 0), row.logged.set(lane, 0);
      }
    }
  }

  // The largest row after that much of the step.
  Packed move_fit(Packed length) {
    move_variables(length);
    Packed most(0.0);
    for (std::size_t i = 0; i < point_.row.size(); ++i)
      most = max(most, abs(point_.row[i].r += length * point_.row[i].dr));
    return most;
  }

  // Any numbers will do for a fit, which reads none of these.
  void clear_barrier() {
    for (std::size_t i = 0; i < point_.row.size(); ++i)
      for (int j = 0; j < 2; ++j) point_.row[i].y[j] = point_.row[i].over_s[j] = point_.row[i].dy[j] = 1.0;
    std::fill_n(point_.group.data(), point_.group.size(), Group{1.0, 1.0, 1.0, 1.0, 1.0, 1.0});
    point_.width = point_.g = 1.0;
  }

  void start_barrier(Packed largest_row) {
    const Packed dual(1 / double(point_.group.size()));
    Packed most(0.0);
    for (std::size_t j = 0; j < point_.group.size(); ++j) most = max(most, point_.group[j].s = squares(j));
    point_.g = Packed(kFirstLevel) * most;
    point_.width = max(largest_row + Packed(kFirstSlack), Packed(1.0));
    for (std::size_t j = 0; j < point_.group.size(); ++j)
      point_.group[j].s = point_.g - point_.group[j].s, point_.group[j].y = dual;
    for (std::size_t i = 0; i < point_.row.size(); ++i)
      point_.row[i].y[0] = point_.row[i].y[1] = Packed(kRowDuals) * dual * point_.g;
    move(0.0, 0.0, 0.0);
  }

  void move(Packed primal, Packed dual, Packed dg) {
    move_variables(primal);
    const Packed g = point_.g += primal * dg, width = point_.width += primal * (Packed(1.0) - point_.width);
    Packed total(0.0), signed_total(0.0), products(0.0), residuals(0.0), most(0.0);
    for (Row *row = point_.row.data(), *end = row + point_.row.size(); row < end; ++row) {
      const Packed up = row->y[0] += dual * row->dy[0], down = row->y[1] += dual * row->dy[1];
      total += up + down, signed_total += (up - down) * (row->r += primal * row->dr);
    }
    for (std::size_t j = 0; j < point_.group.size(); ++j) {
      Group& ball = point_.group[j];
      const Packed s = ball.s += primal * ball.ds, y = ball.y += dual * ball.dy, length = squares(j);
      products += s * y, residuals += y * (ball.residual = g - length - s), most = max(most, length);
    }
    complementarity_ = products + width * total - signed_total;
    lower_ = g - products - residuals - total + signed_total, upper_ = most;
  }

  // Writes the lanes that have `converged`, and have stood still since. The costates follow from the outputs'
  // multipliers.
  void write(Lane* lanes, const std::vector<int>& converged) {
    const int n = plant_.states, m = plant_.controls, p = plant_.rows;
    const window::Problem& model = *lanes->problem;
    const Index stages = point_.stages;
    const Packed upper = sqrt(upper_), unit = Packed(0.5) / upper;  // so that the pulls on the controls add up to 1
    for (const int lane : converged) {
      lanes[lane].lower = std::sqrt(std::max(lower_[lane], 0.0)), lanes[lane].upper = upper[lane];
      window::Multipliers& proof = *lanes[lane].proof;
      proof.first = 0, proof.length = stages;
      proof.costates.resize(stages * n), proof.outputs.resize(stages * p);
      proof.duals.resize(1), proof.duals[0].resize(stages);
    }
    Packed* const w = scratch_.assign(m + 2 * p + 2 * n, Packed(0.0));
    Packed *const v = w + m, *const outputs = v + p, *const earlier = outputs + p, *const costate = earlier + n;
    for (Index k = stages - 1; k >= 0; --k) {
      std::fill(w, costate, Packed(0.0));
      Packed dual(0.0);
      if (k + 1 < stages || model.G) {
        for (int j = 0; j < m; ++j) add_column(plant_.to_w.data(), m, m, j, point_.a[k * m + j], w);
        for (int j = 0; j < point_.groups; ++j) dual += point_.group[k * point_.groups + j].y;
      }
      for (int j = 0; j < p; ++j) {
        const Row& row = point_.row[k * p + j];
        add_column(plant_.to_v.data(), p, p, j, row.r - Packed(plant_.offset[j]), v);
        add_row(plant_.from_y.data(), p, j, unit * row.logged * (row.y[0] - row.y[1]), outputs);
      }
      for (const int lane : converged) {
        const auto put = [&](const Packed* values, int count, double* rows) UNFALSIFY_INLINED {
          for (int i = 0; i < count; ++i) rows[k * count + i] = values[i][lane];
        };
        const auto [x_rows, w_rows, v_rows] = lanes[lane].trajectory;
        window::Multipliers& proof = *lanes[lane].proof;
        put(&point_.x[k * n], n, x_rows), put(w, m, w_rows), put(v, p, v_rows), put(&dual, 1, proof.duals[0].data());
        put(costate, n, proof.costates.data()), put(outputs, p, proof.outputs.data());
      }
      for (int i = 0; i < n; ++i) add_row(model.A.data, n, i, costate[i], earlier);
      for (int i = 0; i < p; ++i) add_row(model.C.data, n, i, outputs[i], earlier);
      std::copy_n(earlier, n, costate);
    }
  }

  const Plant plant_;
  Point point_;
  Packed complementarity_, lower_, upper_;  // the bounds are on g

 private:
  UNFALSIFY_INLINE Packed squares(std::size_t group) const {
    const Packed* a = point_.a.data() + group * point_.span;
    Packed total = a[0] * a[0];
    for (int i = 1; i < point_.span; ++i) total += a[i] * a[i];
    return total;
  }

  void move_variables(Packed length) {
    const auto add = [length](Packed* values, const Packed* step, std::size_t count) {
      for (std::size_t i = 0; i < count; ++i) values[i] += length * step[i];
    };
    add(point_.x.data(), point_.dx.data(), point_.x.size()), add(point_.a.data(), point_.da.data(), point_.a.size());
  }

  Buffer<Packed> scratch_;
};

template <int N, int M>
class Method final : public Solver, Records {
 public:
  Method(Plant plant, Index stages) : Records(std::move(plant), stages), recursion_(plant_, stages) {}

  void solve(Lane* lanes, int count, double tol) override {
    load(lanes, count);
    start_barrier(fit());
    const Packed first_level = point_.g;
    Packed running = by_lane([&](int lane) { return double(lane < count); });
    std::vector<int> converged;
    for (int iterations = 1; iterations <= kMostIterations && sum(running) > 0; ++iterations) {
      const Packed length = iterate(running);
      for (int lane = 0; lane < count; ++lane) {
        if (running[lane] == 0) continue;
        Lane& own = lanes[lane];
        own.iterations = iterations;
        own.converged =
            point_.width[lane] <= 1 + kAllowance &&
            std::abs(upper_[lane] - lower_[lane]) + complementarity_[lane] <= 4 * kGapShare * tol * upper_[lane];
        if (own.converged) converged.push_back(lane);
        if (own.converged || !(length[lane] > kStuck && point_.g[lane] > kVanished * first_level[lane]))
          running.set(lane, 0);
      }
    }
    write(lanes, converged);
  }

 private:
  // Least squares, again with lighter controls where the rows stay far outside. Returns the largest row.
  Packed fit() {
    clear_barrier();
    Packed scale(kFirstScale / plant_.gain), again(1.0), most;
    for (int round = 0; round < kMostFits && sum(again) > 0; ++round) {
      const Packed weight = Packed(1.0) / (scale * scale);
      Linearisation<M> terms(point_, &weight);
      recursion_.factor(terms);
      Stepping<N, M> step(point_, 0.0);
      recursion_.follow(0.0, step);
      most = move_fit(again);
      again = by_lane([&](int lane) { return double(most[lane] > kPoorFit); });
      scale += again * scale * most;
    }
    return most;
  }

  // Returns the longer of the primal and dual steps.
  Packed iterate(Packed running) {
    const Packed one(1.0);
    Linearisation<M> terms(point_, nullptr);
    recursion_.factor(terms);
    Prediction<M> predicted(point_, recursion_.level_step(terms.corner, terms.slope));
    recursion_.follow(predicted.dg, predicted);

    // A short predictor earns more centring, and less trust in its second-order terms.
    Packed primal = min(longest(predicted.least), one), dual = min(longest(-one - predicted.most), one);
    const Packed s_dy = -complementarity_ - predicted.ds_y, shortest = min(primal, dual);
    const Packed left = one + (primal * predicted.ds_y + dual * (s_dy + primal * predicted.ds_dy)) / complementarity_;
    const Packed centring = by_lane(
        [&](int lane) { return std::pow(std::clamp(left[lane], 0.0, 1.0), std::max(1.0, 3 * shortest[lane])); });
    const Packed trust = min(shortest / Packed(kTrustedStep), one);
    const Packed degree(double(2 * point_.row.size() + point_.group.size()));
    Correction<M> correction(point_, centring * complementarity_ / degree, trust, trust * primal);
    recursion_.substitute(correction);
    Stepping<N, M> step(point_, recursion_.level_step(terms.corner, correction.slope));
    recursion_.follow(step.dg, step);

    primal = longest(step.primal), dual = longest(step.dual);
    const Packed share = Packed(kToBoundary) - Packed(kShortStepMargin) * (one - min(min(primal, dual), one));
    primal = running * min(share * primal, one), dual = running * min(share * dual, one);
    move(primal, dual, step.dg);
    return max(primal, dual);
  }

  Recursion<N, M> recursion_;
};

struct Sizes {
  int states = 0, controls = 0;  // zero is any
};

// Unrolled code pays only with vector registers.
#ifdef __AVX2__
constexpr Sizes kUnrolled[] = {{1, 1}, {2, 1}, {2, 2}, {3, 1}, {3}, {4, 1}, {4, 2}, {4, 4}, {4}, {5}, {6}, {}};
#else
constexpr Sizes kUnrolled[] = {{}};
#endif

template <int I = 0>
std::unique_ptr<Solver> choose(Plant plant, Index stages) {
  constexpr Sizes known = kUnrolled[I];
  if constexpr (known.states > 0) {
    if (plant.states != known.states || (known.controls > 0 && plant.controls != known.controls))
      return choose<I + 1>(std::move(plant), stages);
  }
  return std::make_unique<Method<known.states, known.controls>>(std::move(plant), stages);
}

}  // namespace

std::unique_ptr<Solver> Solver::make(const window::Problem& problem) {
  std::optional<Plant> plant = Plant::of(problem);
  const bool constant =
      !problem.B.varying() && !problem.D.varying() && !problem.offset_x.varying() && !problem.offset_y.varying();
  return plant && constant ? choose(std::move(*plant), problem.samples) : nullptr;
}

}  // namespace unfalsify::lanes
