// Subspaces as orthonormal bases, with the rank decisions that make them.
#pragma once

#include <Eigen/QR>
#include <algorithm>
#include <cmath>
#include <deque>
#include <map>

#include "common/dense.hpp"

namespace unfalsify::structure {

// All on the scale of the balanced model, whose largest entries are near 1.
constexpr double kBasisRounding = 1e-15;  // the error of a basis that no ill-conditioned step has touched
constexpr double kTightestRank = 2e-12;   // a smaller pivot is always zero
constexpr double kLoosestRank = 1e-8;     // a larger pivot never is
constexpr double kRankSafety = 30;        // in between, a pivot must exceed the estimated error this many times
constexpr double kSameSubspace = 1e-13;   // bases this close, or within their errors, are one subspace
constexpr double kFarthestSame = 1e-10;   // but never when farther apart than this

inline double rank_tolerance(double error) { return std::clamp(kRankSafety * error, kTightestRank, kLoosestRank); }

// One product routine for all sizes keeps the compile time low.
inline Dense times(const Dense& left, const Dense& right) { return left.lazyProduct(right); }

// The first `dim` columns of the orthogonal matrix Q span the subspace, and the others its complement.
struct Subspace {
  Dense Q;
  Index dim = 0;
  double error = kBasisRounding;  // an estimate of the angle to the true subspace

  static Subspace leading(Index n, Index dim) { return {Dense::Identity(n, n), dim}; }
  Index codim() const { return Q.cols() - dim; }
  Dense basis() const { return Q.leftCols(dim); }
  Dense normals() const { return Q.rightCols(codim()); }

  Subspace complement() const {
    Dense swapped(Q.rows(), Q.cols());
    swapped.leftCols(codim()) = normals();
    swapped.rightCols(dim) = basis();
    return {swapped, codim(), error};
  }

  // A subspace given in the coordinates of this one's basis.
  Subspace embed(const Subspace& inner) const {
    if (inner.dim == dim) return *this;
    Subspace result{Q, inner.dim, inner.dim ? std::max(error, inner.error) : kBasisRounding};
    result.Q.leftCols(dim) = times(basis(), inner.Q);
    return result;
  }
};

// The span of columns that are known to within `error`. A `rank` that is not negative overrides the decision.
inline Subspace range(const Dense& columns, double error, Index rank = -1) {
  const Index n = columns.rows();
  Subspace result = Subspace::leading(n, 0);
  if (columns.size() == 0) return result;
  const Eigen::ColPivHouseholderQR<Dense> qr(columns);
  const Vector pivots = qr.matrixQR().diagonal().cwiseAbs();
  while (result.dim < pivots.size() && pivots[result.dim] > rank_tolerance(error)) ++result.dim;
  if (rank >= 0) result.dim = std::min(rank, pivots.size());
  if (result.dim == 0 || result.dim == n) return result;
  Vector reflector(n);
  for (Index k = result.dim - 1; k >= 0; --k) {
    reflector = qr.matrixQR().col(k);
    reflector.head(k).setZero();
    reflector[k] = 1;
    for (auto column : result.Q.colwise()) column -= qr.hCoeffs()[k] * reflector.dot(column) * reflector;
  }
  result.error = std::min(kLoosestRank, kBasisRounding + error / std::min(1.0, pivots[result.dim - 1]));
  return result;
}

inline Subspace null_space(const Dense& rows, double error, Index rank = -1) {
  return range(rows.transpose(), error, rank).complement();
}

// Numbers subspaces, and gives one that it has seen its old number.
class Catalogue {
 public:
  const Subspace& operator[](int id) const { return known_[id]; }

  int number(Subspace subspace) {
    const double reach = std::clamp(subspace.error, kSameSubspace, kFarthestSame), key = signature(subspace);
    for (auto it = by_key_.lower_bound(key - 2 * reach); it != by_key_.end() && it->first <= key + 2 * reach; ++it) {
      const Subspace& old = known_[it->second];
      if (old.dim != subspace.dim) continue;
      if (!old.dim || !old.codim() || times(old.normals().transpose(), subspace.basis()).norm() <= reach) {
        return it->second;
      }
    }
    known_.push_back(std::move(subspace));
    return by_key_.emplace(key, static_cast<int>(known_.size()) - 1)->second;
  }

 private:
  // The dimension, plus the length of a fixed irregular vector's projection: near for subspaces that are near.
  static double signature(const Subspace& subspace) {
    Dense probe(1, subspace.Q.rows());
    for (Index i = 0; i < probe.size(); ++i) probe(i) = std::fmod(0.618 * static_cast<double>(i + 1), 1.0) + 0.1;
    return static_cast<double>(subspace.dim) +
           (probe.size() ? times(probe, subspace.basis()).norm() / probe.norm() : 0);
  }

  std::deque<Subspace> known_;
  std::multimap<double, int> by_key_;
};

}  // namespace unfalsify::structure
