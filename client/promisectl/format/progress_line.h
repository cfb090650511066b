#pragma once

#include <functional>
#include <string>
#include <thread>

#include "core/checks/mutex.h"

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
  StopFlag stop_;
  std::thread thread_;
};

}  // namespace promised::cli
