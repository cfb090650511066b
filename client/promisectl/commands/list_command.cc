#include <algorithm>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "absl/time/clock.h"
#include "client/promisectl/commands/commands.h"
#include "client/promisectl/format/describe.h"
#include "client/promisectl/format/output.h"
#include "client/promisectl/input/invocation.h"
#include "client/promisectl/input/selection_arguments.h"
#include "core/checks/status_macros.h"
#include "proto/rules/duration.h"
#include "proto/rules/names.h"
#include "proto/text/text.h"

namespace promised::cli {
namespace {

// `parse` gives the enum of the API that has the same numbers as `Enum`.
template <typename Enum, typename Parse>
absl::StatusOr<std::optional<Enum>> ReadEnumFlag(const Arguments& arguments, const char* flag,
                                                 Parse parse) {
  PROMISED_ASSIGN_OR_RETURN(const auto parsed, arguments.Parsed(flag, parse));
  return parsed ? std::optional(static_cast<Enum>(*parsed)) : std::nullopt;
}

absl::StatusOr<ListOptions> ReadListFlags(const Invocation& invocation) {
  const Arguments& arguments = invocation.arguments();
  ListOptions options{.prefix = arguments.Text("--prefix").value_or(""),
                      .fetch_values = invocation.json()};
  PROMISED_ASSIGN_OR_RETURN(options.tags, arguments.Tags());
  PROMISED_ASSIGN_OR_RETURN(options.state, ReadStateFlag(arguments));
  PROMISED_ASSIGN_OR_RETURN(options.cause,
                            ReadEnumFlag<Cause>(arguments, "--cause", api::ParseCause));
  PROMISED_ASSIGN_OR_RETURN(options.kind, ReadEnumFlag<Kind>(arguments, "--kind", api::ParseKind));
  PROMISED_ASSIGN_OR_RETURN(options.stage,
                            ReadEnumFlag<StepStage>(arguments, "--stage", api::ParseStage));
  PROMISED_ASSIGN_OR_RETURN(options.queue, arguments.NonEmpty("--queue", "name a queue"));
  PROMISED_ASSIGN_OR_RETURN(options.parent, arguments.NonEmpty("--parent", "name a promise"));
  PROMISED_ASSIGN_OR_RETURN(options.schedule, arguments.NonEmpty("--schedule", "name a schedule"));
  const auto parse_time = [now = absl::Now()](std::string_view text) {
    return api::ParseTimeOrAge(text, now);
  };
  PROMISED_ASSIGN_OR_RETURN(options.since, arguments.Parsed("--since", parse_time));
  PROMISED_ASSIGN_OR_RETURN(options.until, arguments.Parsed("--until", parse_time));
  PROMISED_ASSIGN_OR_RETURN(const auto sort,
                            ReadEnumFlag<ListOrder>(arguments, "--sort", api::ParseSort));
  options.sort = sort.value_or(options.sort);
  PROMISED_ASSIGN_OR_RETURN(options.limit, arguments.Count("--limit", UINT32_MAX, 0));
  return options;
}

// A namespace needs no creating, so a misspelt one is merely empty.
void HintAtNamespace(Invocation& invocation) {
  const absl::StatusOr<ServerStatus> status = invocation.client().Status();
  if (!status.ok() || status->revision > 0 || status->pending > 0 || status->namespaces.empty()) {
    return;
  }
  constexpr std::size_t kMostNames = 10;
  const std::vector<std::string>& names = status->namespaces;
  const std::size_t shown = std::min(names.size(), kMostNames);
  Complain(absl::StrCat("there is no namespace ", api::Quote(invocation.options().namespace_name),
                        "; the server has ",
                        absl::StrJoin(names.begin(), names.begin() + shown, ", "),
                        shown < names.size() ? " and more" : ""));
}

Result RunList(Invocation& invocation) {
  PROMISED_ASSIGN_OR_RETURN(const ListOptions options, ReadListFlags(invocation));
  const bool json = invocation.json();
  // The heading waits for the first page, so that a failure prints none.
  bool needs_heading = !json;
  const absl::StatusOr<std::uint64_t> listed =
      invocation.client().List(options, [&](const Snapshot& promise) {
        if (std::exchange(needs_heading, false)) PrintLine(ListHeading());
        PrintLine(json ? promise.ToJson() : ListRow(promise, absl::Now()));
        return true;
      });
  if (!listed.ok()) return listed.status();
  if (!needs_heading) return ExitCode::kDone;
  PrintLine(ListHeading());
  if (*listed == 0) HintAtNamespace(invocation);
  return ExitCode::kDone;
}

}  // namespace

Command ListCommand() {
  return {
      .name = "list",
      .summary = "Print the promises that pass every filter, by id or by time",
      .flags = {{"--prefix", "P", "Only ids that start with this"},
                {"--state", "S", "Only pending, fulfilled or rejected ones"},
                {"--tag", "K=V", "Only promises with this tag; may be repeated", /*repeats=*/true},
                {"--cause", "C", "Only those rejected with this cause, such as timeout"},
                {"--kind", "K", "Only this kind, such as timer or submit"},
                {"--stage", "S", "Only steps in this stage, such as held or leased"},
                {"--queue", "Q", "Only the steps of this queue"},
                {"--parent", "ID", "Only the children of this promise"},
                {"--schedule", "ID", "Only the runs of this schedule"},
                {"--since", "D|TIME",
                 "Only those settled, or if pending made, since then; 1h is an hour ago"},
                {"--until", "D|TIME", "Only those settled, or if pending made, before then"},
                {"--sort", "ORDER", "id, newest or oldest (id)"},
                {"--limit", "N", "Print at most this many"}},
      .example =
          "promisectl list --prefix order/42/ --state pending\n"
          "promisectl list --state rejected --since 1h --sort newest --limit 20",
      .run = RunList};
}

}  // namespace promised::cli
