#include "trajectory/simulation.hpp"

#include <algorithm>

#include "common/pack.hpp"

namespace unfalsify::trajectory {
namespace {

void copy_or_zero(const double* from, Index count, double* to) {
  for (Index i = 0; i < count; ++i) to[i] = from ? from[i] : 0.0;
}

// A constant square matrix, by blocks of rows whose sums stay in registers. Each sum keeps the order of its terms.
class RowBlocks {
 public:
  static constexpr Index kPacks = 3, kRows = kPacks * kLanes;

  RowBlocks(const double* matrix, Index n) : n_(n), packs_((n + kRows - 1) / kRows * kPacks * n, Packed(0.0)) {
    for (Index i = 0; i < n; ++i)
      for (Index j = 0; j < n; ++j) set_entry(&packs_[kPacks * (i / kRows * n + j)], int(i % kRows), matrix[i * n + j]);
  }

  void add_product(const double* x, double* out) const {
    const Packed* at = packs_.data();
    for (Index first = 0; first < n_; first += kRows) {
      Packed sums[kPacks] = {0.0, 0.0, 0.0};
      for (Index j = 0; j < n_; ++j)
        for (Packed& sum : sums) sum += *at++ * x[j];
      for (Index i = first; i < std::min(first + kRows, n_); ++i) out[i] += entry(sums, int(i - first));
    }
  }

 private:
  const Index n_;
  std::vector<Packed> packs_;
};

}  // namespace

Index simulate(const System& system, Index samples, Index count, const double* x0, const double* w, Part drive,
               double* x, double* y, Watch& watch) {
  const auto& [nx, nw, ny, A, E, C, G] = system;
  std::vector<double> state(nx), next(nx);
  Pace pace(watch, (nx + ny) * (nx + nw));
  const bool in_blocks = nx > kLanes && A.at(0) == A.at(1);
  const RowBlocks blocks(A.data, in_blocks ? nx : 0);
  for (Index sequence = 0; sequence < count; ++sequence) {
    std::copy_n(x0 + sequence * nx, nx, state.begin());
    for (Index k = 0; k < samples; ++k) {
      if (pace.expired()) return kFinite;
      const Index row = sequence * samples + k;
      const double* disturbance = w ? w + (sequence * system.steps(samples) + k) * nw : nullptr;
      if (!all_finite(state.data(), nx)) return k;
      if (x) std::copy(state.begin(), state.end(), x + row * nx);
      if (y) {
        std::fill_n(y + row * ny, ny, 0.0);
        add_product(C.at(k), ny, nx, state.data(), y + row * ny);
        if (G.data && w) add_product(G.at(k), ny, nw, disturbance, y + row * ny);
        if (!all_finite(y + row * ny, ny)) return k;
      }
      if (k + 1 == samples) break;
      copy_or_zero(drive.at(k), nx, next.data());
      in_blocks ? blocks.add_product(state.data(), next.data())
                : add_product(A.at(k), nx, nx, state.data(), next.data());
      if (w) add_product(E.at(k), nx, nw, disturbance, next.data());
      state.swap(next);
    }
  }
  return kFinite;
}

Index invert(const Inverse& inverse, Index samples, Index count, const double* y, Part drive, const double* v,
             double* x, double* w, Watch& watch) {
  const auto& [nx, nv, A, C_inverse, E_inverse, F] = inverse;
  std::vector<double> rest(nx);
  Pace pace(watch, nx * (3 * nx + nv));
  for (Index sequence = 0; sequence < count; ++sequence) {
    for (Index k = 0; k < samples; ++k) {
      if (pace.expired()) return kFinite;
      double* state = x + (sequence * samples + k) * nx;
      copy_or_zero(y ? y + k * nx : nullptr, nx, rest.data());
      if (v) add_product(F.at(k), nx, nv, v + (sequence * samples + k) * nv, rest.data(), -1);
      std::fill_n(state, nx, 0.0);
      add_product(C_inverse.at(k), nx, nx, rest.data(), state);
      if (!all_finite(state, nx)) return k;
      if (k == 0) continue;
      double* disturbance = w + (sequence * (samples - 1) + k - 1) * nx;
      for (Index i = 0; i < nx; ++i) rest[i] = state[i] - (drive.data ? drive.at(k - 1)[i] : 0.0);
      add_product(A.at(k - 1), nx, nx, state - nx, rest.data(), -1);
      std::fill_n(disturbance, nx, 0.0);
      add_product(E_inverse.at(k - 1), nx, nx, rest.data(), disturbance);
      if (!all_finite(disturbance, nx)) return k;
    }
  }
  return kFinite;
}

}  // namespace unfalsify::trajectory
