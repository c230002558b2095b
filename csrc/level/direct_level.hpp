// The least level of a square model with box noise, straight from its closed form.
//
// Each cone of the scaled set gives every step a norm that is affine in the noise of two samples. Those that can come
// near the level go to level/overshoot.hpp. The cost is one pass, and a few microseconds for each step near the level.
#pragma once

#include <optional>

#include "level/least_level.hpp"

namespace unfalsify::level {

// Nothing is returned for a problem of another form, or unless the gap closed well clear of rounding. The trajectory
// and `needs` are then left in no particular state.
std::optional<LevelResult> direct_level(const window::Problem& problem, const window::Trajectory& trajectory,
                                        double* needs, double tol);

}  // namespace unfalsify::level
