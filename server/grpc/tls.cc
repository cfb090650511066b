#include "server/grpc/tls.h"

#include <string>
#include <utility>

#include "core/checks/mutex.h"
#include "grpc/grpc.h"
#include "grpc/grpc_security.h"
#include "grpcpp/version_info.h"

namespace promised::server {
namespace {

// gRPC's C++ credentials are either fixed or read the files themselves, unchecked. Its core can ask
// before each handshake.
class CertificateFetcher {
 public:
  explicit CertificateFetcher(const Certificates& certificates) : certificates_(certificates) {}

  // The caller owns them, and they must not outlive this object.
  grpc_server_credentials* MakeCredentials() {
    return grpc_ssl_server_credentials_create_with_options(
        grpc_ssl_server_credentials_create_options_using_config_fetcher(
            certificates_.mutual() ? GRPC_SSL_REQUEST_AND_REQUIRE_CLIENT_CERTIFICATE_AND_VERIFY
                                   : GRPC_SSL_DONT_REQUEST_CLIENT_CERTIFICATE,
            Fetch, this));
  }

 private:
  static grpc_ssl_certificate_config_reload_status Fetch(void* fetcher,
                                                         grpc_ssl_server_certificate_config** out) {
    auto& self = *static_cast<CertificateFetcher*>(fetcher);
    const MutexLock lock(self.mutex_);
    const auto before = std::exchange(self.given_, self.certificates_.current());
    if (before == self.given_) return GRPC_SSL_CERTIFICATE_CONFIG_RELOAD_UNCHANGED;
    const Certificates::Pem& pem = self.given_->pem;
    const grpc_ssl_pem_key_cert_pair pair{pem.key.c_str(), pem.certificate.c_str()};
    // gRPC aborts without authorities, even where it asks clients for no certificate.
    const std::string& roots = self.certificates_.mutual() ? pem.client_ca : pem.certificate;
    *out = grpc_ssl_server_certificate_config_create(roots.c_str(), &pair, 1);
    return GRPC_SSL_CERTIFICATE_CONFIG_RELOAD_NEW;
  }

  const Certificates& certificates_;
  Mutex mutex_;
  std::shared_ptr<const Certificates::Checked> given_ ABSL_GUARDED_BY(mutex_);
};

class ReloadingCredentials final : private CertificateFetcher, public grpc::ServerCredentials {
 public:
#if GRPC_CPP_VERSION_MINOR >= 63
  explicit ReloadingCredentials(const Certificates& certificates)
      : CertificateFetcher(certificates), ServerCredentials(MakeCredentials()) {}
#else
  using CertificateFetcher::CertificateFetcher;

  void SetAuthMetadataProcessor(const std::shared_ptr<grpc::AuthMetadataProcessor>&) override {}

 private:
  int AddPortToServer(const std::string& address, grpc_server* server) override {
    grpc_server_credentials* credentials = MakeCredentials();
    const int port = grpc_server_add_http2_port(server, address.c_str(), credentials);
    grpc_server_credentials_release(credentials);
    return port;
  }
#endif
};

}  // namespace

std::shared_ptr<grpc::ServerCredentials> TlsCredentials(const Certificates& certificates) {
  return std::make_shared<ReloadingCredentials>(certificates);
}

}  // namespace promised::server
