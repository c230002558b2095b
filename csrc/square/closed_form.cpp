#include "square/closed_form.hpp"

#include <numeric>

#include "common/buffer.hpp"
#include "common/pack.hpp"

namespace unfalsify::square {
namespace {

// result -= matrix * values
UNFALSIFY_INLINE void subtract_product(const window::Matrix& matrix, const Packed* values, Packed* result) {
  for (int i = 0; matrix && i < matrix.rows; ++i) {
    Packed total = result[i];
    for (int j = 0; j < matrix.columns; ++j) total -= Packed(matrix(i, j)) * values[j];
    result[i] = total;
  }
}

}  // namespace

Dense dense(const window::Matrix& matrix) {
  using RowMajor = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
  return Eigen::Map<const RowMajor>(matrix.data, matrix.rows, matrix.columns);
}

Factors::Factors(Dense matrix) : lu(std::move(matrix)), row_scale(lu.rows()), row(lu.rows()) {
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
UNFALSIFY_INLINE void Factors::solve(const Value* right, Value* result) const {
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

Dense Factors::solve(const Dense& right) const {
  Dense result(right.rows(), right.cols());
  for (int j = 0; j < right.cols(); ++j) solve(right.col(j).data(), result.col(j).data());
  return result;
}

bool ClosedForm::suits(const window::Problem& problem, std::size_t skipped) {
  const int n = problem.states();
  if (problem.outputs() != n || problem.disturbances() != n || problem.G || problem.Tx || problem.Ty) return false;
  for (const window::Matrix* part : {&problem.B, &problem.D, &problem.offset_x, &problem.offset_y})
    if (part->varying()) return false;
  if (problem.varying() || problem.constraints.size() != skipped + (problem.noises() > 0)) return false;
  if (problem.noises() == 0) return true;
  const window::Constraint& noise = problem.constraints.back();
  const int in_cones = std::accumulate(noise.second_order.begin(), noise.second_order.end(), 0);
  const bool plain = !noise.lifted && !noise.shared && !noise.where && noise.samples == window::Samples::kAll &&
                     !noise.offset.varying();
  return plain && noise.subject == window::Subject::kV && noise.zero + in_cones == noise.rows() &&
         noise.rows() - int(noise.second_order.size()) == noise.point.columns;
}

ClosedForm::ClosedForm(const window::Problem& problem) : C(dense(problem.C)), E(dense(problem.E)), problem_(problem) {
  const int n = problem.states();
  if (problem.noises() > 0) read_noise_set(problem.constraints.back());
  const int count = int(noise_generators.cols());
  state_generators = count > 0 ? C.solve(-dense(problem.F).lazyProduct(noise_generators)) : Dense(n, 0);
  Dense both(n, 2 * count);
  both.leftCols(count) = -dense(problem.A).lazyProduct(state_generators);
  both.rightCols(count) = state_generators;
  spread.generators = E.solve(both);
  for (std::size_t i = 0, cones = spread.ends.size(); i < cones; ++i) spread.ends.push_back(count + spread.ends[i]);
}

// The set is offset + point * v = (0, and a vector in the unit ball for each cone), and that map is invertible.
void ClosedForm::read_noise_set(const window::Constraint& set) {
  const int nv = problem_.noises();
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
  noise_center = solved.col(0);
  noise_generators = solved.rightCols(nv - set.zero);
}

// Four steps at a time.
double ClosedForm::sweep(const window::Trajectory& base, Index first, Index end, bool last) const {
  const window::Problem& problem = problem_;
  const int n = problem.states(), nu = problem.u.columns, nv = problem.noises();
  Buffer<Packed> memory;
  Packed* __restrict bias = memory.resize(5 * n + 2 * nu), * __restrict right = bias + n, * __restrict w = right + n;
  Packed *x = w + n, *x_ahead = x + n, *u = x_ahead + n, *u_ahead = u + nu;
  for (int i = 0; i < n; ++i) {
    double total = problem.offset_y ? problem.offset_y(i, 0) : 0;
    for (int j = 0; j < nv; ++j) total += problem.F(i, j) * noise_center[j];
    bias[i] = total;
  }
  const auto states_from = [&](Index k, Packed* inputs, Packed* states) {
    const Index k1 = std::min(k + 1, end), k2 = std::min(k + 2, end), k3 = std::min(k + 3, end);
    const auto gather = [&](const window::Signal& s, int j) { return Packed(s(k, j), s(k1, j), s(k2, j), s(k3, j)); };
    for (int j = 0; j < nu; ++j) inputs[j] = gather(problem.u, j);
    for (int i = 0; i < n; ++i) right[i] = gather(problem.y, i) - bias[i];
    subtract_product(problem.D, inputs, right);
    C.solve(right, states);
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
    E.solve(right, w);
    for (int i = 0; i < n; ++i) total += w[i];
    const int lanes = int(std::min<Index>(kLanes, end - k));
    store_rows(x, n, lanes, base.x + k * n);
    store_rows(w, n, lanes, base.w + k * n);
  }
  for (int i = 0; last && i < n; ++i) base.x[end * n + i] = x[i][0];
  for (Index k = first; !noise_center.isZero(0) && k < end + last; ++k)
    std::copy_n(noise_center.data(), nv, base.v + k * nv);
  return sum(total);
}

}  // namespace unfalsify::square
