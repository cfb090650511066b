#include "client/cpp/rpc/credentials.h"

#include <arpa/inet.h>

#include <utility>

#include "absl/strings/str_cat.h"
#include "core/checks/status_macros.h"
#include "proto/rules/limits.h"
#include "proto/rules/token.h"
#include "proto/text/input_file.h"
#include "proto/text/text.h"

namespace promised::remote {
namespace {

// Empty for no path.
absl::StatusOr<std::string> ReadPem(const std::string& path, const char* what) {
  if (path.empty()) return "";
  PROMISED_ASSIGN_OR_RETURN(api::InputFile file, api::InputFile::Open(path));
  PROMISED_ASSIGN_OR_RETURN(std::string pem, file.ReadAll(api::kMaxPemBytes, "a PEM file"));
  if (pem.find(absl::StrCat(what, "-----")) != std::string::npos) return pem;
  return absl::InvalidArgumentError(absl::StrCat(file.name(), " holds no ", what, " in PEM form"));
}

absl::StatusOr<Credentials::Tls> ReadTls(const ClientOptions& options) {
  if (options.tls_client_cert.empty() != options.tls_client_key.empty()) {
    return absl::InvalidArgumentError("give the client's certificate and its key, or neither");
  }
  Credentials::Tls tls;
  PROMISED_ASSIGN_OR_RETURN(tls.roots, ReadPem(options.tls_ca, "CERTIFICATE"));
  PROMISED_ASSIGN_OR_RETURN(tls.certificate, ReadPem(options.tls_client_cert, "CERTIFICATE"));
  PROMISED_ASSIGN_OR_RETURN(tls.key, ReadPem(options.tls_client_key, "PRIVATE KEY"));
  return tls;
}

bool IsOnThisMachine(const std::string& address) {
  const std::string host = address.substr(0, address.rfind(':'));
  in_addr ip{};
  return address.starts_with("unix:") || host == "localhost" || host == "[::1]" ||
         (inet_pton(AF_INET, host.c_str(), &ip) == 1 && ntohl(ip.s_addr) >> 24 == 127);
}

}  // namespace

Credentials::Credentials(const ClientOptions& options) : options_(options) {}

absl::Status Credentials::Load() {
  if (options_.tls || !options_.tls_ca.empty() || !options_.tls_client_cert.empty() ||
      !options_.tls_client_key.empty()) {
    PROMISED_ASSIGN_OR_RETURN(tls_, ReadTls(options_));
  }
  std::string secret = options_.token;
  if (secret.empty()) {
    if (options_.token_file.empty()) return absl::OkStatus();
    PROMISED_ASSIGN_OR_RETURN(secret, api::ReadSecret(options_.token_file));
  }
  PROMISED_RETURN_IF_ERROR(api::ValidateSecret(secret));
  for (const std::string& address : options_.servers) {
    if (tls_ || options_.plaintext_token || IsOnThisMachine(address)) continue;
    return absl::InvalidArgumentError(
        absl::StrCat("the token would go to ", api::Quote(address),
                     " unencrypted; give --tls or --tls-ca, or else --plaintext-token"));
  }
  authorization_ = "Bearer " + secret;
  return absl::OkStatus();
}

const std::optional<Credentials::Tls>& Credentials::CurrentTls() {
  if (!tls_) return tls_;
  if (absl::StatusOr<Tls> now = ReadTls(options_); now.ok()) tls_ = *std::move(now);
  return tls_;
}

}  // namespace promised::remote
