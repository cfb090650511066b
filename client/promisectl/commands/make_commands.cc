// The commands that make a promise.

#include <cstdint>
#include <string>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "client/promisectl/commands/commands.h"
#include "client/promisectl/commands/wait_command.h"
#include "client/promisectl/commands/write.h"
#include "client/promisectl/format/describe.h"
#include "client/promisectl/format/output.h"
#include "client/promisectl/input/id_list.h"
#include "client/promisectl/input/invocation.h"
#include "client/promisectl/input/value_arguments.h"
#include "client/promisectl/input/write_arguments.h"
#include "core/checks/status_macros.h"
#include "proto/text/text.h"

namespace promised::cli {
namespace {

// `may_be_missing` says which ids --create is for.
std::vector<Flag> WithMakeAndWaitFlags(std::vector<Flag> flags,
                                       const std::string& may_be_missing = "the parent") {
  flags.push_back(
      {"--create", "", "Make a deferred of " + may_be_missing + " if it does not exist yet"});
  flags = WithMakeFlags(std::move(flags));
  flags.push_back({"--wait", "", "Wait for it, and print what `wait` prints"});
  return flags;
}

Flag IdFlag() { return {"--id", "ID", "Its id; random if not given"}; }

// An empty id would mean a random one, which is not what an unset variable in a script means.
absl::StatusOr<std::string> IdOrRandom(const std::optional<std::string>& given) {
  if (!given || !given->empty()) return given.value_or("");
  return absl::InvalidArgumentError("the id is empty; leave it out to get a random one");
}

// A script that runs again would otherwise go on as if its work had begun.
void NoteIfRejected(const Invocation& invocation, const Answer& answer) {
  const Snapshot& made = answer.promise;
  if (made.state() != PromiseState::kRejected) return;
  const bool waits = invocation.arguments().Has("--wait");
  if (answer.result == WriteResult::kDuplicate) {
    Complain(api::Quote(made.id()) +
             " was made earlier and is already rejected; to run it anew, delete it first");
  } else if (!waits && invocation.arguments().Has("--parent")) {
    Complain(DescribeRejection(made, ErrorsAreTerminal()));
  }
}

Result Make(Invocation& invocation, const Operation& operation) {
  PROMISED_ASSIGN_OR_RETURN(const Answer answer, invocation.client().Apply(operation));
  if (answer.result != WriteResult::kConflict) {
    NoteIfRejected(invocation, answer);
    if (invocation.arguments().Has("--wait")) {
      return WaitAndPrint(invocation, answer.promise.id(), {});
    }
    if (!invocation.json()) PrintLine(answer.promise.id());
  }
  return ReportWrite(invocation, answer);
}

Result RunCreate(Invocation& invocation) {
  const Arguments& arguments = invocation.arguments();
  if (!arguments.operands.empty() && arguments.Has("--id")) {
    return absl::InvalidArgumentError("give an ID or --id, not both");
  }
  PROMISED_ASSIGN_OR_RETURN(
      std::string id,
      IdOrRandom(arguments.operands.empty() ? arguments.Text("--id") : arguments.operands[0]));
  PROMISED_ASSIGN_OR_RETURN(auto options, ReadMakeFlags<CreateOptions>(arguments));
  PROMISED_ASSIGN_OR_RETURN(options.heartbeat, arguments.Duration("--heartbeat"));
  return Make(invocation, Operation::Create(std::move(id), options));
}

Result RunTimer(Invocation& invocation) {
  const Arguments& arguments = invocation.arguments();
  PROMISED_RETURN_IF_ERROR(arguments.AtMostOne({"--after", "--at"}));
  PROMISED_ASSIGN_OR_RETURN(const auto after, arguments.Duration("--after"));
  PROMISED_ASSIGN_OR_RETURN(const auto at, arguments.Time("--at"));
  if (!after && !at) return absl::InvalidArgumentError("a timer needs --after D or --at TIME");
  PROMISED_ASSIGN_OR_RETURN(const std::string id, IdOrRandom(arguments.Text("--id")));
  PROMISED_ASSIGN_OR_RETURN(const auto options, ReadMakeFlags<TimerOptions>(arguments));
  return Make(invocation,
              after ? Operation::Timer(id, *after, options) : Operation::Timer(id, *at, options));
}

absl::StatusOr<std::uint32_t> ReadSomeCount(const std::string& text) {
  const absl::StatusOr<std::uint64_t> count = ParseNumber(text);
  if (count.ok() && *count <= UINT32_MAX) return static_cast<std::uint32_t>(*count);
  return absl::InvalidArgumentError(
      absl::StrCat("the count K, which comes before the ids: ",
                   count.ok() ? text + " is too large" : std::string(count.status().message())));
}

Result RunJoin(Kind kind, Invocation& invocation) {
  const Arguments& arguments = invocation.arguments();
  PROMISED_ASSIGN_OR_RETURN(auto options, ReadMakeFlags<JoinOptions>(arguments));
  PROMISED_ASSIGN_OR_RETURN(options.id, IdOrRandom(arguments.Text("--id")));
  options.cancel_losers = arguments.Has("--cancel-losers");

  std::vector<std::string> inputs = arguments.operands;
  std::uint32_t count = 0;
  if (kind == Kind::kSome) {
    PROMISED_ASSIGN_OR_RETURN(count, ReadSomeCount(inputs.front()));
    inputs.erase(inputs.begin());
  }
  if (const std::optional<std::string> path = arguments.Text("--from-file")) {
    PROMISED_ASSIGN_OR_RETURN(const auto listed, ReadIdList(*path));
    inputs.insert(inputs.end(), listed.begin(), listed.end());
  }
  return Make(invocation, kind == Kind::kSome ? Operation::Some(count, inputs, options)
                                              : Operation::Join(kind, inputs, options));
}

Command JoinCommand(Kind kind, std::string summary, std::string example) {
  return {.name = std::string(Name(kind)),
          .summary = std::move(summary),
          .operands = kind == Kind::kSome ? "K [ID...]" : "[ID...]",
          .min_operands = kind == Kind::kSome ? 1U : 0U,
          .max_operands = kAnyNumber,
          .flags = WithMakeAndWaitFlags(
              {IdFlag(),
               {"--cancel-losers", "", "Cancel the inputs still pending when it settles"},
               {"--from-file", "FILE", "More inputs, one on each line; - is standard input"}},
              "each input and the parent"),
          .example = std::move(example),
          .run = [kind](Invocation& invocation) { return RunJoin(kind, invocation); }};
}

Result RunStep(Kind kind, Invocation& invocation) {
  const Arguments& arguments = invocation.arguments();
  PROMISED_ASSIGN_OR_RETURN(auto options, ReadStepFlags(arguments));
  PROMISED_ASSIGN_OR_RETURN(options.id, IdOrRandom(arguments.Text("--id")));
  if (kind == Kind::kSubmit) {
    PROMISED_RETURN_IF_ERROR(arguments.AtMostOne({"--after", "--at"}));
    PROMISED_ASSIGN_OR_RETURN(options.after, arguments.Duration("--after"));
    PROMISED_ASSIGN_OR_RETURN(options.at, arguments.Time("--at"));
    PROMISED_ASSIGN_OR_RETURN(const Value value, ReadValueArguments(arguments));
    return Make(invocation, Operation::Submit(arguments.operands[0], value, options));
  }
  PROMISED_ASSIGN_OR_RETURN(options.catch_queue,
                            arguments.NonEmpty("--catch-queue", "name a queue"));
  PROMISED_ASSIGN_OR_RETURN(const std::string queue, arguments.NonEmpty("--queue", "name a queue"));
  return Make(invocation, Operation::Step(kind, arguments.operands[0], queue, options));
}

Command StepCommand(Kind kind, std::string summary, std::vector<Flag> flags, std::string example) {
  const bool submit = kind == Kind::kSubmit;
  flags = WithStepFlags(std::move(flags));
  flags.push_back(IdFlag());
  return {
      .name = std::string(Name(kind)),
      .summary = std::move(summary),
      .operands = submit ? "QUEUE [VALUE]" : "ID",
      .min_operands = 1,
      .max_operands = submit ? 2U : 1U,
      .flags = WithMakeAndWaitFlags(std::move(flags), submit ? "the parent" : "ID and the parent"),
      .example = std::move(example),
      .run = [kind](Invocation& invocation) { return RunStep(kind, invocation); }};
}

}  // namespace

std::vector<Command> MakeCommands() {
  return {
      {.name = "create",
       .summary = "Make a deferred, for someone to resolve or reject, and print its id",
       .operands = "[ID]",
       .max_operands = 1,
       .flags = WithMakeAndWaitFlags(
           {IdFlag(),
            {"--heartbeat", "D", "Reject it once it has gone this long without a heartbeat"}}),
       .example = "promisectl create order/42/paid --timeout 10m --tag team=pay",
       .run = RunCreate},
      {.name = "timer",
       .summary = "Make a promise that fulfils at a set time",
       .flags = WithMakeAndWaitFlags({{"--after", "D", "Fulfil it after this long"},
                                      {"--at", "TIME", "Fulfil it at this time"},
                                      IdFlag()}),
       .example = "promisectl timer --after 24h --id order/42/reminder",
       .run = RunTimer},
      JoinCommand(Kind::kAll, "Join promises: every value, or the first rejection",
                  "promisectl all order/42/paid order/42/packed --id order/42/ready --create"),
      JoinCommand(Kind::kRace, "Join promises: the first to settle",
                  "promisectl race approval refusal --create --timeout 24h"),
      JoinCommand(Kind::kAny, "Join promises: the first to fulfil, or every reason",
                  "promisectl any mirror/eu mirror/us --create --cancel-losers"),
      JoinCommand(Kind::kAllSettled, "Join promises: every outcome",
                  "seq -f 'shard/%g' 100 | promisectl all-settled --from-file - --create"),
      JoinCommand(Kind::kSome, "Join promises: the first K values",
                  "promisectl some 2 vote/ann vote/bo vote/cy --id quorum --create"),
      StepCommand(Kind::kThen, "Make a step: a worker gets the outcome of a promise",
                  {{"--queue", "Q", "The queue of the handler for a value"},
                   {"--catch-queue", "Q", "The queue of the handler for a rejection"}},
                  "promisectl then order/42/ready --queue ship --id order/42/shipped"),
      StepCommand(Kind::kCatch, "Make a step: a worker recovers from a rejection",
                  {{"--queue", "Q", "The queue of the handler; required"}},
                  "promisectl catch order/42/shipped --queue refund"),
      StepCommand(Kind::kFinally, "Make a step: a worker runs on either outcome, which passes on",
                  {{"--queue", "Q", "The queue of the handler; required"}},
                  "promisectl finally order/42/shipped --queue unlock"),
      StepCommand(Kind::kSubmit, "Make a step with no source: a worker gets a value",
                  {FileFlag(),
                   TypeFlag(),
                   {"--after", "D", "Queue its task after this long"},
                   {"--at", "TIME", "Queue its task at this time"}},
                  "promisectl submit resize --file photo.png --wait > small.png"),
  };
}

}  // namespace promised::cli
