#include "bindings/bindings.hpp"
#include "bindings/capi.hpp"

namespace {

// The modules that this processor can run, the fastest last.
pybind11::list runnable() {
  pybind11::list names;
  names.append("baseline");
#ifdef UNFALSIFY_HAS_X86_MODULES
  if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return names;
  names.append("avx2");
  if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq")) names.append("avx512");
#endif
  return names;
}

void define(pybind11::module_& module) {
  module.def("runnable", &runnable);
  module.attr("c_api") = pybind11::capsule(&unfalsify::bindings::kCApi, UNFALSIFY_CAPSULE);
  unfalsify::bindings::bind_records();
  unfalsify::bindings::bind_structure(module);
  unfalsify::bindings::bind_audit(module);
  unfalsify::bindings::bind_solvers(module);
  unfalsify::bindings::bind_many_records(module);
  unfalsify::bindings::bind_separation(module);
}

}  // namespace

#ifdef __AVX2__
PYBIND11_MODULE(_avx2, module) { define(module); }
PYBIND11_MODULE(_avx512, module) { define(module); }
#else
PYBIND11_MODULE(_baseline, module) { define(module); }
#endif
