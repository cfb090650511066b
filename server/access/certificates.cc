#include "server/access/certificates.h"

#include <openssl/err.h>
#include <openssl/pem.h>
#include <openssl/ssl.h>

#include <utility>

#include "absl/functional/function_ref.h"
#include "absl/strings/str_cat.h"
#include "core/checks/status_macros.h"

namespace promised::server {
namespace {

std::shared_ptr<BIO> Reading(const std::string& bytes) {
  return {BIO_new_mem_buf(bytes.data(), static_cast<int>(bytes.size())), BIO_free};
}

// OpenSSL would otherwise ask on the terminal.
int NoPassphrase(char*, int, int, void*) { return -1; }

absl::Status Unusable(const char* flag, const char* problem) {
  const char* reason = ERR_reason_error_string(ERR_peek_last_error());
  ERR_clear_error();
  return absl::InvalidArgumentError(
      absl::StrCat("the file of ", flag, " ", problem,
                   reason != nullptr ? absl::StrCat(" (", reason, ")") : ""));
}

absl::Status ForEachCertificate(const char* flag, const std::string& pem,
                                absl::FunctionRef<bool(X509*, bool first)> use) {
  const std::shared_ptr<BIO> in = Reading(pem);
  for (bool first = true;; first = false) {
    const std::shared_ptr<X509> certificate(
        PEM_read_bio_X509(in.get(), nullptr, NoPassphrase, nullptr), X509_free);
    if (!certificate) {
      if (first || ERR_GET_REASON(ERR_peek_last_error()) != PEM_R_NO_START_LINE) {
        return Unusable(flag, "does not hold certificates in PEM form");
      }
      ERR_clear_error();
      return absl::OkStatus();
    }
    if (!use(certificate.get(), first))
      return Unusable(flag, "has a certificate that is not usable");
  }
}

absl::Status Configure(SSL_CTX* context, const Certificates::Pem& pem, bool mutual) {
  SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION);
  SSL_CTX_set_cipher_list(context, "ECDHE+AESGCM:ECDHE+CHACHA20");
  SSL_CTX_set_options(context, SSL_OP_NO_RENEGOTIATION | SSL_OP_NO_TICKET);
  SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
  SSL_CTX_set_num_tickets(context, 0);
  PROMISED_RETURN_IF_ERROR(
      ForEachCertificate("--tls-cert", pem.certificate, [&](X509* next, bool first) {
        return (first ? SSL_CTX_use_certificate(context, next)
                      : SSL_CTX_add1_chain_cert(context, next)) == 1;
      }));
  const std::shared_ptr<EVP_PKEY> key(
      PEM_read_bio_PrivateKey(Reading(pem.key).get(), nullptr, NoPassphrase, nullptr),
      EVP_PKEY_free);
  if (!key) return Unusable("--tls-key", "does not hold an unencrypted key in PEM form");
  if (SSL_CTX_use_PrivateKey(context, key.get()) != 1 || SSL_CTX_check_private_key(context) != 1) {
    return Unusable("--tls-key", "is not the key of the first certificate in --tls-cert");
  }
  if (!mutual) return absl::OkStatus();
  SSL_CTX_set_verify(context, SSL_VERIFY_PEER, nullptr);
  return ForEachCertificate("--tls-client-ca", pem.client_ca, [&](X509* next, bool) {
    return X509_STORE_add_cert(SSL_CTX_get_cert_store(context), next) == 1 &&
           SSL_CTX_add_client_CA(context, next) == 1;
  });
}

}  // namespace

absl::Status Certificates::Set(Pem pem) {
  std::shared_ptr<SSL_CTX> context(SSL_CTX_new(TLS_server_method()), SSL_CTX_free);
  if (!context) return absl::InternalError("OpenSSL cannot be set up");
  PROMISED_RETURN_IF_ERROR(Configure(context.get(), pem, mutual_));
  const MutexLock lock(mutex_);
  current_ = std::make_shared<const Checked>(Checked{std::move(pem), std::move(context)});
  return absl::OkStatus();
}

std::shared_ptr<const Certificates::Checked> Certificates::current() const {
  const MutexLock lock(mutex_);
  return current_;
}

}  // namespace promised::server
