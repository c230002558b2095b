#include "trajectory/toeplitz.hpp"

#include <algorithm>

namespace unfalsify::trajectory {
namespace {

// One row of O: the row of C at sample k, carried back to each earlier sample.
void fill_row(const System& system, Index k, Index output, double* row) {
  const auto& [nx, nw, ny, A, E, C, G] = system;
  std::vector<double> weight(C.at(k) + output * nx, C.at(k) + (output + 1) * nx), earlier(nx);
  if (G.data) std::copy_n(G.at(k) + output * nw, nw, row + nx + k * nw);
  for (Index step = k - 1; step >= 0; --step) {
    add_transposed(E.at(step), nx, nw, weight.data(), row + nx + step * nw);
    std::fill(earlier.begin(), earlier.end(), 0.0);
    add_transposed(A.at(step), nx, nx, weight.data(), earlier.data());
    weight.swap(earlier);
  }
  std::copy(weight.begin(), weight.end(), row);
}

// The same for a time-invariant model, from the row of the same output one sample earlier.
void shift_row(const System& system, Index k, const double* above, double* row) {
  const Index nx = system.nx, nw = system.nw;
  add_transposed(system.A.data, nx, nx, above, row);
  add_transposed(system.E.data, nx, nw, above, row + nx);
  std::copy_n(above + nx, (system.G.data ? k : k - 1) * nw, row + nx + nw);
}

}  // namespace

Index fill_dense(const System& system, Index samples, double* matrix, Watch& watch) {
  const Index width = system.nx + system.nw * system.steps(samples);
  Pace pace(watch, system.varies() ? width * system.nx * system.nx : width);
  for (Index k = 0; k < samples; ++k) {
    for (Index output = 0; output < system.ny; ++output) {
      if (pace.expired()) return kFinite;
      double* row = matrix + (k * system.ny + output) * width;
      std::fill_n(row, width, 0.0);
      const bool afresh = k == 0 || system.varies();
      afresh ? fill_row(system, k, output, row) : shift_row(system, k, row - system.ny * width, row);
      if (!all_finite(row, afresh ? width : system.nx + system.nw)) return k;
    }
  }
  return kFinite;
}

Index transposed_product(const System& system, Index samples, Index count, const double* y, double* x0, double* w,
                         Watch& watch) {
  const auto& [nx, nw, ny, A, E, C, G] = system;
  const Index steps = system.steps(samples);
  std::vector<double> costate(nx), earlier(nx);
  Pace pace(watch, (nx + ny) * (nx + nw));
  for (Index sequence = 0; sequence < count; ++sequence) {
    for (Index k = samples - 1; k >= 0; --k) {
      if (pace.expired()) return kFinite;
      const double* weight = y + (sequence * samples + k) * ny;
      std::fill(earlier.begin(), earlier.end(), 0.0);
      add_transposed(C.at(k), ny, nx, weight, earlier.data());
      if (k + 1 < samples) add_transposed(A.at(k), nx, nx, costate.data(), earlier.data());
      if (k < steps) {
        double* entry = w + (sequence * steps + k) * nw;
        std::fill_n(entry, nw, 0.0);
        if (k + 1 < samples) add_transposed(E.at(k), nx, nw, costate.data(), entry);
        if (G.data) add_transposed(G.at(k), ny, nw, weight, entry);
        if (!all_finite(entry, nw)) return k;
      }
      costate.swap(earlier);
      if (!all_finite(costate.data(), nx)) return k;
    }
    std::copy(costate.begin(), costate.end(), x0 + sequence * nx);
  }
  return kFinite;
}

}  // namespace unfalsify::trajectory
