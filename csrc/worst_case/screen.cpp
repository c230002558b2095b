#include "worst_case/screen.hpp"

#include <algorithm>
#include <cstring>

#include "common/pack.hpp"

namespace unfalsify::worst_case {
namespace {

constexpr int kGroupsBetweenPolls = 64;  // about a millisecond for a wide model, and all of a short record

// A question in packs that run over the rows of its map.
class Scorer {
 public:
  explicit Scorer(const Question& question)
      : dim_(int(question.center.size())), height_(packs_for(int(question.map.rows()))), question_(question) {
    columns_.assign(height_ * dim_, Packed(0.0));
    for (int j = 0; j < dim_; ++j)
      for (int i = 0; i < question.map.rows(); ++i) columns_[i / kLanes * dim_ + j].set(i % kLanes, question.map(i, j));
  }

  // The highest score within a box, which may be a point. NaN, as from an infinite box, becomes infinity.
  double operator()(const double* middle, const double* half_widths) const {
    Packed total(0.0);
    for (int r = 0; r < height_; ++r) {
      const Packed* column = &columns_[r * dim_];
      Packed value(0.0), reach(0.0);
      for (int j = 0; j < dim_; ++j) value += column[j] * Packed(middle[j] - question_.center[j]);
      for (int j = 0; half_widths && j < dim_; ++j) reach += abs(column[j]) * Packed(half_widths[j]);
      total += question_.linear ? value + reach : (abs(value) + reach) * (abs(value) + reach);
    }
    const double score = question_.linear ? total[0] : std::sqrt(sum(total));
    return score == score ? score : kInfinity;
  }

 private:
  const int dim_, height_;
  const Question& question_;
  std::vector<Packed> columns_;
};

}  // namespace

void Screen::summarise(Index first_group, Index end_group) {
  for (Index group = first_group; group < end_group; ++group) {
    const Index from = first + group * kGroup, to = std::min(from + kGroup, end);
    for (int j = 0; j < dim; ++j) {
      double low = kInfinity, high = -kInfinity;
      Index step = from;
      if (box_of.empty() && !(selected && std::memchr(selected + from, 0, to - from))) {
        Packed lows(low), highs(high);
        for (const double* at = center(from) + j; step + kLanes <= to; step += kLanes, at += kLanes * dim) {
          const Packed values(at[0], at[dim], at[2 * dim], at[3 * dim]);
          lows = min(lows, values), highs = max(highs, values);
        }
        low = smallest(lows), high = largest(highs);
      }
      for (; step < to; ++step) {
        if (!has(step)) continue;
        const double width = box(step) ? box(step)[j] : 0;
        low = std::min(low, center(step)[j] - width), high = std::max(high, center(step)[j] + width);
      }
      extents_[2 * group * dim + j] = (low + high) / 2;
      extents_[(2 * group + 1) * dim + j] = (high - low) / 2;
    }
  }
}

double Screen::bound(const Question& question, const Reach& reach, Index step) const {
  return Scorer(question)(center(step), box(step)) + (box(step) ? 0 : reach.at(step));
}

void Screen::raise(const Question& question, const Reach& reach, double extra, double* uppers) const {
  const Scorer score(question);
  for (Index step = first; step < end; ++step) {
    if (!has(step)) continue;
    const double* half_widths = box(step);
    const double upper = score(center(step), half_widths) + (half_widths ? 0 : reach.at(step));
    uppers[step - first] = std::max(uppers[step - first], upper + extra);
  }
}

std::vector<Candidate> Screen::above(const Question& question, const Reach& reach, double cutoff, std::size_t most,
                                     Watch& watch, double& unseen) const {
  const Scorer score(question);
  std::vector<Candidate> open, found;
  for (Index group = 0; group < groups(); ++group) {
    const double *middle = &extents_[2 * group * dim], *half_widths = middle + dim;
    const Index from = first + group * kGroup;
    double farthest = reach.at(std::min(from + kGroup, end) - 1);
    for (Index step = from; step < std::min<Index>(from + kGroup, reach.early.size()); ++step)
      farthest = std::max(farthest, reach.early[step]);
    if (const double upper = score(middle, half_widths) + farthest; !(half_widths[0] < 0) && upper > cutoff)
      open.push_back({upper, group});
  }
  const auto lowest_first = [](const Candidate& a, const Candidate& b) { return b < a; };
  std::make_heap(open.begin(), open.end());
  Index opened = 0;
  for (; !open.empty() && open.front().upper > cutoff; std::pop_heap(open.begin(), open.end()), open.pop_back()) {
    if (++opened % kGroupsBetweenPolls == 0 && watch.expired()) {
      unseen = std::max(unseen, open.front().upper);
      break;
    }
    const Index from = first + open.front().step * kGroup;
    for (Index step = from; step < std::min(from + kGroup, end); ++step) {
      if (!has(step)) continue;
      const double* half_widths = box(step);
      const double upper = score(center(step), half_widths) + (half_widths ? 0 : reach.at(step));
      if (!(upper > cutoff)) continue;
      found.push_back({upper, step});
      std::push_heap(found.begin(), found.end(), lowest_first);
      if (found.size() > most) std::pop_heap(found.begin(), found.end(), lowest_first), found.pop_back();
      if (found.size() == most) cutoff = found.front().upper;
    }
  }
  std::sort_heap(found.begin(), found.end(), lowest_first);
  return found;
}

}  // namespace unfalsify::worst_case
