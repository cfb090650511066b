// The parsers of files, words and stored records. What one accepts must be written and read back
// the same.

#include "absl/strings/escaping.h"
#include "client/promisectl/input/operation_file.h"
#include "proto/json/reader.h"
#include "proto/json/token_file.h"
#include "proto/json/writer.h"
#include "proto/rules/duration.h"
#include "proto/rules/times.h"
#include "proto/text/text.h"
#include "server/access/callback_ticket.h"
#include "server/store/codec.h"
#include "tests/fuzz/targets.h"

namespace promised::test {
namespace {

void CheckShowable(std::string_view text) {
  Invariant(api::IsUtf8(text), "a message is UTF-8");
  for (; !text.empty(); text.remove_prefix(1)) {
    Invariant(api::LeadingControlBytes(text) == 0, "a message cannot steer a terminal");
  }
}

void CheckShowable(const absl::Status& status) { CheckShowable(std::string(status.message())); }

template <typename Stored>
void CheckDecoding(const std::string& bytes) {
  Stored first;
  Stored second;
  if (!server::Decode(bytes, first)) return;
  const std::string encoded = server::Encode(first);
  Invariant(server::Decode(encoded, second) && server::Encode(second) == encoded,
            "it is stored stably");
}

// A schedule must find the same times wherever it starts to look, as after a restart.
void CheckTimes(const calendar::Times& times, std::chrono::sys_days start) {
  constexpr std::chrono::microseconds kTick(1);
  calendar::Time last = start;
  for (int i = 0; i < 8; ++i) {
    const calendar::Time next = times.After(last);
    if (next == calendar::Time::max()) {
      // Its only minutes may lie in a zone's gaps.
      return Invariant(times.zone() != "UTC", "an accepted expression goes on");
    }
    Invariant(next > last, "the next time is later");
    Invariant(next == std::chrono::floor<std::chrono::minutes>(next), "a time is a whole minute");
    Invariant(times.After(next - kTick) == next && times.After(last + (next - last) / 2) == next,
              "the next time does not depend on where the search begins");
    last = next;
  }
}

}  // namespace

void FuzzApplyFile(const std::string& bytes) {
  cli::OperationFile file({"the file", bytes});
  for (std::size_t count = 0; const auto entry = file.Next(); ++count) {
    Invariant(count <= bytes.size(), "the file ends");
    CheckShowable(entry->operation.status());
  }
}

void FuzzTokensFile(const std::string& bytes) {
  api::TextInput text({"the file", bytes});
  const auto tokens = api::ReadTokens(text);
  if (!tokens.ok()) return CheckShowable(tokens.status());
  std::string written = "\n";
  for (const api::Token& token : *tokens) written += api::TokenJson(token) + "\n";
  api::TextInput again({"the file", text.Encode("#" + written)});
  Invariant(api::ReadTokens(again) == tokens, "tokens read back");
}

void FuzzWords(const std::string& bytes) {
  CheckShowable(api::Quote(bytes));
  const auto duration = api::ParseDuration(bytes);
  CheckShowable(duration.status());
  Invariant(!duration.ok() || api::ParseDuration(api::FormatDuration(*duration)) == duration,
            "a duration reads back");
  const auto time = api::ParseTime(bytes);
  CheckShowable(time.status());
  Invariant(!time.ok() || api::ParseTime(api::FormatTime(*time)) == time, "a time reads back");
  if (api::IsUtf8(bytes)) {
    Invariant(api::ReadJsonString(api::StringJson(bytes)).value() == bytes, "a string reads back");
  }
  if (api::CheckJson(bytes).ok()) {
    v1::Value value;
    value.set_json(bytes);
    const std::string line = api::ValueJson(value, api::KeepReference);
    CheckShowable(line);
    Invariant(api::CheckJson(line).ok(), "JSON stays JSON");
  }
  const auto ticket = server::CallbackTicket::Decode(bytes);
  Invariant(!ticket || ticket->Encode() == bytes, "a ticket has one spelling");
  // The fuzzer could hardly change what is inside a ticket through its base64.
  if (const auto inner = server::CallbackTicket::Decode(absl::WebSafeBase64Escape(bytes))) {
    Invariant(!inner->IsSealedBy({1}) && !inner->IsFor({1}, {.id = engine::Id(inner->id)}),
              "a ticket cannot be made without the key");
  }
}

void FuzzCron(const std::string& bytes) {
  v1::SetScheduleRequest request;
  request.set_cron(bytes);
  for (const char* zone : {"", "America/Havana", "Australia/Lord_Howe"}) {
    request.set_zone(zone);
    const auto times = api::TimesOf(request);
    if (!times.ok()) return CheckShowable(times.status());
    // The clocks of these zones change within a day of each.
    for (const auto& [month, day] : {std::pair(3, 14), {4, 3}, {10, 2}, {11, 7}}) {
      CheckTimes(*times, std::chrono::year(2027) / month / day);
    }
  }
}

void FuzzStored(const std::string& bytes) {
  CheckDecoding<engine::Header>(bytes);
  CheckDecoding<engine::Record>(bytes);
  CheckDecoding<engine::Changes>(bytes);
}

}  // namespace promised::test
