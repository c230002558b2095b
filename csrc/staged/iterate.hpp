// The primal-dual point of the interior-point method, and every operation on it that runs over all the cones.
// Variables are held as deviations z from the least-squares fit, so that large data cost no digits. The dynamics hold
// at that fit and every step keeps them, so they have no residual.
#pragma once

#include <cmath>

#include "staged/cones/orthant.hpp"
#include "staged/cones/second_order.hpp"
#include "staged/cones/zero.hpp"
#include "staged/smoother.hpp"
#include "staged/solver.hpp"

namespace unfalsify::staged {

struct Step {
  double primal, dual;  // the longest lengths that stay in the cones
  double ds_y, s_dy, ds_dy;
};

template <class Real>
class Iterate {
 public:
  using P = Pack<Real>;
  using State = ConeState<Real>;

  Iterate(NewtonSystem<Real>& system, Smoother<Real>& smoother) : system_(system), smoother_(smoother) {}

  double degree = 0;           // of all cones together
  double objective = 0;        // at this point
  double complementarity = 0;  // s'y
  double residual_gap = 0;     // y'r: what the primal residual adds to the gap
  double largest_dual = 0;
  double first_dual = 0;  // the largest multiplier at the start, which is the objective's unit

  // Starts from the smoother's fit of `program`.
  void start(const Program& program) {
    program_ = &program;
    const std::size_t size = program.vector_size();
    z_.assign(size, P(0.0));
    dz_.assign(size, P(0.0));
    gradient_.resize(size);
    costates_.assign(system_.costate_size(), P(0.0));
    next_costates_.assign(system_.costate_size(), P(0.0));
    if (state_.size() < program.blocks.size()) state_.resize(program.blocks.size());
    int most_rows = 0;
    for (std::size_t b = 0; b < program.blocks.size(); ++b) {
      const Block& block = program.blocks[b];
      state_[b].resize((block.end_chunk - block.first_chunk) * State::size(block.rows));
      most_rows = std::max(most_rows, block.rows);
    }
    scratch_.resize(program.width() + most_rows);
    update_objective(true);
    start_primal();
    start_dual();
    move(0, 0);
  }

  // Moves the start nearly all the way to where a solve with fewer digits ended. What is left of it keeps the point
  // inside the cones, and away from their edges.
  void approach(const Iterate<double>& rough) {
    const P rest(kColdShare), share = P(1.0) - rest;
    const auto blend = [&](P& own, const P& other) { own = rest * own + share * other; };
    for (std::size_t i = 0; i < z_.size(); ++i)
      blend(z_[i], P(rough.smoother_.point()[i]) + P(rough.z_[i]) - smoother_.point()[i]);
    for (std::size_t i = 0; i < costates_.size(); ++i) blend(costates_[i], P(rough.costates_[i]));
    each_chunk([&](const Block& block, std::size_t b, Index chunk) {
      const State c = state(b, chunk);
      const auto other = const_cast<Iterate<double>&>(rough).state(b, chunk);
      load_rows(b, chunk);
      for (int i = 0; i < block.rows; ++i) blend(c.s[i], P(other.s[i])), blend(c.y[i], P(other.y[i])), c.r[i] -= c.s[i];
    });
    move(0, 0);
  }

  // Factorises the Newton system, with each variable held back by `damping` in its own unit, and takes the predictor.
  bool predict(double stiffness, double damping, Watch& watch, Step& step) {
    const Program& program = *program_;
    const int width = program.width();
    zero_.stiffness = P(stiffness);
    double* ridge = ridge_.resize(width);
    for (int j = 0; j < width; ++j) ridge[j] = damping / (travel_[j] * travel_[j]);
    const auto add_terms = [&](Index chunk, P* hessian) {
      P* gradient = gradient_.data() + chunk * width;
      for (int i = 0, size = program.hessian.empty() ? 0 : triangle(0, width); i < size; ++i)
        hessian[i] = P(program.hessian[chunk * size + i]);
      for (int j = 0; j < width; ++j) {
        gradient[j] = slope_[chunk * width + j];
        hessian[triangle(j, j)] += P(ridge[j]);
      }
      for (std::size_t b = 0; b < program.blocks.size(); ++b) {
        const Block& block = program.blocks[b];
        if (!block.covers(chunk)) continue;
        with_pattern(block, [&](const auto& cone, auto make_rows) {
          cone.linearise(make_rows(chunk), state(b, chunk), hessian, gradient, scratch_.data(), width);
        });
      }
    };
    if (!system_.factor(true, watch, add_terms, [](Index) { return false; }, gradient_.data())) return false;
    system_.finish(gradient_.data(), false, dz_.data(), nullptr);
    step = follow<Phase::kPredictor>(dz_.data());
    return true;
  }

  // Replaces the predictor by a step towards complementarity `mu`, with its second-order term weighed by `curvature`.
  Step correct(double mu, double curvature) {
    std::copy_n(slope_.data(), slope_.size(), gradient_.data());
    const P target(mu), bend(curvature);
    each_cone([&](const auto& cone, const auto& rows, const State& c, std::size_t at) {
      cone.correct(rows, c, target, bend, gradient_.data() + at);
    });
    system_.solve(gradient_.data(), false, dz_.data(), next_costates_.data());
    return follow<Phase::kCorrector>(dz_.data());
  }

  // Large weights magnify the rounding errors of the step in its multipliers. One more solve takes those out again.
  Step refine() {
    dual_residual(true, true);
    for (std::size_t at = 0; !program_->hessian.empty() && at < z_.size(); at += program_->width())
      add_curvature(at, dz_.data() + at, gradient_.data() + at);
    system_.solve(gradient_.data(), false, correction_.resize(z_.size()), costate_correction_.resize(costates_.size()));
    for (std::size_t i = 0; i < z_.size(); ++i) dz_[i] += correction_[i];
    for (std::size_t i = 0; i < costates_.size(); ++i) next_costates_[i] += costate_correction_[i];
    return follow<Phase::kRefinement>(correction_.data());
  }

  void move(double primal_length, double dual_length) {
    const P primal(primal_length), dual(dual_length), rest = P(1.0) - primal;
    for (std::size_t i = 0; i < z_.size(); ++i) z_[i] += primal * dz_[i];
    for (std::size_t i = 0; i < costates_.size(); ++i) costates_[i] += dual * (next_costates_[i] - costates_[i]);
    P s_y(0.0), r_y(0.0), most(0.0);
    for (std::size_t b = 0; b < program_->blocks.size(); ++b) {
      const Block& block = program_->blocks[b];
      const bool slack = block.cone != Cone::kZero;
      for (Index chunk = block.first_chunk; chunk < block.end_chunk; ++chunk) {
        const State c = state(b, chunk);
        for (int i = 0; i < block.rows; ++i) {
          const P y = c.y[i] += dual * c.dy[i];
          if (slack) s_y += (c.s[i] += primal * c.ds[i]) * y;
          c.r[i] = slack ? rest * c.r[i] : rest * c.r[i] + primal * c.ds[i];
          r_y += c.r[i] * y;
          most = max(most, abs(y));
        }
      }
    }
    complementarity = double(sum(s_y));
    residual_gap = double(sum(r_y));
    largest_dual = largest(most);
    update_objective(false);
  }

  // The objective if every row holds to rounding, and otherwise infinity. A level is lowered as far as the rows allow.
  double feasible_objective() {
    double spare = kInfinity;
    for (std::size_t b = 0; b < program_->blocks.size(); ++b) {
      const Block& block = program_->blocks[b];
      const P* base = smoother_.values(b);
      P least(1e300), *value = scratch_.data();
      for (Index chunk = block.first_chunk; chunk < block.end_chunk; ++chunk, base += block.rows) {
        const Rows<Real> rows(block, chunk);
        for (int i = 0; i < rows.count(); ++i) value[i] = base[i] + rows.dot(i, z_.data() + chunk * program_->width());
        least = min(least, margin(block, value) + (P(1.0) - rows.mask) * P(1e300));
      }
      if (block.follows_level)
        spare = std::min(spare, smallest(least));
      else if (!(smallest(least) >= -block.allowance))
        return kInfinity;
    }
    if (program_->level_unit == 0) return objective;
    return std::max(objective - spare * program_->level_unit, 0.0) + kLevelRounding * std::abs(objective);
  }

  // How much the dual residual could change a bound, if each variable moved by its unit or as far as it has so far.
  double dual_error(bool with_objective) {
    const int width = program_->width();
    dual_residual(with_objective, false);
    P total(0.0);
    for (std::size_t at = 0; at < z_.size(); at += width)
      for (int j = 0; j < program_->local(); ++j)
        total += abs(gradient_[at + j]) * max(abs(z_[at + j]) + abs(dz_[at + j]), P(program_->unit[j]));
    double error = double(sum(total));
    for (int j = 0; j < program_->shared; ++j) {
      const int column = program_->local() + j;
      const double reach = std::abs(double(z_[column][0]));
      error += std::abs(double(system_.shared_entry(gradient_.data(), j))) *
               (program_->level_unit > 0 ? reach : std::max(reach, program_->unit[column]));
    }
    return error;
  }

  // The most that violations within the rows' allowances could add to the Lagrangian.
  double allowance_term() {
    P total(0.0);
    each_chunk([&](const Block& block, std::size_t b, Index chunk) {
      for (int i = 0; i < block.rows; ++i) total += abs(state(b, chunk).y[i]) * P(block.allowance);
    });
    return double(sum(total));
  }

  // Lets the damping of a variable fade as it grows far beyond its unit.
  void update_travel() {
    const int width = program_->width();
    for (int j = 0; j < width; ++j) {
      P most(program_->unit[j]);
      for (std::size_t at = j; at < z_.size(); at += width) most = max(most, abs(z_[at]));
      travel_[j] = largest(most);
    }
  }

  void export_primal(Outcome& outcome) const {
    Packed* point = outcome.point.resize(z_.size());
    for (std::size_t i = 0; i < z_.size(); ++i) point[i] = Packed(smoother_.point()[i] + z_[i]);
  }

  void export_dual(Outcome& outcome) {
    Packed* costates = outcome.costates.resize(costates_.size());
    for (std::size_t i = 0; i < costates_.size(); ++i) costates[i] = Packed(costates_[i]);
    if (outcome.duals.size() < program_->blocks.size()) outcome.duals.resize(program_->blocks.size());
    for (std::size_t b = 0; b < program_->blocks.size(); ++b) {
      const Block& block = program_->blocks[b];
      Packed* duals = outcome.duals[b].resize(block.offset.size());
      for (Index chunk = block.first_chunk; chunk < block.end_chunk; ++chunk) {
        const P* y = row_multipliers(b, chunk);
        for (int i = 0; i < block.rows; ++i) *duals++ = Packed(y[i]) * block.mask_at(chunk);
      }
    }
  }

 private:
  template <class>
  friend class Iterate;

  static constexpr double kColdShare = 1e-5;
  // In the rows' own scale, where a set has size 1.
  static constexpr double kFirstSlack = 0.5, kFirstSlackOfLevel = 0.2, kLevelFactor = 1.1, kLevelRoom = 0.05;
  static constexpr double kStagesAPeak = 100;
  static constexpr double kOtherDuals = 0.3;  // their complementarity, over that of the set that the level scales

  UNFALSIFY_INLINE State state(std::size_t b, Index chunk) {
    const Block& block = program_->blocks[b];
    return State(state_[b].data() + (chunk - block.first_chunk) * State::size(block.rows));
  }

  template <class Visit>
  UNFALSIFY_INLINE void each_chunk(Visit&& visit) {
    for (std::size_t b = 0; b < program_->blocks.size(); ++b) {
      const Block& block = program_->blocks[b];
      for (Index chunk = block.first_chunk; chunk < block.end_chunk; ++chunk) visit(block, b, chunk);
    }
  }

  template <class Visit>
  UNFALSIFY_INLINE void with_cone(const Block& block, Visit&& visit) const {
    switch (block.cone) {
      case Cone::kZero:
        return visit(zero_);
      case Cone::kOrthant:
        return visit(Orthant<Real, false>());
      case Cone::kIntervals:
        return visit(Orthant<Real, true>());
      case Cone::kSecondOrder:
        return visit(SecondOrderCone<Real>());
    }
  }

  // visit(cone, a function from a chunk to its rows). Unrolling pays only with vector registers.
  template <class Visit>
  UNFALSIFY_INLINE void with_pattern(const Block& block, Visit&& visit) const {
    if constexpr (kVectorRegisters && std::is_same_v<Real, double>) {
      const Orthant<Real, true> intervals;
      const SecondOrderCone<Real> ball;
      if (block.pattern == Pattern::kBounds) return visit(intervals, RowsOf<kAny, 0, 1>{block});
      if (block.pattern == Pattern::kConstantHeads) return visit(intervals, RowsOf<kAny, 0, kAny>{block});
      if (block.pattern == Pattern::kAlongAxes && block.cone == Cone::kIntervals)
        return visit(intervals, RowsOf<kAny, 1, 1>{block});
      if (block.pattern == Pattern::kAlongAxes && block.cone == Cone::kSecondOrder) {
        if (block.rows == 3) return visit(ball, RowsOf<3, 1, 1>{block});
        if (block.rows == 5) return visit(ball, RowsOf<5, 1, 1>{block});
        return visit(ball, RowsOf<kAny, 1, 1>{block});
      }
    }
    with_cone(block, [&](const auto& cone) { visit(cone, RowsOf<kAny, kAny, kAny>{block}); });
  }

  template <int Count, int Head, int Tail>
  struct RowsOf {
    const Block& block;
    UNFALSIFY_INLINE Rows<Real, Count, Head, Tail> operator()(Index chunk) const { return {block, chunk}; }
  };

  // visit(cone, rows, state, where the chunk starts in a vector)
  template <class Visit>
  UNFALSIFY_INLINE void each_cone(Visit&& visit) {
    const std::size_t width = program_->width();
    for (std::size_t b = 0; b < program_->blocks.size(); ++b) {
      const Block& block = program_->blocks[b];
      with_pattern(block, [&](const auto& cone, auto make_rows) {
        P* at = state_[b].data();
        for (Index chunk = block.first_chunk; chunk < block.end_chunk; ++chunk, at += State::size(block.rows))
          visit(cone, make_rows(chunk), State(at), chunk * width);
      });
    }
  }

  template <Phase kPhase>
  Step follow(const P* dz) {
    StepTotals<Real> total;
    each_cone([&](const auto& cone, const auto& rows, const State& c, std::size_t at) {
      StepTotals<Real> totals = total;
      cone.template follow<kPhase>(rows, c, dz + at, totals);
      total = totals;
    });
    return {1 / std::max(largest(total.primal), 1e-9), 1 / std::max(largest(total.dual), 1e-9), double(sum(total.ds_y)),
            double(sum(total.s_dy)), double(sum(total.ds_dy))};
  }

  const P* row_multipliers(std::size_t b, Index chunk, bool after_step = false) {
    const Block& block = program_->blocks[b];
    const State c = state(b, chunk);
    for (int i = 0; i < block.rows; ++i) scratch_[i] = after_step ? c.y[i] + c.dy[i] : c.y[i];
    with_cone(block, [&](const auto& cone) { cone.unload(scratch_.data(), block.rows); });
    return scratch_.data();
  }

  void dual_residual(bool with_objective, bool after_step) {
    for (std::size_t i = 0; i < z_.size(); ++i) gradient_[i] = with_objective ? slope_[i] : P(0.0);
    each_chunk([&](const Block& block, std::size_t b, Index chunk) {
      const Rows<Real> rows(block, chunk);
      const P* y = row_multipliers(b, chunk, after_step);
      for (int i = 0; i < rows.count(); ++i) rows.add_row(i, -y[i], gradient_.data() + chunk * program_->width());
    });
    system_.add_adjoint((after_step ? next_costates_ : costates_).data(), gradient_.data());
    for (int j = 0; j < program_->states && !program_->dynamics.pinned.empty(); ++j) gradient_[j].set(0, Real(0.0));
  }

  // result += hessian * vector, in the chunk that starts at `at`
  void add_curvature(std::size_t at, const P* vector, P* result) const {
    const int width = program_->width();
    const Packed* column = program_->hessian.data() + at / width * triangle(0, width);
    for (int j = 0; j < width; column += ++j) {
      P total = P(column[j]) * vector[j];
      for (int i = 0; i < j; ++i) {
        total += P(column[i]) * vector[i];
        result[i] += P(column[i]) * vector[j];
      }
      result[j] += total;
    }
  }

  void update_objective(bool first) {
    const Program& program = *program_;
    const int width = program.width();
    if (first) {
      P* slope = slope_.resize(z_.size());
      for (std::size_t i = 0; i < z_.size(); ++i) slope[i] = P(program.cost[i]);
      std::copy(program.unit.begin(), program.unit.end(), travel_.resize(width));
    }
    if (program.level_unit > 0) {
      objective = double(z_[program.local()][0]);
      return;
    }
    P total(0.0), *point = scratch_.data();
    for (std::size_t at = 0; at < z_.size(); at += width) {
      P* slope = slope_.data() + at;
      for (int j = 0; j < width; ++j)
        point[j] = smoother_.point()[at + j] + z_[at + j], slope[j] = P(program.cost[at + j]);
      if (!program.hessian.empty()) add_curvature(at, point, slope);
      for (int j = 0; j < width; ++j) total += (slope[j] + P(program.cost[at + j])) * point[j];
    }
    objective = 0.5 * double(sum(total));
  }

  // Puts the values of a chunk's rows, in their cone's coordinates, where the residual goes.
  void load_rows(std::size_t b, Index chunk) {
    const Block& block = program_->blocks[b];
    const Rows<Real> rows(block, chunk);
    const P* base = smoother_.values(b) + (chunk - block.first_chunk) * block.rows;
    const State c = state(b, chunk);
    for (int i = 0; i < block.rows; ++i) c.r[i] = base[i] + rows.dot(i, z_.data() + chunk * program_->width());
    with_cone(block, [&](const auto& cone) { cone.load(c.r, block.rows, 1); });
  }

  // Rows that the fit leaves outside get a slack inside, and a residual. A level starts above what the fit needs, and
  // far above if there is a residual: a level that had to climb would do so in short steps, one for each peak it meets.
  void start_primal() {
    const Program& program = *program_;
    double needed = 0, outside = 0;
    for (std::size_t b = 0; b < program.blocks.size(); ++b) {
      const Block& block = program.blocks[b];
      double& worst = block.follows_level ? needed : outside;
      for (std::size_t at = 0; block.cone != Cone::kZero && at < block.offset.size(); at += block.rows)
        worst = std::max(worst, -smallest(margin(block, smoother_.values(b) + at)));
    }
    const double headroom = outside > 0 ? (1 + outside) * std::sqrt(1 + double(program.stages) / kStagesAPeak) : 1;
    const P level((needed * kLevelFactor + kLevelRoom) * headroom * program.level_unit);
    const P slack(program.level_unit > 0 ? kFirstSlackOfLevel : kFirstSlack);
    for (std::size_t at = program.local(); program.level_unit > 0 && at < z_.size(); at += program.width())
      z_[at] = level;
    degree = 0;
    each_chunk([&](const Block& block, std::size_t b, Index chunk) {
      const State c = state(b, chunk);
      load_rows(b, chunk);
      with_cone(block, [&](const auto& cone) {
        for (int i = 0; i < block.rows; ++i) c.s[i] = cone.kHasSlack ? c.r[i] : rounding_part(c.r[i], block);
        cone.push(c.s, block.rows, block.follows_level ? P(0.0) : slack);
        degree += kLanes * cone.degree(block.rows);
      });
      for (int i = 0; i < block.rows; ++i) c.r[i] -= c.s[i], c.ds[i] = c.dy[i] = P(0.0);
    });
  }

  // Equalities that outnumber the unknowns agree only to rounding, which must not pass for infeasibility.
  static P rounding_part(const P& value, const Block& block) {
    return min(max(value, P(-0.5 * block.rounding)), P(0.5 * block.rounding));
  }

  // The multipliers start feasible where the sets are symmetric: the least-norm ones, pushed along the cones' axes.
  void start_dual() {
    const bool level = program_->level_unit > 0;
    first_dual = level ? uniform_level_dual() : least_norm_dual();
    const double others = level ? kOtherDuals * double(z_[program_->local()][0]) / program_->level_unit : 1;
    each_chunk([&](const Block& block, std::size_t b, Index chunk) {
      const auto y = state(b, chunk).y;
      for (int i = 0; i < block.rows; ++i)
        y[i] = level ? P(0.0) : least_norm_[b][(chunk - block.first_chunk) * block.rows + i];
      with_cone(block, [&](const auto& cone) {
        cone.load(y, block.rows, 0.5);
        cone.push(y, block.rows, P(first_dual * (block.follows_level ? 1.0 : others)));
      });
    });
  }

  double uniform_level_dual() {
    double count = 0;
    for (const Block& block : program_->blocks)
      for (std::size_t i = 0; block.follows_level && i < block.mask.size(); ++i)
        count += sum(block.mask[i]) * (block.cone == Cone::kSecondOrder ? 1 : block.rows);
    return program_->level_unit / count;
  }

  double least_norm_dual() {
    smoother_.explain(slope_.data(), 1, least_norm_, costates_.data());
    P most(0.0), typical(0.0);
    for (std::size_t b = 0; b < program_->blocks.size(); ++b)
      for (std::size_t i = 0; i < least_norm_[b].size(); ++i) most = max(most, abs(least_norm_[b][i]));
    for (std::size_t at = 0; at < z_.size(); at += program_->width())
      for (int j = 0; j < program_->width(); ++j) typical = max(typical, abs(slope_[at + j]) * P(program_->unit[j]));
    const double scale = std::max(largest(most), 1e-12 * largest(typical));
    return scale > 0 ? scale : 1.0;
  }

  NewtonSystem<Real>& system_;
  Smoother<Real>& smoother_;
  const Program* program_ = nullptr;
  ZeroCone<Real> zero_{};
  Buffer<P> z_, dz_, slope_, gradient_, costates_, next_costates_, scratch_;  // slope_ is the objective's gradient
  Buffer<P> correction_, costate_correction_;
  Buffer<double> travel_, ridge_;
  std::vector<Buffer<P>> state_, least_norm_;
};

}  // namespace unfalsify::staged
