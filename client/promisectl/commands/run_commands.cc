// The commands that are only for the runs of durable functions.

#include <cstdint>
#include <string>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/time/clock.h"
#include "client/promisectl/commands/commands.h"
#include "client/promisectl/format/journal_formats.h"
#include "client/promisectl/format/output.h"
#include "client/promisectl/input/invocation.h"
#include "core/checks/status_macros.h"
#include "proto/text/text.h"

namespace promised::cli {
namespace {

Result RunJournal(Invocation& invocation) {
  PROMISED_ASSIGN_OR_RETURN(const Journal journal,
                            invocation.client().ReadJournal(invocation.arguments().operands[0]));
  if (invocation.json()) {
    PrintLine(journal.json);
    return ExitCode::kDone;
  }
  std::string text = JournalHeading() + JournalRows(journal, absl::Now());
  if (!journal.undo.empty()) {
    const absl::StatusOr<Journal> undos = invocation.client().ReadJournal(journal.undo);
    if (undos.ok()) text += JournalRows(*undos, absl::Now());
    // They may have been deleted, or their retention may have ended.
    if (!undos.ok() && !absl::IsNotFound(undos.status())) return undos.status();
  }
  Print(text);
  if (journal.restarts > 0) PrintLine(absl::StrCat("round: ", journal.restarts + 1));
  if (!journal.divergence.empty()) PrintLine("diverged: " + api::Printable(journal.divergence));
  return ExitCode::kDone;
}

Result RunMove(Invocation& invocation) {
  const Arguments& arguments = invocation.arguments();
  PROMISED_ASSIGN_OR_RETURN(const auto version, arguments.Number("--to-version"));
  if (!version || *version > UINT32_MAX) {
    return absl::InvalidArgumentError(absl::StrCat(
        "`move` needs --to-version N, up to ", UINT32_MAX, "; 0 is the function with no version"));
  }
  PROMISED_ASSIGN_OR_RETURN(const Answer answer,
                            invocation.client().Move(arguments.operands[0], *version));
  if (invocation.json()) PrintLine(answer.ToJson());
  if (answer.result != WriteResult::kConflict) return ExitCode::kDone;
  Complain(absl::StrCat("conflict: the function of ", api::Quote(answer.promise.id()),
                        " has ended, so no version can go on with it"));
  return ExitCode::kConflict;
}

}  // namespace

std::vector<Command> RunCommands() {
  return {
      {.name = "journal",
       .summary = "Print what a run of a durable function has done, in order",
       .operands = "RUN",
       .min_operands = 1,
       .max_operands = 1,
       .example = "promisectl journal checkout/42",
       .run = RunJournal},
      {.name = "move",
       .summary = "Hand a pending run to another version of its function",
       .operands = "RUN",
       .min_operands = 1,
       .max_operands = 1,
       .flags = {{"--to-version", "N", "The version, or 0 for the function with none; required"}},
       .example = "promisectl move checkout/42 --to-version 2",
       .run = RunMove},
  };
}

}  // namespace promised::cli
