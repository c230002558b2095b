// The table behind the public C header.
#pragma once

#include "../../src/unfalsify/include/unfalsify.h"

namespace unfalsify::bindings {

extern const unfalsify_api kCApi;

}  // namespace unfalsify::bindings
