// Units for a model's states, disturbances and outputs in which rank decisions are fair.
//
// The gain of a path from a state or a disturbance to an output is the product of the entries along it. The outputs
// are weighed against each other so that the strongest paths are alike, and every other signal is then measured by its
// strongest path. Each step commutes with a change of units, and works on logarithms, so nothing overflows. An entry
// therefore counts as small only beside another path. Cost: O(nx^3), and one pass over parts that vary in time.
#pragma once

#include <vector>

#include "structure/system.hpp"

namespace unfalsify::structure {

// Base-2 logarithms of weights: the balanced signal is 2^weight times the model's. Minus infinity marks a signal that
// has no path to any output.
struct Balance {
  std::vector<double> x, w, y;
  double growth = 0;  // the largest mean gain around a loop of A, at least 0; [A E] is divided by 2^growth
};

Balance balance(const System& system, Index samples);

// For states that are bounded, which makes each of them as good as measured.
Balance balance_disturbances(const System& system, Index samples);

}  // namespace unfalsify::structure
