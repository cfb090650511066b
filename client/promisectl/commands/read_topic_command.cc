#include <cstdint>
#include <optional>
#include <string>

#include "absl/strings/str_cat.h"
#include "client/promisectl/commands/commands.h"
#include "client/promisectl/format/describe.h"
#include "client/promisectl/format/output.h"
#include "client/promisectl/input/invocation.h"
#include "core/checks/status_macros.h"
#include "proto/text/text.h"

namespace promised::cli {
namespace {

std::string DescribeReset(const Item& reset) {
  return absl::StrCat("reset: attempt ", reset.attempt(),
                      reset.step().empty() ? "" : " of " + api::Quote(reset.step()),
                      " was given up, so what it sent from item ", reset.reset_from(),
                      " on is void");
}

class ItemPrinter {
 public:
  explicit ItemPrinter(const Invocation& invocation) : json_(invocation.json()) {}

  absl::Status operator()(const Item& item) const {
    const Value value = item.value();
    if (json_) {
      PrintLine(item.ToJson());
    } else if (item.reset()) {
      Complain(DescribeReset(item));
    } else if (value.form() == Value::Form::kUnfetched) {
      return absl::ResourceExhaustedError(
          absl::StrCat("item ", item.index(), " is longer than --max-result-bytes"));
    } else if (value.form() == Value::Form::kJson) {
      PrintLine(value.ToJson());
    } else {
      std::string_view text = value.data();
      if (text.ends_with('\n')) text.remove_suffix(1);
      PrintLine(on_terminal_ ? PrintableLines(text) : text);
    }
    return absl::OkStatus();
  }

 private:
  const bool json_;
  const bool on_terminal_ = OutputIsTerminal();
};

Result PrintLast(Invocation& invocation) {
  const Arguments& arguments = invocation.arguments();
  for (const char* flag : {"--after", "--count", "--skip-lost", "--allow-missing"}) {
    PROMISED_RETURN_IF_ERROR(arguments.AtMostOne({"--last", flag}));
  }
  PROMISED_ASSIGN_OR_RETURN(const std::optional<Item> last,
                            invocation.client().Last(arguments.operands[0], arguments.operands[1]));
  if (last) PROMISED_RETURN_IF_ERROR(ItemPrinter(invocation)(*last));
  return ExitCode::kDone;
}

Result RunRead(Invocation& invocation) {
  const Arguments& arguments = invocation.arguments();
  if (arguments.Has("--last")) return PrintLast(invocation);
  ReadOptions options{.skip_lost = arguments.Has("--skip-lost"),
                      .allow_missing = arguments.Has("--allow-missing")};
  PROMISED_ASSIGN_OR_RETURN(options.after, arguments.Number("--after"));
  PROMISED_ASSIGN_OR_RETURN(const auto count, arguments.Number("--count"));
  BlockingTopicReader reader =
      invocation.client().Read(arguments.operands[0], arguments.operands[1], options);
  const ItemPrinter print(invocation);
  for (std::uint64_t printed = 0; printed != count;) {
    if (!reader.ready()) Flush();
    const absl::StatusOr<std::optional<Item>> item = reader.Next();
    if (const std::optional<Snapshot>& settled = reader.settled()) {
      if (settled->state() == PromiseState::kRejected) {
        Complain(DescribeRejection(*settled, ErrorsAreTerminal()));
      }
      return ExitCodeFor(settled->cause());
    }
    if (!item.ok()) return item.status();
    PROMISED_RETURN_IF_ERROR(print(item->value()));
    if (!item->value().reset()) ++printed;
  }
  return ExitCode::kDone;
}

}  // namespace

Command ReadTopicCommand() {
  return {.name = "read",
          .summary = "Print each item of a topic on a line, until its promise has settled",
          .operands = "ID TOPIC",
          .min_operands = 2,
          .max_operands = 2,
          .flags = {{"--after", "INDEX", "Start after this item; the first is 0"},
                    {"--count", "N", "Exit after this many items, not counting resets"},
                    {"--last", "", "Print only the last item, if there is one, and exit"},
                    {"--skip-lost", "", "Pass over items that are no longer kept"},
                    {"--allow-missing", "", "Wait for an unknown id to appear"}},
          .example = "promisectl read build/9 log\npromisectl read sub/7 status --last",
          .run = RunRead};
}

}  // namespace promised::cli
