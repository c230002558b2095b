// The weighted sum of a window's equations, collected by signal:
//
//   sum_k (E'costates[k] + G'outputs[k])'w[k] + (F'outputs[k])'v[k] + c[k]'x[k] = known,
//   c[k] = A'costates[k] + C'outputs[k] - costates[k-1].
//
// The support of a set bounds each term that has one.
#include <cmath>

#include "audit/audit.hpp"

namespace unfalsify::audit {
namespace {

using window::Constraint;
using window::Matrix;
using window::Subject;

constexpr double kUnknown = std::numeric_limits<double>::quiet_NaN();
constexpr double kTermRounding = 5e-14;  // of the terms of a sum
constexpr double kMostRounding = 1e-2;   // of a demand: with more, it gets no benefit of the doubt
constexpr double kFreeGrowth = 2;  // times its size in the trajectory: what a w that no set limits is taken to reach

double dot(const double* a, const double* b, int size) { return std::inner_product(a, a + size, b, 0.0); }

// A set whose rows, but for the heads of its cones, are an invertible map of the point.
class BallProduct {
 public:
  explicit BallProduct(const Constraint& set) : set_(set), dim_(set.point.columns), work_(dim_, 2 * dim_) {
    int row = 0;
    rows_.reserve(dim_);
    while (row < set.zero) rows_.push_back(row++);
    known_ = !set.lifted && !set.offset.varying();
    for (const int size : set.second_order) {
      for (int j = 0; j < dim_; ++j) known_ = known_ && set.point(row, j) == 0;
      for (const int end = row++ + size; row < end; ++row) rows_.push_back(row);
    }
    known_ = known_ && row == set.rows() && int(rows_.size()) == dim_ && invert();
  }

  bool known() const { return known_; }

  // The largest d's over the set is `middle`, plus `reach` times the value of its heads.
  struct Support {
    double middle = 0, reach = 0;
  };

  Support support(const double* direction) const {
    Support result;
    int i = 0;
    const auto next = [&] {
      const double weight = dot(&work_.entries[(2 * i + 1) * dim_], direction, dim_);
      result.middle -= weight * set_.offset(rows_[i++], 0);
      return weight;
    };
    while (i < set_.zero) next();
    for (const int size : set_.second_order) {
      double length = 0;
      for (int r = 1; r < size && size > 2; ++r) length += std::pow(next(), 2);
      result.reach += size == 2 ? std::abs(next()) : std::sqrt(length);
    }
    return result;
  }

  double largest(const double* direction) const {
    const Support found = support(direction);
    return found.middle + found.reach;
  }

 private:
  // Gauss-Jordan elimination on [rows' I].
  bool invert() {
    for (int i = 0; i < dim_; ++i) {
      for (int j = 0; j < dim_; ++j) work_(j, i) = set_.point(rows_[i], j);
      work_(i, dim_ + i) = 1;
    }
    return work_.invert();
  }

  const Constraint& set_;
  const int dim_;
  std::vector<int> rows_;
  Table work_;
  bool known_ = false;
};

// The most that c'x can be, for a state near `near` (the origin if null). A coefficient up to `rounding` is none.
double over_region(const StateRegion& region, const double* radius, const double* c, const double* near,
                   double rounding) {
  const int n = region.backward.rows;
  if (n == 0) return kInfinity;
  double most = near ? dot(c, near, n) : 0;
  for (int j = 0; j < region.backward.columns; ++j) {
    double along = 0;
    for (int i = 0; i < n; ++i) along += region.backward(i, j) * c[i];
    if (std::abs(along) <= rounding) continue;
    double gain = (std::abs(along) - rounding) * radius[j];
    if (!region.bound.empty())
      gain = std::min(
          gain, std::abs(along) * region.bound[j] - (near ? along * dot(&region.forward.entries[j * n], near, n) : 0));
    most += gain;
  }
  return most;
}

// Without a trajectory, the outputs' whole range is open. With one, another w of its size moves the states too.
std::vector<double> radii(const window::Problem& problem, const WeightedWindow& weights,
                          const window::Trajectory& trajectory, const Observability& seen, const StateRegion& region) {
  const int n = problem.states(), nw = problem.disturbances();
  std::vector<double> radius = region.radius;
  for (double& entry : radius) entry *= trajectory.x ? 1 : seen.signal_to_noise;
  for (int c = 0; trajectory.x && problem.constraints[0].subject == Subject::kW && c < nw; ++c) {
    double size = 0;
    for (Index k = weights.first; k < std::min(weights.first + weights.length, problem.samples - !problem.G); ++k)
      size = std::max(size, std::abs(trajectory.w[k * nw + c]));
    for (std::size_t j = 0; j < radius.size(); ++j) {
      double push = 0;
      for (int i = 0; i < n; ++i) push += region.forward(int(j), i) * problem.E(weights.first, i, c);
      radius[j] += std::abs(push) * size;
    }
  }
  return radius;
}

}  // namespace

Inequality proved_inequality(const window::Problem& problem, const WeightedWindow& weights,
                             const window::Trajectory& trajectory, const Observability& seen,
                             const StateRegion& region) {
  const int n = problem.states(), p = problem.outputs(), nw = problem.disturbances(), nv = problem.noises();
  const Constraint& scaled = problem.constraints[0];
  const std::vector<BallProduct> sets(problem.constraints.begin(), problem.constraints.end());
  const BallProduct *noise = nullptr, *states = nullptr, *initial = nullptr;
  for (std::size_t c = 1; c < sets.size(); ++c) {
    const Constraint& set = problem.constraints[c];
    if (set.samples == window::Samples::kFreeStarts) continue;  // the region stands for it
    if (set.samples == window::Samples::kRecordStarts && weights.first > 0) continue;
    if (!sets[c].known()) return {kUnknown, kUnknown, {}};
    (set.subject == Subject::kV ? noise : set.samples == window::Samples::kAll ? states : initial) = &sets[c];
  }

  const std::vector<double> radius = radii(problem, weights, trajectory, seen, region);
  Inequality result;
  BallProduct::Support supply;
  const auto demand_of = [&](const double* direction, int size) {
    result.directions.insert(result.directions.end(), direction, direction + size);
    const BallProduct::Support own = sets[0].known() ? sets[0].support(direction) : BallProduct::Support{kUnknown};
    supply.middle += own.middle, supply.reach += own.reach;
  };
  double rounding = 0;
  const auto add_known = [&](double term) { result.demand += term, rounding += kTermRounding * std::abs(term); };
  const int nu = problem.u.columns;
  std::vector<double> memory(n + nw + nv + nu + 1 + p);
  double *on_x = memory.data(), *on_w = on_x + n, *on_v = on_w + nw, *on_u = on_v + nv, *outputs = on_u + nu + 1;
  result.directions.reserve(weights.length * scaled.point.columns);
  for (Index at = 0, k = weights.first; at < weights.length; ++at, ++k) {
    std::fill(memory.begin(), memory.end(), 0.0);
    const double *costate = weights.costates + at * n, *before = at > 0 ? costate - n : nullptr;
    const bool linked = at + 1 < weights.length;
    for (int i = 0; i < p; ++i)
      if (!std::isnan(problem.y(k, i))) add_known((outputs[i] = weights.outputs[at * p + i]) * problem.y(k, i));
    const auto collect = [&](const Matrix& of_states, const Matrix& of_outputs, double* coefficients) {
      if (linked && of_states) add_transposed(of_states.at(k), n, of_states.columns, costate, coefficients);
      if (of_outputs) add_transposed(of_outputs.at(k), p, of_outputs.columns, outputs, coefficients);
    };
    collect(problem.A, problem.C, on_x), collect(problem.E, problem.G, on_w), collect({}, problem.F, on_v);
    collect(problem.B, problem.D, on_u), collect(problem.offset_x, problem.offset_y, on_u + nu);
    for (int j = 0; j <= nu; ++j) add_known(-on_u[j] * (j < nu ? problem.u(k, j) : 1));

    if (scaled.subject == Subject::kV) demand_of(on_v, nv);
    if (noise) result.demand -= noise->largest(on_v);
    if (linked || problem.G) {
      if (scaled.subject == Subject::kW && (!scaled.where || scaled.where[k]))
        demand_of(on_w, nw);
      else
        for (int j = 0; j < nw; ++j)
          if (on_w[j] != 0)
            result.demand -= trajectory.w ? kFreeGrowth * std::abs(on_w[j] * trajectory.w[k * nw + j]) : kUnknown;
    }

    double terms = 0;
    for (int j = 0; j < n; ++j) {
      if (before) on_x[j] -= before[j];
      if (!region.units.empty())
        terms += region.units[j] * ((before ? std::abs(before[j]) : 0) + (linked ? std::abs(costate[j]) : 0));
    }
    if (initial && k == 0) {
      const double* share = states ? weights.initial : on_x;
      if (share) result.demand -= initial->largest(share);
      if (!states) continue;
      for (int j = 0; share && j < n; ++j) on_x[j] -= share[j];
    }
    const double* near = trajectory.x ? trajectory.x + k * n : nullptr;
    result.demand -= std::min(over_region(region, radius.data(), on_x, near, kTermRounding * terms),
                              states ? states->largest(on_x) : kInfinity);
  }
  result.demand += rounding <= kMostRounding * std::abs(result.demand) ? rounding : -rounding;
  result.level = (result.demand - supply.middle) / supply.reach;
  return result;
}

}  // namespace unfalsify::audit
