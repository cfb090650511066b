#include <unistd.h>

#include <array>
#include <cstdio>
#include <string>
#include <utility>
#include <vector>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "client/promisectl/commands/commands.h"
#include "client/promisectl/commands/write.h"
#include "client/promisectl/format/output.h"
#include "client/promisectl/input/invocation.h"
#include "client/promisectl/input/selection_arguments.h"
#include "core/checks/status_macros.h"
#include "proto/json/writer.h"
#include "proto/rules/field_checks.h"
#include "proto/text/text.h"

namespace promised::cli {
namespace {

Result PrintNamespaces(Invocation& invocation) {
  PROMISED_RETURN_IF_ERROR(invocation.client().ListNamespaces([&](const std::string& name) {
    PrintLine(invocation.json() ? R"({"name":)" + api::StringJson(name) + "}"
                                : api::Printable(name));
    return true;
  }));
  return ExitCode::kDone;
}

absl::Status ConfirmDeletion(const BlockingClient& client, const std::string& name) {
  if (isatty(STDIN_FILENO) == 0 || !ErrorsAreTerminal()) {
    return absl::InvalidArgumentError(
        absl::StrCat("this would erase every promise in ", api::Quote(name),
                     ", pending ones too; with no terminal to ask on, give --yes"));
  }
  PROMISED_ASSIGN_OR_RETURN(const Answer counted,
                            client.Apply(Operation::DeleteNamespace(name, /*dry_run=*/true)));
  const std::uint64_t count = counted.affected().value_or(Affected()).count;
  const std::string question =
      absl::StrCat("Delete the namespace ", api::Quote(name), " and its ", count,
                   count == 1 ? " promise" : " promises", ", for good? [y/N] ");
  std::fputs(question.c_str(), stderr);
  std::array<char, 64> line{};
  if (std::fgets(line.data(), line.size(), stdin) != nullptr) {
    const std::string reply = absl::AsciiStrToLower(absl::StripAsciiWhitespace(line.data()));
    if (reply == "y" || reply == "yes") return absl::OkStatus();
  }
  return absl::InvalidArgumentError("the answer was not yes, so nothing was deleted");
}

Invocation InNamespace(const Invocation& given, const std::string& name) {
  ClientOptions options = given.options();
  options.namespace_name = name;
  return {given.arguments(), std::move(options)};
}

Result EraseNamespace(const Invocation& given, const std::string& name) {
  const Arguments& arguments = given.arguments();
  const bool dry_run = arguments.Has("--dry-run");
  const Operation erase = Operation::DeleteNamespace(name, dry_run);
  PROMISED_RETURN_IF_ERROR(erase.status());
  Invocation invocation = InNamespace(given, name);
  if (!dry_run && !arguments.Has("--yes")) {
    PROMISED_RETURN_IF_ERROR(ConfirmDeletion(invocation.client(), name));
  }
  PROMISED_RETURN_IF_ERROR(ApplyAndCount(invocation, erase).status());
  return ExitCode::kDone;
}

Result RotateKey(const Invocation& given, const std::string& name) {
  PROMISED_RETURN_IF_ERROR(api::CheckName("the namespace", name));
  PROMISED_ASSIGN_OR_RETURN(const auto grace, given.arguments().Duration("--grace"));
  if (!grace || given.arguments().Has("--dry-run")) {
    return absl::InvalidArgumentError(
        grace ? "`namespace rotate-key` takes no --dry-run"
              : "say with --grace how long the callback URLs made until now should still work, as "
                "in --grace 7d; 0s ends them at once");
  }
  Invocation invocation = InNamespace(given, name);
  return ApplyAndReport(invocation, Operation::RotateKey(*grace));
}

Result RunNamespace(Invocation& invocation) {
  const std::vector<std::string>& operands = invocation.arguments().operands;
  if (operands[0] == "rotate-key" && operands.size() == 2)
    return RotateKey(invocation, operands[1]);
  if (invocation.arguments().Has("--grace")) {
    return absl::InvalidArgumentError("only `namespace rotate-key NAME` takes --grace");
  }
  if (operands[0] == "list" && operands.size() == 1) return PrintNamespaces(invocation);
  if (operands[0] == "delete" && operands.size() == 2)
    return EraseNamespace(invocation, operands[1]);
  return absl::InvalidArgumentError(
      "write `namespace list`, `namespace delete NAME` or `namespace rotate-key NAME`");
}

}  // namespace

Command NamespaceCommand() {
  return {
      .name = "namespace",
      .summary = "List the namespaces, erase one, or replace the key of its callback URLs",
      .operands = "(list | delete NAME | rotate-key NAME)",
      .min_operands = 1,
      .max_operands = 2,
      .flags = {{"--yes", "", "Delete without asking, which is needed with no terminal"},
                DryRunFlag(),
                {"--grace", "D", "For rotate-key: how long the URLs made until now still work"}},
      .example =
          "promisectl namespace delete staging --yes\n"
          "promisectl namespace rotate-key default --grace 7d",
      .run = RunNamespace};
}

}  // namespace promised::cli
