#include "server/serve.h"

#include <unistd.h>

#include <algorithm>
#include <array>
#include <climits>
#include <csignal>
#include <optional>
#include <thread>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/str_cat.h"
#include "core/checks/status_macros.h"
#include "proto/text/text.h"
#include "server/descriptor_budget.h"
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
constexpr timespec kTick{.tv_nsec = std::chrono::nanoseconds(Readiness::kTick).count()};

// Threads that start later inherit the mask. With nothing to reload, SIGHUP ends the server, as it
// does any program whose terminal has closed. SIGUSR1 asks for the same reload, and never ends it.
sigset_t BlockSignals(const AccessFiles& files) {
  std::signal(SIGPIPE, SIG_IGN);
  sigset_t signals;
  sigemptyset(&signals);
  sigaddset(&signals, SIGTERM);
  sigaddset(&signals, SIGINT);
  sigaddset(&signals, SIGUSR1);
  if (files.has_tls() || files.has_authentication()) sigaddset(&signals, SIGHUP);
  pthread_sigmask(SIG_BLOCK, &signals, nullptr);
  return signals;
}

absl::StatusOr<ListenAddress> ProbeSafely(const std::string& text, const Flags& flags,
                                          bool needs_authentication = true) {
  PROMISED_ASSIGN_OR_RETURN(ListenAddress address, ListenAddress::Probe(text));
  std::string lacks = flags.access.has_tls() ? "" : "TLS (--tls-cert and --tls-key)";
  if (needs_authentication && !flags.access.has_authentication()) {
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

// Returns the URL that it serves, or nothing if `text` is empty.
absl::StatusOr<std::string> BindHttp(const std::string& text, HttpFront::Routes routes,
                                     const Flags& flags, std::unique_ptr<HttpFront>& front) {
  if (text.empty()) return "";
  // A callback URL is its own credential.
  PROMISED_ASSIGN_OR_RETURN(const ListenAddress address,
                            ProbeSafely(text, flags, routes == HttpFront::Routes::kAll));
  if (!front) front = HttpFront::Make();
  PROMISED_ASSIGN_OR_RETURN(const int port, front->Bind(address, routes));
  return UrlOf(address, port, flags);
}

}  // namespace

absl::StatusOr<std::unique_ptr<Store>> OpenStore(const Flags& flags, int max_open_files) {
  if (flags.in_memory) return MakeMemoryStore(SystemTime);
  const TestClock test_clock = flags.options.test_clock ? TestClock::kOn : TestClock::kOff;
  if (!flags.postgres.empty()) {
    return OpenPostgresStore(flags.postgres, flags.postgres_connections, test_clock);
  }
  return OpenRocksDbStore(flags.data_dir, SystemTime, nullptr, max_open_files, test_clock);
}

absl::Status Serve(Flags flags) {
  const sigset_t signals = BlockSignals(flags.access);
  std::unique_ptr<HttpFront> http;
  PROMISED_ASSIGN_OR_RETURN(const std::string http_url,
                            BindHttp(flags.http, HttpFront::Routes::kAll, flags, http));
  PROMISED_ASSIGN_OR_RETURN(
      const std::string callback_url,
      BindHttp(flags.callback_http, HttpFront::Routes::kCallbacks, flags, http));
  PROMISED_ASSIGN_OR_RETURN(const ListenAddress address, ProbeSafely(flags.listen, flags));
  Metrics metrics;
  AccessControl access(flags.access, metrics);
  PROMISED_RETURN_IF_ERROR(access.Load());
  const int max_open_files = BudgetDescriptors(flags);
  PROMISED_ASSIGN_OR_RETURN(const std::unique_ptr<Store> store, OpenStore(flags, max_open_files));

  const unsigned cores = std::max(std::thread::hardware_concurrency(), 1U);
  const bool local = flags.postgres.empty();
  // Writers mostly wait: for syncs, which namespaces then share, or for locks.
  ThreadPool writers(std::clamp(2 * cores, local ? 4U : 12U, 16U), local);
  ThreadPool readers(std::clamp(cores, 2U, 16U), local);
  Context context{*store, writers, readers, flags.options, metrics};
  context.public_url = flags.public_url;
  if (context.public_url.empty())
    context.public_url = callback_url.empty() ? http_url : callback_url;
  const StallTicker ticker(context.stalls, writers);
  Service service(context);
  Readiness readiness(context);
  const absl::Cleanup stop_threads = [&] {
    writers.Stop();
    readers.Stop();
  };
  PROMISED_RETURN_IF_ERROR(service.Start(&readiness));

  const Backend backend{context, service, access.authenticator(), access.certificates(), readiness};
  PROMISED_ASSIGN_OR_RETURN(const std::unique_ptr<GrpcFront> grpc,
                            GrpcFront::Start(backend, address, std::clamp(cores / 2, 1U, 8U)));
  LogInfo("started", {{"version", PROMISED_VERSION},
                      {"store", std::string(store->kind())},
                      {"pending", std::to_string(context.pending.used())}});
  if (flags.options.test_clock) LogWarning("tests can move this server's time", {});
  if (store->kind() == "rocksdb") LogInfo("keeping data", {{"data_dir", flags.data_dir}});
  if (http) {
    std::vector<std::string> hosts = flags.http_hosts;
    hosts.push_back(http_url.substr(http_url.rfind('/') + 1));
    http->Start(backend, hosts, flags.http_timeout);
  }
  if (!http_url.empty()) LogInfo("serving HTTP", {{"url", http_url}});
  if (!callback_url.empty()) LogInfo("serving callbacks", {{"url", callback_url}});
  LogInfo("listening on " + address.Bound(grpc->port()));

  for (int received = 0; received != SIGTERM && received != SIGINT;) {
    if (access.Poll(received == SIGHUP || received == SIGUSR1)) service.CloseRevoked();
    if (received < 0) readiness.Tick();
    grpc->UpdateHealth();
    if (const absl::Status stall = readiness.stall(); http && !stall.ok()) http->Abort(stall);
    received = sigtimedwait(&signals, nullptr, &kTick);
  }
  LogInfo("stopping");
  readiness.Stop();
  service.Stop();
  if (http) http->Stop();
  return absl::OkStatus();
}

}  // namespace promised::server
