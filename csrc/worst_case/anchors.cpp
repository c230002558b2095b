#include "worst_case/anchors.hpp"

namespace unfalsify::worst_case {
namespace {

constexpr double kThinnestAxis = 1e-9;  // of a state's unit
constexpr double kFlattest = 1e-10;     // of the square of its extent, which keeps the factor clear of rounding

}  // namespace

// For any t_i > 0, the sum of the M_i's ellipsoids lies in that of (sum t_i) (sum M_i M_i' / t_i). These t_i give the
// least trace, at which the largest M_i, that of the last anchor, grows by no more than the others add.
bool Anchors::add(const Vector& shift, const geometry::Spread& spread, const Vector& units) {
  Dense shape = Dense::Zero(n_, n_);
  double total = 0;
  for (int first = 0, i = 0; i < int(spread.ends.size()); first = spread.ends[i++]) {
    const auto part = spread.generators.middleCols(first, spread.ends[i] - first);
    const double size = (units.cwiseInverse().asDiagonal() * part).norm();
    total += size;
    if (size > 0) shape += part.lazyProduct(part.transpose()) / size;
  }
  shape *= total;
  shape.diagonal() += kFlattest * shape.diagonal() + (kThinnestAxis * units).cwiseAbs2();
  Anchor anchor{
      Eigen::Map<const Vector>(reference_ + (last() + kStride) * n_, n_) + shift, Dense::Zero(n_, n_), {}, {}};
  Dense &factor = anchor.factor, &rows = anchor.rows = Dense::Identity(n_, n_);
  for (int j = 0; j < n_; ++j) {
    const Vector column = shape.col(j) - factor.leftCols(j).lazyProduct(factor.row(j).head(j).transpose());
    factor.col(j).tail(n_ - j) = column.tail(n_ - j) / std::sqrt(column[j]);
    rows.row(j) = (rows.row(j) - factor.row(j).head(j).lazyProduct(rows.topRows(j))).eval() / factor(j, j);
  }
  if (!rows.allFinite() || !factor.allFinite() || !shift.allFinite()) return false;
  anchors_.push_back(std::move(anchor));
  return true;
}

// A full list loses the cut that the others best stand in for.
void Anchors::cut(Index sample, const Vector& normal, double height) {
  Anchor& anchor = anchors_[sample / kStride - 1];
  Cut fresh{anchor.factor.transpose().lazyProduct(normal), 0};
  const double length = fresh.normal.norm();
  fresh.normal /= length;
  fresh.height = (height - normal.dot(anchor.center - Eigen::Map<const Vector>(reference_ + sample * n_, n_))) / length;
  if (!(std::abs(fresh.height) < 1)) return;
  for (const Cut& old : anchor.cuts)
    if (old.height + (old.normal - fresh.normal).norm() <= fresh.height) return;
  std::vector<Cut>& cuts = anchor.cuts;
  cuts.push_back(std::move(fresh));
  if (int(cuts.size()) <= kMostCuts) return;
  auto dropped = cuts.begin();
  double least = kInfinity;
  for (auto one = cuts.begin(); one != cuts.end(); ++one)
    for (const Cut& other : cuts)
      if (const double loss = other.height + (other.normal - one->normal).norm() - one->height;
          &other != &*one && loss < least)
        least = loss, dropped = one;
  cuts.erase(dropped);
}

void Anchors::write_ellipsoid(Index sample, double* offset, double* point) const {
  const Anchor& anchor = anchors_[sample / kStride - 1];
  offset[0] = 1;
  Eigen::Map<Vector>(offset + 1, n_) = -anchor.rows.lazyProduct(anchor.center);
  Eigen::Map<RowMajor>(point + n_, n_, n_) = anchor.rows;
}

void Anchors::write_cuts(Index sample, double* offset, double* point) const {
  const Anchor& anchor = anchors_[sample / kStride - 1];
  std::fill_n(offset, kMostCuts, 1.0), std::fill_n(point, kMostCuts * n_, 0.0);
  for (const Cut& cut : anchor.cuts) {
    const Vector normal = anchor.rows.transpose().lazyProduct(cut.normal);
    *offset++ = cut.height + normal.dot(anchor.center);
    Eigen::Map<Vector>(std::exchange(point, point + n_), n_) = -normal;
  }
}

}  // namespace unfalsify::worst_case
