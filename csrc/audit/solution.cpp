// The Lagrangian of a program with a linear cost on the stages, as `Solution` in the Python package states it.
#include <cmath>

#include "audit/audit.hpp"

namespace unfalsify::audit {
namespace {

using window::Constraint;
using window::Matrix;

constexpr double kCancelled = 5e-7;  // of its terms: a gradient that has vanished
constexpr double kOfReach = 5e-8;    // a miss of an equation or a row, and a share of a bound, that is none

double dot(const double* a, const double* b, int size) { return std::inner_product(a, a + size, b, 0.0); }

// gradient -= matrix' weights
void subtract(const double* matrix, int rows, int columns, const double* weights, double* gradient) {
  for (int i = 0; i < rows; ++i, matrix += columns)
    for (int j = 0; weights[i] != 0 && j < columns; ++j) gradient[j] -= weights[i] * matrix[j];
}

// Raises each inequality and the head of each cone as far as it needs, and returns the most that one needed.
double raise_into_cone(const Constraint& set, double* values) {
  double most = 0;
  const auto raise = [&](double& value, double least) {
    if (!(value >= least)) most = std::isnan(value + least) ? kInfinity : std::max(most, least - value), value = least;
  };
  int row = set.zero;
  for (const int end = set.rows() - set.cone_rows(); row < end; ++row) raise(values[row], 0);
  for (const int size : set.second_order) {
    const double* tail = values + row + 1;
    raise(values[row], size == 2 ? std::abs(*tail) : std::sqrt(dot(tail, tail, size - 1)));
    row += size;
  }
  return most;
}

class Judge {
 public:
  Judge(const window::Problem& problem, const Solved& solved) : problem_(problem), solved_(solved) {
    sizes_[kW] = problem.disturbances(), sizes_[kV] = problem.noises(), sizes_[kX] = problem.states();
    points_[kW] = solved.point.w, points_[kV] = solved.point.v, points_[kX] = solved.point.x;
    int rows = problem.states();
    for (const Constraint& set : problem.constraints) rows = std::max(rows, set.rows());
    values_.resize(rows);
  }

  double bound(Index first, Index end) {
    const int n = sizes_[kX], p = problem_.outputs();
    double value = 0, left = 0, whole = 0;
    for (Index k = first; k < end; ++k) {
      const double *costate = solved_.costates + k * n, *weights = solved_.outputs + k * p;
      const double* cost = problem_.stage_cost.at(k);
      gradients_[kX].assign(cost, cost + n), gradients_[kW].assign(cost + n, cost + n + sizes_[kW]);
      gradients_[kV].assign(sizes_[kV], 0.0);
      double terms = 0;
      for (int i = 0; i < n; ++i) {
        const double before = k > first ? costate[i - n] : 0;
        terms += (std::abs(cost[i]) + std::abs(before) + std::abs(costate[i])) * solved_.state_sizes[i];
        gradients_[kX][i] += before;
      }
      const auto weigh = [&](const Matrix& matrix, const double* by, int signal) {
        if (matrix) subtract(matrix.at(k), matrix.rows, matrix.columns, by, gradients_[signal].data());
      };
      if (k + 1 < end) weigh(problem_.A, costate, kX), weigh(problem_.E, costate, kW);
      weigh(problem_.C, weights, kX), weigh(problem_.G, weights, kW), weigh(problem_.F, weights, kV);
      if (k + 1 < end) value -= dot(costate, problem_.offset_x.at(k), n);
      for (int i = 0; i < p; ++i) value += weights[i] != 0 ? weights[i] * problem_.y(k, i) : 0;
      for (std::size_t c = 0; c < problem_.constraints.size(); ++c) {
        const Constraint& set = problem_.constraints[c];
        if (!applies(set, k, first, end)) continue;
        std::copy_n(solved_.duals[c] + k * set.rows(), set.rows(), values_.data());
        raise_into_cone(set, values_.data());
        weigh(set.point, values_.data(), int(set.subject));
        value -= dot(values_.data(), set.offset.at(k), set.rows());
        for (int j = 0; j < set.lifted.columns; ++j) {  // lifted variables are of order one
          double on_lifted = 0;
          for (int r = 0; r < set.rows(); ++r) on_lifted += values_[r] * set.lifted(r, j);
          value -= std::abs(on_lifted);
        }
      }
      double uncancelled = 0;
      for (int i = 0; i < n; ++i) uncancelled += std::abs(gradients_[kX][i]) * solved_.state_sizes[i];
      left = std::max(left, uncancelled), whole = std::max(whole, terms);
      for (int signal : {kW, kV, kX})
        for (int j = 0; j < sizes_[signal]; ++j) {
          const double gradient = gradients_[signal][j], at = point(signal, k)[j];
          value += gradient * at - std::abs(gradient) * std::max(solved_.reach[signal][j], std::abs(at));
        }
    }
    return left <= kCancelled * whole + kOfReach * std::abs(value) ? value : -kInfinity;
  }

  bool feasible(Index first, Index end) {
    for (int signal : {kW, kV, kX}) {
      reach_[signal].assign(solved_.reach[signal], solved_.reach[signal] + sizes_[signal]);
      for (Index k = first; k < end; ++k)
        for (int j = 0; j < sizes_[signal]; ++j)
          reach_[signal][j] = std::max(reach_[signal][j], std::abs(point(signal, k)[j]));
    }
    bool holds = true;
    for (Index k = first; k < end && holds; ++k) {
      double sum = 0, scale = 0;
      const auto add = [&](const Matrix& matrix, int row, int signal) {
        const double* entries = matrix ? matrix.at(k) + row * matrix.columns : nullptr;
        for (int j = 0; entries && j < matrix.columns; ++j)
          sum += entries[j] * point(signal, k)[j], scale += std::abs(entries[j]) * reach_[signal][j];
      };
      for (int i = 0; k + 1 < end && i < sizes_[kX]; ++i) {
        sum = problem_.offset_x(k, i, 0) - point(kX, k + 1)[i];
        add(problem_.A, i, kX), add(problem_.E, i, kW);
        holds = holds && std::abs(sum) <= kOfReach * reach_[kX][i];
      }
      for (int i = 0; i < problem_.outputs(); ++i) {
        sum = -problem_.y(k, i), scale = 0;
        add(problem_.C, i, kX), add(problem_.G, i, kW), add(problem_.F, i, kV);
        holds = holds && (std::isnan(problem_.y(k, i)) || std::abs(sum) <= kOfReach * scale);
      }
      for (const Constraint& set : problem_.constraints) {
        if (set.lifted || !applies(set, k, first, end)) continue;
        for (int r = 0; r < set.rows(); ++r) {
          sum = set.offset(k, r, 0), scale = 0;
          add(set.point, r, int(set.subject));
          values_[r] = sum, holds = holds && (r >= set.zero || std::abs(sum) <= kOfReach * scale);
        }
        holds = holds && raise_into_cone(set, values_.data()) <= kOfReach;
      }
    }
    return holds;
  }

 private:
  enum { kW, kV, kX };  // as in window::Subject

  const double* point(int signal, Index k) const { return points_[signal] + k * sizes_[signal]; }

  bool applies(const Constraint& set, Index k, Index first, Index end) const {
    if (set.subject == window::Subject::kW && !problem_.G && k + 1 == end) return false;
    return set.samples == window::Samples::kAll ? !set.where || set.where[k] : k == first;
  }

  const window::Problem& problem_;
  const Solved& solved_;
  int sizes_[3];
  const double* points_[3];
  std::vector<double> gradients_[3], reach_[3], values_;
};

}  // namespace

void judge_records(const window::Problem& problem, const Solved& solved, double* bounds, bool* feasible) {
  Judge judge(problem, solved);
  for (std::size_t r = 0; r < problem.starts.size(); ++r) {
    const Index first = problem.starts[r],
                end = r + 1 < problem.starts.size() ? problem.starts[r + 1] : problem.samples;
    if (bounds) bounds[r] = judge.bound(first, end);
    if (feasible) feasible[r] = judge.feasible(first, end);
  }
}

}  // namespace unfalsify::audit
