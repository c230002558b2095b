// One sample of the backward and the forward recursion of inferability.hpp, on the balanced model.
#pragma once

#include <optional>
#include <vector>

#include "structure/balance.hpp"
#include "structure/inferability.hpp"
#include "structure/subspace.hpp"

namespace unfalsify::structure {

// value * 2^exponent, for a whole or infinite exponent. Zero if the exponent is not finite.
inline double weighted(double value, double exponent) {
  return std::isfinite(exponent) ? std::ldexp(value, static_cast<int>(exponent)) : 0.0;
}

// Both act on (x, w).
struct Sample {
  Dense next;     // [A E]
  Dense outputs;  // the rows of [C G] that were measured
  double error = kBasisRounding;
};

// The balanced model, without the states that have no path to an output. If the states are bounded, they are zero in
// every trajectory that matters, and the columns of x are left zero.
class Balanced {
 public:
  Balanced(const System& system, const Record& record)
      : system_(system),
        record_(record),
        weights_((pinned() ? balance_disturbances : balance)(system, record.samples)) {
    for (Index i = 0; i < system.nx; ++i) {
      if (std::isfinite(weights_.x[i])) kept_.push_back(i);
    }
  }

  bool pinned() const { return record_.prior == Prior::kStates; }
  Index nx() const { return seen_ ? seen_->dim : kept(); }
  const Balance& weights() const { return weights_; }

  // The orthogonal complement of the unobservable states of a time-invariant model.
  Subspace observable(Watch& watch) const;

  // Leaves those states out as well. One that outlasts a zero would otherwise drown it in rounding.
  void drop_unobservable(Watch& watch) {
    if (Subspace seen = observable(watch); seen.codim() > 0) seen_ = std::move(seen);
  }

  Sample sample(Index k, const unsigned char* missing) const {
    Sample whole = unreduced(k, missing);
    if (!seen_) return whole;
    Dense inward = Dense::Zero(kept() + system_.nw, nx() + system_.nw);
    inward.topLeftCorner(kept(), nx()) = seen_->basis();
    inward.bottomRightCorner(system_.nw, system_.nw).setIdentity();
    return {times(seen_->basis().transpose(), times(whole.next, inward)), times(whole.outputs, inward), seen_->error};
  }

 private:
  Index kept() const { return static_cast<Index>(kept_.size()); }

  Sample unreduced(Index k, const unsigned char* missing) const {
    Sample result{Dense::Zero(kept(), kept() + system_.nw), Dense::Zero(system_.ny, kept() + system_.nw)};
    const Index moving = std::min(k, record_.samples - 2);  // nothing constrains the state after the last sample
    for (Index i = 0; i < kept(); ++i) {
      fill(result.next, i, system_.A, system_.E, moving, kept_[i], weights_.x[kept_[i]] - weights_.growth);
    }
    for (Index i = 0; i < system_.ny; ++i) {
      if (!missing || !missing[i]) fill(result.outputs, i, system_.C, system_.G, k, i, weights_.y[i]);
    }
    return result;
  }

  void fill(Dense& target, Index row, Part on_x, Part on_w, Index k, Index source, double weight) const {
    for (Index j = 0; !pinned() && j < kept(); ++j) {
      target(row, j) = weighted(on_x.at(k)[source * system_.nx + kept_[j]], weight - weights_.x[kept_[j]]);
    }
    for (Index j = 0; on_w.data && j < system_.nw; ++j) {
      target(row, kept() + j) = weighted(on_w.at(k)[source * system_.nw + j], weight - weights_.w[j]);
    }
  }

  const System system_;
  const Record record_;
  const Balance weights_;
  std::vector<Index> kept_;
  std::optional<Subspace> seen_;
};

// The equations on_x x + on_w w = 0 that keep the outputs at zero and put the next state in `target`.
struct Conditions {
  Dense on_x, on_w;
  Subspace met_by_w;  // the range of on_w

  Conditions(const Sample& sample, const Subspace& target) {
    const Index nx = sample.next.rows();
    Dense rows(sample.outputs.rows() + target.codim(), sample.next.cols());
    rows.topRows(sample.outputs.rows()) = sample.outputs;
    rows.bottomRows(target.codim()) = times(target.normals().transpose(), sample.next);
    on_x = rows.leftCols(nx);
    on_w = rows.rightCols(rows.cols() - nx);
    const double error = std::max(target.error, sample.error);
    met_by_w = range(on_w, error);
    met_by_w.error = std::max(met_by_w.error, error);
  }

  // Some w meets them with x = 0.
  bool leave_w_free() const { return met_by_w.dim < on_w.cols(); }

  // The states for which some w meets them. They are known to include `inner`.
  Subspace states(const Subspace& inner) const {
    const Subspace rest = inner.complement();
    const Dense unmet = times(times(met_by_w.normals().transpose(), on_x), rest.basis());
    return rest.embed(range(unmet.transpose(), std::max(met_by_w.error, inner.error))).complement();
  }

  // Some state of `from` needs a nonzero w.
  bool need_w(const Subspace& from) const {
    return times(on_x, from.basis()).norm() > rank_tolerance(std::max(from.error, met_by_w.error));
  }

  // A basis of the pairs (x, w) that meet them, for x in a subspace `from` of states().
  Dense pairs(const Subspace& from) const {
    Dense rows(on_x.rows(), from.dim + on_w.cols());
    rows.leftCols(from.dim) = times(on_x, from.basis());
    rows.rightCols(on_w.cols()) = on_w;
    const Dense free = null_space(times(met_by_w.basis().transpose(), rows), kBasisRounding, met_by_w.dim).basis();
    Dense result(on_x.cols() + on_w.cols(), free.cols());
    result.topRows(on_x.cols()) = times(from.basis(), free.topRows(from.dim));
    result.bottomRows(on_w.cols()) = free.bottomRows(on_w.cols());
    return result;
  }
};

// Where the states of `from` go. Working within `target` keeps rounding from leading out of it.
inline Subspace advance(const Sample& sample, const Conditions& conditions, const Subspace& from,
                        const Subspace& target) {
  const Dense reached = times(target.basis().transpose(), times(sample.next, conditions.pairs(from)));
  return target.embed(range(reached, std::max(from.error, conditions.met_by_w.error)));
}

// The states from which the outputs can be held at zero for ever. The subspaces shrink until they stop.
inline Subspace output_nulling(const Sample& sample, Watch& watch) {
  const Index nx = sample.next.rows();
  Subspace current = Subspace::leading(nx, nx);
  while (current.dim > 0 && !watch.expired()) {
    Subspace earlier = Conditions(sample, current).states(Subspace::leading(nx, 0));
    if (earlier.dim >= current.dim) break;
    current = std::move(earlier);
  }
  return current;
}

inline Subspace Balanced::observable(Watch& watch) const {
  const Sample whole = unreduced(0, nullptr);
  return output_nulling({whole.next.leftCols(kept()), whole.outputs.leftCols(kept())}, watch).complement();
}

}  // namespace unfalsify::structure
