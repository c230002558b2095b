// What the binding files share.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <optional>

#include "common/watch.hpp"

namespace unfalsify::bindings {

namespace py = pybind11;

using Dense = py::array_t<double, py::array::c_style | py::array::forcecast>;

// Runs job(watch) without the GIL. Ctrl-C, or an exception from `progress(lower, upper)`, stops it and is raised here.
template <class Job>
void run_released(double seconds, const py::object& progress, Job&& job) {
  std::optional<py::error_already_set> error;
  Watch::Report report;
  Watch* running = nullptr;
  if (!progress.is_none()) {
    report = [&](double lower, double upper) {
      py::gil_scoped_acquire held;
      try {
        progress(lower, upper);
      } catch (py::error_already_set& raised) {
        error.emplace(std::move(raised));
        running->interrupt();
      }
    };
  }
  const auto signalled = [&] {
    py::gil_scoped_acquire held;
    if (PyErr_CheckSignals() != 0) error.emplace();
    return error.has_value();
  };
  Watch watch(seconds, signalled, std::move(report));
  running = &watch;
  {
    py::gil_scoped_release released;
    job(watch);
  }
  if (error) throw *error;
}

void bind_structure(py::module_& module);

}  // namespace unfalsify::bindings
