#include "worst_case/square.hpp"

#include <numeric>

#include "common/buffer.hpp"
#include "common/pack.hpp"
#include "common/parallel.hpp"

namespace unfalsify::worst_case {
namespace {

constexpr Index kSamplesATask = 512 * Screen::kGroup;
constexpr Index kCached = 8 * Screen::kGroup;  // samples that are summarised while they are still in cache

Dense dense(const window::Matrix& matrix) {
  using RowMajor = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
  return Eigen::Map<const RowMajor>(matrix.data, matrix.rows, matrix.columns);
}

// result -= matrix * values
UNFALSIFY_INLINE void subtract_product(const window::Matrix& matrix, const Packed* values, Packed* result) {
  for (int i = 0; matrix && i < matrix.rows; ++i) {
    Packed total = result[i];
    for (int j = 0; j < matrix.columns; ++j) total -= Packed(matrix(i, j)) * values[j];
    result[i] = total;
  }
}

}  // namespace

SquareSeparator::Factors::Factors(const window::Matrix& matrix) : Factors(dense(matrix)) {}

// The diagonal of `lu` holds the reciprocals of the pivots.
SquareSeparator::Factors::Factors(Dense matrix) : lu(std::move(matrix)), row_scale(lu.rows()), row(lu.rows()) {
  const int n = int(lu.rows());
  std::iota(row.begin(), row.end(), 0);
  for (int i = 0; i < n; ++i)
    lu.row(i) *= row_scale[i] = std::ldexp(1.0, -std::ilogb(std::max(lu.row(i).cwiseAbs().maxCoeff(), 1e-300)));
  for (int j = 0; j < n; ++j) {
    int pivot = j;
    for (int i = j; i < n; ++i)
      if (std::abs(lu(i, j)) > std::abs(lu(pivot, j))) pivot = i;
    lu.row(j).swap(lu.row(pivot));
    std::swap(row[j], row[pivot]);
    lu(j, j) = 1 / lu(j, j);
    for (int i = j + 1; i < n; ++i) lu.row(i).tail(n - j - 1) -= (lu(i, j) *= lu(j, j)) * lu.row(j).tail(n - j - 1);
  }
}

template <class Value>
UNFALSIFY_INLINE void SquareSeparator::Factors::solve(const Value* right, Value* result) const {
  const int n = int(row.size());
  const double* entries = lu.data();
  for (int i = 0; i < n; ++i) {
    Value total = right[row[i]] * Value(row_scale[row[i]]);
    for (int j = 0; j < i; ++j) total -= Value(entries[j * n + i]) * result[j];
    result[i] = total;
  }
  for (int i = n - 1; i >= 0; --i) {
    Value total = result[i];
    for (int j = n - 1; j > i; --j) total -= Value(entries[j * n + i]) * result[j];
    result[i] = total * Value(entries[i * n + i]);
  }
}

Dense SquareSeparator::Factors::solve(const Dense& right) const {
  Dense result(right.rows(), right.cols());
  for (int j = 0; j < right.cols(); ++j) solve(right.col(j).data(), result.col(j).data());
  return result;
}

bool SquareSeparator::takes(const window::Constraint& noise) {
  const int in_cones = std::accumulate(noise.second_order.begin(), noise.second_order.end(), 0);
  return noise.subject == window::Subject::kV && noise.lifted.columns == 0 && noise.zero + in_cones == noise.rows() &&
         noise.rows() - int(noise.second_order.size()) == noise.point.columns;
}

SquareSeparator::SquareSeparator(const window::Problem& problem, const window::Trajectory& base, Index first, Index end,
                                 const bool* selected, int threads, Watch& watch)
    : problem_(problem), base_(base), C_(problem.C), E_(problem.E) {
  const int n = problem.states();
  screen_.first = first;
  screen_.end = end;
  screen_.selected = selected;
  screen_.dim = n;
  screen_.centers = base.w + first * n;
  screen_.prepare_groups();
  read_noise_set();
  std::atomic<bool> overflow{false};
  parallel_for((end - first + kSamplesATask - 1) / kSamplesATask, threads, [&](Index task, int) {
    // The pass is short, and without it there is no bound at all, so only Ctrl-C stops it.
    if (watch.expired() && watch.interrupted()) return;
    for (Index from = task * kSamplesATask; from < std::min((task + 1) * kSamplesATask, end - first); from += kCached) {
      const Index to = std::min(from + kCached, end - first);
      if (!std::isfinite(sweep(first + from, first + to))) overflow = true;
      screen_.summarise(from / Screen::kGroup, (to + Screen::kGroup - 1) / Screen::kGroup);
    }
  });
  if (overflow) throw std::overflow_error("The disturbances that explain these data overflow. Rescale the units.");
  rounding_ = Vector::Zero(n);
}

// The set is offset + point * v = (0, and a vector in the unit ball for each cone), and that map is invertible.
void SquareSeparator::read_noise_set() {
  const int n = problem_.states(), nv = problem_.noises();
  noise_center_ = Vector::Zero(nv);
  noise_generators_.resize(nv, 0);
  Spread& spread = screen_.spread;
  if (!problem_.constraints.empty()) {
    const window::Constraint& set = problem_.constraints[0];
    Dense rows(nv, nv), right = Dense::Zero(nv, 1 + nv - set.zero);
    int source = 0, target = 0;
    const auto take = [&](double head) {
      for (int j = 0; j < nv; ++j) rows(target, j) = set.point(source, j);
      right(target, 0) = -set.offset(source++, 0);
      if (target >= set.zero) right(target, 1 + target - set.zero) = head;
      ++target;
    };
    while (target < set.zero) take(0);
    for (const int size : set.second_order) {
      const double head = set.offset(source++, 0);
      for (int i = 1; i < size; ++i) take(head);
      spread.ends.push_back(target - set.zero);
    }
    const Dense solved = Factors(rows).solve(right);
    noise_center_ = solved.col(0);
    noise_generators_ = solved.rightCols(nv - set.zero);
  }
  const int count = int(noise_generators_.cols());
  state_generators_ = count > 0 ? C_.solve(-dense(problem_.F).lazyProduct(noise_generators_)) : Dense(n, 0);
  Dense both(n, 2 * count);
  both.leftCols(count) = -dense(problem_.A).lazyProduct(state_generators_);
  both.rightCols(count) = state_generators_;
  spread.generators = E_.solve(both);
  for (std::size_t i = 0, cones = spread.ends.size(); i < cones; ++i) spread.ends.push_back(count + spread.ends[i]);
}

// Writes the steps first .. end-1, four at a time, and returns the sum of all w, which shows any overflow.
double SquareSeparator::sweep(Index first, Index end) {
  const window::Problem& problem = problem_;
  const int n = problem.states(), nu = problem.u.columns, nv = problem.noises();
  Buffer<Packed> memory;
  Packed* __restrict bias = memory.resize(5 * n + 2 * nu), * __restrict right = bias + n, * __restrict w = right + n;
  Packed *x = w + n, *x_ahead = x + n, *u = x_ahead + n, *u_ahead = u + nu;
  for (int i = 0; i < n; ++i) {
    double total = problem.offset_y ? problem.offset_y(i, 0) : 0;
    for (int j = 0; j < nv; ++j) total += problem.F(i, j) * noise_center_[j];
    bias[i] = total;
  }
  const auto states_from = [&](Index k, Packed* inputs, Packed* states) {
    const Index k1 = std::min(k + 1, end), k2 = std::min(k + 2, end), k3 = std::min(k + 3, end);
    const auto gather = [&](const window::Signal& s, int j) { return Packed(s(k, j), s(k1, j), s(k2, j), s(k3, j)); };
    for (int j = 0; j < nu; ++j) inputs[j] = gather(problem.u, j);
    for (int i = 0; i < n; ++i) right[i] = gather(problem.y, i) - bias[i];
    subtract_product(problem.D, inputs, right);
    C_.solve(right, states);
  };
  Packed total(0.0);
  states_from(first, u, x);
  for (Index k = first; k < end; k += kLanes, std::swap(x, x_ahead), std::swap(u, u_ahead)) {
    states_from(std::min(k + kLanes, end), u_ahead, x_ahead);
    for (int i = 0; i < n; ++i)
      right[i] =
          Packed(x[i][1], x[i][2], x[i][3], x_ahead[i][0]) - Packed(problem.offset_x ? problem.offset_x(i, 0) : 0);
    subtract_product(problem.A, x, right);
    subtract_product(problem.B, u, right);
    E_.solve(right, w);
    for (int i = 0; i < n; ++i) total += w[i];
    const int lanes = int(std::min<Index>(kLanes, end - k));
    store_rows(x, n, lanes, base_.x + k * n);
    store_rows(w, n, lanes, base_.w + k * n);
  }
  const bool last = end == screen_.end;
  for (int i = 0; last && i < n; ++i) base_.x[end * n + i] = x[i][0];
  for (Index k = first; !noise_center_.isZero(0) && k < end + last; ++k)
    std::copy_n(noise_center_.data(), nv, base_.v + k * nv);
  return sum(total);
}

double SquareSeparator::examine(const Candidate& candidate, Inquiry& inquiry) {
  const Vector center = inquiry.question.image(screen_.center(candidate.step));
  Far far{Vector::Ones(1), candidate.upper, candidate.upper};
  if (!inquiry.question.linear) far = inquiry.common.search(center, std::max(inquiry.cutoff(), 0.0), inquiry.tol, true);
  if (far.lower > inquiry.best.score) inquiry.best = sample(candidate.step, far.point, inquiry);
  return std::min(far.upper, candidate.upper);
}

Extreme SquareSeparator::sample(Index step, const Vector& direction, Inquiry& inquiry) {
  const int n = problem_.states(), nv = problem_.noises(), count = int(noise_generators_.cols());
  Extreme extreme;
  extreme.step = step;
  extreme.direction = inquiry.question.map.transpose().lazyProduct(direction.normalized());
  Vector signs;
  screen_.spread.support(extreme.direction, signs);

  // The noise of samples k and k+1 moves their states, and the disturbances k-1, k and k+1.
  Patch& patch = extreme.patch;
  patch.first = std::max(step - 1, screen_.first);
  patch.x.assign(base_.x + patch.first * n, base_.x + (step + 2) * n);
  patch.v.assign(base_.v + patch.first * nv, base_.v + (step + 2) * nv);
  patch.w.assign(base_.w + patch.first * n, base_.w + std::min(step + 2, screen_.end) * n);
  const auto add = [&](std::vector<double>& rows, Index k, const auto& matrix, const auto& part) {
    const Index at = (k - patch.first) * matrix.rows();
    if (at >= 0 && at < Index(rows.size())) Eigen::Map<Vector>(&rows[at], matrix.rows()) += matrix.lazyProduct(part);
  };
  for (Index k = step; k < step + 2; ++k) {
    const Vector part = signs.segment((k - step) * count, count);
    add(patch.v, k, noise_generators_, part);
    add(patch.x, k, state_generators_, part);
    add(patch.w, k, Dense(screen_.spread.generators.leftCols(count)), part);
    add(patch.w, k - 1, Dense(screen_.spread.generators.rightCols(count)), part);
  }
  extreme.w = Eigen::Map<const Vector>(&patch.w[(step - patch.first) * n], n);
  extreme.score = inquiry.question.score(extreme.w.data());
  return extreme;
}

}  // namespace unfalsify::worst_case
