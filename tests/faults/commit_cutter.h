#pragma once

#include <atomic>
#include <string>
#include <thread>

#include "core/checks/descriptor.h"

namespace promised::test {

// Stands between servers and a PostgreSQL, and can cut a connection at its COMMIT or fall silent.
class CommitCutter {
 public:
  enum class Cut : std::uint8_t { kNone, kBeforeItArrives, kBeforeItsAnswer };

  explicit CommitCutter(const std::string& postgres_address);
  ~CommitCutter();

  const std::string& address() const { return address_; }

  // Returns once the next COMMIT has been cut.
  [[nodiscard]] bool CutNext(Cut cut);

  // While it is stalled, nothing passes and nothing is closed.
  void SetStalled(bool stalled) { stalled_ = stalled; }

 private:
  void Relay(const std::string& postgres_address);

  std::string address_;
  Descriptor listener_;
  std::atomic<Cut> planned_ = Cut::kNone;
  std::atomic<bool> stalled_ = false;
  std::atomic<bool> stopping_ = false;
  std::thread thread_;
};

}  // namespace promised::test
