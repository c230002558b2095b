// How a long kernel learns that it should stop.
#pragma once

#include <atomic>
#include <chrono>
#include <functional>
#include <thread>
#include <utility>

#include "common/numbers.hpp"

namespace unfalsify {

// Kernels call expired() about once a millisecond or more often, from any thread. The caller's hooks run only on the
// thread that made the watch.
class Watch {
 public:
  using Poll = std::function<bool()>;                  // true to stop, as after Ctrl-C
  using Report = std::function<void(double, double)>;  // the bracket so far

  explicit Watch(double seconds = kInfinity, Poll poll = {}, Report report = {})
      : seconds_(seconds), poll_(std::move(poll)), report_(std::move(report)) {}

  bool expired() {
    if (interrupted_) return true;
    const double now = elapsed();
    if (poll_ && on_owner() && now - last_poll_ > kPollSeconds) {
      last_poll_ = now;
      if (poll_()) interrupted_ = true;
    }
    return interrupted_ || now >= seconds_;
  }

  void report(double lower, double upper) {
    if (!report_ || !on_owner() || elapsed() - last_report_ < kReportSeconds) return;
    last_report_ = elapsed();
    report_(lower, upper);
  }

  // Whether work of which this share is done will, at its pace so far, outlast the limit. Its start says too little.
  bool behind(double share) const { return elapsed() > (share > kLeastShare ? share : kLeastShare) * seconds_; }

  void interrupt() { interrupted_ = true; }
  bool interrupted() const { return interrupted_; }

 private:
  using Clock = std::chrono::steady_clock;
  static constexpr double kPollSeconds = 0.05;
  static constexpr double kReportSeconds = 0.2;
  static constexpr double kLeastShare = 0.25;  // of the limit

  double elapsed() const { return std::chrono::duration<double>(Clock::now() - started_).count(); }
  bool on_owner() const { return std::this_thread::get_id() == owner_; }

  const double seconds_;
  const Poll poll_;
  const Report report_;
  const Clock::time_point started_ = Clock::now();
  const std::thread::id owner_ = std::this_thread::get_id();
  double last_poll_ = 0;
  double last_report_ = 0;
  std::atomic<bool> interrupted_{false};
};

}  // namespace unfalsify
