// The commands that hand out access.

#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

#include <cerrno>
#include <cstring>
#include <string>
#include <utility>
#include <vector>

#include <algorithm>
#include <cstdlib>
#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "client/promisectl/commands/commands.h"
#include "client/promisectl/format/output.h"
#include "client/promisectl/input/invocation.h"
#include "core/checks/descriptor.h"
#include "core/checks/status_macros.h"
#include "proto/json/token_file.h"
#include "proto/json/writer.h"
#include "proto/rules/callback_options.h"
#include "proto/text/text.h"

namespace promised::cli {
namespace {

absl::StatusOr<std::vector<FieldCondition>> ReadConditions(const Arguments& arguments,
                                                           const std::string& flag) {
  std::vector<FieldCondition> conditions;
  for (const std::string& text : arguments.All(flag)) {
    const absl::StatusOr<v1::FieldCondition> read = api::ParseFieldCondition(text);
    if (!read.ok()) {
      return absl::InvalidArgumentError(absl::StrCat(flag, ": ", read.status().message()));
    }
    conditions.push_back({read->field(), {read->values().begin(), read->values().end()}});
  }
  return conditions;
}

Result RunCallbackUrl(Invocation& invocation) {
  const Arguments& arguments = invocation.arguments();
  CallbackOptions options{.accept_late = arguments.Has("--accept-late"),
                          .envelope = arguments.Has("--envelope"),
                          .confirm = arguments.Text("--confirm"),
                          .topic = arguments.Text("--topic")};
  PROMISED_ASSIGN_OR_RETURN(options.when, ReadConditions(arguments, "--when"));
  PROMISED_ASSIGN_OR_RETURN(options.reject_when, ReadConditions(arguments, "--reject-when"));
  PROMISED_ASSIGN_OR_RETURN(const std::string url,
                            invocation.client().CallbackUrl(arguments.operands[0], options));
  if (options.when.empty() && !options.reject_when.empty()) {
    Complain("with no --when, this URL can only reject: it ignores every other body");
  }
  PrintLine(invocation.json() ? api::CallbackUrlJson(url) : url);
  return ExitCode::kDone;
}

Result RunStreamUrl(Invocation& invocation) {
  const std::vector<std::string>& operands = invocation.arguments().operands;
  PROMISED_ASSIGN_OR_RETURN(const std::string url,
                            invocation.client().StreamUrl(operands[0], operands[1]));
  PrintLine(invocation.json() ? api::CallbackUrlJson(url) : url);
  return ExitCode::kDone;
}

std::vector<std::string> AllNames(const Arguments& arguments, const std::string& flag) {
  std::vector<std::string> names;
  for (const std::string& list : arguments.All(flag)) {
    for (const absl::string_view name : absl::StrSplit(list, ',')) names.emplace_back(name);
  }
  return names;
}

// Appends a line. It changes nothing if the file is one that a server would refuse.
absl::Status AddToTokensFile(const std::string& path, const std::string& line,
                             absl::FunctionRef<void()> before_writing) {
  const Descriptor out(open(path.c_str(), O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC, 0644));
  if (!out || flock(out.get(), LOCK_EX) != 0) return CannotWrite(path);
  PROMISED_ASSIGN_OR_RETURN(api::InputFile file, api::InputFile::Open(path));
  PROMISED_ASSIGN_OR_RETURN(const std::string before,
                            file.ReadAll(api::kMaxTokensFileBytes, "a tokens file"));
  api::TextInput text({file.name(), before});
  PROMISED_RETURN_IF_ERROR(api::ReadTokens(text).status());
  before_writing();
  const bool line_is_open = !before.empty() && !before.ends_with(text.Encode("\n"));
  const std::string bytes = text.Encode((line_is_open ? "\n" : "") + line + "\n");
  if (std::cmp_equal(write(out.get(), bytes.data(), bytes.size()), bytes.size()) &&
      fsync(out.get()) == 0) {
    return absl::OkStatus();
  }
  absl::Status why = CannotWrite(path);
  if (ftruncate(out.get(), std::ssize(before)) != 0) Complain("its last line may be cut short");
  return why;
}

void WarnOfLikelyMistakes(const api::Token& token) {
  if (token.rights.contains(api::Right::kWork) && token.confined() && token.queues.empty()) {
    Complain("this token covers no queue, so it can lease nothing; give --queue too");
  }
  for (const std::string& prefix : token.prefixes) {
    if (prefix.find(',') == std::string::npos) continue;
    Complain(api::Quote(prefix) + " is one prefix; for several, repeat --prefix");
  }
}

Result RunToken(Invocation& invocation) {
  const Arguments& arguments = invocation.arguments();
  const std::string path = arguments.Text("--tokens").value_or("");
  if (path.empty() || path == "-" || !arguments.Has("--rights")) {
    return absl::InvalidArgumentError(
        "a token needs --rights, and --tokens with the server's file; see `promisectl token "
        "--help`");
  }
  PROMISED_RETURN_IF_ERROR(arguments.AtMostOne({"--prefix", "--every-id"}));
  const std::string secret = api::NewSecret();
  api::Token token{.name = arguments.operands[0],
                   .sha256 = api::HashOfSecret(secret),
                   .namespaces = AllNames(arguments, "--namespace"),
                   .prefixes = arguments.All("--prefix"),
                   .queues = AllNames(arguments, "--queue")};
  for (const std::string& name : AllNames(arguments, "--rights")) {
    PROMISED_ASSIGN_OR_RETURN(const api::Right right, api::ParseRight(name));
    token.rights.insert(right);
  }
  // An unset variable in a script must not open every id.
  if (std::ranges::count(token.prefixes, "") > 0) {
    return absl::InvalidArgumentError("--prefix is empty; for every id, give --every-id");
  }
  if (arguments.Has("--every-id")) token.prefixes = {""};
  if (const char* name = std::getenv("PROMISED_NAMESPACE");
      token.namespaces.empty() && name != nullptr && *name != '\0') {
    token.namespaces = {name};
  }
  PROMISED_RETURN_IF_ERROR(api::Validate(token));
  WarnOfLikelyMistakes(token);
  // The secret is printed before the file is written, so that no token is added whose secret was
  // lost.
  const auto print = [&] {
    PrintLine(invocation.json() ? absl::StrCat(R"({"token":)", api::StringJson(secret), "}")
                                : secret);
    Flush();
  };
  PROMISED_RETURN_IF_ERROR(AddToTokensFile(path, api::TokenJson(token), print));
  return ExitCode::kDone;
}

}  // namespace

std::vector<Command> AccessCommands() {
  return {
      {.name = "callback-url",
       .summary = "Print a URL that settles one deferred, or adds an item, when it gets a POST",
       .operands = "ID",
       .min_operands = 1,
       .max_operands = 1,
       .flags = {{"--when", "FIELD=V[,V...]",
                  "Ignore a body unless this JSON or form field has one of the values", true},
                 {"--reject-when", "FIELD=V[,V...]", "Reject if it has one of these", true},
                 {"--accept-late", "", "Answer 200 even after the promise has settled or gone"},
                 {"--envelope", "", "Make the value of the request's headers and its exact body"},
                 {"--confirm", "TITLE", "Give a page on which a person approves or rejects"},
                 {"--topic", "TOPIC", "Make each POST an item of this topic, and settle nothing"}},
       .example = R"sh(curl --json '{"eur":30}' "$(promisectl callback-url order/42/paid)"
promisectl callback-url sms/7 --when status=delivered --reject-when status=failed --accept-late
promisectl callback-url order/42/approved --confirm 'Refund 30 euros for order 42?')sh",
       .run = RunCallbackUrl},
      {.name = "stream-url",
       .summary = "Print a URL that streams one topic to a browser, as server-sent events",
       .operands = "ID TOPIC",
       .min_operands = 2,
       .max_operands = 2,
       .example = R"sh(curl -N "$(promisectl stream-url chat/3 tokens)")sh",
       .run = RunStreamUrl},
      {.name = "token",
       .summary = "Print a new bearer token, and add its hash to a server's tokens file",
       .operands = "NAME",
       .min_operands = 1,
       .max_operands = 1,
       .flags = {{"--tokens", "FILE", "The file that `promised --tokens` reads; made if missing"},
                 {"--rights", "R[,R...]", "read, create, settle, work, monitor or admin", true},
                 {"--prefix", "P", "Confine it to these ids and any --queue; may be repeated",
                  true},
                 {"--queue", "Q[,Q...]", "Confine it to these queues and any --prefix", true},
                 {"--every-id", "", "Confine it to any --queue, but let it name every id"}},
       .example =
           "# With no --namespace or PROMISED_NAMESPACE, a token is good in every namespace.\n"
           "promisectl token shop --tokens tokens.jsonl --rights read,create,settle \\\n"
           "  --namespace shop,shop-test --prefix order/ > shop.token",
       .run = RunToken},
  };
}

}  // namespace promised::cli
