#include "bindings/bindings.hpp"

namespace unfalsify::bindings {

void bind_structure(py::module_&) {}

}  // namespace unfalsify::bindings
