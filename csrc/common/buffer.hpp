// Storage that is reused from one window to the next.
#pragma once

#include <algorithm>
#include <cstddef>
#include <memory>
#include <type_traits>

namespace unfalsify {

// Unlike a vector it neither clears nor keeps its contents when it is resized, and it never shrinks.
template <class T>
class Buffer {
  static_assert(std::is_trivially_destructible_v<T>);

 public:
  Buffer() = default;
  Buffer(Buffer&& other) noexcept { *this = std::move(other); }
  Buffer& operator=(Buffer&& other) noexcept {
    std::swap(bytes_, other.bytes_);
    std::swap(items_, other.items_);
    std::swap(size_, other.size_);
    std::swap(capacity_, other.capacity_);
    return *this;
  }

  T* resize(std::size_t count) {
    if (count > capacity_) grow(count);
    size_ = count;
    return data();
  }

  T* assign(std::size_t count, const T& value) {
    std::fill_n(resize(count), count, value);
    return data();
  }

  T* data() { return items_; }
  const T* data() const { return items_; }
  T& operator[](std::size_t i) { return items_[i]; }
  const T& operator[](std::size_t i) const { return items_[i]; }
  std::size_t size() const { return size_; }
  bool empty() const { return size_ == 0; }

 private:
  // Aligned by hand, since an aligned allocation costs ten times as much as a plain one.
  void grow(std::size_t count) {
    *this = Buffer();
    std::size_t room = count * sizeof(T) + alignof(T) - 1;
    bytes_.reset(new unsigned char[room]);
    void* start = bytes_.get();
    items_ = static_cast<T*>(std::align(alignof(T), count * sizeof(T), start, room));
    std::uninitialized_default_construct_n(items_, count);
    capacity_ = count;
  }

  std::unique_ptr<unsigned char[]> bytes_;
  T* items_ = nullptr;
  std::size_t size_ = 0, capacity_ = 0;
};

}  // namespace unfalsify
