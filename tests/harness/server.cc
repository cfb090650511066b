#include "tests/harness/server.h"

#include <unistd.h>

#include <atomic>
#include <csignal>
#include <cstdlib>
#include <stdexcept>

#include "tests/harness/eventually.h"

namespace promised::test {

std::string UniqueAddress() {
  // All of 127/8 is loopback, and a process id has at most 22 bits. The ports lie below those
  // that the kernel hands out.
  static std::atomic<int> next_port = 21000;
  const pid_t pid = getpid();
  return "127." + std::to_string(64 + (pid >> 16)) + "." + std::to_string((pid >> 8) & 255) + "." +
         std::to_string(pid & 255) + ":" + std::to_string(next_port++);
}

TestServer::TestServer(TestServerOptions options) : options_(std::move(options)) {
  if (!options_.in_memory && options_.postgres.empty() &&
      std::getenv("PROMISED_TEST_POSTGRES") != nullptr) {
    options_.postgres = postgres_.emplace().url();
  }
  Start();
}

bool TestServer::AwaitLog(const std::string& text) const {
  return Eventually([&] { return log().find(text) != std::string::npos; });
}

void TestServer::Kill() {
  process_->Signal(SIGKILL);
  process_->Wait();
}

int TestServer::Stop() {
  process_->Signal(SIGTERM);
  return process_->Wait();
}

void TestServer::Start() {
  if (process_) {
    if (process_->running()) throw std::logic_error("the server is already running");
    earlier_log_ = log();
  }
  std::vector<std::string> argv = {kServerProgram, "--listen", address_};
  for (const std::vector<std::string>& flags : {StoreFlags(), options_.flags}) {
    argv.insert(argv.end(), flags.begin(), flags.end());
  }
  if (options_.http) argv.insert(argv.end(), {"--http", http_address_});
  argv.insert(argv.begin(), options_.launcher.begin(), options_.launcher.end());
  process_.emplace(std::move(argv), ProcessOptions{.env = options_.env});
  const testing::AssertionResult ready = process_->AwaitError("listening on " + address_);
  if (!ready) throw std::runtime_error(ready.message());
}

Finished TestServer::Ctl(std::vector<std::string> arguments, std::string input) const {
  return StartCtl(std::move(arguments), {.input = std::move(input)}).Finish();
}

Process TestServer::StartCtl(std::vector<std::string> arguments, ProcessOptions options) const {
  arguments.insert(arguments.begin(), kCtlProgram);
  options.env.try_emplace("PROMISED_SERVER", address_);
  return Process(std::move(arguments), std::move(options));
}

std::vector<std::string> TestServer::StoreFlags() const {
  if (options_.in_memory) return {"--in-memory"};
  if (!options_.postgres.empty()) return {"--postgres", options_.postgres};
  return {"--data-dir", data_dir()};
}

}  // namespace promised::test
