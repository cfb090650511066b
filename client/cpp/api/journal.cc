#include "client/cpp/api/journal.h"

#include <algorithm>
#include <map>
#include <utility>

#include "client/cpp/api/access.h"
#include "client/cpp/api/coding.h"
#include "client/cpp/api/conversions.h"
#include "proto/json/writer.h"
#include "proto/rules/duration.h"
#include "proto/rules/names.h"

namespace promised {

static_assert(static_cast<int>(OperationType::kStart) == v1::OperationType_MAX);

std::string_view Name(OperationType type) {
  return type == OperationType::kNone ? "none" : api::Name(static_cast<v1::OperationType>(type));
}

namespace remote {
namespace {

std::uint64_t ReadJournalPage(Connection& connection, const v1::ReadJournalRequest& request,
                              v1::Journal whole, Callback<v1::Journal> done) {
  auto on_page = [&connection, next = request, whole = std::move(whole),
                  done = std::move(done)](const absl::StatusOr<SessionReply>& reply) mutable {
    if (!reply.ok()) return done(reply.status());
    v1::Journal& page = *reply->message->mutable_answer()->mutable_journal();
    if (!page.has_run()) return done(KeepsNoJournalError());
    next.set_page_token(std::exchange(*page.mutable_next_page_token(), ""));
    if (whole.has_run()) {
      for (v1::Event& event : *page.mutable_events()) *whole.add_events() = std::move(event);
      for (v1::Entry& entry : *page.mutable_entries()) *whole.add_entries() = std::move(entry);
    } else {
      whole = std::move(page);
    }
    if (next.page_token().empty()) return done(std::move(whole));
    ReadJournalPage(connection, next, std::move(whole), std::move(done));
  };
  return connection.session().ReadJournal(
      request, request.wait() ? RetryPolicy::kEndless : RetryPolicy::kBounded, std::move(on_page));
}

Journal::Entry EntryOf(v1::Entry& sent, const std::shared_ptr<const Codec>& codec) {
  std::optional<Item> message;
  if (sent.has_message()) message = Access::MakeItem(std::make_shared<v1::Item>(sent.message()));
  return {.name = sent.name(),
          .type = static_cast<OperationType>(sent.type()),
          .promise = DecodedLazily(codec, Access::MakeSnapshot(std::move(*sent.mutable_promise()))),
          .redo = sent.redo(),
          .set_aside = sent.set_aside(),
          .holds_run = sent.holds_run(),
          .after_failure = sent.after_failure(),
          .error_name = sent.error().name(),
          .error_code = sent.error().code(),
          .key = sent.key(),
          .attempt = sent.attempt(),
          .history = FromMessage(sent.history()),
          .retry_time = sent.has_retry_time() ? std::optional(api::FromMessage(sent.retry_time()))
                                              : std::nullopt,
          .needs_undo = sent.needs_undo(),
          .message = std::move(message)};
}

Journal JournalOf(v1::Journal& sent, const std::shared_ptr<const Codec>& codec) {
  // An operation that settles between two pages is on both, and the later entry counts.
  std::map<std::pair<std::uint64_t, std::string>, v1::Entry> latest;
  for (v1::Entry& entry : *sent.mutable_entries()) {
    latest[{entry.place(), entry.promise().id()}].Swap(&entry);
  }
  sent.clear_entries();
  for (auto& [place, entry] : latest) *sent.add_entries() = std::move(entry);

  Journal journal{.version = sent.run().version(),
                  .divergence = sent.run().divergence(),
                  .undo = sent.run().undo(),
                  .undoes = sent.run().undoes(),
                  .json = api::JournalJson(sent, api::KeepReference),
                  .restarts = sent.run().restarts()};
  for (const v1::Event& event : sent.events()) {
    journal.events.push_back({event.name(), static_cast<OperationType>(event.begins())});
  }
  for (v1::Entry& entry : *sent.mutable_entries()) {
    journal.entries.push_back(EntryOf(entry, codec));
  }
  return journal;
}

}  // namespace

std::uint64_t ReadJournalPages(Connection& connection, const v1::ReadJournalRequest& request,
                               Callback<v1::Journal> done) {
  const absl::Status& options = connection.options_status();
  if (const absl::Status status = options.ok() ? api::Validate(request) : options; !status.ok()) {
    done(status);
    return 0;
  }
  return ReadJournalPage(connection, request, v1::Journal(), std::move(done));
}

void ReadWholeJournal(Connection& connection, std::string id, Callback<Journal> done) {
  v1::ReadJournalRequest request;
  request.set_id(std::move(id));
  ReadJournalPages(connection, request,
                   [codec = connection.options().codec,
                    done = std::move(done)](absl::StatusOr<v1::Journal> sent) mutable {
                     if (!sent.ok()) return done(sent.status());
                     done(JournalOf(*sent, codec));
                   });
}

absl::Status KeepsNoJournalError() {
  return absl::FailedPreconditionError(
      "the server keeps no journals, so it is older than this client; upgrade the server");
}

}  // namespace remote
}  // namespace promised
