#pragma once

#include <sys/types.h>

#include <cstdlib>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "tests/harness/postgres.h"
#include "tests/harness/process.h"
#include "tests/harness/temp_folder.h"

namespace promised::test {

// This build's programs are tested, unless PROMISED_TEST_PROGRAMS names a folder with others.
inline const std::string kProgramFolder = [] {
  const char* given = std::getenv("PROMISED_TEST_PROGRAMS");
  return given != nullptr ? given : PROMISED_BIN_DIR;
}();
inline const std::string kServerProgram = kProgramFolder + "/promised";
inline const std::string kCtlProgram = kProgramFolder + "/promisectl";
// A line of shell script that puts them on the PATH.
inline const std::string kSetPath = "PATH='" + kProgramFolder + "':$PATH\n";
inline constexpr char kBufProgram[] = PROMISED_SOURCE_DIR "/node_modules/.bin/buf";

// A loopback address, with its port, that no other call or running test is given. Nothing else
// takes it while its server is down, as could happen to a port that the kernel picked.
std::string UniqueAddress();

struct TestServerOptions {
  // With neither, the server gets a durable store of its own, which is empty at first: RocksDB, or
  // PostgreSQL if PROMISED_TEST_POSTGRES is set.
  bool in_memory = false;
  std::string postgres;
  std::vector<std::string> flags;
  bool http = false;
  std::map<std::string, std::string> env;
  // A command that runs the server in its own process, such as prlimit with its flags.
  std::vector<std::string> launcher;
  // Empty for a unique one.
  std::string address;
};

// The real `promised`, serving once the constructor returns, and killed by the destructor.
class TestServer {
 public:
  explicit TestServer(TestServerOptions options = {});

  const std::string& address() const { return address_; }
  const std::string& http_address() const { return http_address_; }
  std::string data_dir() const { return folder_.PathOf("data"); }
  pid_t pid() const { return process_->pid(); }

  // The standard error of every run so far.
  std::string log() const { return earlier_log_ + process_->err(); }

  [[nodiscard]] bool AwaitLog(const std::string& text) const;

  // Each returns once the server is gone: Kill by SIGKILL, Stop by SIGTERM with the exit code.
  void Kill();
  int Stop();

  // Runs it again on the same address and data. Throws, with the log, if it does not come up.
  void Start();

  // A frozen server keeps its sockets open and answers nothing.
  void Freeze() const { process_->Freeze(); }
  void Thaw() const { process_->Thaw(); }

  // Runs `promisectl` against this server, to its end or in the background.
  Finished Ctl(std::vector<std::string> arguments, std::string input = "") const;
  Process StartCtl(std::vector<std::string> arguments, ProcessOptions options = {}) const;

 private:
  std::vector<std::string> StoreFlags() const;

  TestServerOptions options_;
  std::string address_ = options_.address.empty() ? UniqueAddress() : options_.address;
  std::string http_address_ = options_.http ? UniqueAddress() : "";
  TempFolder folder_;
  std::optional<TestPostgres> postgres_;
  std::string earlier_log_;
  std::optional<Process> process_;
};

}  // namespace promised::test
