#include <deque>

#include "bindings/bound_program.hpp"
#include "level/least_level.hpp"

namespace unfalsify::bindings {
namespace {

using window::Status;

py::handle solved_record, level_record;

py::object solve_program(const py::handle& program, const py::tuple& arrays, double tol, double floor, double seconds) {
  const BoundProgram bound(program, false);
  const window::Problem& problem = bound.problem;
  const window::Trajectory trajectory = bind_trajectory(problem, arrays);
  double* g = writable(arrays[3], problem.shared(), 1);
  Status status = Status::kFailed;
  double lower = -kInfinity, upper = kInfinity;
  long iterations = 0;
  window::Multipliers multipliers;
  int wide_solves = 0;
  run_released(seconds, py::none(), [&](Watch& watch) {
    const window::Scaling scaling(problem);
    window::WindowSolver solver(problem, scaling, watch);
    double scale = scaling.first_scale();
    if (problem.samples > solver.longest_window()) return;
    if (!solver.calibrate({0, problem.samples}, scale)) return void(status = Status::kStopped);
    const window::Outcome& outcome = solver.solve({tol, floor}, true);
    if (outcome.status == Status::kStopped && outcome.upper == kInfinity && std::isinf(outcome.lower))
      return void(status = Status::kStopped);
    solver.transcription().write_trajectory(outcome.point.data(), trajectory, 0);
    for (int j = 0; j < problem.shared(); ++j) g[j] = solver.transcription().shared(outcome.point.data(), j);
    solver.read_multipliers(multipliers);
    status = outcome.status, lower = outcome.lower, upper = outcome.upper;
    iterations = solver.iterations, wide_solves = solver.wide_solves;
  });
  return record(solved_record, name_of(status), lower, upper, to_python(multipliers, problem),
                effort_of(iterations, wide_solves));
}

// One search, bound while the GIL is held. `earlier` holds the arrays of a record that has grown, and what was known
// of its first samples.
class LevelCall {
 public:
  LevelCall(const py::handle& program, level::Options options, const py::handle& earlier)
      : bound_(program, true), options_(options) {
    const window::Problem& problem = bound_.problem;
    const auto rows = [&](Index columns) { return py::array_t<double>({problem.samples, columns}); };
    if (earlier.is_none()) {
      arrays_ = py::make_tuple(rows(problem.states()), rows(problem.disturbances()), rows(problem.noises()));
      needs_ = rows(1);
    } else {
      arrays_ = UNFALSIFY_FIELD(earlier, "arrays"), needs_ = UNFALSIFY_FIELD(earlier, "needs");
      options_.done = UNFALSIFY_FIELD(earlier, "done").cast<Index>();
      options_.lower = UNFALSIFY_FIELD(earlier, "lower").cast<double>();
      options_.scale = UNFALSIFY_FIELD(earlier, "scale").cast<double>();
    }
    require(options_.threads > 0 && options_.done >= 0 && options_.done < problem.samples, "threads or done");
    trajectory_ = bind_trajectory(problem, arrays_);
    std::fill_n(trajectory_.w + (problem.samples - 1) * problem.disturbances(), problem.disturbances(), 0.0);
    levels_ = writable(needs_, problem.samples, 1);
  }

  void run(Watch& watch) { found_ = level::least_level(bound_.problem, trajectory_, levels_, options_, watch); }

  py::object result() const {
    return record(level_record, name_of(found_.status), found_.lower, found_.upper, found_.floor, found_.scale,
                  to_python(found_.proof, bound_.problem), found_.first_changed, found_.iterations,
                  fallback_of(found_.wide_solves), arrays_);
  }

 private:
  BoundProgram bound_;
  level::Options options_;
  py::object arrays_, needs_;
  window::Trajectory trajectory_;
  double* levels_;
  level::LevelResult found_;
};

py::object least_level(const py::handle& program, double tol, double enough, int threads, double seconds,
                       const py::object& progress, bool windowed, const py::object& earlier) {
  LevelCall call(program, {tol, enough, threads, windowed}, earlier);
  run_released(seconds, progress, [&](Watch& watch) { call.run(watch); });
  return call.result();
}

// Several in one release of the GIL, each with a clock of its own.
py::list least_level_of_each(const py::list& programs, double tol, double seconds) {
  std::deque<LevelCall> calls;
  for (const py::handle program : programs) calls.emplace_back(program, level::Options{tol}, py::none());
  run_released(kInfinity, py::none(), [&](Watch& outer) {
    for (LevelCall& call : calls) {
      Watch watch(seconds, [&] { return outer.expired(); });
      if (!outer.expired()) call.run(watch);
    }
  });
  py::list results;
  for (const LevelCall& call : calls) results.append(call.result());
  return results;
}

}  // namespace

void bind_solvers(py::module_& module) {
  using py::arg;
  solved_record = record_class("Solved", "status lower upper proof effort");
  level_record = record_class("Level", "status lower upper floor scale proof first_changed iterations fallback arrays");
  module.def("solve_program", &solve_program);
  module.def("least_level", &least_level, arg("program"), arg("tol"), arg("enough"), arg("threads"), arg("seconds"),
             arg("progress"), arg("windowed"), arg("earlier") = py::none());
  module.def("least_level_of_each", &least_level_of_each);
  module.def("deciding_rows", [](const Doubles& duals) {
    require(duals.ndim() == 2, "duals");
    return deciding_rows(duals.data(), duals.size(), duals.shape(1), 0);
  });
}

}  // namespace unfalsify::bindings
