#include "bindings/bound_program.hpp"
#include "worst_case/filter_separator.hpp"
#include "worst_case/general_separator.hpp"

namespace unfalsify::bindings {
namespace {

py::handle point_record, case_record;

py::array_t<double> vector_of(const Vector& values) { return py::array_t<double>(values.size(), values.data()); }

// Holds the arrays that a separator reads. One deadline, set at the start, covers all of its questions.
class BoundSeparator {
 public:
  BoundSeparator(const py::handle& program, const py::tuple& reference, Index first, Index end,
                 const py::object& selected, double seconds)
      : bound_(program, false), reference_arrays_(reference), setting_{{first, end}}, released_(seconds) {
    const window::Problem& problem = bound_.problem;
    reference_ = bind_trajectory(problem, reference);
    if (first < 0 || first >= end || end > problem.samples - (problem.G ? 0 : 1) || problem.shared() > 0 ||
        problem.starts.size() > 1)
      throw py::value_error("The steps or the program do not suit a separator.");
    if (selected.is_none()) return;
    selected_ = selected.cast<Flags>();
    if (selected_.size() < end) throw py::value_error("The selection is too short.");
    setting_.selected = selected_.data();
  }

  // `pinning` is None if C and E are square and nonsingular. False if no initial state is found.
  bool start_filter(const py::handle& outer, const py::object& pinning, const py::object& margin, int threads) {
    const window::Problem& problem = bound_.problem;
    worst_case::FilterSetting filter;
    filter.threads = std::max(threads, 1);
    require(setting_.first == 0 && setting_.end == problem.samples - (problem.G ? 0 : 1), "steps");
    require(!pinning.is_none() || square::ClosedForm::suits(problem, 0), "program");
    if (!pinning.is_none()) {
      filter.pinning = &read_pinning(pinning);
      read_sets(outer_.emplace(outer, false).problem, filter);
    }
    const Doubles margins = margin.is_none() ? Doubles() : margin.cast<Doubles>();
    require(margin.is_none() || margins.size() == problem.disturbances(), "margin");
    if (!margin.is_none()) filter.margin = margins.data();
    released_.run(py::none(), [&](Watch& watch) {
      auto made = std::make_unique<worst_case::FilterSeparator>(problem, reference_, setting_, filter, watch);
      if (!made->has_start()) return;
      filter_ = made.get();
      separator_ = std::move(made);
    });
    return filter_;
  }

  // The screen has `seconds` of its own.
  void start_general(const py::handle& outer, int span, Index widest, int threads, double seconds) {
    outer_.emplace(outer, false);
    setting_.span = worst_case::Span(std::clamp(span, 0, 2));
    setting_.widest = widest;
    setting_.threads = std::max(threads, 1);
    Watch* watch = nullptr;
    released_.run(py::none(), [&](Watch& own) { watch = &own; });
    screening_.emplace(seconds).run(py::none(), [&](Watch& screen_watch) {
      auto general = std::make_unique<worst_case::GeneralSeparator>(bound_.problem, outer_->problem, reference_,
                                                                    setting_, *watch, screen_watch);
      general_ = general.get();
      separator_ = std::move(general);
    });
  }

  // With `linear`, each row of the map is a question of its own. Returns a WorstCase for each question.
  py::list ask(const Doubles& map, const Doubles& center, bool linear, double tol, double known, int count,
               const py::object& progress) {
    std::vector<worst_case::Separation> answers;
    each_question(map, center, linear, progress, [&](const worst_case::Question& question, Watch& watch) {
      answers.push_back(separator_->ask(question, tol, known, count, watch));
    });
    py::list results;
    for (const worst_case::Separation& answer : answers)
      results.append(record(case_record, answer.upper, to_python(answer.extremes)));
    return results;
  }

  // Raises each step's entry of `uppers` to a bound on its highest score in any of the questions.
  void screen_steps(const Doubles& map, const Doubles& center, bool linear, const py::handle& uppers) {
    double* bounds = writable(uppers, setting_.end - setting_.first, 1);
    each_question(map, center, linear, py::none(), [&](const worst_case::Question& question, Watch& watch) {
      separator_->screen_steps(question, bounds, watch);
    });
  }

  // The same for some steps, closely, with one entry of `uppers` for each. Returns the points above their limits.
  py::list examine_steps(const Doubles& map, const Doubles& center, bool linear, double tol,
                         const py::array_t<Index, py::array::c_style | py::array::forcecast>& steps,
                         const Doubles& limits, const py::handle& uppers) {
    const Index count = steps.size(), *listed = steps.data();
    const auto is_step = [&](Index step) {
      return step >= setting_.first && step < setting_.end && (!setting_.selected || setting_.selected[step]);
    };
    require(limits.size() == count && std::all_of(listed, listed + count, is_step), "steps");
    double* bounds = writable(uppers, count, 1);
    const double* levels = limits.data();
    std::vector<worst_case::Extreme> extremes;
    each_question(map, center, linear, py::none(), [&](const worst_case::Question& question, Watch& watch) {
      for (auto& extreme : separator_->examine_steps(question, tol, listed, levels, count, bounds, watch))
        extremes.push_back(std::move(extreme));
    });
    return to_python(extremes);
  }

  py::object prove(Index step, const Doubles& direction, Index half_width, double wanted, double tol) {
    if (!general_) return py::none();
    const Vector along = checked(step, direction);
    window::Multipliers multipliers;
    released_.run(py::none(), [&](Watch&) { multipliers = general_->prove(step, along, half_width, wanted, tol); });
    return bindings::to_python(multipliers, bound_.problem);
  }

  // Returns the shares of the noise, of the start and of a constant noise.
  py::tuple realise(Index step, const Doubles& direction) {
    require(filter_, "separator");
    const worst_case::Shares shares = filter_->realise(step, checked(std::max<Index>(step, 0), direction));
    return py::make_tuple(shares.noise, shares.start, shares.steady);
  }

  py::object effort() const {
    return separator_ ? effort_of(separator_->iterations, separator_->wide_solves) : effort_of(0, 0);
  }

 private:
  template <class Job>
  void each_question(const Doubles& map, const Doubles& center, bool linear, const py::object& progress, Job&& job) {
    const int nw = bound_.problem.disturbances();
    if (!separator_ || map.ndim() != 2 || map.shape(0) < 1 || map.shape(1) != nw || center.size() != nw)
      throw py::value_error("The question does not match the disturbances.");
    const Eigen::Map<const RowMajor> rows(map.data(), map.shape(0), nw);
    worst_case::Question question{rows, Eigen::Map<const Vector>(center.data(), nw), linear};
    released_.run(progress, [&](Watch& watch) {
      for (Index i = 0; i < (linear ? rows.rows() : 1) && !watch.interrupted(); ++i) {
        if (linear) question.map = rows.row(i);
        job(question, watch);
      }
    });
    if (screening_) screening_->run(py::none(), [](Watch&) {});  // either watch may have caught Ctrl-C
  }

  Vector checked(Index step, const Doubles& direction) const {
    if (step < setting_.first || step >= setting_.end || direction.size() != bound_.problem.disturbances())
      throw py::value_error("The step or the direction is out of range.");
    return Eigen::Map<const Vector>(direction.data(), direction.size());
  }

  const square::Pinning& read_pinning(const py::object& fields) {
    const window::Problem& problem = bound_.problem;
    const int n = problem.states(), p = problem.outputs();
    require(p == problem.disturbances() && !problem.varying() && !problem.Tx && !problem.Ty, "program");
    for (const window::Matrix* part : {&problem.B, &problem.D, &problem.offset_x, &problem.offset_y})
      require(!part->varying(), "program");
    const Doubles &L = held_[0] = fields.attr("L").cast<Doubles>(),
                  &by_outputs = held_[1] = fields.attr("by_outputs").cast<Doubles>(),
                  &by_drive = held_[2] = fields.attr("by_drive").cast<Doubles>();
    require(L.ndim() == 2 && L.shape(0) <= n && L.shape(1) == n && by_outputs.ndim() == 3, "pinning");
    const int m = int(L.shape(0)), r = int(by_outputs.shape(0));
    pinning_ = {{L.data(), m, n},
                {by_outputs.data(), m, p, r},
                {by_drive.data(), m, n, r},
                r,
                fields.attr("states").attr("tolist")().cast<std::vector<int>>(),
                fields.attr("equations").attr("tolist")().cast<std::vector<int>>()};
    const auto below = [](const std::vector<int>& places, int count, int end) {
      return int(places.size()) == count &&
             std::all_of(places.begin(), places.end(), [&](int place) { return place >= 0 && place < end; });
    };
    require(by_outputs.size() == r * m * p && by_drive.size() == r * m * n && (r > 0) == (m > 0) &&
                below(pinning_.states, n, n) && below(pinning_.equations, p + n - m, problem.G ? n + p : n),
            "pinning");
    return pinning_;
  }

  void read_sets(const window::Problem& outer, worst_case::FilterSetting& filter) const {
    const window::Problem& problem = bound_.problem;
    std::size_t c = 0;
    require(outer.constraints.size() == problem.constraints.size() && outer.states() == problem.states(), "outer");
    if (problem.noises() > 0)
      require(!problem.constraints.empty() && problem.constraints[c].subject == window::Subject::kV &&
                  square::Balls::suits(problem.constraints[c++]),
              "noise");
    if (c == problem.constraints.size()) return;
    filter.bound = &problem.constraints[c], filter.outer = &outer.constraints[c];
    require(c + 1 == problem.constraints.size() && filter.bound->samples == window::Samples::kRecordStarts &&
                filter.bound->subject == window::Subject::kX && filter.outer->subject == window::Subject::kX &&
                square::Balls::suits(*filter.outer),
            "initial state");
  }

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
  const py::tuple reference_arrays_;
  Flags selected_;
  window::Trajectory reference_;
  worst_case::Setting setting_;
  Released released_;
  std::optional<Released> screening_;
  Doubles held_[3];
  square::Pinning pinning_;
  std::unique_ptr<worst_case::Separator> separator_;
  worst_case::GeneralSeparator* general_ = nullptr;
  worst_case::FilterSeparator* filter_ = nullptr;
};

}  // namespace

void bind_separation(py::module_& module) {
  point_record = record_class("WorstPoint", "score step w direction half_width start patch");
  case_record = record_class("WorstCase", "upper points");
  py::class_<BoundSeparator>(module, "Separator", py::module_local())
      .def(py::init<const py::handle&, const py::tuple&, Index, Index, const py::object&, double>())
      .def("start_filter", &BoundSeparator::start_filter)
      .def("realise", &BoundSeparator::realise)
      .def("start_general", &BoundSeparator::start_general)
      .def("ask", &BoundSeparator::ask)
      .def("screen_steps", &BoundSeparator::screen_steps)
      .def("examine_steps", &BoundSeparator::examine_steps)
      .def("prove", &BoundSeparator::prove)
      .def("effort", &BoundSeparator::effort);
}

}  // namespace unfalsify::bindings
