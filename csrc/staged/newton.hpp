// The linear system of one Newton or least-squares step over (x, a, g): a Riccati recursion for the stages, and a
// Schur complement for the shared variables in its border. Each shared variable costs one more solve a factorisation.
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
  // repeats(chunk) says that the chunk is just like the next.
  template <class Terms, class Repeats>
  bool factor(bool border, Watch& watch, Terms&& add_terms, Repeats&& repeats) {
    const Program& program = *program_;
    const int local = program.local(), width = program.width();
    shared_ = border ? program.shared : 0;
    columns_.resize(shared_ * program.vector_size());
    corner_.assign(shared_ * shared_, P(0.0));
    const Index poll = 1 + kWorkBetweenPolls / (width * width * width);
    Index until_poll = poll;
    for (Index chunk = program.chunks() - 1; chunk >= 0; --chunk) {
      if (--until_poll == 0 && (until_poll = poll) && watch.expired()) return false;
      if (shared_ == 0 && repeats(chunk) && riccati_->repeat(chunk)) continue;
      P* hessian = hessian_.data();
      for (int i = 0; i < triangle(0, width); ++i) hessian[i] = P(0.0);
      add_terms(chunk, hessian);
      riccati_->factor(chunk, hessian);
      for (int j = 0; j < shared_; ++j) {
        const P* source = hessian + triangle(0, local + j);
        P* target = column(j) + chunk * width;
        for (int i = 0; i < local; ++i) target[i] = source[i];
        for (int i = 0; i <= j; ++i) corner_[i * shared_ + j] += source[local + i];
      }
    }
    if (shared_ > 0) factor_border();
    return true;
  }

  // Minimises 1/2 z'Hz + gradient'z. With `affine` the dynamics keep their drift and pinned start; otherwise the
  // result is a step that leaves them satisfied. `costates` may be null.
  void solve(const P* gradient, bool affine, P* point, P* costates) {
    const Program& program = *program_;
    const Dynamics& dynamics = program.dynamics;
    const int local = program.local(), width = program.width();
    const Index chunks = program.chunks();
    if (!costates && coupled()) costates = spare_costates_.resize(costate_size());
    riccati_->solve(gradient, affine ? dynamics.drift.data() : nullptr,
                    affine && !dynamics.pinned.empty() ? dynamics.pinned.data() : nullptr, point, costates);
    Real* g = numbers_.assign(program.shared, Real(0.0));
    for (int j = 0; j < shared_; ++j) g[j] = shared_entry(gradient, j) + border_product(j, point, costates);
    solve_negated(shared_, schur_.data(), g);
    for (int j = 0; j < program.shared; ++j) {
      const P value(g[j]);
      for (Index chunk = 0; chunk < chunks; ++chunk) point[chunk * width + local + j] = value;
      if (j >= shared_) continue;
      const P* moved = response(j);
      for (Index at = 0; at < chunks * width; at += width)
        for (int i = 0; i < local; ++i) point[at + i] += value * moved[at + i];
      const P* moved_costates = costate_response(j);
      for (std::size_t i = 0, size = costates ? costate_size() : 0; i < size; ++i)
        costates[i] += value * moved_costates[i];
    }
  }

  // Adds the gradient of sum_k costates[k]'(A x[k] + B a[k] + T g - x[k+1]).
  void add_adjoint(const P* costates, P* gradient) {
    riccati_->add_adjoint(costates, gradient);
    for (int j = 0; j < program_->shared && !program_->dynamics.coupling.empty(); ++j)
      gradient[program_->local() + j] += coupling_product(j, costates);
  }

  // The entry of a gradient for shared variable j.
  Real shared_entry(const P* gradient, int j) const {
    P total(0.0);
    const std::size_t size = program_->vector_size(), width = program_->width();
    for (std::size_t at = program_->local() + j; at < size; at += width) total += gradient[at];
    return sum(total);
  }

  std::size_t costate_size() const { return std::size_t(program_->stages * program_->state_packs()); }

 private:
  static constexpr Index kWorkBetweenPolls = 1 << 20;

  bool coupled() const { return shared_ > 0 && !program_->dynamics.coupling.empty(); }
  P* column(int j) { return columns_.data() + j * program_->vector_size(); }
  P* response(int j) { return responses_.data() + j * program_->vector_size(); }
  P* costate_response(int j) { return costate_responses_.data() + j * costate_size(); }
  const Packed* coupling(int j) const { return program_->dynamics.coupling.data() + j * costate_size(); }

  P coupling_product(int j, const P* costates) const {
    P total(0.0);
    for (std::size_t i = 0, size = costate_size(); i < size; ++i) total += P(coupling(j)[i]) * costates[i];
    return total;
  }

  // What a solution for the stages adds to the gradient in g[j].
  Real border_product(int j, const P* point, const P* costates) {
    const int local = program_->local(), width = program_->width();
    P total = coupled() ? coupling_product(j, costates) : P(0.0);
    const P* source = column(j);
    for (std::size_t at = 0, size = program_->vector_size(); at < size; at += width) {
      P part(0.0);
      for (int i = 0; i < local; ++i) part += source[at + i] * point[at + i];
      total += part;
    }
    return sum(total);
  }

  void factor_border() {
    responses_.resize(shared_ * program_->vector_size());
    costate_responses_.resize(shared_ * costate_size());
    schur_.resize(shared_ * shared_);
    Real* bump = numbers_.resize(shared_);
    for (int j = 0; j < shared_; ++j) {
      riccati_->solve(column(j), coupled() ? coupling(j) : nullptr, nullptr, response(j), costate_response(j));
      for (int i = j; i < shared_; ++i)
        schur_[j * shared_ + i] = sum(corner_[j * shared_ + i]) + border_product(i, response(j), costate_response(j));
      bump[j] = sum(abs(corner_[j * shared_ + j])) * Real(kDiagonalBump<Real>);
      schur_[j * shared_ + j] += bump[j];
    }
    factor_ldl(shared_, schur_.data(), bump);
  }

  const Program* program_ = nullptr;
  int states_ = 0, controls_ = 0, shared_ = 0;
  std::unique_ptr<Riccati<Real>> riccati_;
  Buffer<P> hessian_, columns_, corner_, responses_, costate_responses_, spare_costates_;
  Buffer<Real> schur_, numbers_;
};

}  // namespace unfalsify::staged
