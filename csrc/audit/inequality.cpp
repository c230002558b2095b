// The weighted sum of a window's equations, collected by signal:
//
//   sum_k (E'costates[k] + G'outputs[k])'w[k] + (F'outputs[k])'v[k] + c[k]'x[k] = known,
//   c[k] = A'costates[k] + C'outputs[k] - costates[k-1].
//
// The support of a set bounds each term that has one. Four samples share a pack, and those past the end weigh nothing.
#include <cmath>

#include "audit/audit.hpp"
#include "common/buffer.hpp"

namespace unfalsify::audit {
namespace {

using window::Constraint;
using window::Matrix;
using window::Subject;

constexpr double kUnknown = std::numeric_limits<double>::quiet_NaN();
constexpr double kTermRounding = 5e-14;   // of the terms of a sum
constexpr double kMostRounding = 1e-2;    // of a demand: with more, it gets no benefit of the doubt
constexpr double kExactRounding = 2e-13;  // of its magnitude: by how much a solver may miss an exact sensor
constexpr double kFreeGrowth = 2;  // times its size in the trajectory: what a w that no set limits is taken to reach

// The sum of a[i * stride] * b[i].
UNFALSIFY_INLINE Packed dot(const double* a, const Packed* b, int size, int stride = 1) {
  Packed total(0.0);
  for (int i = 0; i < size; ++i) total += Packed(a[i * stride]) * b[i];
  return total;
}

// coefficients += matrix' weights, for the four samples from k
void collect(const Matrix& matrix, Index k, const Packed* weights, Packed* coefficients) {
  for (int j = 0; matrix && j < matrix.columns; ++j) {
    if (!matrix.varying()) coefficients[j] += dot(matrix.data + j, weights, matrix.rows, matrix.columns);
    for (int i = 0; matrix.varying() && i < matrix.rows; ++i) coefficients[j] += matrix.pack(k, i, j) * weights[i];
  }
}

// The four rows from `first` of a row-major array, where one outside 0 .. count-1 is zero.
void load_rows(const double* rows, Index first, Index count, int columns, Packed* packs) {
  const bool inside = first >= 0 && first + kLanes <= count;
  const auto at = [&](Index k, int j) { return inside || (k >= 0 && k < count) ? rows[k * columns + j] : 0.0; };
  for (int j = 0; j < columns; ++j) packs[j] = {at(first, j), at(first + 1, j), at(first + 2, j), at(first + 3, j)};
}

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
    Packed middle{0.0}, reach{0.0};
  };

  Support support(const Packed* direction) const {
    Support result;
    int i = 0;
    const auto next = [&] {
      const Packed weight = dot(&work_.entries[(2 * i + 1) * dim_], direction, dim_);
      result.middle -= weight * Packed(set_.offset(rows_[i++], 0));
      return weight;
    };
    while (i < set_.zero) next();
    for (const int size : set_.second_order) {
      Packed length(0.0);
      for (int r = 1; r < size && size > 2; ++r) {
        const Packed weight = next();
        length += weight * weight;
      }
      result.reach += size == 2 ? abs(next()) : sqrt(length);
    }
    return result;
  }

  Packed largest(const Packed* direction) const {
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

// The most that c'x can be, for a state near `near`. A coefficient up to `rounding` is none.
Packed over_region(const StateRegion& region, const double* radius, const Packed* c, const Packed* near,
                   Packed rounding) {
  const int n = region.backward.rows, columns = region.backward.columns;
  if (n == 0) return kInfinity;
  Packed most(0.0), squares(0.0);
  for (int i = 0; i < n; ++i) most += c[i] * near[i];
  for (int j = 0; j < columns; ++j) {
    // A zero times an infinite radius or bound is NaN, for which max and min return their second argument.
    const Packed along = dot(region.backward.data() + j, c, n, columns);
    Packed gain = max((abs(along) - rounding) * Packed(radius[j]), Packed(0.0));
    if (!region.bound.empty()) {
      const Packed reach = max((abs(along) - rounding) * Packed(region.bound[j]), Packed(0.0));
      gain = min(reach - along * dot(region.forward.data() + j * n, near, n), gain);
      squares += reach * reach;
    }
    most += gain;
  }
  return region.bound.empty() ? most : min(sqrt(squares), most);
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
  const int nu = problem.u.columns, size = scaled.point.columns;
  const Index end = weights.first + weights.length, steps = end - !problem.G;
  Buffer<Packed> memory;
  Packed* const on_x = memory.assign(5 * n + nw + nv + nu + 1 + p, Packed(0.0));
  Packed *const on_w = on_x + n, *const on_v = on_w + nw, *const on_u = on_v + nv, *const costate = on_u + nu + 1;
  Packed *const before = costate + n, *const near = before + n, *const share = near + n, *const outputs = share + n;
  Packed demand(0.0), magnitude(0.0), of_exact(0.0);
  const auto add_known = [&](Packed term) { demand += term, magnitude += abs(term); };
  BallProduct::Support supply;
  Inequality result;
  result.directions.reserve(weights.length * size);
  for (Index at = 0, k = weights.first; k < end; at += kLanes, k += kLanes) {
    load_rows(weights.costates, at, weights.length - 1, n, costate);
    load_rows(weights.costates, at - 1, weights.length - 1, n, before);
    load_rows(weights.outputs, at, weights.length, p, outputs);
    if (trajectory.x) load_rows(trajectory.x, k, end, n, near);
    for (int i = 0; i < p; ++i) {
      Packed y = problem.y.pack(k, end - 1, i);
      for (int lane = 0; lane < kLanes && std::isnan(sum(y)); ++lane)
        if (std::isnan(y[lane])) y.set(lane, 0), outputs[i].set(lane, 0);
      add_known(outputs[i] * y);
      if (seen.exact[i]) of_exact += abs(outputs[i]) * max(abs(y), Packed(seen.output_sizes[i]));
    }
    std::fill(on_x, costate, Packed(0.0));
    collect(problem.A, k, costate, on_x), collect(problem.C, k, outputs, on_x), collect(problem.F, k, outputs, on_v);
    collect(problem.E, k, costate, on_w), collect(problem.G, k, outputs, on_w);
    collect(problem.B, k, costate, on_u), collect(problem.D, k, outputs, on_u);
    collect(problem.offset_x, k, costate, on_u + nu), collect(problem.offset_y, k, outputs, on_u + nu);
    for (int j = 0; j <= nu; ++j) add_known(-on_u[j] * (j < nu ? problem.u.pack(k, end - 1, j) : Packed(1.0)));

    const bool of_w = scaled.subject == Subject::kW;
    Packed* const direction = of_w ? on_w : on_v;
    for (int lane = 0; lane < kLanes && k + lane < end; ++lane) {
      const bool step = k + lane < steps, held = of_w && step && (!scaled.where || scaled.where[k + lane]);
      for (int j = 0; (held || !of_w) && j < size; ++j) result.directions.push_back(direction[j][lane]);
      for (int j = 0; step && !held && j < nw; ++j) {
        if (on_w[j][lane] == 0) continue;
        result.demand -=
            trajectory.w ? kFreeGrowth * std::abs(on_w[j][lane] * trajectory.w[(k + lane) * nw + j]) : kUnknown;
        on_w[j].set(lane, 0);
      }
    }
    const auto own = sets[0].known() ? sets[0].support(direction) : BallProduct::Support{kUnknown};
    supply.middle += own.middle, supply.reach += own.reach;
    if (noise) demand -= noise->largest(on_v);

    Packed terms(0.0);
    for (int j = 0; j < n; ++j) {
      on_x[j] -= before[j];
      if (!region.units.empty()) terms += Packed(region.units[j]) * (abs(before[j]) + abs(costate[j]));
    }
    if (initial && k == 0) {
      for (int j = 0; j < n; ++j)
        on_x[j] -= share[j] = {!states ? on_x[j][0] : weights.initial ? weights.initial[j] : 0, 0, 0, 0};
      demand -= initial->largest(share);
    }
    Packed most = over_region(region, radius.data(), on_x, near, Packed(kTermRounding) * terms);
    if (states) most = min(states->largest(on_x), most);
    for (int lane = 0; lane < kLanes; ++lane)
      if (k + lane >= end || (k + lane == 0 && initial && !states)) most.set(lane, 0);
    demand -= most;
  }
  result.demand += sum(demand);
  // Weights on exact sensors can be vast, and then prove nothing but that the log was rounded.
  const double rounding = kTermRounding * sum(magnitude), debit = kExactRounding * sum(of_exact);
  const bool lost = !(rounding <= kMostRounding * std::abs(result.demand));
  result.demand += lost ? -rounding : debit > 0 ? -debit : rounding;
  result.level = (result.demand - sum(supply.middle)) / sum(supply.reach);
  return result;
}

}  // namespace unfalsify::audit
