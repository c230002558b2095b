// Which disturbances the data bound, decided from subspaces.
//
// Step k is unbounded exactly when a trajectory with zero input, noise and measured output has w[k] != 0. A backward
// pass finds V[k], the states from which the outputs can be held at zero from k on. A forward pass finds T[k] within
// V[k], the states that such a trajectory passes through. Both work on orthonormal bases of the balanced model. Each
// subspace and each transition is computed once and then recognised, so rounding cannot drift, and a stretch over
// which the model and the missing values do not change costs O(nx^4) whatever its length. At worst, O(N nx^3).
#pragma once

#include "common/dense.hpp"
#include "common/watch.hpp"
#include "structure/system.hpp"

namespace unfalsify::structure {

enum class Prior { kNone, kInitialState, kStates };

// How much of the record may bound a step: all of it, or a window whose ends are free, or its whole past and a window
// of its future. A window reaches from `margin` to 2 `margin` samples beyond the step.
enum class Span { kWhole, kLocal, kPast };

struct Record {
  Index samples = 0;
  const unsigned char* missing = nullptr;  // samples by ny, nonzero where y is missing; null if none is
  Prior prior = Prior::kNone;
};

// Writes one flag for each row of w. Leaves some unwritten if the watch expires.
void bounded_steps(const System& system, const Record& record, Span span, Index margin, bool* bounded, Watch& watch);

// Whether a row-major n by n matrix has full rank, whatever the units of its rows and columns.
bool nonsingular(const double* matrix, Index n);

// For a time-invariant system.
// The observable motion that w can hide from y for ever: before z[k+1] = after z[k]. Both are empty if there is
// none, or if y does not determine w even from a known initial state.
struct ZeroDynamics {
  RowMajor before, after;
};
ZeroDynamics zero_dynamics(const System& system, Watch& watch);

}  // namespace unfalsify::structure
