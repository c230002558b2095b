#include "bindings/bound_program.hpp"
#include "worst_case/general_separator.hpp"
#include "worst_case/square_separator.hpp"

namespace unfalsify::bindings {
namespace {

py::handle point_record, case_record;

py::array_t<double> vector_of(const Vector& values) { return py::array_t<double>(values.size(), values.data()); }

// Holds the arrays that a separator reads. One deadline, set at the start, covers all of its questions.
class BoundSeparator {
 public:
  BoundSeparator(const py::handle& program, const py::tuple& base, Index first, Index end, const py::object& selected,
                 double seconds)
      : bound_(program, false), base_arrays_(base), setting_{{first, end}}, released_(seconds) {
    const window::Problem& problem = bound_.problem;
    base_ = bind_trajectory(problem, base);
    if (first < 0 || first >= end || end > problem.samples - (problem.G ? 0 : 1) || problem.shared() > 0 ||
        problem.starts.size() > 1)
      throw py::value_error("The steps or the program do not suit a separator.");
    if (selected.is_none()) return;
    selected_ = selected.cast<Flags>();
    if (selected_.size() < end) throw py::value_error("The selection is too short.");
    setting_.selected = selected_.data();
  }

  void start_square(int threads) {
    if (!square::ClosedForm::suits(bound_.problem, 0))
      throw py::value_error("The program has no closed-form worst case.");
    released_.run(py::none(), [&](Watch& watch) {
      separator_ =
          std::make_unique<worst_case::SquareSeparator>(bound_.problem, base_, setting_, std::max(threads, 1), watch);
    });
  }

  void start_general(const py::handle& outer, int reach, Index widest, int threads) {
    outer_.emplace(outer, false);
    setting_.reach = worst_case::Reach(std::clamp(reach, 0, 2));
    setting_.widest = widest;
    setting_.threads = std::max(threads, 1);
    released_.run(py::none(), [&](Watch& watch) {
      auto general =
          std::make_unique<worst_case::GeneralSeparator>(bound_.problem, outer_->problem, base_, setting_, watch);
      general_ = general.get();
      separator_ = std::move(general);
    });
  }

  // With `linear`, each row of the map is a question of its own. Returns a WorstCase for each question.
  py::list ask(const Doubles& map, const Doubles& center, bool linear, double tol, double known, int count,
               const py::object& progress) {
    const int nw = bound_.problem.disturbances();
    if (!separator_ || map.ndim() != 2 || map.shape(0) < 1 || map.shape(1) != nw || center.size() != nw)
      throw py::value_error("The question does not match the disturbances.");
    const Eigen::Map<const RowMajor> rows(map.data(), map.shape(0), nw);
    std::vector<worst_case::Separation> answers(linear ? rows.rows() : 1);
    worst_case::Question question{rows, Eigen::Map<const Vector>(center.data(), nw), linear};
    released_.run(progress, [&](Watch& watch) {
      for (std::size_t i = 0; i < answers.size() && !watch.interrupted(); ++i) {
        if (linear) question.map = rows.row(i);
        answers[i] = separator_->ask(question, tol, known, count, watch);
      }
    });
    py::list results;
    for (const worst_case::Separation& answer : answers)
      results.append(record(case_record, answer.upper, to_python(answer.extremes)));
    return results;
  }

  py::object prove(Index step, const Doubles& direction, Index half_width, double wanted, double tol) {
    if (!general_) return py::none();
    if (step < setting_.first || step >= setting_.end || direction.size() != bound_.problem.disturbances())
      throw py::value_error("The step or the direction is out of range.");
    const Vector along = Eigen::Map<const Vector>(direction.data(), direction.size());
    window::Multipliers multipliers;
    released_.run(py::none(), [&](Watch&) { multipliers = general_->prove(step, along, half_width, wanted, tol); });
    return bindings::to_python(multipliers, bound_.problem);
  }

  py::object effort() const {
    return separator_ ? effort_of(separator_->iterations, separator_->wide_solves) : effort_of(0, 0);
  }

 private:
  py::list to_python(const std::vector<worst_case::Extreme>& extremes) const {
    const window::Problem& problem = bound_.problem;
    py::list items;
    for (const worst_case::Extreme& extreme : extremes) {
      const worst_case::Patch& patch = extreme.patch;
      const py::tuple rows =
          py::make_tuple(to_array(patch.x, problem.states()), to_array(patch.w, problem.disturbances()),
                         to_array(patch.v, problem.noises()));
      items.append(record(point_record, extreme.score, extreme.step, vector_of(extreme.w), vector_of(extreme.direction),
                          extreme.half_width, patch.first, rows));
    }
    return items;
  }

  const BoundProgram bound_;
  std::optional<BoundProgram> outer_;
  const py::tuple base_arrays_;
  Flags selected_;
  window::Trajectory base_;
  worst_case::Setting setting_;
  Released released_;
  std::unique_ptr<worst_case::Separator> separator_;
  worst_case::GeneralSeparator* general_ = nullptr;
};

}  // namespace

void bind_separation(py::module_& module) {
  point_record = record_class("WorstPoint", "score step w direction half_width start patch");
  case_record = record_class("WorstCase", "upper points");
  py::class_<BoundSeparator>(module, "Separator", py::module_local())
      .def(py::init<const py::handle&, const py::tuple&, Index, Index, const py::object&, double>())
      .def("start_square", &BoundSeparator::start_square)
      .def("start_general", &BoundSeparator::start_general)
      .def("ask", &BoundSeparator::ask)
      .def("prove", &BoundSeparator::prove)
      .def("effort", &BoundSeparator::effort);
}

}  // namespace unfalsify::bindings
