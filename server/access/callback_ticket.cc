#include "server/access/callback_ticket.h"

#include <utility>

#include "absl/strings/escaping.h"
#include "absl/strings/str_cat.h"
#include "core/checks/invariant.h"
#include "proto/rules/validation.h"

namespace promised::server {
namespace {

constexpr std::size_t kTicketSignatureBytes = 16;

// No id has a control character, so this ends one.
const std::string& EndOfId() {
  static const auto* const end = new std::string(1, '\0');
  return *end;
}

std::string SignatureOf(const CallbackTicket& ticket, const SigningKey& key,
                        const engine::Record& record) {
  // The creation time is signed too, because sequence numbers are reused after a restore from a
  // backup.
  const engine::Time created = record.create_time - record.create_time_moved();
  std::string message =
      absl::StrCat(ticket.is_stream ? "stream " : "callback ", ticket.name, " ", record.sequence,
                   " ", created.time_since_epoch().count(), " ", record.id.str());
  if (!ticket.encoded_options.empty()) absl::StrAppend(&message, EndOfId(), ticket.encoded_options);
  return Sign(key, message, kTicketSignatureBytes);
}

std::string SealOf(const CallbackTicket& ticket, const SigningKey& key) {
  return Sign(key,
              absl::StrCat(ticket.is_stream ? "stream seal " : "seal ", ticket.signature,
                           ticket.name, "/", ticket.id, EndOfId(), ticket.encoded_options),
              kTicketSignatureBytes);
}

}  // namespace

CallbackTicket CallbackTicket::For(const SigningKey& key, std::string name,
                                   const engine::Record& record, const v1::CallbackOptions& options,
                                   bool is_stream) {
  CallbackTicket ticket{.name = std::move(name),
                        .id = record.id.str(),
                        .encoded_options = options.SerializeAsString(),
                        .is_stream = is_stream};
  ticket.signature = SignatureOf(ticket, key, record);
  if (!ticket.encoded_options.empty()) ticket.seal = SealOf(ticket, key);
  return ticket;
}

std::optional<CallbackTicket> CallbackTicket::Decode(std::string_view text) {
  std::string bytes;
  if (!absl::WebSafeBase64Unescape({text.data(), text.size()}, &bytes)) return std::nullopt;
  const std::size_t slash = bytes.find('/', kTicketSignatureBytes);
  if (slash == std::string::npos) return std::nullopt;
  const std::size_t end = std::min(bytes.find(EndOfId(), slash), bytes.size());
  CallbackTicket ticket{bytes.substr(kTicketSignatureBytes, slash - kTicketSignatureBytes),
                        bytes.substr(slash + 1, end - slash - 1),
                        bytes.substr(0, kTicketSignatureBytes)};
  if (bytes.size() > end + 1 + kTicketSignatureBytes) {
    ticket.seal = bytes.substr(end + 1, kTicketSignatureBytes);
    ticket.encoded_options = bytes.substr(end + 1 + kTicketSignatureBytes);
  }
  v1::CallbackUrlRequest request;
  request.set_namespace_(ticket.name);
  request.set_id(ticket.id);
  if (ticket.name.empty() || !request.mutable_options()->ParseFromString(ticket.encoded_options) ||
      !api::Validate(request).ok() || ticket.Encode() != text) {
    return std::nullopt;
  }
  return ticket;
}

std::string CallbackTicket::Encode() const {
  std::string bytes = absl::StrCat(signature, name, "/", id);
  if (!encoded_options.empty()) absl::StrAppend(&bytes, EndOfId(), seal, encoded_options);
  return absl::WebSafeBase64Escape(bytes);
}

v1::CallbackOptions CallbackTicket::options() const {
  v1::CallbackOptions options;
  Invariant(options.ParseFromString(encoded_options), "a ticket's options have been checked");
  return options;
}

bool CallbackTicket::IsFor(const SigningKey& key, const engine::Record& record) const {
  return record.id == id && Matches(key, signature, SignatureOf(*this, key, record)) &&
         (encoded_options.empty() || IsSealedBy(key));
}

bool CallbackTicket::IsSealedBy(const SigningKey& key) const {
  return !encoded_options.empty() && Matches(key, seal, SealOf(*this, key));
}

}  // namespace promised::server
