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

// result += sign * matrix * values, in a tile
void add_product(double sign, const window::Matrix& matrix, const Packed* values, Packed* result) {
  for (int i = 0; matrix && i < matrix.rows; ++i, result += kTilePacks)
    substitute<kTilePacks>(
        result, -sign, [&](int j) { return matrix(i, j); }, values, 0, matrix.columns, -sign, result);
}

window::Matrix view(const RowMajor& matrix) { return {matrix.data(), int(matrix.rows()), int(matrix.cols())}; }
window::Matrix one_of(const window::Matrix& stack, int j) { return {stack.at(j), stack.rows, stack.columns}; }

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
    std::swap(row_scale[j], row_scale[pivot]);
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
    substitute<Count>(right + row[i] * Count, row_scale[i], entries(i), result, 0, i, 1, result + i * Count);
  for (int i = n - 1; i >= 0; --i)
    substitute<Count>(result + i * Count, 1, entries(i), result, n - 1, i, lu(i, i), result + i * Count);
}

Dense Factors::solve(const Dense& right) const {
  Dense result(lu.rows(), right.cols());
  for (int j = 0; j < right.cols(); ++j) solve<1>(right.col(j).data(), result.col(j).data());
  return result;
}

void Factors::gather_from(const std::vector<int>& sources) {
  for (int& source : row) source = sources[source];
}

bool Balls::suits(const window::Constraint& set) {
  return !set.lifted && !set.shared && !set.where && !set.offset.varying() &&
         set.zero + set.cone_rows() == set.rows() && set.rows() - int(set.second_order.size()) == set.point.columns;
}

// The set is offset + point * v = (0, and a vector in the unit ball for each cone), and that map is invertible.
Balls::Balls(const window::Constraint& set) {
  const int size = set.point.columns;
  Dense rows(size, size), right = Dense::Zero(size, 1 + size - set.zero);
  int source = 0, target = 0;
  const auto take = [&](double head) {
    for (int j = 0; j < size; ++j) rows(target, j) = set.point(source, j);
    right(target, 0) = -set.offset(source++, 0);
    if (target >= set.zero) right(target, 1 + target - set.zero) = head;
    ++target;
  };
  while (target < set.zero) take(0);
  for (const int cone : set.second_order) {
    const double head = set.offset(source++, 0);
    for (int i = 1; i < cone; ++i) take(head);
    spread.ends.push_back(target - set.zero);
  }
  const Dense solved = Factors(std::move(rows)).solve(right);
  center = solved.col(0);
  spread.generators = solved.rightCols(size - set.zero);
}

bool ClosedForm::suits(const window::Problem& problem, std::size_t skipped) {
  const int n = problem.states();
  if (problem.outputs() != n || problem.disturbances() != n || problem.G || problem.Tx || problem.Ty) return false;
  for (const window::Matrix* part : {&problem.B, &problem.D, &problem.offset_x, &problem.offset_y})
    if (part->varying()) return false;
  if (problem.varying() || problem.constraints.size() != skipped + (problem.noises() > 0)) return false;
  if (problem.noises() == 0) return true;
  const window::Constraint& noise = problem.constraints.back();
  return noise.subject == window::Subject::kV && noise.samples == window::Samples::kAll && Balls::suits(noise);
}

ClosedForm::ClosedForm(const window::Problem& problem, const Pinning* pinning)
    : problem_(problem), pinning_(pinning ? *pinning : Pinning{problem.C, {}, {}, 1, {}, {}}) {
  const int n = problem.states(), nw = problem.disturbances(), r = delay();
  factor();
  Balls noise;
  for (const window::Constraint& set : problem.constraints)
    if (set.subject == window::Subject::kV) noise = Balls(set);
  noise_center = std::move(noise.center), noise_generators = std::move(noise.spread.generators);
  const int count = int(noise_generators.cols());
  Dense errors = Dense::Zero(nw, (r + 1) * count), now = Dense::Zero(n, errors.cols()), next = now;
  if (count > 0) errors.leftCols(count) = -dense(problem.F).lazyProduct(noise_generators);
  pinned_generators = pinning ? Dense(pinned(), r * count) : errors.leftCols(count);
  for (int j = 0; pinning && j < r; ++j)
    pinned_generators.middleCols(j * count, count) =
        dense(one_of(pinning->by_outputs, j)).lazyProduct(errors.leftCols(count));
  state_generators = C.solve(pinned_generators);
  now.leftCols(r * count) = next.rightCols(r * count) = scattered(state_generators);
  const Dense both = unknowns(now, next, errors);
  spread.generators = both.topRows(nw), free_generators = both.bottomRows(free());
  for (int j = 0; j <= r; ++j)
    for (const int end : noise.spread.ends) spread.ends.push_back(j * count + end);
}

void ClosedForm::factor() {
  const int n = problem_.states(), nw = problem_.disturbances(), m = pinned(), q = free();
  if (pinning_.states.empty()) {
    C = Factors(dense(problem_.C)), E = Factors(dense(problem_.E));
    return;
  }
  Dense columns(m, n);
  for (int j = 0; j < n; ++j)
    for (int i = 0; i < m; ++i) columns(i, j) = pinning_.L(i, pinning_.states[j]);
  C = Factors(columns.leftCols(m));
  free_to_x = -C.solve(columns.rightCols(q));
  Dense basis = scattered(free_to_x), all = Dense::Zero(n + nw, nw + q), chosen(nw + q, nw + q);
  for (int i = 0; i < q; ++i) basis(free_state(i), i) = 1;
  all.topLeftCorner(n, nw) = dense(problem_.E), all.topRightCorner(n, q) = -basis;
  if (problem_.G) all.bottomLeftCorner(nw, nw) = dense(problem_.G);
  for (int i = 0; i < nw + q; ++i) chosen.row(i) = all.row(pinning_.equations[i]);
  E = Factors(std::move(chosen));
  E.gather_from(pinning_.equations);
  const Dense both = unknowns(basis, Dense::Zero(n, q), Dense::Zero(nw, q));
  free_to_w = both.topRows(nw), transition = both.bottomRows(q);
}

// w[k] above z[k+1], for each column of x[k], of the part of x[k+1] that is pinned, and of e[k].
Dense ClosedForm::unknowns(const Dense& now, const Dense& next, const Dense& errors) const {
  Dense right(now.rows() + errors.rows(), now.cols());
  right.topRows(now.rows()) = next - dense(problem_.A).lazyProduct(now);
  if (problem_.G) right.bottomRows(errors.rows()) = errors - dense(problem_.C).lazyProduct(now);
  return E.solve(right);
}

Dense ClosedForm::scattered(const Dense& pinned_states) const {
  if (pinning_.states.empty()) return pinned_states;
  Dense x = Dense::Zero(problem_.states(), pinned_states.cols());
  for (int i = 0; i < pinned(); ++i) x.row(pinning_.states[i]) = pinned_states.row(i);
  return x;
}

// A tile is first solved with z = 0, all samples at once. Then z runs through it, and is added. A step needs the state
// after it, so the last pack of a tile is the first of the next.
class ClosedForm::Sweep {
 public:
  Sweep(const ClosedForm& form, const window::Problem& data, const Vector& noise)
      : form_(form), pinning_(form.pinning_), data_(data), n_(data.states()), p_(data.outputs()) {
    const int m = form.pinned(), q = form.free();
    Packed* next = memory_.assign((4 * n_ + 2 * p_ + 2 * q + data.u.columns) * kTilePacks + p_, Packed(0.0));
    const auto take = [&](int rows) { return std::exchange(next, next + rows * kTilePacks); };
    right_ = take(n_), e_ = take(p_), x_ = take(n_), w_ = take(p_ + q), z_ = take(q), u_ = take(data.u.columns);
    pins_ = take(m), solved_ = take(m), bias_ = next;
    for (int i = 0; i < p_; ++i) {
      double known = data.offset_y ? data.offset_y(i, 0) : 0;
      for (int j = 0; j < noise.size(); ++j) known += data.F(i, j) * noise[j];
      bias_[i] = known;
    }
    for (int i = 0; i < q; ++i)
      for (int j = 0; j <= i; ++j) shifts_ = shifts_ && form.transition(i, j) == 0;
  }

  double run(const window::Trajectory& reference, Index first, Index end, bool last, double* z) {
    Packed total(0.0);
    for (Index k = first; k < end;) {
      const int steps = int(std::min<Index>(end - k, kTile - kLanes));
      pin(k);
      solve();
      if (form_.free() > 0) add_free_part(steps, z);
      for (int i = 0; last && k + steps == end && i < n_; ++i)
        reference.x[end * n_ + i] = entry(x_ + i * kTilePacks, steps);
      for (int r = 0; r + 1 < kTilePacks && k < end; ++r, k += kLanes) {
        const int lanes = int(std::min<Index>(kLanes, end - k));
        store_rows(x_ + r, n_, lanes, reference.x + k * n_, kTilePacks);
        store_rows(w_ + r, p_, lanes, reference.w + k * p_, kTilePacks);
        for (int i = 0; i < p_; ++i) total += w_[i * kTilePacks + r];
      }
    }
    return sum(total);
  }

 private:
  void load(Index k) {
    const Index last = data_.samples - 1;
    k = std::min(k, last);
    data_.u.load_tile(k, last, u_), data_.y.load_tile(k, last, e_);
    for (int i = 0; i < p_; ++i)
      for (int r = 0; r < kTilePacks; ++r) e_[i * kTilePacks + r] -= bias_[i];
    add_product(-1, data_.D, u_, e_);
  }

  double offset(int i) const { return data_.offset_x ? data_.offset_x(i, 0) : 0; }

  // The states of a tile at z = 0. It leaves u and e loaded.
  void pin(Index k) {
    if (pinning_.states.empty()) return load(k), form_.C.solve<kTilePacks>(e_, x_);
    for (Packed* at = pins_; at < pins_ + form_.pinned() * kTilePacks; ++at) *at = 0.0;
    for (int i = 0; i < form_.free(); ++i)
      for (int r = 0, row = form_.free_state(i); r < kTilePacks; ++r) x_[row * kTilePacks + r] = 0.0;
    if (pinning_.delay == 0) load(k);
    for (int j = pinning_.delay - 1; j >= 0; --j) {
      load(k + j);
      add_product(1, one_of(pinning_.by_outputs, j), e_, pins_);
      if (j + 1 == pinning_.delay) continue;
      for (int i = 0; i < n_; ++i) std::fill_n(right_ + i * kTilePacks, kTilePacks, Packed(offset(i)));
      add_product(1, data_.B, u_, right_);
      add_product(1, one_of(pinning_.by_drive, j), right_, pins_);
    }
    form_.C.solve<kTilePacks>(pins_, solved_);
    for (int i = 0; i < form_.pinned(); ++i) {
      Packed* to = x_ + pinning_.states[i] * kTilePacks;
      for (int r = 0; r < kTilePacks; ++r) to[r] = solved_[i * kTilePacks + r];
    }
  }

  // The rows of e follow those of the state equation, as `equations` counts them.
  void solve() {
    for (int i = 0; i < n_; ++i) {
      const Packed known(offset(i)), *at = x_ + i * kTilePacks;
      Packed* to = right_ + i * kTilePacks;
      for (int r = 0; r + 1 < kTilePacks; ++r) to[r] = Packed(at[r][1], at[r][2], at[r][3], at[r + 1][0]) - known;
      to[kTilePacks - 1] = 0.0;
    }
    if (form_.pinned() > 0) add_product(-1, data_.A, x_, right_);
    add_product(-1, data_.B, u_, right_);
    if (data_.G && form_.pinned() > 0) add_product(-1, data_.C, x_, e_);
    form_.E.solve<kTilePacks>(right_, w_);
  }

  void add_free_part(int steps, double* z) {
    const int q = form_.free();
    shifts_ ? run_by_rows(z) : run_by_samples(steps, z);
    for (int i = 0; i < q; ++i) z[i] = entry(z_ + i * kTilePacks, steps);
    add_product(1, view(form_.free_to_w), z_, w_);
    add_product(1, view(form_.free_to_x), z_, solved_);
    for (int i = 0; i < n_; ++i) {
      const Packed* row = i < form_.pinned() ? solved_ + i * kTilePacks : z_ + (i - form_.pinned()) * kTilePacks;
      Packed* to = x_ + pinning_.states[i] * kTilePacks;
      for (int r = 0; r < kTilePacks; ++r) to[r] = row[r];
    }
  }

  // Each entry of z follows only later ones, as in an ARX model, so all its samples are found at once.
  void run_by_rows(const double* z) {
    for (int q = form_.free(), i = q - 1; i >= 0; --i) {
      Packed next[kTilePacks], *to = z_ + i * kTilePacks;
      const auto gain = [&](int j) { return -form_.transition(i, j); };
      substitute<kTilePacks>(w_ + (p_ + i) * kTilePacks, 1, gain, z_, i + 1, q, 1, next);
      for (int r = 0; r < kTilePacks; ++r)
        to[r] = Packed(r ? next[r - 1][3] : z[i], next[r][0], next[r][1], next[r][2]);
    }
  }

  // Here a pack holds four entries of one z[k].
  void run_by_samples(int steps, const double* z) {
    const int q = form_.free(), height = packs_for(q);
    if (columns_.empty()) {
      columns_.assign(height * height * kLanes, Packed(0.0)), history_.assign(height * (kTile + 1), Packed(0.0));
      for (int i = 0; i < q; ++i)
        for (int j = 0; j < q; ++j) columns_[i / kLanes * height * kLanes + j].set(i % kLanes, form_.transition(i, j));
    }
    const auto row = [&](const Packed* rows, int i, int r) { return i < q ? rows[i * kTilePacks + r] : Packed(0.0); };
    for (int i = 0; i < q; ++i) set_entry(history_.data(), i, z[i]);
    for (int h = 0; h < height; ++h) {
      for (int r = 0; r < kTilePacks; ++r) {
        Packed four[kLanes];
        for (int lane = 0; lane < kLanes; ++lane) four[lane] = row(w_ + p_ * kTilePacks, h * kLanes + lane, r);
        transpose(four[0], four[1], four[2], four[3]);
        for (int lane = 0; lane < kLanes; ++lane) history_[(r * kLanes + lane + 1) * height + h] = four[lane];
      }
    }
    height == 1 ? recur_in_register(steps) : recur(steps, height);
    for (int h = 0; h < height; ++h) {
      for (int r = 0; r < kTilePacks; ++r) {
        Packed four[kLanes];
        for (int lane = 0; lane < kLanes; ++lane) four[lane] = history_[(r * kLanes + lane) * height + h];
        transpose(four[0], four[1], four[2], four[3]);
        for (int i = h * kLanes; i < std::min(q, (h + 1) * kLanes); ++i) z_[i * kTilePacks + r] = four[i % kLanes];
      }
    }
  }

  void recur(int steps, int height) {
    const int q = form_.free();
    for (Packed* now = history_.data(); now < history_.data() + steps * height; now += height) {
      for (int h = 0; h < height; ++h) {
        const Packed* column = columns_.data() + h * height * kLanes;
        Packed even = now[height + h], odd(0.0);
        for (int j = 0; j < q; j += 2)
          even += column[j] * Packed(entry(now, j)), odd += column[j + 1] * Packed(entry(now, j + 1));
        now[height + h] = even + odd;
      }
    }
  }

  // Each sample waits for the last, so a trip through memory would be most of its time.
  void recur_in_register(int steps) {
    const Packed a = columns_[0], b = columns_[1], c = columns_[2], d = columns_[3];
    Packed z = history_[0];
    for (Packed* next = history_.data() + 1; next <= history_.data() + steps; ++next)
      *next = z = (*next + a * Packed(z[0]) + b * Packed(z[1])) + (c * Packed(z[2]) + d * Packed(z[3]));
  }

  const ClosedForm& form_;
  const Pinning& pinning_;
  const window::Problem& data_;
  const int n_, p_;
  bool shifts_ = true;
  Buffer<Packed> memory_, columns_, history_;
  Packed *right_, *e_, *x_, *w_, *z_, *u_, *pins_, *solved_, *bias_;  // tiles, but for the bias
};

double ClosedForm::sweep(const window::Trajectory& reference, Index first, Index end, bool last, double* z) const {
  const int nv = problem_.noises();
  for (Index k = first; !noise_center.isZero(0) && k < end + last; ++k)
    std::copy_n(noise_center.data(), nv, reference.v + k * nv);
  return Sweep(*this, problem_, noise_center).run(reference, first, end, last, z);
}

void ClosedForm::respond(const double* e, Index count, double* z, double* x, double* w) const {
  window::Problem data;
  data.A = problem_.A, data.C = problem_.C, data.G = problem_.G;
  data.y = {e, problem_.outputs(), problem_.outputs(), 1};
  data.samples = count;
  Sweep(*this, data, Vector()).run({x, w, nullptr}, 0, count, false, z);
}

}  // namespace unfalsify::square
