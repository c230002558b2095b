// What every kernel counts and compares with.
#pragma once

#include <cstddef>
#include <limits>

namespace unfalsify {

using Index = std::ptrdiff_t;
inline constexpr double kInfinity = std::numeric_limits<double>::infinity();

}  // namespace unfalsify
