#include "server/access/access_control.h"

#include <algorithm>
#include <utility>

#include "core/checks/status_macros.h"
#include "proto/json/token_file.h"
#include "proto/rules/limits.h"
#include "proto/text/text.h"

namespace promised::server {

AccessControl::AccessControl(const AccessFiles& files, Metrics& metrics)
    : metrics_(metrics), authenticator_(!files.tokens.empty(), metrics) {
  if (!files.tokens.empty()) {
    reloaders_.emplace_back(
        "tokens", std::vector{files.tokens}, api::kMaxTokensFileBytes,
        [this, name = api::Quote(files.tokens)](const Reloader::Contents& read) {
          api::TextInput text({name, read[0]});
          PROMISED_ASSIGN_OR_RETURN(auto tokens, api::ReadTokens(text));
          authenticator_.SetTokens(std::move(tokens));
          tokens_replaced_ = true;
          return absl::OkStatus();
        });
  }
  if (files.has_tls()) {
    certificates_.emplace(!files.tls_client_ca.empty());
    reloaders_.emplace_back("certificates",
                            std::vector{files.tls_cert, files.tls_key, files.tls_client_ca},
                            api::kMaxPemBytes, [this](const Reloader::Contents& read) {
                              return certificates_->Set({read[0], read[1], read[2]});
                            });
  }
}

absl::Status AccessControl::Load() {
  for (Reloader& reloader : reloaders_) PROMISED_RETURN_IF_ERROR(reloader.Load());
  return absl::OkStatus();
}

bool AccessControl::Poll(bool now) {
  tokens_replaced_ = false;
  for (Reloader& reloader : reloaders_) reloader.Poll(now);
  metrics_.SetReloadFailing(std::ranges::any_of(reloaders_, &Reloader::failing));
  return tokens_replaced_;
}

}  // namespace promised::server
