// One allocation for the many arrays of a long record. Where the system has large pages, it asks for them: touching
// small ones for the first time would take a sixth of a solve.
#pragma once

#include <cstdint>

#include "common/buffer.hpp"

#ifdef __linux__
#include <sys/mman.h>
#endif

namespace unfalsify {

class Arena {
 public:
  // Calls lay_out() twice: to add up what it takes, and then to hand that out.
  template <class LayOut>
  void hold(LayOut&& lay_out) {
    start_ = nullptr, used_ = 0;
    lay_out();
    const std::size_t page = used_ >= kLargePage / 2 ? kLargePage : kLine, size = (used_ + page - 1) / page * page;
    start_ = bytes_.resize(size + page), used_ = 0;
    start_ += page - reinterpret_cast<std::uintptr_t>(start_) % page;
#ifdef MADV_HUGEPAGE
    if (page == kLargePage) madvise(start_, size, MADV_HUGEPAGE);
#endif
    lay_out();
  }

  // Null for no items. The items are not initialised.
  template <class T>
  void take(T*& items, std::size_t count) {
    static_assert(std::is_trivially_destructible_v<T> && alignof(T) <= kLine);
    items = start_ && count > 0 ? reinterpret_cast<T*>(start_ + used_) : nullptr;
    used_ += (count * sizeof(T) + kLine - 1) / kLine * kLine;
  }

 private:
  static constexpr std::size_t kLine = 64, kLargePage = 1 << 21;

  Buffer<unsigned char> bytes_;
  unsigned char* start_ = nullptr;
  std::size_t used_ = 0;
};

}  // namespace unfalsify
