// The real Schur form T, and then T S = S L with S unit triangular. Each block above the diagonal is cleared from L by
// a small Sylvester equation, unless that would make S large, in which case it stays in L and couples its two modes.
#include "lanes/modes.hpp"

#include <Eigen/Eigenvalues>
#include <numeric>

#include "common/dense.hpp"

namespace unfalsify::lanes {
namespace {

constexpr double kMostCondition = 1e4;
constexpr double kLargest = 1e3;       // of an entry of S
constexpr double kNoCoupling = 1e-15;  // of the largest entry of T

struct Span {
  int first, size;
};

// X with T(i, i) X - X T(j, j) = right. False if an entry would be too large.
bool solve_sylvester(const Dense& T, Span i, Span j, const Table& right, Table& X) {
  const int size = i.size * j.size;
  Table system(size, size + 1);
  for (int a = 0; a < i.size; ++a) {
    for (int b = 0; b < j.size; ++b) {
      const int row = a * j.size + b;
      for (int l = 0; l < i.size; ++l) system(row, l * j.size + b) += T(i.first + a, i.first + l);
      for (int l = 0; l < j.size; ++l) system(row, a * j.size + l) -= T(j.first + l, j.first + b);
      system(row, size) = right(a, b);
    }
  }
  if (!system.invert()) return false;
  X.reset(i.size, j.size);
  for (int row = 0; row < size; ++row)
    if (!(std::abs(X.entries[row] = system(row, size)) <= kLargest)) return false;
  return true;
}

void decouple(const Dense& T, const std::vector<Span>& spans, Table& S, Table& L) {
  const int n = int(T.rows());
  const double negligible = kNoCoupling * T.cwiseAbs().maxCoeff();
  S.reset(n, n), L.reset(n, n);
  Table right, X;
  for (std::size_t column = 0; column < spans.size(); ++column) {
    const Span j = spans[column];
    for (int b = j.first; b < j.first + j.size; ++b) {
      S(b, b) = 1;
      for (int a = j.first; a < j.first + j.size; ++a) L(a, b) = T(a, b);
    }
    for (std::size_t row = column; row-- > 0;) {
      const Span i = spans[row];
      right.reset(i.size, j.size);
      double most = 0;
      for (int a = 0; a < i.size; ++a) {
        for (int b = 0; b < j.size; ++b) {
          for (int l = i.first + i.size; l < j.first + j.size; ++l)
            right(a, b) +=
                (l < j.first ? S(i.first + a, l) * L(l, j.first + b) : 0) - T(i.first + a, l) * S(l, j.first + b);
          most = std::max(most, std::abs(right(a, b)));
        }
      }
      if (most <= negligible) continue;
      const bool cleared = solve_sylvester(T, i, j, right, X);
      for (int a = 0; a < i.size; ++a)
        for (int b = 0; b < j.size; ++b) (cleared ? S : L)(i.first + a, j.first + b) = cleared ? X(a, b) : -right(a, b);
    }
  }
}

// The states by their coupled groups, the largest groups first. Also says how large that is.
std::vector<int> grouped(const Table& L, int& largest_group) {
  std::vector<int> group(L.rows), order(L.rows), sizes(L.rows, 0);
  std::iota(group.begin(), group.end(), 0), std::iota(order.begin(), order.end(), 0);
  for (int i = 0; i < L.rows; ++i)
    for (int j = 0; j < L.rows; ++j)
      if (L(i, j) != 0) std::replace(group.begin(), group.end(), int(group[j]), int(group[i]));
  for (const int own : group) ++sizes[own];
  largest_group = *std::max_element(sizes.begin(), sizes.end());
  const auto key = [&](int i) { return std::tuple(-sizes[group[i]], group[i], i); };
  std::sort(order.begin(), order.end(), [&](int i, int j) { return key(i) < key(j); });
  return order;
}

}  // namespace

Modes modes_of(const Table& A, const std::vector<double>& units, bool may_turn) {
  const int n = A.rows;
  Modes scaled{Table(n, n), Table(n, n), Table(n, n), n <= 2};
  for (int i = 0; i < n; ++i) {
    scaled.basis(i, i) = units[i], scaled.inverse(i, i) = 1 / units[i];
    for (int j = 0; j < n; ++j) scaled.A(i, j) = A(i, j) * units[j] / units[i];
  }
  if (scaled.paired || !may_turn) return scaled;
  const Eigen::RealSchur<Dense> schur(Eigen::Map<const RowMajor>(scaled.A.data(), n, n));
  if (schur.info() != Eigen::Success) return scaled;
  const Dense &T = schur.matrixT(), &Q = schur.matrixU();
  std::vector<Span> spans;
  for (int i = 0; i < n; i += spans.back().size) spans.push_back({i, i + 1 < n && T(i + 1, i) != 0 ? 2 : 1});

  Table S, L, inverse;
  decouple(T, spans, S, L);
  int largest_group = 0;
  const std::vector<int> order = grouped(L, largest_group);
  if (largest_group > 2 || !invert(S, inverse)) return scaled;
  std::vector<double> lengths(n);
  for (int j = 0; j < n; ++j) {
    double column = 0, row = 0;
    for (int i = 0; i < n; ++i) column += S(i, j) * S(i, j), row += inverse(j, i) * inverse(j, i);
    if (!(std::sqrt(column * row) <= kMostCondition)) return scaled;
    lengths[j] = std::sqrt(column);
  }

  Modes modes{Table(n, n), Table(n, n), Table(n, n), true};
  for (int j = 0; j < n; ++j) {
    const int from = order[j];
    for (int i = 0; i < n; ++i) {
      modes.A(i, j) = L(order[i], from) * lengths[order[i]] / lengths[from];
      for (int l = 0; l < n; ++l) {
        modes.basis(i, j) += units[i] * Q(i, l) * S(l, from) / lengths[from];
        modes.inverse(j, i) += lengths[from] * inverse(from, l) * Q(i, l) / units[i];
      }
    }
  }
  return modes;
}

}  // namespace unfalsify::lanes
