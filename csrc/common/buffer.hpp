// Storage that is reused from one window to the next.
#pragma once

#include <algorithm>
#include <cstddef>
#include <memory>

namespace unfalsify {

// Unlike a vector it neither clears nor keeps its contents when it is resized, and it never shrinks.
template <class T>
class Buffer {
 public:
  T* resize(std::size_t count) {
    if (count > capacity_) {
      items_.reset();
      capacity_ = size_ = 0;
      items_.reset(new T[count]);
      capacity_ = count;
    }
    size_ = count;
    return data();
  }

  T* assign(std::size_t count, const T& value) {
    std::fill_n(resize(count), count, value);
    return data();
  }

  T* data() { return items_.get(); }
  const T* data() const { return items_.get(); }
  T& operator[](std::size_t i) { return items_[i]; }
  const T& operator[](std::size_t i) const { return items_[i]; }
  std::size_t size() const { return size_; }
  bool empty() const { return size_ == 0; }

 private:
  std::unique_ptr<T[]> items_;
  std::size_t size_ = 0, capacity_ = 0;
};

}  // namespace unfalsify
