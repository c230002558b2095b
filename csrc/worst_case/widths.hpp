// Which half-widths are worth a try, judged by how often each has dismissed a step, and by what that saved.
#pragma once

#include <algorithm>
#include <map>

#include "common/numbers.hpp"

namespace unfalsify::worst_case {

class Widths {
 public:
  static constexpr Index kNarrowest = 16;

  explicit Widths(Index memory) : widest_(std::max(memory, kNarrowest)) {}

  // The first from this one on, by doubling. One that saves too little is tried only now and then, since what the other
  // solves leave behind may yet make it work.
  Index from(Index half_width) {
    for (; half_width < widest_; half_width *= 2) {
      const Count& count = counts_[half_width];
      if (half_width * count.tries <= widest_ * (count.wins + 1) / 2 + spent_ / kSpentOverTried) break;
    }
    return half_width;
  }

  void note(Index half_width, bool dismissed) {
    ++counts_[half_width].tries, counts_[half_width].wins += dismissed;
    spent_ += half_width;
    if (dismissed) widest_ = std::max(widest_, half_width);
  }

 private:
  static constexpr Index kSpentOverTried = 16;

  struct Count {
    Index tries = 0, wins = 0;
  };

  Index widest_;  // that a step has needed
  Index spent_ = 0;
  std::map<Index, Count> counts_;
};

}  // namespace unfalsify::worst_case
