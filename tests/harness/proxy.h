#pragma once

// Real proxies on loopback, serving once their constructors return.

#include <optional>
#include <string>

#include "tests/harness/process.h"
#include "tests/harness/temp_folder.h"

namespace promised::test {

class TestProxy {
 public:
  // `servers` goes inside the http block, and listens on `address`. All else has its default.
  static TestProxy Nginx(const std::string& address, const std::string& servers);
  // `configuration` is the whole file, and listens on `address`.
  static TestProxy Haproxy(const std::string& address, const std::string& configuration);

  const std::string& address() const { return address_; }
  std::string log() const { return process_->err(); }

 private:
  TestProxy(std::string address, const std::string& configuration, std::vector<std::string> argv);

  std::string address_;
  TempFolder folder_;
  std::optional<Process> process_;
};

}  // namespace promised::test
