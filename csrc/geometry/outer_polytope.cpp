#include "geometry/outer_polytope.hpp"

#include <algorithm>
#include <cstdint>

namespace unfalsify::geometry {
namespace {

constexpr int kMostVertices = 400'000, kMostCuts = 5000;

std::uint64_t scramble(std::uint64_t value) {
  for (int round = 0; round < 3; ++round) value = (value + 1) * 0x9E3779B97F4A7C15u, value ^= value >> 31;
  return value;
}

}  // namespace

OuterPolytope::OuterPolytope(const Vector& low, const Vector& high) : dim_(int(low.size())), facet_count_(2 * dim_) {
  for (int corner = 0; corner < 1 << dim_; ++corner) {
    add_vertex();
    for (int i = 0; i < dim_; ++i) {
      const int side = corner >> i & 1;
      const double value = points_[corner * dim_ + i] = side ? high[i] : low[i];
      squares_[corner] += value * value;
      facets_[corner * dim_ + i] = 2 * i + side;
      neighbours_[corner * dim_ + i] = corner ^ 1 << i;
    }
  }
  farthest_ = int(std::max_element(squares_.begin(), squares_.end()) - squares_.begin());
}

Vector OuterPolytope::farthest() const { return Eigen::Map<const Vector>(&points_[farthest_ * dim_], dim_); }

int OuterPolytope::add_vertex() {
  if (!free_.empty()) {
    const int vertex = free_.back();
    free_.pop_back();
    squares_[vertex] = 0;
    return vertex;
  }
  squares_.push_back(0);
  points_.resize(points_.size() + dim_);
  facets_.resize(points_.size());
  neighbours_.resize(points_.size());
  return count() - 1;
}

// The vertices beyond the cut that are connected to the farthest one. Their excess is positive, and no other's is.
std::vector<int> OuterPolytope::removed_by(const Vector& normal, double offset) {
  constexpr double kUnseen = -1e300;
  excess_.assign(count(), kUnseen);
  std::vector<int> removed;
  const auto visit = [&](int vertex) {
    if (excess_[vertex] != kUnseen) return;
    excess_[vertex] = normal.dot(Eigen::Map<const Vector>(&points_[vertex * dim_], dim_)) - offset;
    if (excess_[vertex] > 0) removed.push_back(vertex);
  };
  visit(farthest_);
  for (std::size_t next = 0; next < removed.size(); ++next)
    for (int i = 0; i < dim_; ++i) visit(neighbours_[removed[next] * dim_ + i]);
  return removed;
}

// Two new vertices are neighbours when they share all their facets but one. False if rounding has left that ambiguous.
bool OuterPolytope::link(const std::vector<int>& fresh) {
  std::vector<std::pair<std::uint64_t, int>> edges;
  for (const int vertex : fresh) {
    std::uint64_t all = 0;
    for (int i = 0; i < dim_; ++i) all += scramble(facets_[vertex * dim_ + i]);
    for (int at = vertex * dim_; at < (vertex + 1) * dim_; ++at)
      if (facets_[at] != facet_count_) edges.emplace_back(all - scramble(facets_[at]), at);
  }
  std::sort(edges.begin(), edges.end());
  for (std::size_t e = 0; e < edges.size(); e += 2) {
    const auto same = [&](std::size_t other) { return other < edges.size() && edges[other].first == edges[e].first; };
    if (!same(e + 1) || same(e + 2)) return false;
    neighbours_[edges[e].second] = edges[e + 1].second / dim_;
    neighbours_[edges[e + 1].second] = edges[e].second / dim_;
  }
  return true;
}

bool OuterPolytope::cut(const Vector& normal, double offset) {
  if (count() > kMostVertices) return false;
  const std::vector<int> removed = removed_by(normal, offset);
  std::vector<int> fresh;
  std::vector<std::pair<int, int>> relinks;
  for (const int gone : removed) {
    for (int i = 0; i < dim_; ++i) {
      const int kept = neighbours_[gone * dim_ + i];
      if (excess_[kept] > 0) continue;
      const double share = excess_[gone] / (excess_[gone] - excess_[kept]);
      const int vertex = fresh.emplace_back(add_vertex());
      for (int j = 0; j < dim_; ++j) {
        const double from = points_[gone * dim_ + j];
        const double value = points_[vertex * dim_ + j] = from + share * (points_[kept * dim_ + j] - from);
        squares_[vertex] += value * value;
        facets_[vertex * dim_ + j] = j == i ? facet_count_ : facets_[gone * dim_ + j];
        if (neighbours_[kept * dim_ + j] == gone) relinks.emplace_back(kept * dim_ + j, vertex);
      }
      neighbours_[vertex * dim_ + i] = kept;
    }
  }
  const bool done = !fresh.empty() && link(fresh);
  for (const int vertex : done ? removed : fresh) squares_[vertex] = -1, free_.push_back(vertex);
  if (!done) return false;
  for (const auto& [slot, vertex] : relinks) neighbours_[slot] = vertex;
  ++facet_count_;
  farthest_ = int(std::max_element(squares_.begin(), squares_.end()) - squares_.begin());
  return true;
}

void cut_down(const Vector& low, const Vector& high, const std::function<double(const Vector&)>& height,
              const std::function<bool(double)>& enough) {
  if (!low.allFinite() || !high.allFinite()) return;
  OuterPolytope polytope(low, high);
  for (int cuts = 0; !enough(polytope.farthest().norm()) && cuts < kMostCuts; ++cuts) {
    const Vector vertex = polytope.farthest(), normal = vertex.normalized();
    const double offset = height(normal);
    if (enough(vertex.norm()) || !polytope.cut(normal, offset)) return;
  }
}

}  // namespace unfalsify::geometry
