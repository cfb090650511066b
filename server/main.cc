// promised: serves, or imports an export.

#include <iostream>

#include "absl/synchronization/mutex.h"
#include "core/checks/status_macros.h"
#include "server/backup/import.h"
#include "server/descriptor_budget.h"
#include "server/flags.h"
#include "server/runtime/log.h"
#include "server/serve.h"

namespace promised::server {
namespace {

absl::Status Import(Flags flags) {
  PROMISED_ASSIGN_OR_RETURN(const std::uint64_t total, CheckExport(flags.import_file));
  const int max_open_files = BudgetDescriptors(flags);
  PROMISED_ASSIGN_OR_RETURN(const std::unique_ptr<Store> store, OpenStore(flags, max_open_files));
  return ImportInto(*store, flags.import_file, total);
}

}  // namespace
}  // namespace promised::server

int main(int argc, char** argv) {
  namespace server = promised::server;
  // Debian's abseil has it on, and it slows every gRPC call.
  absl::SetMutexDeadlockDetectionMode(absl::OnDeadlockCycle::kIgnore);
  const std::variant<server::Flags, int> flags = server::ParseFlags(argc, argv);
  if (const int* code = std::get_if<int>(&flags)) return *code;
  const auto& given = std::get<server::Flags>(flags);
  server::SetLogFormat(given.log_format);
  const absl::Status status =
      given.import_file.empty() ? server::Serve(given) : server::Import(given);
  if (status.ok()) return 0;
  std::cerr << "promised: " << status.message() << "\n";
  return absl::IsInvalidArgument(status) ? server::kExitUsage : server::kExitFailure;
}
