#include "lanes/ends.hpp"

#include <numeric>

namespace unfalsify::lanes {
namespace {

constexpr double kFarOutside = 10;  // times the bound

Lanes dot(const Lanes* a, const Lanes* b, int n) { return std::inner_product(a, a + n, b, Lanes(0.0)); }

double dot(const Lanes* a, int lane, const std::vector<double>& b) {
  double total = 0;
  for (const double entry : b) total += (*a++)[lane] * entry;
  return total;
}

void read(const Lanes* lanes, int lane, int count, std::vector<double>& numbers) {
  numbers.resize(count);
  for (int i = 0; i < count; ++i) numbers[i] = lanes[i][lane];
}

void read(const Lanes* lanes, int lane, int n, Table& table) {
  table.rows = table.columns = n;
  read(lanes, lane, n * n, table.entries);
}

template <class Real>
Real level_step(Real corner, Real explained, Real crossed, Real level_slope) {
  return (crossed - level_slope) * reciprocal_pivot(corner - explained, corner * Real(kDiagonalBump<double>));
}

}  // namespace

void FreeStarts::factor(const Factors& factors) {
  const int n = factors.plant->states;
  std::copy_n(factors.P, n * n, factor_.resize(n * n)), std::copy_n(factors.c, n, response_.resize(n));
  least_.resize(n);
  for (int j = 0; j < n; ++j) least_[j] = abs(factors.P[j * (n + 1)]) * Lanes(kDiagonalBump<double>);
  factor_ldl(n, factor_.data(), least_.data());
  solve_negated(n, factor_.data(), response_.data());
  explained_ = factors.explained - dot(factors.c, response_.data(), n);
}

Lanes FreeStarts::solve(Factors& factors, const Lanes* corner, Lanes level_slope) const {
  const int n = factors.plant->states;
  const Lanes crossed = factors.crossed - dot(factors.p, response_.data(), n);
  const Lanes g = corner ? level_step(*corner, explained_, crossed, level_slope) : 0.0;
  std::copy_n(factors.p, n, factors.start);
  solve_negated(n, factor_.data(), factors.start);
  for (int i = 0; i < n; ++i) factors.start[i] += g * response_[i];
  return g;
}

void Seams::attach(std::vector<Factors*> parts) {
  parts_ = std::move(parts);
  const Table& bound = parts_[0]->plant->start_bound;
  n_ = parts_[0]->plant->states;
  segments_.resize(parts_.size() * kWidth);
  misses_.reset(Index(segments_.size()), n_), first_.assign(n_, 0.0), start_cost_.reset(n_, n_),
      weight_ = outside_ = farthest_ = 0;
  for (int l = 0; l < bound.rows; ++l)
    for (int i = 0; i < n_; ++i)
      for (int j = 0; j < n_; ++j) start_cost_(i, j) += bound(l, i) * bound(l, j);
  for (Factors* part : parts_) part->linked = 1.0;
  parts_.back()->linked.set(kWidth - 1, 0);
}

// slope = inverse (D q + later), and own += reach slope
void Seams::back(std::size_t s, const double* q, const double* later, std::vector<double>& slope, double* own) {
  const Segment& segment = segments_[s];
  vector_.assign(later, later + n_), slope.assign(n_, 0.0);
  add_product(segment.D.data(), n_, n_, q, vector_.data());
  add_product(segment.inverse.data(), n_, n_, vector_.data(), slope.data());
  add_product(segment.reach.data(), n_, n_, slope.data(), own);
}

// The starts and the slopes: their parts in proportion to g, or the rest.
void Seams::forth(bool per_level, const double* closing) {
  const auto start_of = per_level ? &Segment::start_per_level : &Segment::start;
  segments_[0].*start_of = per_level ? segments_[0].c : segments_[0].p;
  solve_negated(n_, start_factor_.data(), (segments_[0].*start_of).data());
  for (std::size_t s = 0; s + 1 < segments_.size(); ++s) {
    Segment& own = segments_[s];
    std::vector<double>&slope = per_level ? own.slope_per_level : own.slope, &next = segments_[s + 1].*start_of;
    slope = per_level ? own.per_level : own.offset, next = per_level ? own.q_level : own.q;
    add_product(own.from_start.data(), n_, n_, (own.*start_of).data(), slope.data());
    add_transposed(own.reach.data(), n_, n_, (own.*start_of).data(), next.data());
    add_product(own.gramian.data(), n_, n_, slope.data(), next.data(), -1);
    for (int i = 0; closing && i < n_; ++i) next[i] += closing[s * n_ + i];
  }
}

bool Seams::factor(double share) {
  start_weight_ = 2 * weight_ / (share * share);
  for (std::size_t s = segments_.size(); s-- > 0;) {
    const Factors& part = *parts_[s / kWidth];
    const int lane = int(s % kWidth);
    Segment& own = segments_[s];
    read(part.P, lane, n_, own.P), read(part.c, lane, n_, own.c);
    if (s + 1 == segments_.size()) continue;
    read(part.last, lane, n_, own.D), read(part.q_level, lane, n_, own.q_level);
    read(part.reach, lane, n_, own.reach), read(part.gramian, lane, n_, own.gramian);
    for (int i = 0; i < n_ * n_; ++i) own.D.entries[i] = segments_[s + 1].P.entries[i] - own.D.entries[i];
    multiply(own.D.data(), n_, n_, own.gramian.data(), n_, 1, work_);
    for (int i = 0; i < n_; ++i) work_(i, i) += 1;
    if (!invert(work_, own.inverse)) return false;
    own.from_start.reset(n_, n_);
    if (part.carried == 0) {
      multiply(own.inverse.data(), n_, n_, own.D.data(), n_, 1, work_);
      for (int i = 0; i < n_; ++i) add_product(own.reach.data(), n_, n_, &work_(i, 0), &own.from_start(i, 0));
      multiply(own.reach.data(), n_, n_, own.from_start.data(), n_, 0.5, work_);
      for (int i = 0; i < n_; ++i)
        for (int j = 0; j < n_; ++j) own.P(i, j) += work_(i, j) + work_(j, i);
    }
    back(s, own.q_level.data(), segments_[s + 1].c.data(), own.per_level, own.c.data());
  }
  start_factor_ = segments_[0].P, vector_.resize(n_);
  for (int i = 0; i < n_ * n_; ++i) start_factor_.entries[i] += start_weight_ * start_cost_.entries[i];
  for (int j = 0; j < n_; ++j) vector_[j] = std::abs(start_factor_(j, j)) * kDiagonalBump<double>;
  factor_ldl(n_, start_factor_.entries.data(), vector_.data());
  forth(true, nullptr);
  explained_ = 0;
  for (std::size_t s = 0; s < segments_.size(); ++s) {
    const Factors& part = *parts_[s / kWidth];
    const int lane = int(s % kWidth);
    explained_ += part.explained[lane] - dot(part.c, lane, segments_[s].start_per_level);
    if (s + 1 < segments_.size()) explained_ -= dot(part.q_level, lane, segments_[s].slope_per_level);
  }
  return true;
}

double Seams::solve(const Lanes* corner, double level_slope, Purpose purpose) {
  const bool gaps = purpose == kStep;
  const std::size_t count = segments_.size();
  std::vector<double> later;
  for (std::size_t s = count; s-- > 0;) {
    Segment& own = segments_[s];
    read(parts_[s / kWidth]->p, int(s % kWidth), n_, own.p);
    if (s + 1 == count) continue;
    read(parts_[s / kWidth]->q, int(s % kWidth), n_, own.q);
    later = segments_[s + 1].p;
    if (gaps) add_product(segments_[s + 1].P.data(), n_, n_, &misses_(Index(s), 0), later.data());
    for (int i = 0; !gaps && i < n_; ++i) later[i] -= parts_[s / kWidth]->costate[i][int(s % kWidth)];
    back(s, own.q.data(), later.data(), own.offset, own.p.data());
  }
  if (gaps) add_product(start_cost_.data(), n_, n_, first_.data(), segments_[0].p.data(), start_weight_);
  forth(false, gaps ? misses_.data() : nullptr);
  double crossed = 0;
  for (std::size_t s = 0; s < count; ++s) {
    const Factors& part = *parts_[s / kWidth];
    const int lane = int(s % kWidth);
    crossed += part.crossed[lane] - dot(part.c, lane, segments_[s].start);
    if (s + 1 < count) crossed -= dot(part.q_level, lane, segments_[s].slope);
  }
  const double g = corner ? level_step((*corner)[0], explained_, crossed, level_slope) : 0;
  for (std::size_t s = 0; s < count; ++s) {
    const Segment& own = segments_[s];
    Factors& part = *parts_[s / kWidth];
    for (int i = 0; i < n_; ++i) {
      part.start[i].set(int(s % kWidth), own.start[i] + g * own.start_per_level[i]);
      if (s + 1 < count) part.slope[i].set(int(s % kWidth), own.slope[i] + g * own.slope_per_level[i]);
    }
  }
  return g;
}

void Seams::remember() {
  for (Segment& own : segments_) own.kept = own.P;
}

void Seams::recall() {
  for (Segment& own : segments_) own.P = own.kept;
  weight_ = 1;
}

void Seams::pass_on(double weight) {
  const double before = std::exchange(weight_, weight);
  for (std::size_t s = 0; before > 0 && s + 1 < segments_.size(); ++s)
    for (int i = 0; i < n_ * n_; ++i)
      parts_[s / kWidth]->last[i].set(int(s % kWidth), weight / before * segments_[s + 1].P.entries[i]);
}

void Seams::start_apart() {
  for (std::size_t s = 0; s + 1 < segments_.size(); ++s)
    for (int i = 0; i < n_; ++i) misses_(Index(s), i) = parts_[s / kWidth]->end[i][int(s % kWidth)];
}

void Seams::move(double length) {
  for (int i = 0; i < n_; ++i) {
    first_[i] += length * parts_[0]->start[i][0];
    for (std::size_t s = 0, next = 1; next < segments_.size(); ++s, ++next)
      misses_(Index(s), i) +=
          length * (parts_[s / kWidth]->end[i][int(s % kWidth)] - parts_[next / kWidth]->start[i][int(next % kWidth)]);
  }
  const Table& bound = parts_[0]->plant->start_bound;
  vector_.assign(bound.rows, 0.0);
  add_product(bound.data(), bound.rows, n_, first_.data(), vector_.data());
  outside_ = std::inner_product(vector_.begin(), vector_.end(), vector_.begin(), 0.0);
  farthest_ = std::max(farthest_, outside_);
}

bool Seams::starts_within_bound() const { return outside_ <= 1 && farthest_ <= kFarOutside * kFarOutside; }

}  // namespace unfalsify::lanes
