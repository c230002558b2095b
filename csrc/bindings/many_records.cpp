#include "level/many_records.hpp"

#include "bindings/bound_program.hpp"
#include "common/parallel.hpp"

namespace unfalsify::bindings {
namespace {

using level::kAtOnce;

py::handle short_level_record;

level::Standard standard_of(const py::handle& given) {
  return {UNFALSIFY_FIELD(given, "tol").cast<double>(),     UNFALSIFY_FIELD(given, "seconds").cast<double>(),
          UNFALSIFY_FIELD(given, "set_tol").cast<double>(), UNFALSIFY_FIELD(given, "proof_tol").cast<double>(),
          UNFALSIFY_FIELD(given, "horizon").cast<Index>(),  UNFALSIFY_FIELD(given, "least_strength").cast<double>()};
}

void require_free_starts(const window::Problem& problem, Index samples) {
  require(samples > 1 && samples <= problem.samples, "samples");
  for (const window::Constraint& set : problem.constraints)
    require(
        set.subject != window::Subject::kG && set.samples != window::Samples::kRecordStarts && !set.offset.varying(),
        "sets");
}

// Room for the trajectories of some records, and where each lies.
class Trajectories {
 public:
  Trajectories(const window::Problem& problem, Index samples, Index count)
      : w_(samples * problem.states()),
        v_(w_ + samples * problem.disturbances()),
        size_(v_ + samples * problem.noises()) {
    memory_.resize(size_ * count);
  }

  window::Trajectory operator[](Index record) {
    double* x = memory_.data() + record * size_;
    return {x, x + w_, x + v_};
  }

 private:
  const Index w_, v_, size_;
  Buffer<double> memory_;
};

// pybind11's own constructor allocates a shape and strides, which a batch notices.
py::object copied(const double* values, Index rows, Index columns) {
  const auto& api = py::detail::npy_api::get();
  Py_intptr_t shape[] = {rows, columns};
  auto array = py::reinterpret_steal<py::object>(api.PyArray_NewFromDescr_(
      api.PyArray_Type_, api.PyArray_DescrFromType_(api.NPY_DOUBLE_), 2, shape, nullptr, nullptr, 0, nullptr));
  if (!array) throw py::error_already_set();
  std::copy_n(values, rows * columns, reinterpret_cast<double*>(py::detail::array_proxy(array.ptr())->data));
  return array;
}

py::object short_level(const level::Record& solved, const window::Problem& problem) {
  const level::LevelResult& found = solved.found;
  const window::Multipliers& proof = found.proof;
  const Index samples = problem.samples;
  py::object costates = py::none(), outputs = py::none(), deciding = py::none();
  if (proof.length > 0) {
    const auto count = Index(proof.duals[0].size());
    costates = copied(proof.costates.data(), proof.length - 1, problem.states());
    outputs = copied(proof.outputs.data(), proof.length, problem.outputs());
    deciding = deciding_rows(proof.duals[0].data(), count, count / proof.length, proof.first);
  }
  return record(short_level_record, found.lower, found.upper, found.iterations, fallback_of(found.wide_solves),
                copied(solved.trajectory.x, samples, problem.states()),
                copied(solved.trajectory.w, samples - !problem.G, problem.disturbances()),
                copied(solved.trajectory.v, samples, problem.noises()), proof.first, costates, outputs, deciding,
                name_of(found.method));
}

py::list least_level_of_each(const py::handle& program, const py::list& data, const py::handle& given, bool alone) {
  BoundProgram bound(program, true);
  const window::Problem& problem = bound.problem;
  require_free_starts(problem, problem.samples);
  const level::Standard standard = standard_of(given);
  const auto count = Index(data.size());
  std::vector<level::Record> records(count);
  Trajectories trajectories(problem, problem.samples, count);
  for (Index i = 0; i < count; ++i) {
    const py::object one = data[i];
    records[i].u = bound.signal(UNFALSIFY_FIELD(one, "u"), "u"),
    records[i].y = bound.signal(UNFALSIFY_FIELD(one, "y"), "y");
    require(records[i].u.columns == problem.u.columns && records[i].y.columns == problem.y.columns, "data");
    records[i].trajectory = trajectories[i];
  }
  run_released(kInfinity, py::none(), [&](Watch& watch) {
    level::RecordSolver solver(problem, problem.samples, standard, watch);
    for (Index i = 0; i < count; i += alone ? 1 : kAtOnce)
      alone ? solver.solve_alone(records[i]) : solver.solve(&records[i], int(std::min<Index>(kAtOnce, count - i)));
  });
  py::list results;
  for (const level::Record& one : records)
    results.append(one.confirmed && one.found.upper < kInfinity ? short_level(one, problem) : py::none());
  return results;
}

py::tuple least_level_of_windows(const py::handle& program, Index samples, const py::handle& given, int threads,
                                 double seconds) {
  const BoundProgram bound(program, true);
  const window::Problem& problem = bound.problem;
  require_free_starts(problem, samples);
  const level::Standard standard = standard_of(given);
  const Index count = problem.samples / samples, groups = (count + kAtOnce - 1) / kAtOnce;
  py::array_t<double> lower(count), upper(count);
  py::array_t<bool> closed(count);
  double *lowers = lower.mutable_data(), *uppers = upper.mutable_data();
  bool* flags = closed.mutable_data();
  run_released(seconds, py::none(), [&](Watch& watch) {
    struct Desk {
      level::RecordSolver solver;
      Trajectories trajectories;
      level::Record records[kAtOnce];
    };
    std::vector<std::unique_ptr<Desk>> desks(std::clamp<Index>(threads, 1, groups));
    parallel_for(groups, int(desks.size()), [&](Index group, int thread) {
      if (!desks[thread])
        desks[thread].reset(new Desk{{problem, samples, standard, watch}, {problem, samples, kAtOnce}, {}});
      Desk& desk = *desks[thread];
      const int size = int(std::min<Index>(kAtOnce, count - group * kAtOnce));
      for (int i = 0; i < size; ++i) {
        level::Record& one = desk.records[i];
        one.first = (group * kAtOnce + i) * samples, one.trajectory = desk.trajectories[i];
        one.u = problem.u.from(one.first), one.y = problem.y.from(one.first);
      }
      desk.solver.solve(desk.records, size);
      for (int i = 0; i < size; ++i) {
        const level::Record& one = desk.records[i];
        const Index at = group * kAtOnce + i;
        lowers[at] = one.confirmed ? one.found.lower : 0;
        uppers[at] = one.confirmed ? one.found.upper : kInfinity, flags[at] = one.confirmed;
      }
    });
  });
  return py::make_tuple(lower, upper, closed);
}

}  // namespace

void bind_many_records(py::module_& module) {
  short_level_record =
      record_class("ShortLevel", "lower upper iterations fallback x w v start costates outputs deciding method");
  module.def("least_level_of_each", &least_level_of_each);
  module.def("least_level_of_windows", &least_level_of_windows);
}

}  // namespace unfalsify::bindings
