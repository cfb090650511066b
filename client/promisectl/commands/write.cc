#include "client/promisectl/commands/write.h"

#include "absl/strings/str_cat.h"
#include "absl/time/clock.h"
#include "client/promisectl/format/describe.h"
#include "client/promisectl/format/output.h"
#include "core/checks/status_macros.h"
#include "promised/remote_error.h"
#include "proto/text/text.h"

namespace promised::cli {

ExitCode ReportWrite(const Invocation& invocation, const Answer& answer) {
  if (invocation.json()) PrintLine(answer.ToJson());
  if (answer.result != WriteResult::kConflict) return ExitCode::kDone;
  if (IsFencedOff(invocation, answer)) {
    Complain(absl::StrCat("conflict: lease ", *invocation.arguments().Text("--lease-token"),
                          " does not hold the task of ", api::Quote(answer.promise.id()),
                          ", or the promise is not a child of that step, so nothing changed"));
  } else {
    Complain(DescribeConflict(answer.promise));
  }
  return ExitCode::kConflict;
}

Result ApplyAndReport(Invocation& invocation, const Operation& operation) {
  PROMISED_ASSIGN_OR_RETURN(const Answer answer, invocation.client().Apply(operation));
  return ReportWrite(invocation, answer);
}

bool IsFencedOff(const Invocation& invocation, const Answer& answer) {
  const Arguments& arguments = invocation.arguments();
  return answer.result == WriteResult::kConflict && arguments.Has("--lease-token") &&
         arguments.Text("--parent") == answer.promise.id();
}

std::string DescribeConflict(const Snapshot& stored) {
  if (stored.kind() == Kind::kSchedule && stored.state() != PromiseState::kPending) {
    return absl::StrCat("conflict: ", ConflictError(stored).status().message());
  }
  constexpr std::size_t kShownBytes = 2000;
  const std::string json = stored.ToJson();
  return absl::StrCat("conflict: another write to ", api::Quote(stored.id()),
                      " came first, and nothing changed; stored: ",
                      std::string(api::CutAtCharacter(json, kShownBytes)),
                      json.size() > kShownBytes ? "..." : "");
}

absl::StatusOr<Affected> ApplyAndCount(Invocation& invocation, const Operation& operation) {
  PROMISED_ASSIGN_OR_RETURN(const Answer answer, invocation.client().Apply(operation));
  Affected affected = answer.affected().value_or(Affected());
  PrintLine(invocation.json() ? answer.ToJson() : absl::StrCat(affected.count));
  return affected;
}

std::string DescribeSkipped(const Affected::Skipped& skipped) {
  std::string start = "skipped " + api::Quote(skipped.id);
  switch (skipped.reason) {
    case SkipReason::kPending:
      return start + ": it is pending; cancel it first, or if it is a finally let it run";
    case SkipReason::kNeeded:
      return start +
             ": a promise that is kept needs its outcome, or is its child; that one must go too";
    case SkipReason::kChildOfPendingStep:
      return start + ": its parent is a pending step; cancel that first";
    case SkipReason::kFinally:
      return start + ": it is a finally, or belongs to one, and is left to run";
  }
  return start;
}

void ComplainOfSkipped(const Affected& affected) {
  for (const Affected::Skipped& skipped : affected.skipped) Complain(DescribeSkipped(skipped));
  if (affected.skipped_count > affected.skipped.size()) {
    Complain(absl::StrCat("skipped ", affected.skipped_count, " in all"));
  }
}

absl::StatusOr<Answer> ApplyThroughOutages(const BlockingClient& client,
                                           const Operation& operation) {
  for (;; absl::SleepFor(absl::Milliseconds(100))) {
    absl::StatusOr<Answer> answer = client.Apply(operation);
    const absl::Status& status = answer.status();
    if (!absl::IsUnavailable(status) && !absl::IsResourceExhausted(status)) return answer;
  }
}

}  // namespace promised::cli
