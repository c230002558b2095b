// The C interface: checks each call, and hands it to the trajectory or the worst-case kernel. No Python is involved.
#include "bindings/capi.hpp"

#include <Eigen/LU>
#include <new>
#include <stdexcept>

#include "structure/inferability.hpp"
#include "trajectory/simulation.hpp"
#include "worst_case/filter_separator.hpp"

namespace unfalsify::bindings {
namespace {

using Values = std::vector<double>;

constexpr int kMostDimensions = 512;
constexpr Index kMostRows = 2'000'000'000;  // samples of all sequences together
constexpr double kToleranceShare = 0.3;     // of the gap, so that rounding cannot push the bracket past it

void demand(bool condition, unfalsify_status otherwise = UNFALSIFY_INVALID) {
  if (!condition) throw otherwise;
}

void demand_finite(const double* values, Index count) {
  demand(count == 0 || (values && trajectory::all_finite(values, count)));
}

template <class Job>
unfalsify_status guarded(Job&& job) noexcept {
  try {
    job();
    return UNFALSIFY_OK;
  } catch (unfalsify_status status) {
    return status;
  } catch (const std::bad_alloc&) {
    return UNFALSIFY_NO_MEMORY;
  } catch (const std::overflow_error&) {
    return UNFALSIFY_OVERFLOW;
  } catch (...) {
    return UNFALSIFY_FAILED;
  }
}

// A checked model and its inputs, with every absent part filled in.
struct Plant : unfalsify_model {
  Plant(const unfalsify_model* model, Index samples, const double* u, Index count) : samples(samples), u(u) {
    demand(model && model->A && samples >= 2 && count >= 1 && samples <= kMostRows / count);
    static_cast<unfalsify_model&>(*this) = *model;
    demand(std::min({nx, ny, nw}) >= 1 && std::min(nu, nv) >= 0 && std::max({nx, nu, ny, nw, nv}) <= kMostDimensions);
    demand((C || ny == nx) && (E || nw == nx) && (F || nv == ny || nv == 0));
    complete(A, nx, nx, 0);
    complete(B, nx, nu, 0);
    complete(C, ny, nx, 1);
    complete(D, ny, nu, 0);
    complete(E, nx, nw, 1);
    complete(F, ny, nv, 1);
    complete(offset_x, nx, 1, 0);
    complete(offset_y, ny, 1, 0);
    demand_finite(u, samples * nu);
  }

  void require_square() const {
    demand(ny == nx && nw == nx && structure::nonsingular(C, nx) && structure::nonsingular(E, nx),
           UNFALSIFY_NOT_SQUARE);
  }

  // Adds sign * (gain u[k] + offset) to each row k.
  void add_known(const double* gain, const double* offset, int width, double sign, double* rows) const {
    for (Index k = 0; k < samples; ++k, rows += width) {
      add_product(gain, width, nu, u + k * nu, rows, sign);
      for (int i = 0; i < width; ++i) rows[i] += sign * offset[i];
    }
  }

  Values drive() const {
    Values rows(samples * nx);
    add_known(B, offset_x, nx, 1, rows.data());
    return rows;
  }

  const Index samples;
  const double* const u;

 private:
  void complete(const double*& part, int rows, int columns, double diagonal) {
    if (part) return demand_finite(part, rows * columns);
    Values& values = defaults_.emplace_back(rows * columns);
    for (int i = 0; i < std::min(rows, columns); ++i) values[i * columns + i] = diagonal;
    part = values.data();
  }

  std::vector<Values> defaults_;
};

// Rows are equilibrated first, so that the choice of pivots does not depend on their units.
RowMajor inverse_of(const double* entries, int n) {
  const Eigen::Map<const RowMajor> matrix(entries, n, n);
  const Vector scale = matrix.cwiseAbs().rowwise().maxCoeff().cwiseInverse();
  Eigen::FullPivLU<Dense> factors(scale.asDiagonal() * matrix);
  factors.setThreshold(0);
  RowMajor inverse(n, n);
  for (int j = 0; j < n; ++j) inverse.col(j) = Vector(factors.solve(Vector::Unit(n, j) * scale[j]));
  return inverse;
}

unfalsify_status simulate(const unfalsify_model* model, Index samples, const double* u, Index count, const double* x0,
                          const double* w, double* x, double* y) {
  return guarded([&] {
    const Plant plant(model, samples, u, count);
    demand_finite(x0, count * plant.nx);
    if (w) demand_finite(w, count * (samples - 1) * plant.nw);
    const structure::System system{plant.nx, plant.nw, plant.ny, {plant.A}, {plant.E}, {plant.C}, {}};
    Watch watch;
    const Values drive = plant.drive();
    const Index broken = trajectory::simulate(system, samples, count, x0, w, {drive.data(), plant.nx}, x, y, watch);
    demand(broken == trajectory::kFinite, UNFALSIFY_OVERFLOW);
    if (!y) return;
    for (Index i = 0; i < count; ++i) plant.add_known(plant.D, plant.offset_y, plant.ny, 1, y + i * samples * plant.ny);
    demand(trajectory::all_finite(y, count * samples * plant.ny), UNFALSIFY_OVERFLOW);
  });
}

unfalsify_status trajectories(const unfalsify_model* model, Index samples, const double* u, const double* y,
                              Index count, const double* v, double* x, double* w) {
  return guarded([&] {
    const Plant plant(model, samples, u, count);
    const int n = plant.nx;
    plant.require_square();
    demand(x && w);
    demand_finite(y, samples * n);
    if (v) demand_finite(v, count * samples * plant.nv);
    Values measured(y, y + samples * n);
    plant.add_known(plant.D, plant.offset_y, n, -1, measured.data());
    const Values drive = plant.drive();
    const RowMajor C_inverse = inverse_of(plant.C, n), E_inverse = inverse_of(plant.E, n);
    const trajectory::Inverse inverse{n, plant.nv, {plant.A}, {C_inverse.data()}, {E_inverse.data()}, {plant.F}};
    Watch watch;
    const Index broken =
        trajectory::invert(inverse, samples, count, measured.data(), {drive.data(), n}, v, x, w, watch);
    demand(broken == trajectory::kFinite, UNFALSIFY_OVERFLOW);
  });
}

// A ball or a box as conic rows: an equality for each axis without width, then a cone for the ball or for each axis.
class NoiseRows {
 public:
  NoiseRows(unfalsify_shape shape, const double* sizes, int nv) : nv_(nv) {
    const bool ball = shape == UNFALSIFY_BALL;
    demand_finite(sizes, ball ? 1 : nv);
    const auto size = [&](int axis) { return sizes[ball ? 0 : axis]; };
    for (int axis = 0; axis < nv; ++axis) {
      demand(size(axis) >= 0);
      if (size(axis) > 0) continue;
      add_row(0, axis, 1);
      ++rows.zero;
    }
    for (int axis = 0; axis < nv; ++axis) {
      if (size(axis) == 0) continue;
      if (!ball || axis == 0) {
        add_row(1, axis, 0);
        rows.second_order.push_back(ball ? 1 + nv : 2);
      }
      add_row(0, axis, 1 / size(axis));
    }
    rows.subject = window::Subject::kV;
    rows.offset = {offset_.data(), int(offset_.size()), 1};
    rows.point = {point_.data(), int(offset_.size()), nv};
  }

  window::Constraint rows;

 private:
  void add_row(double offset, int axis, double weight) {
    offset_.push_back(offset);
    point_.resize(point_.size() + nv_);
    point_[point_.size() - nv_ + axis] = weight;
  }

  const int nv_;
  Values offset_, point_;
};

window::Problem problem_of(const Plant& plant, const double* y) {
  const int n = plant.nx;
  window::Problem problem;
  problem.A = {plant.A, n, n};
  problem.B = {plant.B, n, plant.nu};
  problem.C = {plant.C, n, n};
  problem.D = {plant.D, n, plant.nu};
  problem.E = {plant.E, n, n};
  problem.F = {plant.F, n, plant.nv};
  problem.offset_x = {plant.offset_x, n, 1};
  problem.offset_y = {plant.offset_y, n, 1};
  problem.u = {plant.u, plant.nu, plant.nu, 1};
  problem.y = {y, n, n, 1};
  problem.samples = plant.samples;
  return problem;
}

// A ball takes one question, and a cube one for each facet. The answer has the best extreme of them all.
worst_case::Separation worst_of(worst_case::Separator& separator, unfalsify_shape shape, int n, double tol,
                                Watch& watch) {
  const bool cube = shape == UNFALSIFY_BOX;
  const Dense identity = Dense::Identity(n, n);
  worst_case::Separation worst;
  for (int i = 0; i < (cube ? 2 * n : 1); ++i) {
    worst_case::Question question{identity, Vector::Zero(n), cube};
    if (cube) question.map = identity.row(i / 2) * (i % 2 ? -1 : 1);
    worst_case::Separation answer = separator.ask(question, tol, -kInfinity, 1, watch);
    demand(!answer.extremes.empty(), UNFALSIFY_FAILED);
    worst.upper = std::max(worst.upper, answer.upper);
    if (i == 0 || answer.extremes[0].score > worst.extremes[0].score) worst.extremes = std::move(answer.extremes);
  }
  return worst;
}

unfalsify_status square_worst_case(const unfalsify_model* model, Index samples, const double* u, const double* y,
                                   unfalsify_shape noise_shape, const double* noise, unfalsify_shape shape, double tol,
                                   double time_limit, int threads, unfalsify_bracket* bracket, double* x, double* w,
                                   double* v) {
  return guarded([&] {
    const Plant plant(model, samples, u, 1);
    const int n = plant.nx, nv = plant.nv;
    plant.require_square();
    demand(tol > 0 && tol < 1 && time_limit >= 0 && threads >= 1 && bracket && x && w && (v || nv == 0));
    for (const int one : {int(noise_shape), int(shape)}) demand(one == UNFALSIFY_BALL || one == UNFALSIFY_BOX);
    demand_finite(y, samples * n);
    window::Problem problem = problem_of(plant, y);
    std::optional<NoiseRows> set;
    if (nv > 0) problem.constraints.push_back(set.emplace(noise_shape, noise, nv).rows);

    Watch watch(time_limit);
    std::fill_n(v, samples * nv, 0.0);
    worst_case::FilterSeparator separator(problem, {x, w, v}, {0, samples - 1},
                                          {nullptr, nullptr, nullptr, nullptr, threads}, watch);
    const worst_case::Separation answer = worst_of(separator, shape, n, kToleranceShare * tol, watch);
    const worst_case::Extreme& extreme = answer.extremes[0];
    separator.realise(extreme.step, extreme.direction);
    *bracket = {extreme.score, answer.upper, extreme.step};
    demand(std::isfinite(answer.upper), UNFALSIFY_OVERFLOW);
    demand(answer.upper - extreme.score <= tol * answer.upper, UNFALSIFY_LIMIT);
  });
}

}  // namespace

const unfalsify_api kCApi = {UNFALSIFY_API_VERSION, simulate, trajectories, square_worst_case};

}  // namespace unfalsify::bindings
