// The steps of a solved window whose rows are active. Every trajectory at its level nearly agrees with it there, so the
// sweeps can hold them instead of seeking them again.
#pragma once

#include "window/window_solver.hpp"

namespace unfalsify::level {

struct ActiveSteps {
  Index first = 0, end = 0;
  int columns = 0;
  std::vector<double> values;  // x and w, one row a step

  bool empty() const { return first >= end; }

  void read(const window::Transcription& transcription, const window::Outcome& outcome, int count) {
    const staged::Program& program = transcription.program();
    first = end = 0;
    if (outcome.status != window::Status::kSolved || outcome.upper == kInfinity) return;
    Index from = program.stages, to = 0;
    for (std::size_t b = 0; b < program.blocks.size(); ++b) {
      const staged::Block& block = program.blocks[b];
      for (Index chunk = block.first_chunk; block.cone != staged::Cone::kZero && chunk < block.end_chunk; ++chunk) {
        const Packed most = block.largest_at(chunk, outcome.duals[b].data());
        for (Index k = chunk * kLanes; k < (chunk + 1) * kLanes; ++k) {
          // The multipliers of the level's rows add up to its unit. A step also fixes the state after it.
          if (most[int(k % kLanes)] > window::kDecidingShare * program.level_unit)
            from = std::min(from, k), to = std::max(to, k + block.follows_level);
        }
      }
    }
    first = transcription.window().first + from;
    end = transcription.window().first + to;
    columns = count;
    values.clear();
    for (Index k = from; k < to; ++k)
      for (int j = 0; j < count; ++j)
        values.push_back(outcome.point[k / kLanes * program.width() + j][int(k % kLanes)]);
  }
};

}  // namespace unfalsify::level
