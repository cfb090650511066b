#include "server/serve.h"

#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <climits>
#include <csignal>
#include <thread>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/str_cat.h"
#include "core/checks/status_macros.h"
#include "proto/text/text.h"
#include "server/grpc/grpc_front.h"
#include "server/http/http_front.h"
#include "server/runtime/listen_address.h"
#include "server/runtime/log.h"
#include "server/runtime/thread_pool.h"
#include "server/service/backend.h"
#include "server/store/memory_store.h"
#include "server/store/postgres/postgres_store.h"
#include "server/store/rocksdb/rocksdb_store.h"

namespace promised::server {
namespace {

// How often the files of tokens and certificates are read, and health is passed on.
constexpr timespec kTick{.tv_nsec = 500'000'000};

// Threads that start later inherit the mask. With nothing to reload, SIGHUP ends the server, as it
// does any program whose terminal has closed.
sigset_t BlockSignals(const AccessFiles& files) {
  std::signal(SIGPIPE, SIG_IGN);
  sigset_t signals;
  sigemptyset(&signals);
  sigaddset(&signals, SIGTERM);
  sigaddset(&signals, SIGINT);
  if (files.has_tls() || files.has_authentication()) sigaddset(&signals, SIGHUP);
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

absl::StatusOr<ListenAddress> ProbeSafely(const std::string& text, const Flags& flags) {
  PROMISED_ASSIGN_OR_RETURN(ListenAddress address, ListenAddress::Probe(text));
  std::string lacks = flags.access.has_tls() ? "" : "TLS (--tls-cert and --tls-key)";
  if (!flags.access.has_authentication()) {
    absl::StrAppend(&lacks, lacks.empty() ? "" : " and ",
                    "authentication (--tokens or --tls-client-ca)");
  }
  if (address.is_local() || lacks.empty()) return address;
  if (!flags.insecure) {
    return absl::InvalidArgumentError(
        absl::StrCat("other machines can reach ", api::Quote(text), ", so it needs ", lacks,
                     "; or listen on a loopback address, or give --insecure"));
  }
  LogWarning("other machines can reach this server", {{"address", text}, {"lacks", lacks}});
  return address;
}

// A wildcard address is replaced with the host name.
std::string UrlOf(const ListenAddress& address, int port, const Flags& flags) {
  std::string authority = address.Bound(port);
  if (std::array<char, HOST_NAME_MAX + 1> name{};
      (address.host() == "0.0.0.0" || address.host() == "::") &&
      gethostname(name.data(), name.size()) == 0) {
    authority = absl::StrCat(name.data(), ":", port);
  }
  return absl::StrCat(flags.access.has_tls() ? "https://" : "http://", authority);
}

}  // namespace

absl::StatusOr<std::unique_ptr<Store>> OpenStore(const Flags& flags) {
  if (flags.in_memory) return MakeMemoryStore(SystemTime);
  if (!flags.postgres.empty()) return OpenPostgresStore(flags.postgres);
  return OpenRocksDbStore(flags.data_dir, SystemTime);
}

absl::Status Serve(const Flags& flags) {
  const sigset_t signals = BlockSignals(flags.access);
  RaiseOpenFileLimit();
  std::unique_ptr<HttpFront> http;
  std::string http_url;
  if (!flags.http.empty()) {
    PROMISED_ASSIGN_OR_RETURN(const ListenAddress address, ProbeSafely(flags.http, flags));
    PROMISED_ASSIGN_OR_RETURN(http, HttpFront::Bind(address));
    http_url = UrlOf(address, http->port(), flags);
  }
  PROMISED_ASSIGN_OR_RETURN(const ListenAddress address, ProbeSafely(flags.listen, flags));
  Metrics metrics;
  AccessControl access(flags.access, metrics);
  PROMISED_RETURN_IF_ERROR(access.Load());
  PROMISED_ASSIGN_OR_RETURN(const std::unique_ptr<Store> store, OpenStore(flags));

  const unsigned cores = std::max(std::thread::hardware_concurrency(), 1U);
  const bool local = flags.postgres.empty();
  // Writers mostly wait: for syncs, which namespaces then share, or for locks.
  ThreadPool writers(std::clamp(2 * cores, local ? 4U : 12U, 16U), local);
  ThreadPool readers(std::clamp(cores, 2U, 16U), local);
  Context context{*store, writers, readers, flags.options, metrics};
  context.public_url = flags.public_url.empty() ? http_url : flags.public_url;
  Service service(context);
  const absl::Cleanup stop_threads = [&] {
    writers.Stop();
    readers.Stop();
  };
  PROMISED_RETURN_IF_ERROR(service.Start());
  Readiness readiness(*store);

  const Backend backend{context, service, access.authenticator(), access.certificates(), readiness};
  PROMISED_ASSIGN_OR_RETURN(const std::unique_ptr<GrpcFront> grpc,
                            GrpcFront::Start(backend, flags.listen, std::clamp(cores / 2, 1U, 8U)));
  LogInfo("started", {{"version", PROMISED_VERSION},
                      {"store", std::string(store->kind())},
                      {"pending", std::to_string(context.pending.used())}});
  if (store->kind() == "rocksdb") LogInfo("keeping data", {{"data_dir", flags.data_dir}});
  if (http) {
    std::vector<std::string> hosts = flags.http_hosts;
    hosts.push_back(http_url.substr(http_url.rfind('/') + 1));
    http->Start(backend, hosts, flags.http_timeout);
    LogInfo("serving HTTP", {{"url", http_url}});
  }
  LogInfo("listening on " + address.Bound(grpc->port()));

  for (int received = 0; received != SIGTERM && received != SIGINT;) {
    if (access.Poll(received == SIGHUP)) service.CloseRevoked();
    grpc->UpdateHealth();
    received = sigtimedwait(&signals, nullptr, &kTick);
  }
  LogInfo("stopping");
  readiness.Stop();
  service.Stop();
  if (http) http->Stop();
  return absl::OkStatus();
}

}  // namespace promised::server
