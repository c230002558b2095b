#include "square/closed_form.hpp"

#include "common/buffer.hpp"

namespace unfalsify::square {
namespace {

Dense dense(const window::Matrix& matrix) {
  return Eigen::Map<const RowMajor>(matrix.data, matrix.rows, matrix.columns);
}

// result = (before * start - sum_j entry(j) values[j]) * after, for j from `first` up or down to just before `end`.
template <int Count, class Value, class Entry>
UNFALSIFY_INLINE void substitute(const Value* start, double before, Entry entry, const Value* values, int first,
                                 int end, double after, Value* result) {
  Value total[Count];
  for (int r = 0; r < Count; ++r) total[r] = start[r] * Value(before);
  for (int j = first, step = first < end ? 1 : -1; j != end; j += step)
    if (const double factor = entry(j); factor != 0)
      for (int r = 0; r < Count; ++r) total[r] -= Value(factor) * values[j * Count + r];
  for (int r = 0; r < Count; ++r) result[r] = total[r] * Value(after);
}

// result -= matrix * values, in a tile
UNFALSIFY_INLINE void subtract_product(const window::Matrix& matrix, const Packed* values, Packed* result) {
  for (int i = 0; matrix && i < matrix.rows; ++i, result += kTilePacks)
    substitute<kTilePacks>(result, 1, [&](int j) { return matrix(i, j); }, values, 0, matrix.columns, 1, result);
}

}  // namespace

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

template <int Count, class Value>
UNFALSIFY_INLINE void Factors::solve(const Value* right, Value* result) const {
  const int n = int(row.size());
  const auto entries = [&](int i) { return [at = lu.data() + i, n](int j) { return at[j * n]; }; };
  for (int i = 0; i < n; ++i)
    substitute<Count>(right + row[i] * Count, row_scale[row[i]], entries(i), result, 0, i, 1, result + i * Count);
  for (int i = n - 1; i >= 0; --i)
    substitute<Count>(result + i * Count, 1, entries(i), result, n - 1, i, lu(i, i), result + i * Count);
}

Dense Factors::solve(const Dense& right) const {
  Dense result(right.rows(), right.cols());
  for (int j = 0; j < right.cols(); ++j) solve<1>(right.col(j).data(), result.col(j).data());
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
  const bool plain = !noise.lifted && !noise.shared && !noise.where && noise.samples == window::Samples::kAll &&
                     !noise.offset.varying();
  return plain && noise.subject == window::Subject::kV && noise.zero + noise.cone_rows() == noise.rows() &&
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

// A step needs the state after it, so the last pack of a tile is the first of the next.
double ClosedForm::sweep(const window::Trajectory& base, Index first, Index end, bool last) const {
  const window::Problem& problem = problem_;
  const int n = problem.states(), nv = problem.noises();
  Buffer<Packed> memory;
  Packed *right = memory.resize((3 * n + problem.u.columns) * kTilePacks + n), *x = right + n * kTilePacks;
  Packed *w = x + n * kTilePacks, *bias = w + n * kTilePacks, *u = bias + n, total(0.0);
  for (int i = 0; i < n; ++i) {
    double known = problem.offset_y ? problem.offset_y(i, 0) : 0;
    for (int j = 0; j < nv; ++j) known += problem.F(i, j) * noise_center[j];
    bias[i] = known;
  }
  for (Index k = first; k < end;) {
    problem.u.load_tile(k, end, u), problem.y.load_tile(k, end, right);
    for (int i = 0; i < n; ++i)
      for (int r = 0; r < kTilePacks; ++r) right[i * kTilePacks + r] -= bias[i];
    subtract_product(problem.D, u, right);
    C.solve<kTilePacks>(right, x);
    for (int i = 0; i < n; ++i) {
      const Packed offset(problem.offset_x ? problem.offset_x(i, 0) : 0), *at = x + i * kTilePacks;
      for (int r = 0; r + 1 < kTilePacks; ++r)
        right[i * kTilePacks + r] = Packed(at[r][1], at[r][2], at[r][3], at[r + 1][0]) - offset;
      if (last && end - k < kTile) base.x[end * n + i] = entry(at, int(end - k));
    }
    subtract_product(problem.A, x, right);
    subtract_product(problem.B, u, right);
    E.solve<kTilePacks>(right, w);
    for (int r = 0; r + 1 < kTilePacks && k < end; ++r, k += kLanes) {
      const int lanes = int(std::min<Index>(kLanes, end - k));
      store_rows(x + r, n, lanes, base.x + k * n, kTilePacks);
      store_rows(w + r, n, lanes, base.w + k * n, kTilePacks);
      for (int i = 0; i < n; ++i) total += w[i * kTilePacks + r];
    }
  }
  for (Index k = first; !noise_center.isZero(0) && k < end + last; ++k)
    std::copy_n(noise_center.data(), nv, base.v + k * nv);
  return sum(total);
}

}  // namespace unfalsify::square
