#include "structure/balance.hpp"

#include <algorithm>
#include <cmath>

#include "common/table.hpp"

namespace unfalsify::structure {
namespace {

constexpr double kNone = -kInfinity;
constexpr int kMedianSweeps = 3;

using Weights = std::vector<double>;
using Gains = Table;  // logarithms of magnitudes

Gains largest_over_time(Part part, Index rows, Index columns, Index count) {
  Gains gains(rows, columns, kNone);
  if (!part.data) return gains;
  Weights largest(rows * columns, 0.0);
  for (Index k = 0; k < (part.stride ? count : 1); ++k) {
    for (Index i = 0; i < rows * columns; ++i) largest[i] = std::max(largest[i], std::abs(part.at(k)[i]));
  }
  for (Index i = 0; i < rows * columns; ++i) gains.entries[i] = largest[i] > 0 ? std::log2(largest[i]) : kNone;
  return gains;
}

// Karp's formula for the largest mean around a cycle.
double loop_gain(const Gains& A) {
  const Index n = A.rows;
  Gains walks(n + 1, n, kNone);
  std::fill_n(walks.entries.begin(), n, 0.0);
  for (Index k = 0; k < n; ++k) {
    for (Index i = 0; i < n; ++i) {
      for (Index j = 0; j < n; ++j) walks(k + 1, j) = std::max(walks(k + 1, j), walks(k, i) + A(i, j));
    }
  }
  double largest = kNone;
  for (Index j = 0; j < n; ++j) {
    if (walks(n, j) == kNone) continue;
    double mean = -kNone;
    for (Index k = 0; k < n; ++k) mean = std::min(mean, (walks(n, j) - walks(k, j)) / static_cast<double>(n - k));
    largest = std::max(largest, mean);
  }
  return largest;
}

// Floyd and Warshall's strongest paths of any length, the empty one included.
Gains strongest_paths(Gains A, double growth) {
  const Index n = A.rows;
  for (double& entry : A.entries) entry -= growth;
  for (Index i = 0; i < n; ++i) A(i, i) = 0;
  for (Index via = 0; via < n; ++via) {
    for (Index i = 0; i < n; ++i) {
      const double first = A(i, via);
      for (Index j = 0; first != kNone && j < n; ++j) A(i, j) = i == j ? 0 : std::max(A(i, j), first + A(via, j));
    }
  }
  return A;
}

// Sets rows and columns so that H(i, j) + rows[i] = columns[j] along a spanning forest of H's pattern.
void fit_forest(const Gains& H, Weights& rows, Weights& columns) {
  std::vector<Index> queue;
  for (Index root = 0; root < H.rows; ++root) {
    if (rows[root] != kNone) continue;
    rows[root] = 0;
    queue.assign(1, root);
    for (std::size_t head = 0; head < queue.size(); ++head) {
      const Index i = queue[head];
      for (Index j = 0; j < H.columns; ++j) {
        if (H(i, j) == kNone || columns[j] != kNone) continue;
        columns[j] = H(i, j) + rows[i];
        for (Index other = 0; other < H.rows; ++other) {
          if (H(other, j) == kNone || rows[other] != kNone) continue;
          rows[other] = columns[j] - H(other, j);
          queue.push_back(other);
        }
      }
    }
  }
}

// Moves each row, then each column, so that a quantile of its weighted entries is 1.
void sweep(const Gains& H, double quantile, Weights& rows, Weights& columns) {
  Weights line;
  const auto pick = [&](double otherwise) {
    line.erase(std::remove_if(line.begin(), line.end(), [](double e) { return !std::isfinite(e); }), line.end());
    if (line.empty()) return otherwise;
    const auto chosen = line.begin() + std::lround(quantile * static_cast<double>(line.size() - 1));
    std::nth_element(line.begin(), chosen, line.end());
    return *chosen;
  };
  for (Index i = 0; i < H.rows; ++i) {
    line.clear();
    for (Index j = 0; j < H.columns; ++j) line.push_back(H(i, j) - columns[j]);
    rows[i] = -std::round(pick(0));
  }
  for (Index j = 0; j < H.columns; ++j) {
    line.clear();
    for (Index i = 0; i < H.rows; ++i) line.push_back(H(i, j) + rows[i]);
    columns[j] = std::round(pick(kNone));
  }
}

// Medians shrug off entries that are mere rounding. The last sweep makes the largest of each row and column 1.
void equilibrate(const Gains& H, Weights& rows, Weights& columns) {
  rows.assign(H.rows, kNone);
  columns.assign(H.columns, kNone);
  fit_forest(H, rows, columns);
  for (int count = 0; count < kMedianSweeps; ++count) sweep(H, 0.5, rows, columns);
  sweep(H, 1.0, rows, columns);
}

}  // namespace

Balance balance(const System& system, Index samples) {
  const Index nx = system.nx, nw = system.nw, ny = system.ny;
  const Gains A = largest_over_time(system.A, nx, nx, samples - 1),
              E = largest_over_time(system.E, nx, nw, samples - 1);
  const Gains C = largest_over_time(system.C, ny, nx, samples), G = largest_over_time(system.G, ny, nw, samples);
  Balance result;
  result.growth = std::max(0.0, loop_gain(A));
  const Gains paths = strongest_paths(A, result.growth);
  Gains H(ny, nx + nw, kNone);
  for (Index i = 0; i < ny; ++i) {
    for (Index via = 0; via < nx; ++via) {
      for (Index j = 0; j < nx; ++j) H(i, j) = std::max(H(i, j), C(i, via) + paths(via, j));
    }
    for (Index j = 0; j < nw; ++j) {
      double& gain = H(i, nx + j) = G(i, j);
      for (Index via = 0; via < nx; ++via) gain = std::max(gain, H(i, via) + E(via, j) - result.growth);
    }
  }
  equilibrate(H, result.y, result.x);
  result.w.assign(result.x.begin() + nx, result.x.end());
  result.x.resize(nx);
  result.growth = std::round(result.growth);
  return result;
}

Balance balance_disturbances(const System& system, Index samples) {
  const Gains G = largest_over_time(system.G, system.ny, system.nw, samples);
  Gains H = largest_over_time(system.E, system.nx, system.nw, samples - 1);
  H.rows += G.rows;
  H.entries.insert(H.entries.end(), G.entries.begin(), G.entries.end());
  Balance result;
  equilibrate(H, result.x, result.w);
  result.y.assign(result.x.begin() + system.nx, result.x.end());
  result.x.resize(system.nx);
  return result;
}

}  // namespace unfalsify::structure
