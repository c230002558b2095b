// The parts of one solve, and how their sums add up. The order is fixed, so the threads change no number.
#pragma once

#include "common/parallel.hpp"
#include "lanes/part.hpp"

namespace unfalsify::lanes {

class Crew {
 protected:
  // Where the lanes are not `joined`, there is one part, and nothing adds up across it.
  void hire(Index count, bool joined, int threads) {
    parts_.resize(count), sums_.resize(count), joined_ = joined, threads_ = threads;
  }

  template <class Job>
  void each(Job&& job) {
    if (parts_.size() == 1) return job(parts_[0]);
    parallel_for(Index(parts_.size()), threads_, [&](Index i, int) { job(parts_[i]); });
  }

  // The job returns Sums, each of which the next three combine over a record.
  template <class Job>
  void collect(Job&& job) {
    each([&](Part& part) { sums_[&part - parts_.data()] = job(part); });
  }

  Lanes total(int which) const {
    double all = 0;
    for (std::size_t i = 0; joined_ && i < parts_.size(); ++i) all += sum(sums_[i][which]);
    return joined_ ? all : sums_[0][which];
  }

  Lanes most(int which, double sign = 1) const {
    double all = -kInfinity;
    for (std::size_t i = 0; joined_ && i < parts_.size(); ++i)
      all = std::max(all, largest(Lanes(sign) * sums_[i][which]));
    return joined_ ? sign * all : sums_[0][which];
  }

  Lanes least(int which) const { return most(which, -1); }

  // What the parts have left for one level: the largest, or else the sum.
  Lanes by_level(int level, bool largest) {
    for (std::size_t i = 0; i < parts_.size(); ++i) sums_[i].back() = parts_[i].by_level[level];
    return largest ? most(kLast) : total(kLast);
  }

  std::vector<Part> parts_;
  bool joined_ = false;

 private:
  static constexpr int kLast = std::tuple_size_v<Sums> - 1;

  Buffer<Sums> sums_;
  int threads_ = 1;
};

}  // namespace unfalsify::lanes
