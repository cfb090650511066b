#pragma once

#include <condition_variable>
#include <functional>
#include <mutex>
#include <string>
#include <thread>

namespace promised::cli {

// A line on standard error that is redrawn a few times a second, and erased by the destructor.
// Nothing is drawn for work that ends quickly, in a background job, or unless that is a terminal.
class ProgressLine {
 public:
  // `describe` runs on another thread. It gives short ASCII text, or none to leave the line as it
  // is.
  explicit ProgressLine(std::function<std::string()> describe);
  ~ProgressLine();

 private:
  void Run();

  const std::function<std::string()> describe_;
  std::mutex mutex_;
  std::condition_variable ended_;
  bool ending_ = false;
  std::thread thread_;
};

}  // namespace promised::cli
