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
  stop_.Raise();
  thread_.join();
}

void ProgressLine::Run() {
  bool drawn = false;
  while (stop_.Sleep(std::chrono::milliseconds(300))) {
    const std::string text = InBackground() ? "" : describe_();
    if (text.empty()) continue;
    Redraw(text);
    drawn = true;
  }
  if (drawn && !InBackground()) Redraw("");
}

}  // namespace promised::cli
