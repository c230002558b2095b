// A sum of ellipsoids, {sum_i M_i v_i : |v_i| <= 1}: how far bounded noise can move an estimate of w[k].
// Where every M_i is one column, it is a zonotope.
#pragma once

#include <vector>

#include "common/dense.hpp"

namespace unfalsify::geometry {

struct Spread {
  Dense generators;       // the M_i, side by side
  std::vector<int> ends;  // the column after each M_i

  bool is_zonotope() const { return int(ends.size()) == generators.cols(); }
  Spread mapped(const Dense& map) const { return {map.lazyProduct(generators), ends}; }

  // The Minkowski sum.
  void add(const Spread& other) {
    const Index count = generators.cols();
    generators.conservativeResize(Eigen::NoChange, count + other.generators.cols());
    generators.rightCols(other.generators.cols()) = other.generators;
    for (const int end : other.ends) ends.push_back(int(count) + end);
  }

  // The largest direction'p over the set. `signs` gets the v_i that attain it.
  double support(const Vector& direction, Vector& signs) const {
    signs = generators.transpose().lazyProduct(direction);
    double total = 0;
    for (int first = 0, i = 0; i < int(ends.size()); first = ends[i++]) {
      auto part = signs.segment(first, ends[i] - first);
      const double length = part.size() == 1 ? std::abs(part[0]) : part.norm();
      total += length;
      if (length > 0) part /= length;
    }
    return total;
  }

  Vector half_widths() const {
    Vector widths = Vector::Zero(generators.rows());
    if (is_zonotope()) return generators.cwiseAbs().rowwise().sum();
    for (int first = 0, i = 0; i < int(ends.size()); first = ends[i++])
      for (int r = 0; r < widths.size(); ++r) widths[r] += generators.row(r).segment(first, ends[i] - first).norm();
    return widths;
  }
};

}  // namespace unfalsify::geometry
