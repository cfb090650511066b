#include "server/access/callback_ticket.h"

#include <utility>

#include "absl/strings/escaping.h"
#include "absl/strings/str_cat.h"
#include "proto/rules/validation.h"

namespace promised::server {
namespace {

constexpr std::size_t kTicketSignatureBytes = 16;

}  // namespace

CallbackTicket CallbackTicket::For(const SigningKey& key, std::string name,
                                   const engine::Record& record) {
  // The creation time is signed too, because sequence numbers are reused after a restore from a
  // backup.
  const std::string message =
      absl::StrCat("callback ", name, " ", record.sequence, " ",
                   record.create_time.time_since_epoch().count(), " ", record.id);
  return {std::move(name), record.id, Sign(key, message, kTicketSignatureBytes)};
}

std::optional<CallbackTicket> CallbackTicket::Decode(std::string_view text) {
  std::string bytes;
  if (!absl::WebSafeBase64Unescape({text.data(), text.size()}, &bytes)) return std::nullopt;
  const std::size_t slash = bytes.find('/', kTicketSignatureBytes);
  if (slash == std::string::npos) return std::nullopt;
  CallbackTicket ticket{bytes.substr(kTicketSignatureBytes, slash - kTicketSignatureBytes),
                        bytes.substr(slash + 1), bytes.substr(0, kTicketSignatureBytes)};
  v1::CallbackUrlRequest request;
  request.set_namespace_(ticket.name);
  request.set_id(ticket.id);
  if (ticket.name.empty() || !api::Validate(request).ok() || ticket.Encode() != text) {
    return std::nullopt;
  }
  return ticket;
}

std::string CallbackTicket::Encode() const {
  return absl::WebSafeBase64Escape(absl::StrCat(signature, name, "/", id));
}

bool CallbackTicket::IsFor(const SigningKey& key, const engine::Record& record) const {
  return record.id == id && Matches(key, signature, For(key, name, record).signature);
}

}  // namespace promised::server
