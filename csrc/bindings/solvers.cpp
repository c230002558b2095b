#include "bindings/program.hpp"
#include "level/least_level.hpp"

namespace unfalsify::bindings {
namespace {

using window::Index;
using window::Status;

py::tuple solve_program(const py::handle& program, const py::tuple& arrays, double tol, double floor, double seconds) {
  const BoundProgram bound(program, false);
  const window::Problem& problem = bound.problem;
  const window::Trajectory trajectory = bind_trajectory(problem, arrays);
  double* g = writable(arrays[3], problem.shared(), 1);
  window::Outcome summary;
  window::Multipliers multipliers;
  int wide_solves = 0;
  run_released(seconds, py::none(), [&](Watch& watch) {
    const window::Analysis analysis(problem);
    window::WindowSolver solver(problem, analysis, watch);
    double scale = analysis.first_scale();
    if (problem.samples > solver.longest_window()) return;
    if (!solver.calibrate({0, problem.samples}, scale)) return void(summary.status = Status::kStopped);
    const window::Outcome& outcome = solver.solve({tol, floor}, true);
    if (outcome.status == Status::kStopped && outcome.upper == window::kInfinity && std::isinf(outcome.lower))
      return void(summary.status = Status::kStopped);
    solver.transcription().write_trajectory(outcome.point.data(), trajectory, 0);
    for (int j = 0; j < problem.shared(); ++j) g[j] = solver.transcription().shared(outcome.point.data(), j);
    solver.read_multipliers(multipliers);
    summary.status = outcome.status;
    summary.lower = outcome.lower;
    summary.upper = outcome.upper;
    summary.iterations = int(solver.iterations);
    wide_solves = solver.wide_solves;
  });
  return py::make_tuple(name_of(summary.status), summary.lower, summary.upper, to_python(multipliers, problem),
                        summary.iterations, wide_solves);
}

py::tuple outcome_of(const level::Answer& answer, const window::Problem& problem) {
  return py::make_tuple(name_of(answer.status), answer.lower, answer.upper, answer.floor, answer.scale,
                        to_python(answer.proof, problem), answer.first_changed, answer.iterations, answer.wide_solves);
}

py::tuple least_level(const py::handle& program, const py::tuple& arrays, double tol, double enough, int threads,
                      double seconds, const py::object& progress, Index done, double lower, double scale,
                      bool windowed) {
  const BoundProgram bound(program, true);
  const window::Problem& problem = bound.problem;
  if (threads < 1 || done < 0 || done >= problem.samples) throw py::value_error("threads or done is out of range.");
  const window::Trajectory trajectory = bind_trajectory(problem, arrays);
  double* needs = writable(arrays[3], problem.samples, 1);
  const level::Options options{tol, enough, threads, windowed, done, lower, scale};
  level::Answer answer;
  run_released(seconds, progress,
               [&](Watch& watch) { answer = level::least_level(problem, trajectory, needs, options, watch); });
  return outcome_of(answer, problem);
}

// Solves the programs one after another without the GIL. One that throws leaves None, and costs no other.
py::list least_levels(const py::list& programs, double tol) {
  struct Job {
    BoundProgram bound;
    py::tuple arrays;
    window::Trajectory trajectory;
    std::optional<level::Answer> answer;
  };
  std::vector<Job> jobs;
  jobs.reserve(programs.size());
  for (const py::handle program : programs) {
    Job& job = jobs.emplace_back(Job{BoundProgram(program, true), py::tuple(), {}, {}});
    const window::Problem& problem = job.bound.problem;
    const auto rows = [&](Index columns) { return py::array_t<double>({problem.samples, columns}); };
    job.arrays = py::make_tuple(rows(problem.states()), rows(problem.disturbances()), rows(problem.noises()));
    job.trajectory = bind_trajectory(problem, job.arrays);
  }
  run_released(window::kInfinity, py::none(), [&](Watch& watch) {
    std::vector<double> needs;
    for (Job& job : jobs) {
      try {
        needs.resize(job.bound.problem.samples);
        job.answer = level::least_level(job.bound.problem, job.trajectory, needs.data(), {tol}, watch);
      } catch (const std::exception&) {
        job.answer.reset();
      }
    }
  });
  py::list outcomes;
  for (const Job& job : jobs)
    outcomes.append(job.answer ? py::object(py::make_tuple(outcome_of(*job.answer, job.bound.problem), job.arrays))
                               : py::none());
  return outcomes;
}

// The rows, counted from `first`, with an entry above a share of the largest.
py::array_t<Index> weighty_rows(const Dense& table, double share, Index first) {
  require(table.ndim() == 2, "table");
  const double *begin = table.data(), *end = begin + table.size();
  double most = 0;
  for (const double* entry = begin; entry < end; ++entry) most = std::max(most, std::abs(*entry));
  const auto weighty = [least = share * most](double entry) { return std::abs(entry) > least; };
  std::vector<Index> rows;
  for (const double* row = begin; row < end; row += table.shape(1), ++first)
    if (std::any_of(row, row + table.shape(1), weighty)) rows.push_back(first);
  return py::array_t<Index>(rows.size(), rows.data());
}

}  // namespace

void bind_solvers(py::module_& module) {
  module.def("solve_program", &solve_program);
  module.def("least_level", &least_level);
  module.def("least_levels", &least_levels);
  module.def("weighty_rows", &weighty_rows);
}

}  // namespace unfalsify::bindings
