// The Riccati recursion for
//
//   minimise sum_k 1/2 z[k]' H[k] z[k] + q[k]'z[k]   subject to   x[k+1] = A x[k] + B a[k] + b[k],   z = (x, a),
//
// with H semidefinite. The cost to go is 1/2 x'P x + p'x, the best control is a = K x + f, and the costate of step k
// is P[k+1] x[k+1] + p[k+1]. A factorisation costs O(L (n + m)^3) and a solve O(L (n + m)^2).
// Vectors have the layout of staged/program.hpp; b and the costates are stored by stage.
#pragma once

#include <memory>

#include "staged/program.hpp"

namespace unfalsify::staged {

template <class Real>
class Riccati {
 public:
  using P = Pack<Real>;

  // The fastest implementation for these sizes.
  static std::unique_ptr<Riccati> make(int states, int controls);

  virtual ~Riccati() = default;
  virtual void attach(const Program& program) = 0;

  // Takes the triangle of H for one chunk. Chunks come last to first.
  virtual void factor(Index chunk, const P* hessian) = 0;

  // For a chunk whose H and dynamics equal those of the chunk after it: reuses that chunk's factors if the recursion
  // has settled, which saves both the work and the memory traffic. False if it has not.
  virtual bool repeat(Index chunk) = 0;

  // A solve is a sweep each way. The backward one leaves p, and after it the eliminated gradient of the controls, in
  // `affine`: whole packs for each stage. It may be taken a few chunks at a time, and `gradient` starts at the first.
  // Null stands for zero in `drift` and `start` (x[0] when it is pinned), and for not wanted in `costates`.
  virtual void sweep_backward(Index first_chunk, Index end_chunk, const P* gradient, const Packed* drift,
                              P* affine) = 0;
  virtual void sweep_forward(const P* affine, const P* drift, const Packed* start, P* point, P* costates) = 0;

  // The least cost is a quadratic form in the gradient and the drift, which needs no forward sweep. The cross term of
  // two such pairs is the first one's `weights` times the other's `affine`, plus its product with the other's drift.
  virtual void weigh(const P* affine, const Packed* drift, P* weights) = 0;
  virtual Real drift_product(const P* affine, const Packed* drift, const Packed* other_drift) = 0;

  // The largest diagonal entry of P[k], with each state in its unit. It is infinite after an overflow.
  virtual double curvature(Index k) = 0;

  // Adds the gradient of sum_k costates[k]'(A x[k] + B a[k] - x[k+1]).
  virtual void add_adjoint(const P* costates, P* gradient) = 0;
};

}  // namespace unfalsify::staged
