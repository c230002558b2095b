#include "level/overshoot.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "common/ldl.hpp"

namespace unfalsify::level {
namespace {

constexpr int kMostSteps = 40, kLineSteps = 8;
constexpr double kSettled = 0.5;   // of what the overshoots could prove: a loss below it lets the level rise
constexpr double kDamping = 1e-3;  // of the curvature across a piece's direction
constexpr double kLeastDamping = 1e-14;
constexpr double kLineTol = 0.01;   // of the step
constexpr double kAtBound = 1e-15;  // a variable this near its bound has missed it by rounding

}  // namespace

Overshoot::Overshoot(Index samples, int width, std::vector<Shape> shapes)
    : width_(width), shapes_(std::move(shapes)), reach_(shapes_.size()), s_(samples * width) {
  gram_.reserve(shapes_.size() * 4 * width * width);
  for (int shape = 0; shape < int(shapes_.size()); ++shape) {
    double total = 0;
    for (int a = 0; a < 2 * width; ++a)
      for (int b = 0; b < 2 * width; ++b)
        total += std::abs(gram_.emplace_back(dot(column(shape, a), column(shape, b), shapes_[shape].rows)));
    reach_[shape] = std::sqrt(total);
  }
}

double Overshoot::least_length(int shape, const double* center, double length) const {
  double along = 0;
  for (int j = 0; j < 2 * width_; ++j) along += std::abs(dot(column(shape, j), center, shapes_[shape].rows));
  return length - along / length;
}

void Overshoot::add(Index step, int shape, const double* center, double length) {
  pieces_.push_back({step, shape, z_.size(), length});
  z_.insert(z_.end(), center, center + shapes_[shape].rows);
}

bool Overshoot::solve(double start, double tol) {
  double level = start * (1 - tol / 4);
  dz_.resize(z_.size());
  while (steps < kMostSteps) {
    const Totals totals = measure(level);
    if (int(touched_.size()) > kMostVariables) return false;
    const double proved = level + (totals.squares - totals.loss) / totals.sum;
    if (proved > lower) lower = proved, keep_proof(level, totals);
    if (level + totals.largest <= lower * (1 + tol)) return true;
    if (over_.empty()) return false;
    if (totals.loss <= kSettled * totals.squares && lower > level * (1 + tol / 2)) {
      level = lower * (1 - tol / 4);
      continue;
    }
    ++steps;
    if (!newton_direction(level)) return false;
    move(level);
  }
  return false;
}

// The loss is what the variables could still gain to first order, by going to their bounds.
Overshoot::Totals Overshoot::measure(double level) {
  Totals totals;
  over_.clear(), slopes_.clear(), touched_.clear(), gradient_.clear();
  for (const Piece& piece : pieces_) {
    const double excess = piece.length - level;
    if (!(excess > 0)) continue;
    over_.push_back(int(&piece - pieces_.data()));
    totals.sum += excess;
    totals.squares += excess * excess;
    totals.largest = std::max(totals.largest, excess);
    const Index first = piece.step * width_;
    for (Index j = touched_.empty() ? first : std::max(first, touched_.back() + 1); j < first + 2 * width_; ++j)
      touched_.push_back(j), gradient_.push_back(0);
    double* gradient = gradient_.data() + gradient_.size() - 2 * width_;
    const double inverse = 1 / piece.length;
    for (int j = 0; j < 2 * width_; ++j)
      gradient[j] += excess * slopes_.emplace_back(
                                  inverse * dot(column(piece.shape, j), &z_[piece.at], shapes_[piece.shape].rows));
  }
  for (std::size_t i = 0; i < touched_.size(); ++i)
    totals.loss += std::abs(gradient_[i]) + gradient_[i] * s_[touched_[i]];
  return totals;
}

void Overshoot::keep_proof(double level, const Totals& totals) {
  pull_.assign(z_.size(), 0.0);
  for (const int p : over_) {
    const Piece& piece = pieces_[p];
    const double factor = (piece.length - level) / (totals.sum * piece.length);
    for (int i = 0; i < shapes_[piece.shape].rows; ++i) pull_[piece.at + i] = factor * z_[piece.at + i];
  }
}

bool Overshoot::newton_direction(double level) {
  free_.clear();
  for (int i = 0; i < int(touched_.size()); ++i)
    if (const double s = s_[touched_[i]]; std::abs(s) < 1 || s * gradient_[i] > 0) free_.push_back(i);
  for (std::size_t before = 0; !free_.empty() && std::exchange(before, free_.size()) != free_.size();) {
    solve_free(level);
    std::size_t kept = 0;
    for (std::size_t f = 0; f < free_.size(); ++f)
      if (const double s = s_[touched_[free_[f]]]; std::abs(s) < 1 || s * direction_[f] <= 0) free_[kept++] = free_[f];
    free_.resize(kept);
  }
  return !free_.empty();
}

// A piece's Hessian is bend J'J + (1 - bend) slope slope', where bend is its overshoot over its length.
void Overshoot::solve_free(double level) {
  const int size = int(free_.size()), span = 2 * width_;
  hessian_.assign(size * (size + 1), 0.0);
  double* least = hessian_.data() + size * size;
  int from = 0;
  for (std::size_t o = 0; o < over_.size(); ++o) {
    const Piece& piece = pieces_[over_[o]];
    const Index first = piece.step * width_;
    const double bend = 1 - level / piece.length, *slope = slopes_.data() + o * span;
    while (from < size && touched_[free_[from]] < first) ++from;
    for (int f = from, a; f < size && (a = int(touched_[free_[f]] - first)) < span; ++f) {
      const double* gram = gram_.data() + (piece.shape * span + a) * span;
      for (int g = f, b; g < size && (b = int(touched_[free_[g]] - first)) < span; ++g)
        hessian_[f * size + g] += bend * gram[b] + (1 - bend) * slope[a] * slope[b];
      const double damping = (kDamping * bend + kLeastDamping) * gram[a];
      hessian_[f * size + f] += damping;
      least[f] += damping;
    }
  }
  direction_.resize(size);
  for (int f = 0; f < size; ++f) direction_[f] = gradient_[free_[f]];
  factor_ldl(size, hessian_.data(), least, span);
  solve_negated(size, hessian_.data(), direction_.data(), span);
}

// Goes to the least overshoot along the direction, but no further than the full step or the first bound.
void Overshoot::move(double level) {
  const int size = int(free_.size());
  double longest = 1;
  for (int f = 0; f < size; ++f)
    if (const double room = 1 - std::copysign(1.0, direction_[f]) * s_[touched_[free_[f]]];
        longest * std::abs(direction_[f]) > room)
      longest = room / std::abs(direction_[f]);

  moved_.clear();
  int from = 0;
  for (Piece& piece : pieces_) {
    const Index first = piece.step * width_;
    while (from < size && touched_[free_[from]] < first) ++from;
    if (from == size || touched_[free_[from]] >= first + 2 * width_) continue;
    const int rows = shapes_[piece.shape].rows;
    double* dz = &dz_[piece.at];
    std::fill_n(dz, rows, 0.0);
    for (int f = from; f < size && touched_[free_[f]] < first + 2 * width_; ++f) {
      const double* along = column(piece.shape, int(touched_[free_[f]] - first));
      for (int i = 0; i < rows; ++i) dz[i] += direction_[f] * along[i];
    }
    moved_.push_back({&piece, dot(&z_[piece.at], dz, rows), dot(dz, dz, rows)});
  }

  const double length = line_search(level, longest);
  for (int f = 0; f < size; ++f) {
    double& s = s_[touched_[free_[f]]];
    s += length * direction_[f];
    if (std::abs(s) > 1 - kAtBound) s = std::copysign(1.0, s);
  }
  for (const Moved& moved : moved_) {
    const int rows = shapes_[moved.piece->shape].rows;
    double* z = &z_[moved.piece->at];
    for (int i = 0; i < rows; ++i) z[i] += length * dz_[moved.piece->at + i];
    moved.piece->length = std::sqrt(dot(z, z, rows));
  }
}

// Newton's method on the slope, from the far end.
double Overshoot::line_search(double level, double longest) const {
  double length = longest;
  for (int round = 0; round < kLineSteps; ++round) {
    double slope = 0, curvature = 0;
    for (const Moved& moved : moved_) {
      const double inner = moved.cross + length * moved.square;
      const double norm = std::sqrt(moved.piece->length * moved.piece->length + length * (moved.cross + inner));
      if (!(norm > level)) continue;
      const double rate = inner / norm, bend = 1 - level / norm;
      slope += (norm - level) * rate;
      curvature += bend * moved.square + (1 - bend) * rate * rate;
    }
    if (!(slope > kLineTol * length * curvature)) break;
    length = std::max(length - slope / curvature, length / 100);
  }
  return length;
}

}  // namespace unfalsify::level
