// Coordinates in which a square matrix has only blocks of two states, if there are any of a modest condition.
#pragma once

#include "common/table.hpp"

namespace unfalsify::lanes {

// The given matrix is basis A inverse. Where `paired`, A has entries only in the blocks of states (0, 1), (2, 3) and so
// on. Otherwise the basis only scales the states: a rotation would mix those that the outputs barely show with the
// rest.
struct Modes {
  Table A, basis, inverse;
  bool paired = false;
};

// The condition is judged with each state in its unit. Cost: O(n^3).
Modes modes_of(const Table& A, const std::vector<double>& units, bool may_turn);

}  // namespace unfalsify::lanes
