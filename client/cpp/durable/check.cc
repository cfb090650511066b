// Replays the pending runs of a function against its code, to learn what a deploy would do to them.

#include <optional>
#include <utility>

#include "absl/strings/str_cat.h"
#include "client/cpp/api/access.h"
#include "client/cpp/api/causes.h"
#include "client/cpp/api/coding.h"
#include "client/cpp/api/journal.h"
#include "client/cpp/durable/replay.h"
#include "client/cpp/durable/storable.h"
#include "promised/durable.h"
#include "promised/join.h"
#include "proto/rules/field_checks.h"
#include "proto/rules/limits.h"
#include "proto/rules/names.h"

namespace promised {
namespace remote {
namespace {

static_assert(static_cast<int>(Verdict::kDiverged) == v1::Verdict_MAX);

// A run that goes on while it is checked is read again, this often.
constexpr int kMostCheckTries = 10;
constexpr std::size_t kChecksAtOnce = 16;

// It is empty for a run that has ended meanwhile, or that runs undos.
using Checked = std::optional<CheckResult>;

RunOperation* NextOnTrack(const Execution& execution) {
  RunOperation* next = execution.next();
  return next != nullptr && next->is_settled() && !execution.journal.needs_verdict ? next : nullptr;
}

std::shared_ptr<const v1::Operation> DryRunOf(const Execution& execution) {
  auto operation = std::make_shared<v1::Operation>();
  v1::RecordRequest& request = *operation->mutable_record();
  request.set_id(execution.inputs.id);
  request.set_restarts(execution.journal.run.restarts());
  execution.journal.CopyTrace(0, *request.mutable_events());
  request.mutable_replay()->set_dry_run(true);
  request.mutable_replay()->set_ended(execution.end.has_value());
  request.mutable_replay()->set_unreached(execution.Unreached());
  return operation;
}

CheckResult ResultOf(const Execution& execution, const v1::Journal& judged) {
  CheckResult result{execution.inputs.id, static_cast<Verdict>(judged.verdict()), judged.detail()};
  if (!result.detail.empty() && execution.end && !execution.end->fulfilled()) {
    absl::StrAppend(&result.detail, "; the function throws: ",
                    CutToFit(MessageOf(execution.end->reason()), api::kMaxFailureBytes));
  }
  return result;
}

Promise<Checked> CheckRun(std::shared_ptr<Calls> calls, Durable function, std::string id) {
  const Checked same = CheckResult{id};
  for (int tries = 1;; ++tries) {
    const Calls::Read whole = co_await ReadForReplay(*calls, id, function.name);
    const v1::RunDetail& run = whole->run();
    if (!run.undoes().empty()) co_return Checked();
    const Snapshot stored = co_await calls->Whole(TakeSource(*whole->mutable_task()));
    const Snapshot source = Decoded(calls->codec().get(), stored);
    const Outcome<Value> input = source.outcome().value_or(Outcome<Value>::Fulfilled({}));
    if (const absl::Status fit = CheckInput(function, input); !fit.ok()) {
      co_return Checked(CheckResult{id, Verdict::kDiverged, std::string(fit.message())});
    }
    if (run.position() == 0 && !run.unordered()) co_return same;
    const Execution::Owner execution =
        Execution::Make(InputsForReplay(id, whole->task(), input, *calls));
    const Promise<void> replayed = Replay(function.body, execution, whole, calls, &NextOnTrack);
    try {
      co_await replayed;
    } catch (const UnfitPast& error) {
      co_return Checked(CheckResult{id, Verdict::kDiverged, error.what()});
    }
    const JournalCopy::Event* expected = execution->journal.expected();
    if (!execution->journal.departed && (expected == nullptr || expected->begins == kHandOver)) {
      co_return same;
    }
    const Calls::Written answer = co_await calls->Write(DryRunOf(*execution));
    if (answer->result() == v1::WRITE_RESULT_CONFLICT) co_return Checked();
    if (!answer->has_journal()) throw StatusError(KeepsNoJournalError());
    const v1::RunDetail& latest = answer->journal().run();
    const bool has_moved = answer->journal().has_run() && (latest.position() != run.position() ||
                                                           latest.edition() != run.edition());
    if (!has_moved || tries == kMostCheckTries) {
      co_return Checked(ResultOf(*execution, answer->journal()));
    }
  }
}

Checked UnlessItIsGone(const Reason& reason) {
  if (!absl::IsNotFound(reason.status())) reason.Throw();
  return std::nullopt;
}

Promise<std::vector<CheckResult>> CheckAll(Client client, std::vector<Durable> functions) {
  const auto calls = std::make_shared<Calls>(Access::ConnectionOf(client));
  std::vector<CheckResult> results;
  for (const Durable& function : functions) {
    const ListOptions pending{
        .state = PromiseState::kPending, .fetch_values = false, .queue = function.name};
    ListPage page;
    do {
      page = co_await client.List(pending, page.next_page_token);
      for (std::size_t next = 0; next < page.promises.size();) {
        std::vector<Promise<Checked>> some;
        for (; next < page.promises.size() && some.size() < kChecksAtOnce; ++next) {
          some.push_back(
              CheckRun(calls, function, page.promises[next].id()).Catch(&UnlessItIsGone));
        }
        const std::vector<Checked> checked = co_await All(some);
        for (const Checked& each : checked) {
          if (each) results.push_back(*each);
        }
      }
    } while (!page.next_page_token.empty());
  }
  co_return results;
}

}  // namespace
}  // namespace remote

std::string_view Name(Verdict verdict) { return api::Name(static_cast<v1::Verdict>(verdict)); }

Promise<std::vector<CheckResult>> Check(const Client& client,
                                        const std::vector<Durable>& functions) {
  // A list with no queue would have every pending promise.
  for (const Durable& function : functions) {
    remote::ThrowIfError(api::CheckName("a durable function's name", function.name));
  }
  return remote::CheckAll(client, functions);
}

}  // namespace promised
