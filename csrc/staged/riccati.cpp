#include "staged/riccati_sweeps.hpp"

namespace unfalsify::staged {
namespace {

struct Sizes {
  int states, controls;
};

// Unrolled code pays only with vector registers, so the portable build has the general sweeps alone.
#ifdef __AVX2__
constexpr Sizes kUnrolled[] = {{1, 1}, {2, 1}, {2, 2}, {3, 1}, {3, 2}, {3, 3}, {4, 1}, {4, 2},
                               {4, 3}, {4, 4}, {5, 1}, {6, 1}, {6, 2}, {6, 3}, {0, 0}};
#else
constexpr Sizes kUnrolled[] = {{0, 0}};
#endif

template <int I = 0>
std::unique_ptr<Riccati<double>> choose(int states, int controls) {
  constexpr Sizes sizes = kUnrolled[I];
  if constexpr (sizes.states > 0) {
    if (sizes.states != states || sizes.controls != controls) return choose<I + 1>(states, controls);
  }
  return std::make_unique<RiccatiSweeps<double, sizes.states, sizes.controls>>(states, controls);
}

}  // namespace

template <>
std::unique_ptr<Riccati<double>> Riccati<double>::make(int states, int controls) {
  return choose(states, controls);
}

}  // namespace unfalsify::staged
