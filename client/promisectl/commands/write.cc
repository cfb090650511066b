#include "client/promisectl/commands/write.h"

#include "absl/strings/str_cat.h"
#include "client/promisectl/format/describe.h"
#include "client/promisectl/format/output.h"
#include "proto/text/text.h"

namespace promised::cli {

Flag KeyFlag() { return {"--key", "K", "An idempotency key, by which rivals learn who won"}; }

ExitCode ReportWrite(const Invocation& invocation, const Answer& answer) {
  if (invocation.json()) PrintLine(answer.ToJson());
  if (answer.result != WriteResult::kConflict) return ExitCode::kDone;
  Complain(DescribeConflict(answer.promise));
  return ExitCode::kConflict;
}

std::string DescribeConflict(const Snapshot& stored) {
  constexpr std::size_t kShownBytes = 2000;
  const std::string json = stored.ToJson();
  return absl::StrCat("conflict: another write to ", api::Quote(stored.id()),
                      " came first, and nothing changed; stored: ",
                      std::string(api::CutAtCharacter(json, kShownBytes)),
                      json.size() > kShownBytes ? "..." : "");
}

}  // namespace promised::cli
