#include "bindings/program.hpp"

#include <numeric>
#include <string>

namespace unfalsify::bindings {
namespace {

using window::Subject;

// The Python side passes named tuples, whose fields are read by position.
py::handle field(const py::handle& tuple, py::ssize_t i) {
  require(PyTuple_Check(tuple.ptr()) && i < PyTuple_GET_SIZE(tuple.ptr()), "layout");
  return PyTuple_GET_ITEM(tuple.ptr(), i);
}

}  // namespace

BoundProgram::BoundProgram(const py::handle& program, bool level) {
  held_.reserve(32);
  const py::handle plant = field(program, 0);
  problem.y = signal(field(program, 2), "y");
  problem.u = signal(field(program, 1), "u");
  const window::Matrix cost = column(field(program, 4), "cost", kAny);
  problem.cost.assign(cost.data, cost.data + cost.rows);
  const int p = problem.y.columns, nu = problem.u.columns, ng = problem.shared();
  problem.C = matrix(field(plant, 2), "C", p, kAny);
  const int n = problem.C.columns;
  problem.A = matrix(field(plant, 0), "A", n, n);
  problem.B = matrix(field(plant, 1), "B", n, nu);
  problem.D = matrix(field(plant, 3), "D", p, nu);
  problem.E = matrix(field(plant, 4), "E", n, kAny);
  const int nw = problem.disturbances();
  problem.F = matrix(field(plant, 5), "F", p, kAny);
  problem.G = matrix(field(plant, 6), "G", p, nw);
  problem.offset_x = column(field(plant, 7), "offset_x", n);
  problem.offset_y = column(field(plant, 8), "offset_y", p);
  problem.Tx = matrix(field(plant, 9), "Tx", n, ng);
  problem.Ty = matrix(field(plant, 10), "Ty", p, ng);
  require(problem.A && problem.C && problem.E && nw > 0, "plant");
  for (const py::handle rows : field(program, 3)) problem.constraints.push_back(constraint(rows));
  problem.starts.clear();
  for (const py::handle start : field(program, 5)) {
    const auto k = start.cast<window::Index>();
    require(k < problem.samples && (problem.starts.empty() ? k == 0 : k > problem.starts.back()), "starts");
    problem.starts.push_back(k);
  }
  problem.stage_cost = column(field(program, 6), "stage_cost", n + nw);
  problem.hessian = matrix(field(program, 7), "hessian", n + nw + ng, n + nw + ng);
  problem.level = level;
  require(!problem.starts.empty(), "starts");
  require(!level || (ng == 1 && !problem.constraints.empty() && problem.starts.size() == 1), "level");
}

window::Matrix BoundProgram::view(const py::handle& value, const char* name, int axes, int rows, int columns) {
  if (value.is_none()) return {};
  const Dense array = Dense::check_(value) ? py::reinterpret_borrow<Dense>(value) : value.cast<Dense>();
  const int leading = int(array.ndim()) - axes;
  require(leading == 0 || leading == 1, name);
  window::Matrix result{array.size() > 0 ? array.data() : nullptr, int(array.shape(leading)),
                        axes == 2 ? int(array.shape(leading + 1)) : 1,
                        leading && array.size() > 0 ? array.shape(0) : 1};
  require((rows == kAny || rows == result.rows) && (columns == kAny || columns == result.columns), name);
  require(result.data || result.rows == 0 || result.columns == 0, name);
  held_.push_back(array);
  return result;
}

window::Matrix BoundProgram::matrix(const py::handle& value, const char* name, int rows, int columns) {
  return view(value, name, 2, rows, columns);
}

window::Matrix BoundProgram::column(const py::handle& value, const char* name, int rows) {
  return view(value, name, 1, rows, 1);
}

window::Signal BoundProgram::signal(const py::handle& value, const char* name) {
  using Strided = py::array_t<double, 0>;
  require(Strided::check_(value), name);
  const auto array = py::reinterpret_borrow<Strided>(value);
  constexpr py::ssize_t size = sizeof(double);
  require(array.ndim() == 2 && array.shape(0) > 0 && (problem.samples == 0 || problem.samples == array.shape(0)), name);
  problem.samples = array.shape(0);
  held_.push_back(array);
  return {array.data(), int(array.shape(1)), array.strides(0) / size, array.strides(1) / size};
}

window::Constraint BoundProgram::constraint(const py::handle& value) {
  window::Constraint result;
  const std::size_t subject = std::string("wvxg").find(field(value, 0).cast<char>());
  require(subject != std::string::npos, "signal");
  result.subject = Subject(subject);
  const int sizes[] = {problem.disturbances(), problem.noises(), problem.states(), kAny};
  const py::handle rows = field(value, 1), where = field(value, 2);
  result.point = matrix(field(rows, 1), "point", kAny, sizes[subject]);
  result.offset = column(field(rows, 0), "offset", result.rows());
  result.lifted = matrix(field(rows, 2), "lifted", result.rows(), kAny);
  result.shared = matrix(field(rows, 3), "shared", result.rows(), kAny);
  result.zero = field(rows, 4).cast<int>();
  int taken = result.zero;
  for (const py::handle size : field(rows, 5)) {
    taken += result.second_order.emplace_back(size.cast<int>());
    require(result.second_order.back() > 0, "cones");
  }
  require(result.zero >= 0 && taken <= result.rows() && py::len(field(rows, 6)) == 0, "cones");
  require(result.offset || result.rows() == 0, "offset");
  require(!result.point.varying() && !result.lifted.varying() && !result.shared.varying(), "rows");
  require(std::max(result.shared.columns, result.subject == Subject::kG ? result.point.columns : 0) <= problem.shared(),
          "shared");
  if (py::isinstance<py::str>(where)) {
    result.samples =
        where.cast<std::string>() == "start" ? window::Samples::kRecordStarts : window::Samples::kFreeStarts;
  } else if (!where.is_none()) {
    const auto mask = where.cast<Flags>();
    require(mask.ndim() == 1 && mask.size() == problem.samples, "where");
    result.where = mask.data();
    held_.push_back(mask);
  }
  result.sized = field(value, 3).cast<bool>();
  return result;
}

double* writable(const py::handle& array, py::ssize_t rows, py::ssize_t columns) {
  require(Dense::check_(array), "output array");
  auto dense = py::reinterpret_borrow<Dense>(array);
  require(dense.ndim() > 0 && dense.shape(0) >= rows && dense.size() == dense.shape(0) * columns, "output array");
  return dense.mutable_data();
}

window::Trajectory bind_trajectory(const window::Problem& problem, const py::tuple& arrays) {
  return {writable(arrays[0], problem.samples, problem.states()),
          writable(arrays[1], problem.samples, problem.disturbances()),
          writable(arrays[2], problem.samples, problem.noises())};
}

py::array_t<double> to_array(const std::vector<double>& values, py::ssize_t columns) {
  py::array_t<double> array({columns > 0 ? py::ssize_t(values.size()) / columns : 0, columns});
  std::copy(values.begin(), values.end(), array.mutable_data());
  return array;
}

const char* name_of(window::Status status) {
  constexpr const char* kNames[] = {"solved", "infeasible", "stopped", "failed"};
  return kNames[int(status)];
}

py::object to_python(const window::Multipliers& multipliers, const window::Problem& problem) {
  if (multipliers.length == 0) return py::none();
  py::tuple duals(multipliers.duals.size());
  for (std::size_t c = 0; c < multipliers.duals.size(); ++c)
    duals[c] = to_array(multipliers.duals[c], problem.constraints[c].rows());
  return py::make_tuple(multipliers.first, to_array(multipliers.costates, problem.states()),
                        to_array(multipliers.outputs, problem.outputs()), duals);
}

}  // namespace unfalsify::bindings
