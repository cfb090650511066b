// promised: wires the store, the service and its front, and runs until told to stop.

#include <sys/resource.h>

#include <algorithm>
#include <csignal>
#include <iostream>
#include <thread>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/str_cat.h"
#include "absl/synchronization/mutex.h"
#include "proto/status_macros.h"
#include "proto/text.h"
#include "server/flags.h"
#include "server/grpc/grpc_front.h"
#include "server/import.h"
#include "server/listen_address.h"
#include "server/log.h"
#include "server/service/service.h"
#include "server/store/memory_store.h"
#include "server/store/postgres/postgres_store.h"
#include "server/store/rocksdb/rocksdb_store.h"
#include "server/thread_pool.h"

namespace promised::server {
namespace {

// Before any thread starts, so that all of them inherit the mask.
sigset_t BlockStopSignals() {
  std::signal(SIGPIPE, SIG_IGN);
  sigset_t signals;
  sigemptyset(&signals);
  sigaddset(&signals, SIGTERM);
  sigaddset(&signals, SIGINT);
  pthread_sigmask(SIG_BLOCK, &signals, nullptr);
  return signals;
}

// The usual soft limit of 1,024 is too few for clients and table files together.
void RaiseOpenFileLimit() {
  rlimit limit{};
  if (getrlimit(RLIMIT_NOFILE, &limit) != 0) return;
  limit.rlim_cur = limit.rlim_max;
  setrlimit(RLIMIT_NOFILE, &limit);
}

absl::StatusOr<std::unique_ptr<Store>> OpenStore(const Flags& flags) {
  if (flags.in_memory) return MakeMemoryStore(SystemTime);
  if (!flags.postgres.empty()) return OpenPostgresStore(flags.postgres);
  return OpenRocksDbStore(flags.data_dir, SystemTime);
}

absl::Status Import(const Flags& flags) {
  PROMISED_ASSIGN_OR_RETURN(const std::uint64_t total, CheckExport(flags.import_file));
  PROMISED_ASSIGN_OR_RETURN(const std::unique_ptr<Store> store, OpenStore(flags));
  return ImportInto(*store, flags.import_file, total);
}

absl::Status Serve(const Flags& flags) {
  const sigset_t stop_signals = BlockStopSignals();
  RaiseOpenFileLimit();
  PROMISED_ASSIGN_OR_RETURN(const ListenAddress address, ListenAddress::Probe(flags.listen));
  if (!address.is_local() && !flags.insecure) {
    return absl::InvalidArgumentError(absl::StrCat(
        "anyone who can reach ", api::Quote(flags.listen),
        " could read and settle every promise; listen on a loopback address, or give --insecure"));
  }
  PROMISED_ASSIGN_OR_RETURN(const std::unique_ptr<Store> store, OpenStore(flags));

  const unsigned cores = std::max(std::thread::hardware_concurrency(), 1U);
  const bool local = flags.postgres.empty();
  // Writers mostly wait: for syncs, which namespaces then share, or for locks.
  ThreadPool writers(std::clamp(2 * cores, local ? 4U : 12U, 16U), local);
  ThreadPool readers(std::clamp(cores, 2U, 16U), local);
  Context context{*store, writers, readers, flags.options};
  Service service(context);
  const absl::Cleanup stop_threads = [&] {
    writers.Stop();
    readers.Stop();
  };
  PROMISED_RETURN_IF_ERROR(service.Start());
  PROMISED_ASSIGN_OR_RETURN(const std::unique_ptr<GrpcFront> front,
                            GrpcFront::Start(service, flags.listen, std::clamp(cores / 2, 1U, 8U)));
  LogInfo(absl::StrCat(
      "promised " PROMISED_VERSION " has ", context.pending.used(), " pending promises in ",
      store->kind() == "rocksdb" ? api::Quote(flags.data_dir) : std::string(store->kind())));
  LogInfo(absl::StrCat("listening on ", api::Printable(address.Bound(front->port()))));

  int received = 0;
  sigwait(&stop_signals, &received);
  LogInfo("stopping");
  service.Stop();
  return absl::OkStatus();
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
  const absl::Status status =
      given.import_file.empty() ? server::Serve(given) : server::Import(given);
  if (status.ok()) return 0;
  std::cerr << "promised: " << status.message() << "\n";
  return absl::IsInvalidArgument(status) ? server::kExitUsage : server::kExitFailure;
}
