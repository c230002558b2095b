// The structure, trajectory and Toeplitz kernels. Shapes are checked here, so that no call can read out of bounds.
#include <string>

#include "bindings/bindings.hpp"
#include "structure/inferability.hpp"
#include "trajectory/simulation.hpp"
#include "trajectory/toeplitz.hpp"

namespace unfalsify::bindings {
namespace {

using structure::Part;
using structure::System;
using Optional = std::optional<Doubles>;
using Shape = std::vector<Index>;

Index extent(const Doubles& array, Index from_end, const char* name) {
  require(array.ndim() >= from_end, name);
  return array.shape(array.ndim() - from_end);
}

// An array of this shape, or a stack of at least `count` of them.
Part part(const Optional& array, const Shape& shape, Index count, const char* name) {
  if (!array) return {};
  const Index extra = array->ndim() - static_cast<Index>(shape.size());
  require(extra == 0 || (extra == 1 && array->shape(0) >= count), name);
  require(std::equal(shape.begin(), shape.end(), array->shape() + extra), name);
  return {array->data(), extra && array->size() ? array->size() / array->shape(0) : 0};
}

const double* exactly(const Optional& array, const Shape& shape, const char* name) {
  require(!array || array->ndim() == static_cast<Index>(shape.size()), name);
  return part(array, shape, 0, name).data;
}

// The arrays (A, E, C, G or None), which it keeps alive.
using Matrices = std::tuple<Doubles, Doubles, Doubles, Optional>;

System system_of(const Matrices& matrices, Index samples) {
  const auto& [A, E, C, G] = matrices;
  const Index nx = extent(A, 1, "A"), nw = extent(E, 1, "E"), ny = extent(C, 2, "C");
  require(samples >= 2, "the record");
  return {nx,
          nw,
          ny,
          part(A, {nx, nx}, samples - 1, "A"),
          part(E, {nx, nw}, samples - 1, "E"),
          part(C, {ny, nx}, samples, "C"),
          part(G, {ny, nw}, samples, "G")};
}

template <class Job>
auto released(Job&& job) {
  decltype(job(std::declval<Watch&>())) result;
  run_released(kInfinity, py::none(), [&](Watch& watch) { result = job(watch); });
  return result;
}

Flags bounded_steps(const Matrices& matrices, Index samples, const std::optional<Flags>& missing, int prior, int span,
                    Index margin) {
  const System system = system_of(matrices, samples);
  require(!missing || missing->size() == samples * system.ny, "missing");
  if (prior < 0 || prior > 2 || span < 0 || span > 2 || margin < 1 || margin > std::numeric_limits<int>::max()) {
    throw py::value_error("prior, span or margin is out of range");
  }
  const auto* flags = missing ? reinterpret_cast<const unsigned char*>(missing->data()) : nullptr;
  const structure::Record record{samples, flags, static_cast<structure::Prior>(prior)};
  Flags bounded(system.steps(samples));
  bool* out = bounded.mutable_data();
  run_released(kInfinity, py::none(), [&](Watch& watch) {
    structure::bounded_steps(system, record, static_cast<structure::Span>(span), margin, out, watch);
  });
  return bounded;
}

bool nonsingular(const Doubles& matrix) {
  const Index n = extent(matrix, 1, "matrix");
  return structure::nonsingular(exactly(matrix, {n, n}, "matrix"), n);
}

py::tuple zero_dynamics(const Matrices& matrices) {
  const System system = system_of(matrices, 2);
  const auto zeros = released([&](Watch& watch) { return structure::zero_dynamics(system, watch); });
  const auto array = [](const RowMajor& matrix) { return Doubles({matrix.rows(), matrix.cols()}, matrix.data()); };
  return py::make_tuple(array(zeros.before), array(zeros.after));
}

py::tuple simulate_many(const Matrices& matrices, Index samples, const Doubles& x0, const Optional& w,
                        const Optional& drive) {
  const System system = system_of(matrices, samples);
  const Index count = extent(x0, 2, "x0");
  const double* start = exactly(x0, {count, system.nx}, "x0");
  const double* disturbances = exactly(w, {count, system.steps(samples), system.nw}, "w");
  const Part known = part(drive, {system.nx}, samples - 1, "drive");
  Doubles x({count, samples, system.nx}), y({count, samples, system.ny});
  double *states = x.mutable_data(), *outputs = y.mutable_data();
  const Index overflow = released([&](Watch& watch) {
    return trajectory::simulate(system, samples, count, start, disturbances, known, states, outputs, watch);
  });
  return py::make_tuple(overflow, x, y);
}

py::tuple invert(const Doubles& A, const Doubles& C_inverse, const Doubles& E_inverse, const Doubles& F, Index samples,
                 const Optional& y, const Optional& drive, const Optional& v) {
  const Index nx = extent(A, 1, "A"), nv = extent(F, 1, "F"), count = v ? extent(*v, 3, "v") : 1;
  require(samples >= 2, "the record");
  const trajectory::Inverse inverse{nx,
                                    nv,
                                    part(A, {nx, nx}, samples - 1, "A"),
                                    part(C_inverse, {nx, nx}, samples, "C_inverse"),
                                    part(E_inverse, {nx, nx}, samples - 1, "E_inverse"),
                                    part(F, {nx, nv}, samples, "F")};
  const double *outputs = exactly(y, {samples, nx}, "y"), *noise = exactly(v, {count, samples, nv}, "v");
  const Part known = part(drive, {nx}, samples - 1, "drive");
  Doubles x({count, samples, nx}), w({count, samples - 1, nx});
  double *states = x.mutable_data(), *disturbances = w.mutable_data();
  const Index overflow = released([&](Watch& watch) {
    return trajectory::invert(inverse, samples, count, outputs, known, noise, states, disturbances, watch);
  });
  return py::make_tuple(overflow, x, w);
}

py::tuple toeplitz_dense(const Matrices& matrices, Index samples) {
  const System system = system_of(matrices, samples);
  require(samples <= std::numeric_limits<int>::max(), "the record");
  Doubles matrix({system.ny * samples, system.nx + system.nw * system.steps(samples)});
  double* out = matrix.mutable_data();
  const Index overflow = released([&](Watch& watch) { return trajectory::fill_dense(system, samples, out, watch); });
  return py::make_tuple(overflow, matrix);
}

py::tuple toeplitz_transposed(const Matrices& matrices, const Doubles& y) {
  const Index count = extent(y, 3, "y"), samples = extent(y, 2, "y");
  const System system = system_of(matrices, samples);
  const double* weights = exactly(y, {count, samples, system.ny}, "y");
  Doubles x0({count, system.nx}), w({count, system.steps(samples), system.nw});
  double *start = x0.mutable_data(), *disturbances = w.mutable_data();
  const Index overflow = released([&](Watch& watch) {
    return trajectory::transposed_product(system, samples, count, weights, start, disturbances, watch);
  });
  return py::make_tuple(overflow, x0, w);
}

}  // namespace

void bind_structure(py::module_& module) {
  module.def("bounded_steps", &bounded_steps);
  module.def("nonsingular", &nonsingular);
  module.def("zero_dynamics", &zero_dynamics);
  module.def("simulate", &simulate_many);
  module.def("invert", &invert);
  module.def("toeplitz_dense", &toeplitz_dense);
  module.def("toeplitz_transposed", &toeplitz_transposed);
}

}  // namespace unfalsify::bindings
