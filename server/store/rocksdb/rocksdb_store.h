#pragma once

#include <filesystem>
#include <memory>

#include "absl/status/statusor.h"
#include "server/store/store.h"

namespace rocksdb {
class Env;
}

namespace promised::server {

inline constexpr int kMostRocksDbFiles = 512;

// The durable store of a single server, in `folder`. A folder that is locked,
// damaged or of a newer format is refused, with a message for the operator.
// Tests give an `env` that injects faults; it must outlive the store.
absl::StatusOr<std::unique_ptr<Store>> OpenRocksDbStore(const std::filesystem::path& folder,
                                                        Clock clock, rocksdb::Env* env = nullptr,
                                                        int max_open_files = kMostRocksDbFiles,
                                                        TestClock test_clock = TestClock::kOff);

}  // namespace promised::server
