// What the binding files share.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <optional>
#include <string>

#include "common/watch.hpp"

namespace unfalsify::bindings {

namespace py = pybind11;

using Doubles = py::array_t<double, py::array::c_style | py::array::forcecast>;
using Flags = py::array_t<bool, py::array::c_style | py::array::forcecast>;

// An attribute by a name that is interned once, which a short solve notices.
#define UNFALSIFY_FIELD(owner, name)                                     \
  py::getattr(owner, [] {                                                \
    static const py::handle interned = PyUnicode_InternFromString(name); \
    return interned;                                                     \
  }())

// One of the named tuples of unfalsify._core.records, from its fields in their order.
template <class... Fields>
py::object record(const py::handle& kind, Fields&&... fields) {
  const py::tuple arguments = py::make_tuple(py::make_tuple(std::forward<Fields>(fields)...));
  return py::reinterpret_steal<py::object>(
      PyTuple_Type.tp_new(reinterpret_cast<PyTypeObject*>(kind.ptr()), arguments.ptr(), nullptr));
}

// That class, once it is known to have exactly these fields. Call it while the module loads.
inline py::handle record_class(const char* name, const char* fields) {
  py::object kind = py::module_::import("unfalsify._core.records").attr(name);
  if (!py::getattr(kind, "_fields").equal(py::tuple(py::str(fields).attr("split")()))) throw py::import_error(name);
  return kind.release();
}

inline void require(bool holds, const char* name) {
  if (!holds) throw py::value_error(std::string(name) + " has the wrong shape or value.");
}

// Runs jobs without the GIL, one at a time, under one time limit. Ctrl-C, or an exception from `progress(lower,
// upper)`, stops the job and is raised when it has returned.
class Released {
 public:
  explicit Released(double seconds)
      : watch_(seconds, [this] { return signalled(); }, [this](double lower, double upper) { report(lower, upper); }) {}

  template <class Job>
  void run(const py::handle& progress, Job&& job) {
    progress_ = progress.is_none() ? py::handle() : progress;
    {
      py::gil_scoped_release released;
      job(watch_);
    }
    if (error_) throw *error_;
  }

 private:
  bool signalled() {
    py::gil_scoped_acquire held;
    if (PyErr_CheckSignals() != 0) error_.emplace();
    return error_.has_value();
  }

  void report(double lower, double upper) {
    if (!progress_) return;
    py::gil_scoped_acquire held;
    try {
      progress_(lower, upper);
    } catch (py::error_already_set& raised) {
      error_.emplace(std::move(raised));
      watch_.interrupt();
    }
  }

  Watch watch_;
  py::handle progress_;
  std::optional<py::error_already_set> error_;
};

template <class Job>
void run_released(double seconds, const py::handle& progress, Job&& job) {
  Released(seconds).run(progress, job);
}

void bind_structure(py::module_& module);
void bind_records();
void bind_audit(py::module_& module);
void bind_solvers(py::module_& module);
void bind_many_records(py::module_& module);
void bind_separation(py::module_& module);

}  // namespace unfalsify::bindings
