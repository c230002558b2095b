#include "window/scaling.hpp"

#include <cmath>

namespace unfalsify::window {
namespace {

constexpr double kRankTolerance = 1e-12;  // of F with its rows and columns scaled to 1
constexpr int kResponseSteps = 4;         // enough for a size, unless a delay hides the response
constexpr Index kLongestResponse = 256;
constexpr double kLateResponse = 30;     // a late response counts once it is this many times the early one
constexpr double kNoiseToResponse = 10;  // the first guess of w moves the outputs by this many times the noise
constexpr double kFinestOutput = 1e-9;   // of an exact output's resolution: a finer unit would be its rounding
constexpr double kTightShare = 1e-3;     // of the move that no output notices: how closely an equality holds a state
constexpr double kOverReached = 10;  // the same, of the move that w causes; finer, it would chase amplified rounding
constexpr double kOverStateBound = 1e3;  // a w that would move bounded states so far is large, whatever y shows of it
constexpr double kSaneShare = 1e-4;      // of the bound on a free start: about the real size of a state

void keep_largest(const double* values, Table& largest) {
  for (double& entry : largest.entries) entry = std::max(entry, std::abs(*values++));
}

Table magnitudes(const Matrix& matrix, int rows, int columns) {
  Table table(rows, columns);
  for (Index k = 0; matrix && k < matrix.samples; ++k) keep_largest(matrix.at(k), table);
  return table;
}

double row_size(const Table& table, int row, const std::vector<double>& units) {
  double size = 0;
  for (int j = 0; j < table.columns; ++j) size = std::max(size, table(row, j) * units[j]);
  return size;
}

// The extent of a sized set along each axis, or zero where it is flat.
std::vector<double> extents(const Constraint& set) {
  std::vector<double> extent(set.point.columns, 0.0);
  for (int r = 0; r < set.rows(); ++r) {
    double size = r < set.zero ? 0 : 1;
    for (int j = 0; r < set.zero && j < set.lifted.columns; ++j) size = std::max(size, std::abs(set.lifted(r, j)));
    for (int j = 0; j < set.point.columns && size > 0; ++j) {
      if (set.point(r, j) == 0) continue;
      const double reach = size / std::abs(set.point(r, j));
      extent[j] = extent[j] > 0 ? std::min(extent[j], reach) : reach;
    }
  }
  return extent;
}

const Constraint* sized_set(const Problem& problem, Subject subject) {
  for (const Constraint& constraint : problem.constraints)
    if (constraint.subject == subject && constraint.sized && constraint.samples != Samples::kFreeStarts)
      return &constraint;
  return nullptr;
}

bool has_zero_row(const Table& table) {
  for (int i = 0; i < table.rows; ++i) {
    const auto row = table.entries.begin() + std::size_t(i) * table.columns;
    if (std::all_of(row, row + table.columns, [](double value) { return value == 0; })) return true;
  }
  return false;
}

}  // namespace

double growth(const double* a, int n) {
  double trace = 0, trace_of_square = 0;
  for (int i = 0; i < n; ++i) {
    trace += a[i * n + i];
    for (int j = 0; j < n; ++j) trace_of_square += a[i * n + j] * a[j * n + i];
  }
  return std::max({1.0, std::abs(trace) / n, std::sqrt(std::abs(trace_of_square) / n)});
}

std::vector<double> noise_sizes(const Problem& problem) {
  std::vector<double> sizes(problem.outputs(), 0.0);
  if (const Constraint* set = sized_set(problem, Subject::kV)) {
    const Table F = magnitudes(problem.F, problem.outputs(), problem.noises());
    const std::vector<double> widths = extents(*set);
    for (int i = 0; i < problem.outputs(); ++i) sizes[i] = row_size(F, i, widths);
  }
  return sizes;
}

double largest_output(const Problem& problem, int output, Index first, Index end) {
  double largest = -1;
  for (Index k = first, stride = 1 + (end - first) / kMostSampled; k < end; k += stride)
    if (const double size = std::abs(problem.y(k, output)); size > largest) largest = size;
  return largest;
}

Scaling::Scaling(const Problem& problem) : problem_(problem) {
  const int p = problem.outputs();
  C = magnitudes(problem.C, p, problem.states());
  G = magnitudes(problem.G, p, problem.disturbances());
  F = magnitudes(problem.F, p, problem.noises());
  Ty = magnitudes(problem.Ty, p, problem.shared());
  Tx = magnitudes(problem.Tx, problem.states(), problem.shared());
  noise_follows_level_ = problem.level && problem.constraints[0].subject == Subject::kV;
  const Constraint* noise_set = sized_set(problem, Subject::kV);
  v_size_ = noise_set ? extents(*noise_set) : std::vector<double>(problem.noises(), 0.0);
  noise_size_ = noise_sizes(problem);
  for (const Constraint& constraint : problem.constraints)
    if (constraint.samples == Samples::kFreeStarts) x_bound_ = extents(constraint);
  map_noise();
  trace_response();
}

// Gauss-Jordan elimination with full pivoting on [F I], which keeps a diagonal F sparse.
void Scaling::map_noise() {
  const int p = problem_.outputs(), nv = problem_.noises();
  noise.from_error = Table(nv, p);
  if (problem_.F.varying()) {
    noise.from_free = Table(nv, nv);
    noise.exact = Table(p, p);
    for (int j = 0; j < nv; ++j) noise.from_free(j, j) = 1;
    for (int i = 0; i < p; ++i) noise.exact(i, i) = 1;
    return;
  }
  std::vector<double> column_unit(nv, 0.0);
  for (int j = 0; j < nv; ++j) {
    for (int i = 0; i < p; ++i) column_unit[j] = std::max(column_unit[j], F(i, j));
    column_unit[j] = v_size_[j] > 0 ? v_size_[j] : column_unit[j] > 0 ? 1 / column_unit[j] : 1;
  }
  Table work(p, nv + p);
  for (int i = 0; i < p; ++i) {
    const double size = row_size(F, i, column_unit), scale = size > 0 ? 1 / size : 1;
    for (int j = 0; j < nv; ++j) work(i, j) = problem_.F(i, j) * scale;
    work(i, nv + i) = scale;
  }
  std::vector<int> row_of(nv, -1);
  std::vector<char> used(p, false);
  int rank = 0;
  for (; rank < std::min(p, nv); ++rank) {
    int row = -1, column = -1;
    double best = kRankTolerance;
    for (int i = 0; i < p; ++i)
      for (int j = 0; j < nv && !used[i]; ++j)
        if (const double size = std::abs(work(i, j)) * column_unit[j]; size > best) best = size, row = i, column = j;
    if (row < 0) break;
    used[row_of[column] = row] = true;
    work.eliminate(row, column);
  }
  noise.from_free = Table(nv, nv - rank);
  noise.exact = Table(p - rank, p);
  for (int j = 0, free = 0; j < nv; ++j) {
    if (row_of[j] >= 0) {
      for (int i = 0; i < p; ++i) noise.from_error(j, i) = work(row_of[j], nv + i);
      continue;
    }
    for (int l = 0; l < nv; ++l) noise.from_free(l, free) = row_of[l] >= 0 ? -work(row_of[l], j) : l == j;
    ++free;
  }
  for (int i = 0, exact = 0; i < p; ++i) {
    if (used[i]) continue;
    for (int l = 0; l < p; ++l) noise.exact(exact, l) = work(i, nv + l);
    ++exact;
  }
}

// The largest |C A^t E| for t = 2, 4, 8, ..: where a slow plant lets w show at last. Its states show late too.
Table Scaling::late_response() {
  const int n = problem_.states(), p = problem_.outputs(), nw = problem_.disturbances();
  Table largest(p, nw), power = problem_.A.copy(0), seen, product;
  late_visibility_ = visibility_;
  for (Index t = 2; t <= std::min(problem_.samples, kLongestResponse); t *= 2) {
    const double discount = 1 / growth(power.data(), n);
    multiply(power.data(), n, n, power.data(), n, discount * discount, product);
    std::swap(power, product);
    multiply(problem_.C.data, p, n, power.data(), n, 1, seen);
    multiply(seen.data(), p, n, problem_.E.data, nw, 1, product);
    keep_largest(seen.data(), late_visibility_);
    keep_largest(product.data(), largest);
  }
  return largest;
}

void Scaling::trace_response() {
  const Problem& problem = problem_;
  const int n = problem.states(), p = problem.outputs(), nw = problem.disturbances();
  Table to_x = magnitudes(problem.E, n, nw), to_y = G, product;
  visibility_ = C;
  for (int probe = 0, probes = problem.varying() ? 3 : 1; probe < probes; ++probe) {
    const Index k = problem.samples * (2 * probe + 1) / 6;
    const double discount = 1 / growth(problem.A.at(k), n);
    Table reached = problem.E.copy(k), seen = problem.C.copy(k);
    for (int t = 0; t < n && (t < kResponseSteps || has_zero_row(to_y) || has_zero_row(to_x)); ++t) {
      multiply(problem.C.at(k), p, n, reached.data(), nw, 1, product);
      keep_largest(product.data(), to_y);
      keep_largest(reached.data(), to_x);
      keep_largest(seen.data(), visibility_);
      multiply(problem.A.at(k), n, n, reached.data(), nw, discount, product);
      std::swap(reached, product);
      multiply(seen.data(), p, n, problem.A.at(k), n, discount, product);
      std::swap(seen, product);
    }
  }

  const Table late = late_response();
  std::vector<double> resolution = noise_size_;
  y_floor_.assign(p, 0.0);
  for (int i = 0; i < p; ++i)
    if (noise_size_[i] == 0)
      resolution[i] = y_floor_[i] = window::resolution(0, largest_output(problem, i, 0, problem.samples));
  const Constraint* shape = sized_set(problem, Subject::kW);
  w_shape_ = shape ? extents(*shape) : std::vector<double>(nw, 0.0);
  const double widest = *std::max_element(w_shape_.begin(), w_shape_.end());
  // What no output sees is compared with the bound on the states, if there is one.
  const Constraint* state_set = sized_set(problem, Subject::kX);
  const std::vector<double> extent = state_set ? extents(*state_set) : std::vector<double>(n, 0.0);
  const auto gain_on_states = [&](auto response) {
    double gain = 0;
    for (int i = 0; i < n; ++i) gain = std::max(gain, extent[i] > 0 ? response(i) / extent[i] : 0);
    return gain;
  };
  for (int j = 0; j < nw; ++j) {
    double gain = 0;
    for (int i = 0; i < p; ++i) gain = std::max(gain, to_y(i, j) / resolution[i]);
    if (gain == 0) gain = gain_on_states([&](int i) { return to_x(i, j); });
    if (w_shape_[j] == 0) w_shape_[j] = widest > 0 ? widest : gain > 0 ? 1 / gain : 1;
  }
  x_response_.resize(n);
  y_response_.resize(p);
  y_reach_.resize(p);
  double gain = 0;
  for (int i = 0; i < n; ++i) x_response_[i] = row_size(to_x, i, w_shape_);
  for (int i = 0; i < p; ++i) {
    y_response_[i] = row_size(to_y, i, w_shape_);
    y_reach_[i] = std::max(y_response_[i], row_size(late, i, w_shape_) / kLateResponse);
    gain = std::max(gain, y_reach_[i] / resolution[i]);
  }
  const double on_states = gain_on_states([&](int i) { return x_response_[i]; });
  if (state_set && state_set->samples == Samples::kAll) least_gain_ = on_states / kOverStateBound;
  if (gain == 0) gain = on_states;
  // A w that the record barely shows must still not fling the states about, or their rounding would stay behind.
  for (std::size_t j = 0; j < x_bound_.size(); ++j) gain = std::max(gain, x_response_[j] / (kSaneShare * x_bound_[j]));
  first_scale_ = gain > 0 ? kNoiseToResponse / gain : 1;
}

double Scaling::data_scale(Index first, Index end) const {
  double gain = least_gain_;
  for (int i = 0; i < problem_.outputs(); ++i)
    if (const double size = std::max(largest_output(problem_, i, first, end), noise_size_[i]); size > 0)
      gain = std::max(gain, y_reach_[i] / size);
  return gain > 0 ? 1 / gain : first_scale_;
}

void Scaling::units(double scale, Units& units) const {
  const int n = problem_.states(), p = problem_.outputs();
  const double noise_scale = noise_follows_level_ ? scale * level_per_scale() : 1;
  units.w = w_shape_;
  for (double& unit : units.w) unit *= scale;
  units.y.resize(p);
  for (int i = 0; i < p; ++i) {
    const double size = noise_scale * noise_size_[i] + scale * y_response_[i];
    units.y[i] = std::max(size, (size > 0 ? kFinestOutput : 1) * y_floor_[i]);
  }
  // The largest value of a variable that moves no row of `effect` by more than that row's unit.
  const auto unnoticed = [](const Table& effect, int column, const std::vector<double>& row_units) {
    double gain = 0;
    for (int i = 0; i < effect.rows; ++i) gain = std::max(gain, effect(i, column) / row_units[i]);
    return gain > 0 ? 1 / gain : 0;
  };
  const auto positive = [](double unit) { return unit > 0 ? unit : 1; };
  units.v.resize(v_size_.size());
  for (int j = 0; j < problem_.noises(); ++j)
    units.v[j] = positive(v_size_[j] > 0 ? noise_scale * v_size_[j] : unnoticed(F, j, units.y));
  units.x.resize(n);
  units.x_tight.resize(n);
  for (int j = 0; j < n; ++j) {
    const auto bounded = [&](double unit) {
      return x_bound_.empty() || (unit > 0 && unit < x_bound_[j]) ? unit : x_bound_[j];
    };
    const double reached = scale * x_response_[j], hidden = bounded(unnoticed(visibility_, j, units.y));
    // Along an exact sensor's null space, a state moves as far as the noisy ones let it.
    double by_noisy = 0, by_exact = 0;
    for (int i = 0; i < p; ++i) {
      double& gain = noise_size_[i] > 0 ? by_noisy : by_exact;
      gain = std::max(gain, visibility_(i, j) / std::max(units.y[i], y_floor_[i]));
    }
    units.x[j] = positive(std::max({reached, hidden, by_noisy > 0 ? bounded(1 / std::max(by_noisy, by_exact)) : 0}));
    const double hidden_for_good = bounded(unnoticed(late_visibility_, j, units.y));
    const double sane = x_bound_.empty() ? hidden_for_good : std::min(hidden_for_good, kSaneShare * x_bound_[j]);
    // A level's scale is that of the whole trajectory. A worst case has it at one step, far beyond what x shows.
    units.x_tight[j] = positive(std::max((problem_.level ? kOverReached : 1) * reached, kTightShare * sane));
  }
  units.g.resize(problem_.shared());
  for (int j = 0; j < problem_.shared(); ++j) {
    const double by_x = unnoticed(Tx, j, units.x), by_y = unnoticed(Ty, j, units.y);
    units.g[j] = by_x > 0 && by_y > 0 ? std::min(by_x, by_y) : by_x + by_y;
  }
  if (problem_.level) units.g[0] = scale * level_per_scale();
}

}  // namespace unfalsify::window
