// The linear system of one Newton or least-squares step over (x, a, g): a Riccati recursion for the stages, and a
// Schur complement for the shared variables in its border. Each costs one more backward sweep a factorisation.
#pragma once

#include "common/ldl.hpp"
#include "common/watch.hpp"
#include "staged/riccati.hpp"

namespace unfalsify::staged {

template <>
std::unique_ptr<Riccati<double>> Riccati<double>::make(int states, int controls);
template <>
std::unique_ptr<Riccati<Wide>> Riccati<Wide>::make(int states, int controls);

template <class Real>
class NewtonSystem {
 public:
  using P = Pack<Real>;

  void attach(const Program& program) {
    if (!riccati_ || states_ != program.states || controls_ != program.controls)
      riccati_ = Riccati<Real>::make(states_ = program.states, controls_ = program.controls);
    program_ = &program;
    riccati_->attach(program);
    hessian_.resize(triangle(0, program.width()));
  }

  // add_terms(chunk, triangle) adds the chunk's Hessian. Without `border`, g is held at zero. False if time ran out.
  // repeats(chunk) says that the chunk is just like the next. A `gradient`, which add_terms may fill in, is taken in
  // while the factors are in the cache, for `finish`.
  template <class Terms, class Repeats>
  bool factor(bool border, Watch& watch, Terms&& add_terms, Repeats&& repeats, const P* gradient = nullptr) {
    const Program& program = *program_;
    const int local = program.local(), width = program.width();
    shared_ = border ? program.shared : 0;
    affine_.resize(affine_size()), responses_.resize(shared_ * affine_size());
    corner_.assign(shared_ * shared_, P(0.0));
    const Index poll = 1 + kWorkBetweenPolls / (width * width * width);
    Index until_poll = poll;
    for (Index chunk = program.chunks() - 1; chunk >= 0; --chunk) {
      if (--until_poll == 0 && (until_poll = poll) && watch.expired()) return false;
      if (shared_ == 0 && !gradient && repeats(chunk) && riccati_->repeat(chunk)) continue;
      P* hessian = hessian_.data();
      for (int i = 0; i < triangle(0, width); ++i) hessian[i] = P(0.0);
      add_terms(chunk, hessian);
      riccati_->factor(chunk, hessian);
      if (gradient) riccati_->sweep_backward(chunk, chunk + 1, gradient + chunk * width, nullptr, affine_.data());
      for (int j = 0; j < shared_; ++j) {
        const P* column = hessian + triangle(0, local + j);
        riccati_->sweep_backward(chunk, chunk + 1, column, coupling(j), response(j));
        for (int i = 0; i <= j; ++i) corner_[i * shared_ + j] += column[local + i];
      }
    }
    if (shared_ > 0) factor_border();
    return true;
  }

  // Minimises 1/2 z'Hz + gradient'z. With `affine` the dynamics keep their drift and pinned start; otherwise the
  // result is a step that leaves them satisfied. `costates` may be null.
  void solve(const P* gradient, bool affine, P* point, P* costates) {
    riccati_->sweep_backward(0, program_->chunks(), gradient, drift_if(affine), affine_.data());
    finish(gradient, affine, point, costates);
  }

  // The rest of a solve whose gradient has been taken in.
  void finish(const P* gradient, bool affine, P* point, P* costates) {
    const Program& program = *program_;
    const Buffer<Packed>& pinned = program.dynamics.pinned;
    const Packed *drift = drift_if(affine), *start = affine && !pinned.empty() ? pinned.data() : nullptr;
    Real* g = numbers_.assign(program.shared, Real(0.0));
    for (int j = 0; j < shared_; ++j) {
      g[j] = shared_entry(gradient, j) + cross_term(j, affine_.data(), drift);
      for (int r = 0; start && r < program.state_packs(); ++r) g[j] += sum(response(j)[r] * P(start[r]));
    }
    solve_negated(shared_, schur_.data(), g);
    for (int j = 0; j < shared_; ++j) add_multiple(P(g[j]), response(j), affine_.data(), affine_size());
    riccati_->sweep_forward(affine_.data(), whole_drift(drift, g), start, point, costates);
    for (std::size_t at = program.local(), size = program.vector_size(); at < size; at += program.width())
      for (int j = 0; j < program.shared; ++j) point[at + j] = P(g[j]);
  }

  // Adds the gradient of sum_k costates[k]'(A x[k] + B a[k] + T g - x[k+1]).
  void add_adjoint(const P* costates, P* gradient) {
    riccati_->add_adjoint(costates, gradient);
    for (int j = 0; j < program_->shared && coupling(j); ++j)
      gradient[program_->local() + j] += product(coupling(j), costates, costate_size());
  }

  // The entry of a gradient for shared variable j.
  Real shared_entry(const P* gradient, int j) const {
    P total(0.0);
    const std::size_t size = program_->vector_size(), width = program_->width();
    for (std::size_t at = program_->local() + j; at < size; at += width) total += gradient[at];
    return sum(total);
  }

  // By how much the cost to go grows steeper, from the last stage back to the first.
  double steepening() { return riccati_->curvature(0) / std::max(riccati_->curvature(program_->stages - 1), 1.0); }

  std::size_t costate_size() const { return std::size_t(program_->stages * program_->state_packs()); }

 private:
  static constexpr Index kWorkBetweenPolls = 1 << 20;

  bool coupled() const { return shared_ > 0 && coupling(0); }
  std::size_t affine_size() const { return std::size_t(program_->stages * packs_for(program_->local())); }
  P* response(int j) { return responses_.data() + j * affine_size(); }
  P* weights(int j) { return weights_.data() + j * affine_size(); }
  const Packed* drift_if(bool affine) const { return affine ? program_->dynamics.drift.data() : nullptr; }
  const Packed* coupling(int j) const {
    return program_->dynamics.coupling.empty() ? nullptr : program_->dynamics.coupling.data() + j * costate_size();
  }

  template <class T>
  static void add_multiple(const P& factor, const T* source, P* target, std::size_t size) {
    for (std::size_t i = 0; i < size; ++i) target[i] += factor * P(source[i]);
  }

  // b + T g, or null if that is zero.
  const P* whole_drift(const Packed* drift, const Real* g) {
    if (!drift && !coupled()) return nullptr;
    P* total = drift_.resize(costate_size());
    for (std::size_t i = 0; i < costate_size(); ++i) total[i] = drift ? P(drift[i]) : P(0.0);
    for (int j = 0; j < shared_ && coupled(); ++j) add_multiple(P(g[j]), coupling(j), total, costate_size());
    return total;
  }

  template <class T>
  static P product(const T* a, const P* b, std::size_t size) {
    P even(0.0), odd = size % 2 ? P(a[size - 1]) * b[size - 1] : P(0.0);
    for (std::size_t i = 0; i + 1 < size; i += 2) even += P(a[i]) * b[i], odd += P(a[i + 1]) * b[i + 1];
    return even + odd;
  }

  // What the best stages for another gradient and drift add to the gradient in g[j].
  Real cross_term(int j, const P* affine, const Packed* drift) {
    const Real total = sum(product(weights(j), affine, affine_size()));
    return drift ? total + riccati_->drift_product(response(j), coupling(j), drift) : total;
  }

  void factor_border() {
    weights_.resize(responses_.size());
    schur_.resize(shared_ * shared_);
    Real* bump = numbers_.resize(shared_);
    for (int j = 0; j < shared_; ++j) {
      riccati_->weigh(response(j), coupling(j), weights(j));
      for (int i = j; i < shared_; ++i)
        schur_[j * shared_ + i] = sum(corner_[j * shared_ + i]) + cross_term(j, response(i), coupling(i));
      bump[j] = sum(abs(corner_[j * shared_ + j])) * Real(kDiagonalBump<Real>);
      schur_[j * shared_ + j] += bump[j];
    }
    factor_ldl(shared_, schur_.data(), bump);
  }

  const Program* program_ = nullptr;
  int states_ = 0, controls_ = 0, shared_ = 0;
  std::unique_ptr<Riccati<Real>> riccati_;
  Buffer<P> hessian_, corner_, affine_, drift_;
  Buffer<P> responses_, weights_;  // of the backward sweep, for a unit of each shared variable
  Buffer<Real> schur_, numbers_;
};

}  // namespace unfalsify::staged
