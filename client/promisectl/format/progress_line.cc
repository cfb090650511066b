#include "client/promisectl/format/progress_line.h"

#include <unistd.h>

#include <chrono>
#include <cstdio>
#include <utility>

namespace promised::cli {
namespace {

bool InBackground() {
  const pid_t foreground = tcgetpgrp(STDERR_FILENO);
  return foreground > 0 && foreground != getpgrp();
}

void Redraw(const std::string& text) { std::fprintf(stderr, "\r\x1b[K%s", text.c_str()); }

}  // namespace

ProgressLine::ProgressLine(std::function<std::string()> describe) : describe_(std::move(describe)) {
  if (isatty(STDERR_FILENO) != 0) thread_ = std::thread([this] { Run(); });
}

ProgressLine::~ProgressLine() {
  if (!thread_.joinable()) return;
  {
    const std::lock_guard lock(mutex_);
    ending_ = true;
  }
  ended_.notify_one();
  thread_.join();
}

void ProgressLine::Run() {
  const auto pause = [this] {
    std::unique_lock lock(mutex_);
    return !ended_.wait_for(lock, std::chrono::milliseconds(300), [this] { return ending_; });
  };
  bool drawn = false;
  while (pause()) {
    const std::string text = InBackground() ? "" : describe_();
    if (text.empty()) continue;
    Redraw(text);
    drawn = true;
  }
  if (drawn && !InBackground()) Redraw("");
}

}  // namespace promised::cli
