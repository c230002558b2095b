#include "bindings/bindings.hpp"
#include "bindings/capi.hpp"

namespace {

bool can_run_avx2() {
#ifdef UNFALSIFY_HAS_AVX2_MODULE
  return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
#else
  return false;
#endif
}

}  // namespace

PYBIND11_MODULE(UNFALSIFY_MODULE, module) {
  module.def("can_run_avx2", &can_run_avx2);
  module.attr("c_api") = pybind11::capsule(&unfalsify::bindings::kCApi, UNFALSIFY_CAPSULE);
  unfalsify::bindings::bind_records();
  unfalsify::bindings::bind_structure(module);
  unfalsify::bindings::bind_audit(module);
  unfalsify::bindings::bind_solvers(module);
  unfalsify::bindings::bind_many_records(module);
  unfalsify::bindings::bind_separation(module);
}
