#include "client/promisectl/input/selection_arguments.h"

#include <utility>

#include "client/cpp/api/conversions.h"
#include "core/checks/status_macros.h"
#include "proto/rules/names.h"

namespace promised::cli {

Flag DryRunFlag() { return {"--dry-run", "", "Print the count, and change nothing"}; }

std::vector<Flag> WithSelectionFlags(std::vector<Flag> flags) {
  flags.insert(
      flags.begin(),
      {{"--prefix", "P", "Select the ids that start with this"},
       {"--tag", "K=V", "Select the promises with this tag; may be repeated", /*repeats=*/true},
       {"--queue", "Q", "Select the steps of this queue"},
       {"--all", "", "Select everything in the namespace"},
       DryRunFlag()});
  return flags;
}

bool SelectsByFlags(const Arguments& arguments) {
  return arguments.Has("--prefix") || arguments.Has("--tag") || arguments.Has("--queue") ||
         arguments.Has("--all");
}

absl::StatusOr<Selection> ReadSelection(const Arguments& arguments, std::vector<std::string> ids) {
  if (ids.empty() != SelectsByFlags(arguments)) {
    return absl::InvalidArgumentError(
        ids.empty() ? "nothing is selected; give an ID, --prefix, --tag, --queue or --all"
                    : "give an ID, or select by --prefix, --tag, --queue or --all, but not both");
  }
  for (const char* filter : {"--prefix", "--tag", "--queue"}) {
    PROMISED_RETURN_IF_ERROR(arguments.AtMostOne({filter, "--all"}));
    PROMISED_RETURN_IF_ERROR(
        arguments.NonEmpty(filter, "to select everything, give --all").status());
  }
  Selection selection;
  selection.ids = std::move(ids);
  selection.prefix = arguments.Text("--prefix");
  PROMISED_ASSIGN_OR_RETURN(selection.tags, arguments.Tags());
  selection.queue = arguments.Text("--queue");
  selection.all = arguments.Has("--all");
  selection.dry_run = arguments.Has("--dry-run");
  return selection;
}

absl::StatusOr<std::optional<PromiseState>> ReadStateFlag(const Arguments& arguments) {
  PROMISED_ASSIGN_OR_RETURN(const auto state, arguments.Parsed("--state", api::ParseState));
  return state ? std::optional(remote::FromMessage(*state)) : std::nullopt;
}

}  // namespace promised::cli
