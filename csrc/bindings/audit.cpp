#include "audit/audit.hpp"

#include "bindings/bound_program.hpp"

namespace unfalsify::bindings {
namespace {

// The data of a C-ordered float array of at least this many rows. `held` keeps any copy alive.
double* readable(const py::handle& value, Index rows, Index columns, std::vector<Doubles>& held) {
  const Doubles& array =
      held.emplace_back(Doubles::check_(value) ? py::reinterpret_borrow<Doubles>(value) : value.cast<Doubles>());
  require(array.ndim() > 0 && array.size() >= rows * columns && (array.ndim() == 1 || array.shape(1) == columns),
          "audited array");
  return const_cast<double*>(array.data());
}

// One record of a problem, with what the audit of any claim about it needs.
class Auditor {
 public:
  Auditor(const py::handle& program, Index horizon) : bound_(program, true), seen_(bound_.problem, horizon) {
    for (const window::Constraint& set : bound_.problem.constraints)
      require(set.subject != window::Subject::kG, "sets");
  }

  double needed_level(const py::handle& trajectory, Index first, int threads) const {
    const window::Problem& problem = bound_.problem;
    require(first >= 0 && first < problem.samples && problem.samples > 1 && !trajectory.is_none(), "first");
    std::vector<Doubles> held;
    const window::Trajectory rows = read(trajectory, held);
    std::optional<py::gil_scoped_release> released;
    if (problem.samples - first > kLongestHeld) released.emplace();
    return audit::needed_level(problem, rows, first, seen_, std::max(threads, 1));
  }

  audit::Inequality inequality(const py::handle& multipliers, const py::handle& trajectory,
                               const py::handle& region) const {
    const window::Problem& problem = bound_.problem;
    const int n = problem.states();
    const py::object outputs = UNFALSIFY_FIELD(multipliers, "outputs"),
                     initial = UNFALSIFY_FIELD(multipliers, "initial");
    audit::WeightedWindow weights{UNFALSIFY_FIELD(multipliers, "start").cast<Index>(), Index(py::len(outputs))};
    require(weights.first >= 0 && weights.length > 0 && weights.first + weights.length <= problem.samples, "window");
    std::vector<Doubles> held;
    weights.costates = readable(UNFALSIFY_FIELD(multipliers, "costates"), weights.length - 1, n, held);
    weights.outputs = readable(outputs, weights.length, problem.outputs(), held);
    if (!initial.is_none()) weights.initial = readable(initial, 1, n, held);
    audit::StateRegion given;
    const auto copy = [&](const char* name, int rows, std::vector<double>& entries) {
      const double* data = readable(region.attr(name), rows, n, held);
      entries.assign(data, data + rows * n);
    };
    if (!region.is_none()) {
      given.forward = given.backward = Table(n, n);
      copy("forward", n, given.forward.entries), copy("backward", n, given.backward.entries);
      copy("radius", 1, given.radius), copy("bound", 1, given.bound), copy("units", 1, given.units);
    }
    return audit::proved_inequality(problem, weights, read(trajectory, held), seen_,
                                    region.is_none() ? seen_.region : given);
  }

 private:
  static constexpr Index kLongestHeld = 4096;  // samples; a shorter pass is over before another thread could start

  window::Trajectory read(const py::handle& trajectory, std::vector<Doubles>& held) const {
    if (trajectory.is_none()) return {};
    const window::Problem& problem = bound_.problem;
    const auto arrays = trajectory.cast<py::tuple>();
    held.reserve(held.size() + 3);
    return {readable(arrays[0], problem.samples, problem.states(), held),
            readable(arrays[1], problem.samples - !problem.G, problem.disturbances(), held),
            problem.noises() > 0 ? readable(arrays[2], problem.samples, problem.noises(), held) : nullptr};
  }

  const BoundProgram bound_;
  const audit::Observability seen_;
};

py::tuple judge_records(const py::handle& program, const py::handle& solution, const py::tuple& reach, bool proves,
                        bool reaches) {
  const BoundProgram bound(program, false);
  const window::Problem& problem = bound.problem;
  const Index samples = problem.samples, n = problem.states();
  const auto duals = UNFALSIFY_FIELD(solution, "duals").cast<py::tuple>();
  require(problem.stage_cost && problem.offset_x && !problem.shared() && duals.size() == problem.constraints.size(),
          "program");
  std::vector<Doubles> held;
  const Index widths[] = {problem.disturbances(), problem.noises(), n, n};
  audit::Solved solved;
  solved.point = {readable(UNFALSIFY_FIELD(solution, "x"), samples, n, held),
                  readable(UNFALSIFY_FIELD(solution, "w"), samples, widths[0], held),
                  readable(UNFALSIFY_FIELD(solution, "v"), samples, widths[1], held)};
  solved.costates = readable(UNFALSIFY_FIELD(solution, "costates"), samples, n, held);
  solved.outputs = readable(UNFALSIFY_FIELD(solution, "outputs"), samples, problem.outputs(), held);
  for (std::size_t c = 0; c < duals.size(); ++c) {
    require(problem.constraints[c].subject != window::Subject::kG, "sets");
    solved.duals.push_back(readable(duals[c], samples, problem.constraints[c].rows(), held));
  }
  for (int i = 0; i < 4; ++i) (i < 3 ? solved.reach[i] : solved.state_sizes) = readable(reach[i], 1, widths[i], held);
  py::array_t<double> bounds(proves ? problem.starts.size() : 0);
  py::array_t<bool> feasible(reaches ? problem.starts.size() : 0);
  audit::judge_records(problem, solved, proves ? bounds.mutable_data() : nullptr,
                       reaches ? feasible.mutable_data() : nullptr);
  return py::make_tuple(bounds, feasible);
}

}  // namespace

void bind_audit(py::module_& module) {
  module.def("judge_records", &judge_records);
  module.def("weakest_mode", [](const py::handle& program, Index horizon) {
    return audit::Observability(BoundProgram(program, false).problem, horizon).weakest;
  });
  py::class_<audit::Inequality>(module, "Inequality", py::module_local())
      .def_readonly("demand", &audit::Inequality::demand)
      .def_readonly("level", &audit::Inequality::level)
      .def_property_readonly("directions", [](const audit::Inequality& self) { return to_array(self.directions, 1); });
  py::class_<Auditor>(module, "Auditor", py::module_local())
      .def(py::init<const py::handle&, Index>())
      .def("needed_level", &Auditor::needed_level)
      .def("inequality", &Auditor::inequality);
}

}  // namespace unfalsify::bindings
