// The sweeps of staged/riccati.hpp, written once for sizes N and M that the compiler knows, and for 0, meaning any.
#pragma once

#include "common/ldl.hpp"
#include "staged/product.hpp"
#include "staged/riccati.hpp"

namespace unfalsify::staged {

// Scratch space: on the stack, and so mostly in registers, when its size is known.
template <class T, int Size>
struct Scratch {
  Scratch(Buffer<T>&, int) {}
  T at[Size];
};

template <class T>
struct Scratch<T, 0> {
  Scratch(Buffer<T>& buffer, int size) : at(buffer.resize(size)) {}
  T* __restrict const at;
};

template <class Real, int N, int M>
class RiccatiSweeps final : public Riccati<Real> {
  using P = Pack<Real>;
  static constexpr int X = packs_for(N), U = packs_for(M), D = X + U;
  static constexpr double kSettled = 1e4 * kRounding<Real>;  // the change of P over one chunk, relative

 public:
  RiccatiSweeps(int states, int controls) : states_(states), controls_(controls) {}

  void attach(const Program& program) override {
    program_ = &program;
    gains_.resize(program.stages * gain_size());
    affine_.resize(program.stages * dp());
    slot_.resize(program.stages);
    const Dynamics& dynamics = program.dynamics;
    stages_ = program.stages;
    fresh_ = dynamics.fresh.data();
    columns_ = dynamics.columns.data();
    rows_ = dynamics.rows.data();
    column_stride_ = dynamics.varying ? (n() + m()) * xp() : 0;
    row_stride_ = dynamics.varying ? n() * dp() : 0;
  }

  void factor(Index chunk, const P* hessian) override {
    if (chunk == program_->chunks() - 1) start_factors_.clear();
    const int size = (n() + m()) * dp();
    Scratch<P, kLanes*(N + M) * D> matrices(packs_[0], kLanes * size);
    for (int j = 0; j < n() + m(); ++j) {
      const auto column = [&](int i) { return hessian[i <= j ? triangle(i, j) : triangle(j, i)]; };
      // Of the columns of x, the elimination reads only the rows of x.
      to_stages(column, matrices.at + j * dp(), size, j < n() ? xp() : dp());
    }
    for (int lane = lanes_in(chunk) - 1; lane >= 0; --lane)
      factor_stage(chunk * kLanes + lane, matrices.at + lane * size);
  }

  bool repeat(Index chunk) override {
    const Index next = (chunk + 1) * kLanes;
    if (slot_[next] != slot_[next + 1]) {
      const P *now = value_at(next), *before = value_at(next + kLanes - 1);
      for (int j = 0; j < n(); ++j) {
        const Real diagonal = entry(now + j * xp(), j);
        if (!(std::abs(double(diagonal - entry(before + j * xp(), j))) <= kSettled * double(diagonal))) return false;
      }
    }
    std::fill_n(slot_.data() + chunk * kLanes, kLanes, slot_[next]);
    return true;
  }

  void solve(const P* gradient, const Packed* drift, const Packed* start, P* point, P* costates) override {
    sweep_backward(gradient, drift);
    sweep_forward(drift, start, point, costates);
  }

  void add_adjoint(const P* costates, P* gradient) override {
    Scratch<P, kLanes * D> terms(packs_[0], kLanes * dp());
    for (Index chunk = 0; chunk < program_->chunks(); ++chunk) {
      std::fill_n(terms.at, kLanes * dp(), P(0.0));
      for (int lane = 0; lane < lanes_in(chunk); ++lane) {
        const Index k = chunk * kLanes + lane;
        P* term = terms.at + lane * dp();
        if (linked(k)) add_product(rows_at(k), dp(), costates + k * xp(), n(), term);
        for (int r = 0; r < xp() && !fresh(k); ++r) term[r] -= costates[(k - 1) * xp() + r];
      }
      P* target = gradient + chunk * program_->width();
      from_stages(terms.at, [&](int i, const P& value) { target[i] += value; });
    }
  }

 private:
  int n() const { return N ? N : states_; }
  int m() const { return N ? M : controls_; }
  int xp() const { return packs_for(n()); }
  int up() const { return packs_for(m()); }
  int dp() const { return xp() + up(); }
  int lanes_in(Index chunk) const { return int(std::min<Index>(kLanes, stages_ - chunk * kLanes)); }
  bool fresh(Index k) const { return fresh_[k]; }
  bool linked(Index k) const { return !fresh(k + 1); }

  // A stage keeps P by columns, K by rows and K by columns. Of the L D L' of its controls it keeps 1 / D, and L without
  // its diagonal by columns and by rows.
  int gain_size() const { return (n() + m()) * xp() + (n() + 1 + 2 * m()) * up(); }
  P* value_at(Index k) { return slot_[k]; }
  P* gain_rows_at(Index k) { return value_at(k) + n() * xp(); }
  P* gain_columns_at(Index k) { return value_at(k) + (n() + m()) * xp(); }
  P* pivots_at(Index k) { return gain_columns_at(k) + n() * up(); }
  const Packed* columns_at(Index k) const { return columns_ + k * column_stride_; }
  const Packed* rows_at(Index k) const { return rows_ + k * row_stride_; }

  // result += matrix * vector, for `count` columns of `height` packs. Two sums halve the chain of dependent additions.
  template <class Matrix, class Vector>
  static UNFALSIFY_INLINE void add_product(const Matrix* matrix, int height, const Vector* vector, int count,
                                           P* result) {
    for (int r = 0; r < height; ++r) {
      P even = result[r] + P(matrix[r]) * P(entry(vector, 0));
      if (count > 1) {
        P odd = P(matrix[height + r]) * P(entry(vector, 1));
        int j = 2;
        for (; j + 1 < count; j += 2) {
          even += P(matrix[j * height + r]) * P(entry(vector, j));
          odd += P(matrix[(j + 1) * height + r]) * P(entry(vector, j + 1));
        }
        if (j < count) odd += P(matrix[j * height + r]) * P(entry(vector, j));
        even += odd;
      }
      result[r] = even;
    }
  }

  // Turns source(i), one pack a variable, into the first `height` packs of a padded vector for each of four stages.
  template <class Source>
  UNFALSIFY_INLINE void to_stages(Source source, P* stages, int stride, int height) const {
    for (int r = 0; r < height; ++r) {
      const int first = r < xp() ? r * kLanes : n() + (r - xp()) * kLanes, end = r < xp() ? n() : n() + m();
      P t[kLanes];
      for (int i = 0; i < kLanes; ++i) t[i] = first + i < end ? source(first + i) : P(0.0);
      transpose(t[0], t[1], t[2], t[3]);
      for (int i = 0; i < kLanes; ++i) stages[i * stride + r] = t[i];
    }
  }

  template <class Sink>
  UNFALSIFY_INLINE void from_stages(const P* stages, Sink sink) const {
    for (int r = 0; r < dp(); ++r) {
      const int first = r < xp() ? r * kLanes : n() + (r - xp()) * kLanes, end = r < xp() ? n() : n() + m();
      P t[kLanes];
      for (int i = 0; i < kLanes; ++i) t[i] = stages[i * dp() + r];
      transpose(t[0], t[1], t[2], t[3]);
      for (int i = 0; i < kLanes; ++i)
        if (first + i < end) sink(first + i, t[i]);
    }
  }

  // Where variable j sits in a padded vector.
  int padded(int j) const { return j < n() ? j : xp() * kLanes + j - n(); }

  static UNFALSIFY_INLINE P unit_pack(int lane) { return lanes_after(lane - 1) - lanes_after(lane); }

  static UNFALSIFY_INLINE P lanes_after(int lane) {
    static constexpr double kEdge[] = {0, 0, 0, 0, 1, 1, 1, 1};
    const double* at = kEdge + std::clamp(kLanes - 1 - lane, 0, kLanes);
    return P(Real(at[0]), Real(at[1]), Real(at[2]), Real(at[3]));
  }

  static UNFALSIFY_INLINE P broadcast(const P* vector, int i) { return P(entry(vector, i)); }

  // matrix = H + [A B]' P [A B] with its diagonal raised by `bump`.
  UNFALSIFY_INLINE void form_stage(Index k, const P* hessian, P* matrix, P* bump) {
    for (int r = 0; r < dp(); ++r) bump[r] = P(0.0);
    for (int j = 0; j < n() + m(); ++j) {
      const int at = padded(j);
      for (int r = 0; r < (j < n() ? xp() : dp()); ++r) matrix[j * dp() + r] = hessian[j * dp() + r];
      bump[at / kLanes] += hessian[j * dp() + at / kLanes] * unit_pack(at % kLanes);
    }
    if (linked(k)) {
      const P* next = value_at(k + 1);
      const Packed *rows = rows_at(k), *columns = columns_at(k);
      Scratch<P, (N + M) * X> moved(packs_[3], (n() + m()) * xp());
      for (int i = 0; i < (n() + m()) * xp(); ++i) moved.at[i] = P(0.0);
      if constexpr (N == 0) {
        add_matrix_product(next, xp(), xp(), columns, xp(), n(), n() + m(), moved.at, xp());
        // Of the symmetric corner, the packs above the diagonal are left out.
        for (int j = 0; j < n(); j += kLanes)
          add_matrix_product(rows + j / kLanes, dp(), xp() - j / kLanes, moved.at + j * xp(), xp(), n(),
                             std::min(kLanes, n() - j), matrix + j * dp() + j / kLanes, dp());
        add_matrix_product(rows, dp(), dp(), moved.at + n() * xp(), xp(), n(), m(), matrix + n() * dp(), dp());
      }
      for (int j = 0; N > 0 && j < n() + m(); ++j)
        add_product(next, xp(), columns + j * xp(), n(), moved.at + j * xp());
      for (int i = 0; i < n(); ++i) {
        const P diagonal = abs(P(entry(next + i * xp(), i)));
        for (int r = 0; r < dp(); ++r) bump[r] += P(rows[i * dp() + r] * rows[i * dp() + r]) * diagonal;
        for (int j = 0; N > 0 && j < n() + m(); ++j) {
          const P factor(entry(moved.at + j * xp(), i));
          for (int r = 0; r < (j < n() ? xp() : dp()); ++r) matrix[j * dp() + r] += P(rows[i * dp() + r]) * factor;
        }
      }
    }
    for (int r = 0; r < dp(); ++r) bump[r] = abs(bump[r]) * P(kDiagonalBump<Real>);
    for (int j = 0; j < n() + m(); ++j) {
      const int at = padded(j);
      matrix[j * dp() + at / kLanes] += bump[at / kLanes] * unit_pack(at % kLanes);
    }
  }

  void factor_stage(Index k, const P* hessian) {
    Scratch<P, (N + M) * D> matrix(packs_[1], (n() + m()) * dp());
    Scratch<P, D> bump(packs_[2], dp());
    form_stage(k, hessian, matrix.at, bump.at);

    slot_[k] = gains_.data() + k * gain_size();
    P *gain_rows = gain_rows_at(k), *pivots = pivots_at(k), *lower = pivots + up();
    Scratch<P, U> inverses(packs_[4], up());
    for (int r = 0; r < up(); ++r) inverses.at[r] = P(0.0);
    for (int j = 0; j < m(); ++j) {
      P* column = matrix.at + (n() + j) * dp();
      const P inverse(reciprocal_pivot(entry(column + xp(), j), entry(bump.at + xp(), j)));
      inverses.at[j / kLanes] += inverse * unit_pack(j % kLanes);
      for (int r = 0; r < up(); ++r) lower[j * up() + r] = column[xp() + r] * inverse * lanes_after(j - r * kLanes);
      for (int c = j + 1; c < m(); ++c) {
        const P factor = broadcast(column + xp(), c) * inverse;
        for (int r = 0; r < dp(); ++r) matrix.at[(n() + c) * dp() + r] -= column[r] * factor;
      }
      for (int r = 0; r < xp(); ++r) {
        const P scaled = column[r] * inverse;
        for (int c = 0; c < (N ? n() : std::min(n(), (r + 1) * kLanes)); ++c)
          matrix.at[c * dp() + r] -= scaled * broadcast(column, c);
        gain_rows[j * xp() + r] = -scaled;
      }
    }
    for (int r = 0; r < up(); ++r) pivots[r] = inverses.at[r];
    transpose_into(lower, m(), m(), lower + m() * up());
    store_value(k, matrix.at);
    finish_gain(k, lower);
    if (fresh(k) && (k > 0 || program_->dynamics.pinned.empty())) factor_start(k, bump.at);
  }

  // P is made exactly symmetric, from its lower half: an unstable A would amplify any asymmetry from stage to stage.
  UNFALSIFY_INLINE void store_value(Index k, const P* matrix) {
    P* value = value_at(k);
    for (int c = 0; c < xp(); ++c) {
      for (int i = 0, j = c * kLanes; i < kLanes && j < n(); ++i, ++j)
        for (int r = c + 1; r < xp(); ++r) value[j * xp() + r] = matrix[j * dp() + r];
      for (int r = 0; r <= c; ++r) {
        P t[kLanes];
        for (int i = 0; i < kLanes; ++i) t[i] = r * kLanes + i < n() ? matrix[(r * kLanes + i) * dp() + c] : P(0.0);
        transpose(t[0], t[1], t[2], t[3]);
        for (int i = 0, j = c * kLanes; i < kLanes && j < n(); ++i, ++j)
          value[j * xp() + r] = r < c ? t[i] : (matrix[j * dp() + r] + t[i]) * P(0.5);
      }
    }
  }

  // `count` vectors of `size` entries become `size` vectors of `count` entries.
  static UNFALSIFY_INLINE void transpose_into(const P* vectors, int count, int size, P* result) {
    for (int r = 0; r < packs_for(size); ++r) {
      for (int c = 0; c < packs_for(count); ++c) {
        P t[kLanes];
        for (int i = 0; i < kLanes; ++i)
          t[i] = c * kLanes + i < count ? vectors[(c * kLanes + i) * packs_for(size) + r] : P(0.0);
        transpose(t[0], t[1], t[2], t[3]);
        for (int i = 0, j = r * kLanes; i < kLanes && j < size; ++i, ++j) result[j * packs_for(count) + c] = t[i];
      }
    }
  }

  UNFALSIFY_INLINE void finish_gain(Index k, const P* lower) {
    P* rows = gain_rows_at(k);
    for (int r = 0; r < xp(); ++r) {
      for (int j = m() - 2; j >= 0; --j) {
        P row = rows[j * xp() + r];
        for (int i = m() - 1; i > j; --i) row -= rows[i * xp() + r] * P(entry(lower + j * up(), i));
        rows[j * xp() + r] = row;
      }
    }
    transpose_into(rows, m(), n(), gain_columns_at(k));
  }

  void factor_start(Index k, const P* bump) {
    start_factors_.resize(start_factors_.size() + n() * n());
    Real* factor = &*(start_factors_.end() - n() * n());
    Scratch<Real, N> least(numbers_, n());
    for (int j = 0; j < n(); ++j) {
      least.at[j] = entry(bump, j);
      for (int i = j; i < n(); ++i) factor[j * n() + i] = entry(value_at(k) + j * xp(), i);
    }
    factor_ldl(n(), factor, least.at);
  }

  // values <- -(L D L')^-1 values, for the controls
  UNFALSIFY_INLINE void solve_controls(const P* pivots, P* values) const {
    const P *columns = pivots + up(), *rows = columns + m() * up();
    for (int j = 0; j + 1 < m(); ++j) {
      const P factor = broadcast(values, j);
      for (int r = j / kLanes; r < up(); ++r) values[r] -= columns[j * up() + r] * factor;
    }
    for (int r = 0; r < up(); ++r) values[r] = -values[r] * pivots[r];
    for (int j = m() - 1; j > 0; --j) {
      const P factor = broadcast(values, j);
      for (int r = 0; r <= j / kLanes; ++r) values[r] -= rows[j * up() + r] * factor;
    }
  }

  // result = -(L D L')^-1 vector, for a free start
  UNFALSIFY_INLINE void solve_start(const Real* factor, const P* vector, P* result) {
    Scratch<Real, N> values(numbers_, n());
    for (int j = 0; j < n(); ++j) values.at[j] = entry(vector, j);
    solve_negated(n(), factor, values.at);
    const auto value = [&](int j) { return j < n() ? values.at[j] : Real(0.0); };
    for (int j = 0; j < n(); j += kLanes) result[j / kLanes] = P(value(j), value(j + 1), value(j + 2), value(j + 3));
  }

  void sweep_backward(const P* gradient, const Packed* drift) {
    Scratch<P, kLanes * D> stages(packs_[0], kLanes * dp());
    Scratch<P, X> p(packs_[1], xp());
    Scratch<P, D> total(packs_[2], dp());
    for (int r = 0; r < xp(); ++r) p.at[r] = P(0.0);
    for (Index chunk = program_->chunks() - 1; chunk >= 0; --chunk) {
      const P* source = gradient + chunk * program_->width();
      to_stages([&](int i) { return source[i]; }, stages.at, dp(), dp());
      for (int lane = lanes_in(chunk) - 1; lane >= 0; --lane) {
        const Index k = chunk * kLanes + lane;
        for (int r = 0; r < dp(); ++r) total.at[r] = stages.at[lane * dp() + r];
        if (linked(k)) {
          if (drift) add_product(value_at(k + 1), xp(), drift + k * xp(), n(), p.at);
          add_product(rows_at(k), dp(), p.at, n(), total.at);
        }
        for (int r = 0; r < xp(); ++r) p.at[r] = total.at[r];
        add_product(gain_rows_at(k), xp(), total.at + xp(), m(), p.at);
        P* affine = affine_.data() + k * dp();
        solve_controls(pivots_at(k), total.at + xp());
        for (int r = 0; r < dp(); ++r) affine[r] = r < xp() ? p.at[r] : total.at[r];
      }
    }
  }

  void sweep_forward(const Packed* drift, const Packed* start, P* point, P* costates) {
    Scratch<P, kLanes * D> stages(packs_[0], kLanes * dp());
    Scratch<P, X> next(packs_[1], xp());
    Scratch<P, D> z(packs_[2], dp());
    const Real* start_factor = start_factors_.data() + start_factors_.size();
    const bool pinned = !program_->dynamics.pinned.empty();
    for (int r = 0; r < xp(); ++r) next.at[r] = start ? P(start[r]) : P(0.0);
    for (Index chunk = 0; chunk < program_->chunks(); ++chunk) {
      const int lanes = lanes_in(chunk);
      for (int i = lanes * dp(); i < kLanes * dp(); ++i) stages.at[i] = P(0.0);
      for (int lane = 0; lane < lanes; ++lane) {
        const Index k = chunk * kLanes + lane;
        const P* affine = affine_.data() + k * dp();
        if (fresh(k) && (k > 0 || !pinned)) solve_start(start_factor -= n() * n(), affine, next.at);
        for (int r = 0; r < dp(); ++r) z.at[r] = r < xp() ? next.at[r] : affine[r];
        add_product(gain_columns_at(k), up(), z.at, n(), z.at + xp());
        for (int r = 0; r < dp(); ++r) stages.at[lane * dp() + r] = z.at[r];
        if (!linked(k)) {
          if (costates) std::fill_n(costates + k * xp(), xp(), P(0.0));
          continue;
        }
        for (int r = 0; r < xp(); ++r) next.at[r] = drift ? P(drift[k * xp() + r]) : P(0.0);
        add_product(columns_at(k), xp(), z.at, n(), next.at);
        add_product(columns_at(k) + n() * xp(), xp(), z.at + xp(), m(), next.at);
        if (!costates) continue;
        for (int r = 0; r < xp(); ++r) costates[k * xp() + r] = affine[dp() + r];
        add_product(value_at(k + 1), xp(), next.at, n(), costates + k * xp());
      }
      P* target = point + chunk * program_->width();
      from_stages(stages.at, [&](int i, const P& value) { target[i] = value; });
    }
  }

  const int states_, controls_;
  const Program* program_ = nullptr;
  Buffer<P> gains_, affine_;  // affine_ holds p and f
  Buffer<P*> slot_;           // where each stage finds its gains
  Index stages_ = 0, column_stride_ = 0, row_stride_ = 0;
  const char* fresh_ = nullptr;
  const Packed *columns_ = nullptr, *rows_ = nullptr;
  std::vector<Real> start_factors_;  // of P at each free start, last first
  Buffer<P> packs_[5];
  Buffer<Real> numbers_;
};

}  // namespace unfalsify::staged
