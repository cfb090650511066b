#include <algorithm>
#include <cstdint>
#include <string>

#include "absl/strings/str_cat.h"
#include "client/promisectl/commands/commands.h"
#include "client/promisectl/format/explanation_formats.h"
#include "client/promisectl/format/output.h"
#include "client/promisectl/input/invocation.h"
#include "core/checks/status_macros.h"
#include "proto/text/text.h"

namespace promised::cli {
namespace {

using Draw = std::string (*)(const Explanation&);

absl::StatusOr<Draw> ChooseFormat(const Invocation& invocation) {
  PROMISED_RETURN_IF_ERROR(invocation.arguments().AtMostOne({"--format", "--json"}));
  if (invocation.json()) return &ExplanationJson;
  const std::string format = invocation.arguments().Text("--format").value_or("text");
  if (format == "text") return &ExplanationText;
  if (format == "dot") return &ExplanationDot;
  if (format == "mermaid") return &ExplanationMermaid;
  return absl::InvalidArgumentError(
      absl::StrCat("--format: ", api::Quote(format), " is not a format; use text, dot or mermaid"));
}

Result RunExplain(Invocation& invocation) {
  const Arguments& arguments = invocation.arguments();
  PROMISED_ASSIGN_OR_RETURN(const Draw draw, ChooseFormat(invocation));
  PROMISED_ASSIGN_OR_RETURN(const auto max_nodes, arguments.Number("--max-nodes"));
  PROMISED_ASSIGN_OR_RETURN(
      const Explanation explanation,
      invocation.client().Explain(arguments.operands[0],
                                  std::min<std::uint64_t>(max_nodes.value_or(0), UINT32_MAX)));
  Print(draw(explanation));
  return ExitCode::kDone;
}

}  // namespace

Command ExplainCommand() {
  return {.name = "explain",
          .summary = "Show what a promise still waits for, or the path to its outcome",
          .operands = "ID",
          .min_operands = 1,
          .max_operands = 1,
          .flags = {{"--format", "F", "text, dot or mermaid"},
                    {"--max-nodes", "N", "The most promises to show (1000; at most 20000)"}},
          .example = "promisectl explain order/42/ready --format dot | dot -Tsvg > ready.svg",
          .run = RunExplain};
}

}  // namespace promised::cli
