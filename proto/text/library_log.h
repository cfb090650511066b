#pragma once

// What gRPC and Protocol Buffers log. Each had a hook of its own, and has since moved to abseil's
// log. This is for programs to call. A library leaves the log to its user.

#include <string_view>

#include "google/protobuf/stubs/common.h"
#include "grpcpp/version_info.h"

#if GRPC_CPP_VERSION_MINOR < 65
#include "grpc/support/log.h"
#endif
#if GOOGLE_PROTOBUF_VERSION < 4022000
#include "google/protobuf/stubs/logging.h"
#else
#include "absl/log/globals.h"
#include "absl/log/initialize.h"
#include "absl/log/log_entry.h"
#include "absl/log/log_sink.h"
#include "absl/log/log_sink_registry.h"
#endif

namespace promised::api {

// Passes each error that gRPC reports to `kTake`, and lets neither library write to standard error.
// Protocol Buffers would log each bad request, which its caller is told about.
template <void (&kTake)(std::string_view)>
void RedirectLibraryLog() {
#if GRPC_CPP_VERSION_MINOR < 65
  gpr_set_log_function([](gpr_log_func_args* entry) { kTake(entry->message); });
#endif
#if GOOGLE_PROTOBUF_VERSION < 4022000
  google::protobuf::SetLogHandler(nullptr);
#else
  class Sink final : public absl::LogSink {
    void Send(const absl::LogEntry& entry) override {
      const bool of_protobuf = entry.source_filename().find("google/protobuf") != std::string::npos;
      if (entry.log_severity() >= absl::LogSeverity::kError && !of_protobuf) {
        kTake(entry.text_message());
      }
    }
  };
  // gRPC's threads may log while the program exits, so the sink is never destroyed.
  [[maybe_unused]] static Sink* const sink = [] {
    absl::InitializeLog();
    absl::SetStderrThreshold(absl::LogSeverityAtLeast::kFatal);
    Sink* const made = new Sink;
    absl::AddLogSink(made);
    return made;
  }();
#endif
}

inline void DropLogLine(std::string_view) {}

}  // namespace promised::api
