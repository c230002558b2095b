// The Riccati recursion of four records of one lanes/plant.hpp, one in each lane, for the step (x, a, g) that minimises
//
//   sum_k sum_i (weight/2 r^2 + pull r)  +  sum_k (1/2 a'H a + (slope + g border)'a)  +  corner/2 g^2 + level_slope g,
//
// with r = C x + G a, x[k+1] = A x + E a and a free start. N and M count the states and controls, or are zero if the
// compiler is not told.
// A factorisation costs O(L (n + m)^3) and a solve O(L (n + m)^2).
//
// The caller's `Terms` give these numbers stage by stage, and its `Follower` receives the step, so that their work
// fills the gaps in the recursion's chain.
#pragma once

#include "common/buffer.hpp"
#include "common/ldl.hpp"
#include "lanes/plant.hpp"

namespace unfalsify {

UNFALSIFY_INLINE Packed reciprocal_pivot(Packed pivot, Packed bump) { return Packed(1.0) / max(pivot, bump); }

namespace lanes {

// What one stage adds for its controls.
template <int M>
struct ControlTerms {
  static constexpr int kRoom = M ? M : kMostStates;
  Packed hessian[kRoom][kRoom];  // the lower triangle
  Packed slope[kRoom], border[kRoom];
};

template <int N, int M>
class Recursion {
  static constexpr int kRoom = N ? N : kMostStates, kControls = ControlTerms<M>::kRoom;
  using Vector = Packed[kRoom];

 public:
  Recursion(const Plant& plant, Index stages)
      : states_(plant.states), m_(plant.controls), p_(plant.rows), stages_(stages), fed_through_(plant.G.rows > 0) {
    Packed* at = matrices_.resize(n() * (n() + m_ + p_) + p_ * m_);
    const auto spread = [&](const Table& table, bool by_columns) {
      const Packed* first = at;
      for (int a = 0; a < (by_columns ? table.columns : table.rows); ++a)
        for (int b = 0; b < (by_columns ? table.rows : table.columns); ++b)
          *at++ = by_columns ? table(b, a) : table(a, b);
      return first;
    };
    A_ = spread(plant.A, false), E_ = spread(plant.E, true), C_ = spread(plant.C, false), G_ = spread(plant.G, false);
    gains_.resize(stages * m_ * gain_size());
  }

  int n() const { return N ? N : states_; }

  // Also takes in the gradient. terms.controls(k, ControlTerms&) fills that in, and terms.row(k, i, weight, pull)
  // these.
  template <class Terms>
  void factor(Terms& terms) {
    const int m = M ? M : m_;
    Packed P[kRoom][kRoom], PA[kRoom][kRoom], rows[kControls][kRoom];
    Vector p, c, next_p, next_c;
    for (int i = 0; i < n(); ++i) std::fill_n(P[i], n(), p[i] = c[i] = 0.0);
    Packed explained(0.0), crossed(0.0);
    ControlTerms<M> own;
    for (Index k = stages_ - 1; k >= 0; --k) {
      terms.controls(k, own);
      for (int i = 0; i < n(); ++i) times_A(P[i], PA[i]);
      for (int a = 0; a < m; ++a) {
        const Packed* E = E_ + a * n();
        Vector PE;
        for (int i = 0; i < n(); ++i) PE[i] = dot(P[i], E);
        for (int b = 0; b <= a; ++b) own.hessian[a][b] += dot(PE, E_ + b * n());
        times_A(PE, rows[a]);
        own.slope[a] += dot(p, E), own.border[a] += dot(c, E);
      }
      for (int i = 0; i < n(); ++i) {
        for (int j = 0; j <= i; ++j) P[i][j] = A_[i] * PA[0][j];
        for (int l = 1; l < n(); ++l)
          for (int j = 0; j <= i; ++j) P[i][j] += A_[l * n() + i] * PA[l][j];
      }
      times_A(p, next_p), times_A(c, next_c);
      for (int r = 0; r < p_; ++r) {
        Packed weight, pull;
        terms.row(k, r, weight, pull);
        const Packed* C = C_ + r * n();
        for (int i = 0; i < n(); ++i) {
          const Packed scaled = weight * C[i];
          next_p[i] += pull * C[i];
          for (int j = 0; j <= i; ++j) P[i][j] += scaled * C[j];
        }
        for (int a = 0; fed_through_ && a < m; ++a) {
          const Packed scaled = weight * G_[r * m + a];
          own.slope[a] += pull * G_[r * m + a];
          for (int j = 0; j < n(); ++j) rows[a][j] += scaled * C[j];
          for (int b = 0; b <= a; ++b) own.hessian[a][b] += scaled * G_[r * m + b];
        }
      }
      for (int a = 0; a < m; ++a) {
        Packed* gain = gain_at(k, a);
        const Packed inverse = gain[kPivot] = Packed(1.0) / own.hessian[a][a];
        const Packed slope = own.slope[a], border = own.border[a];
        gain[kStep] = slope * inverse, gain[kResponse] = border * inverse;
        explained += border * gain[kResponse], crossed += slope * gain[kResponse];
        for (int i = 0; i < n(); ++i) {
          const Packed scaled = gain[kOnStates + i] = rows[a][i] * inverse;
          next_p[i] -= scaled * slope, next_c[i] -= scaled * border;
          for (int j = 0; j <= i; ++j) P[i][j] -= scaled * rows[a][j];
        }
        for (int b = a + 1; b < m; ++b) {
          const Packed scaled = gain[kOnStates + n() + b] = own.hessian[b][a] * inverse;
          own.slope[b] -= scaled * slope, own.border[b] -= scaled * border;
          for (int j = 0; j < n(); ++j) rows[b][j] -= scaled * rows[a][j];
          for (int d = a + 1; d <= b; ++d) own.hessian[b][d] -= scaled * own.hessian[d][a];
        }
      }
      for (int i = 0; i < n(); ++i) {
        p[i] = next_p[i], c[i] = next_c[i];
        for (int j = 0; j < i; ++j) P[j][i] = P[i][j];
      }
    }
    Vector least = {};
    for (int j = 0; j < n(); ++j) {
      least[j] = abs(P[j][j]) * Packed(kDiagonalBump<double>);
      std::copy_n(P[j], n(), start_factor_ + j * n());
      start_response_[j] = c[j];
    }
    factor_ldl(n(), start_factor_, least);
    solve_negated(n(), start_factor_, start_response_);
    explained_ = explained - dot(c, start_response_);
    start_from(p, crossed);
  }

  // Takes in another gradient. terms.slopes(k, Packed*) fills in those of the controls, and terms.pull(k, i) is one.
  template <class Terms>
  void substitute(Terms& terms) {
    const int m = M ? M : m_;
    Vector p, next;
    std::fill_n(p, n(), Packed(0.0));
    Packed crossed(0.0), slopes[kControls];
    for (Index k = stages_ - 1; k >= 0; --k) {
      terms.slopes(k, slopes);
      times_A(p, next);
      for (int r = 0; r < p_; ++r) {
        const Packed pull = terms.pull(k, r);
        for (int i = 0; i < n(); ++i) next[i] += pull * C_[r * n() + i];
        for (int a = 0; fed_through_ && a < m; ++a) slopes[a] += pull * G_[r * m + a];
      }
      for (int a = 0; a < m; ++a) {
        Packed* gain = gain_at(k, a);
        const Packed slope = slopes[a] + dot(p, E_ + a * n());
        gain[kStep] = slope * gain[kPivot];
        crossed += slope * gain[kResponse];
        for (int i = 0; i < n(); ++i) next[i] -= gain[kOnStates + i] * slope;
        for (int b = a + 1; b < m; ++b) slopes[b] -= gain[kOnStates + n() + b] * slope;
      }
      for (int i = 0; i < n(); ++i) p[i] = next[i];
    }
    start_from(p, crossed);
  }

  // The step of g for the last gradient.
  Packed level_step(Packed corner, Packed level_slope) const {
    return (crossed_ - level_slope) * reciprocal_pivot(corner - explained_, corner * Packed(kDiagonalBump<double>));
  }

  // Calls follower.stage(k, x, a) and follower.row(k, i, r) with the step.
  template <class Follower>
  void follow(Packed g, Follower& follower) {
    const int m = M ? M : m_;
    Vector x, next;
    Packed controls[kControls];
    for (int i = 0; i < n(); ++i) x[i] = start_[i] + g * start_response_[i];
    for (Index k = 0; k < stages_; ++k) {
      for (int i = 0; i < n(); ++i) next[i] = dot(A_ + i * n(), x);
      for (int a = m - 1; a >= 0; --a) {
        const Packed* gain = gain_at(k, a);
        Packed control = -(gain[kStep] + g * gain[kResponse]) - dot(gain + kOnStates, x);
        for (int b = m - 1; b > a; --b) control -= gain[kOnStates + n() + b] * controls[b];
        controls[a] = control;
        for (int i = 0; i < n(); ++i) next[i] += E_[a * n() + i] * control;
      }
      follower.stage(k, x, controls);
      for (int r = 0; r < p_; ++r) {
        Packed moved = dot(C_ + r * n(), x);
        for (int a = 0; fed_through_ && a < m; ++a) moved += G_[r * m + a] * controls[a];
        follower.row(k, r, moved);
      }
      for (int i = 0; i < n(); ++i) x[i] = next[i];
    }
  }

 private:
  // What is kept for each control: it is -(step + g response + on_states'x), less multiples of the later controls.
  enum { kPivot, kStep, kResponse, kOnStates };

  int gain_size() const { return kOnStates + n() + (M ? M : m_); }
  Packed* gain_at(Index k, int control) { return gains_.data() + (k * (M ? M : m_) + control) * gain_size(); }

  UNFALSIFY_INLINE Packed dot(const Packed* a, const Packed* b) const {
    Packed total = a[0] * b[0];
    for (int i = 1; i < n(); ++i) total += a[i] * b[i];
    return total;
  }

  UNFALSIFY_INLINE void times_A(const Packed* row, Packed* __restrict result) const {
    for (int j = 0; j < n(); ++j) {
      Packed total = row[0] * A_[j];
      for (int l = 1; l < n(); ++l) total += row[l] * A_[l * n() + j];
      result[j] = total;
    }
  }

  void start_from(const Packed* p, Packed crossed) {
    crossed_ = crossed - dot(p, start_response_);
    std::copy_n(p, n(), start_);
    solve_negated(n(), start_factor_, start_);
  }

  const int states_, m_, p_;
  const Index stages_;
  const bool fed_through_;
  Buffer<Packed> matrices_, gains_;
  const Packed *A_, *E_, *C_, *G_;  // by rows, but E by columns
  Packed start_factor_[kRoom * kRoom];
  Vector start_, start_response_;  // x[0] is start + g response
  Packed explained_, crossed_;     // what the stages take from the curvature and the slope in g
};

}  // namespace lanes
}  // namespace unfalsify
