#include <cstdint>
#include <cstdlib>
#include <deque>
#include <memory>
#include <optional>
#include <string>
#include <thread>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "client/promisectl/commands/commands.h"
#include "client/promisectl/commands/wait_command.h"
#include "client/promisectl/format/output.h"
#include "client/promisectl/input/invocation.h"
#include "client/promisectl/input/line_input.h"
#include "client/promisectl/input/value_arguments.h"
#include "client/promisectl/input/write_arguments.h"
#include "client/promisectl/process/answer_notices.h"
#include "core/checks/mutex.h"
#include "core/checks/status_macros.h"
#include "promised/pipeline.h"
#include "promised/remote_error.h"
#include "proto/json/reader.h"
#include "proto/rules/content.h"
#include "proto/rules/limits.h"
#include "proto/text/text_input.h"

namespace promised::cli {
namespace {

// A command of `work` that sends to its own step does so under its lease.
absl::StatusOr<std::optional<Fence>> ReadFence(const Invocation& invocation) {
  Arguments arguments = invocation.arguments();
  const std::string& id = arguments.operands[0];
  const char* own_id = std::getenv("PROMISED_ID");
  const char* own_token = std::getenv("PROMISED_LEASE_TOKEN");
  if (own_id != nullptr && own_token != nullptr && id == own_id &&
      invocation.options().namespace_name == ClientOptions::FromEnvironment().namespace_name) {
    arguments.flags.try_emplace("--lease-token", 1, own_token);
  }
  PROMISED_ASSIGN_OR_RETURN(const std::uint64_t token, ReadLeaseTokenFlag(arguments));
  return token == 0 ? std::nullopt : std::optional(Fence(id, token));
}

absl::StatusOr<Value> ReadStartInput(const Arguments& arguments) {
  const std::optional<std::string> input = arguments.Text("--input");
  PROMISED_ASSIGN_OR_RETURN(const auto type, arguments.Parsed("--input-type", api::ParseMediaType));
  if (type && !input) return absl::InvalidArgumentError("--input-type needs --input");
  return input ? TypedValue(*input, type) : Value();
}

absl::StatusOr<SendOptions> ReadSendFlags(const Invocation& invocation) {
  const Arguments& arguments = invocation.arguments();
  PROMISED_RETURN_IF_ERROR(arguments.AtMostOne({"--create", "--start"}));
  PROMISED_RETURN_IF_ERROR(arguments.AtMostOne({"--ask", "--lines"}));
  SendOptions options;
  PROMISED_ASSIGN_OR_RETURN(options.key,
                            arguments.NonEmpty("--key", "leave it out to get a random one"));
  options.create_missing = arguments.Has("--create");
  options.start_queue = arguments.Text("--start");
  for (const char* flag : {"--input", "--group", "--priority"}) {
    if (arguments.Has(flag) && !options.start_queue) {
      return absl::InvalidArgumentError(absl::StrCat(flag, " needs --start"));
    }
  }
  PROMISED_RETURN_IF_ERROR(ReadGroupFlags(arguments, options.start_options));
  PROMISED_ASSIGN_OR_RETURN(options.start_input, ReadStartInput(arguments));
  options.ask = arguments.Has("--ask");
  PROMISED_ASSIGN_OR_RETURN(options.timeout, arguments.Duration("--timeout"));
  if (options.timeout && !options.ask) return absl::InvalidArgumentError("--timeout needs --ask");
  PROMISED_ASSIGN_OR_RETURN(options.fence, ReadFence(invocation));
  if (options.fence && !arguments.Has("--lease-token")) {
    // The step exists, and a script that makes it if need be should also work as its handler.
    options.create_missing = false;
    options.start_queue.reset();
  }
  return options;
}

// Under `work`, giving up would fail the command, and that would reject the step.
BlockingClient ClientForSends(Invocation& invocation) {
  if (std::getenv(kNoticeVariable) == nullptr || invocation.arguments().Has("--retry-for")) {
    return invocation.client();
  }
  ClientOptions patient = invocation.options();
  patient.retry_for = absl::InfiniteDuration();
  return BlockingClient(std::move(patient));
}

ExitCode ReportConflict(const std::string& place, const Answer& answer) {
  Complain(absl::StrCat(place, "conflict: ", ConflictError(answer).status().message()));
  return ExitCode::kConflict;
}

// One thread reads the lines and another takes the answers, so each line leaves as soon as it has
// ended, and a refusal is reported while the producer is silent.
class LineSender {
 public:
  LineSender(Invocation& invocation, api::InputFile file, SendOptions options,
             std::optional<std::string> type)
      : id_(invocation.arguments().operands[0]),
        topic_(invocation.arguments().operands[1]),
        type_(std::move(type)),
        options_(std::move(options)),
        lines_(std::move(file), api::kMaxValueBytes, /*exact=*/type_ == api::kBytesType),
        // Giving up would break the pipe of a producer that may have run for hours.
        pipeline_(ClientForSends(invocation), invocation.arguments().Has("--retry-for")
                                                  ? Pipeline::Outages::kGiveUp
                                                  : Pipeline::Outages::kOutlast) {}

  // Nothing is sent after a line that is invalid.
  void PushAll() {
    const std::string key = options_.key;
    for (std::uint64_t pushed = 0;;) {
      const absl::StatusOr<std::optional<LineInput::Line>> line = lines_.Next();
      if (!line.ok()) Push(0, Operation::Failed(line.status()));
      if (!line.ok() || !*line) break;
      if (IsJson() && (*line)->bytes.find_first_not_of(api::kJsonWhitespace) == std::string::npos) {
        continue;
      }
      if (!key.empty()) options_.key = absl::StrCat(key, "#", ++pushed);
      const Operation send = SendOf(**line);
      Push((*line)->number, send);
      if (!send.status().ok()) break;
    }
    pipeline_.Close();
  }

  Result PopAll(bool json) {
    while (const std::optional<absl::StatusOr<Answer>> answer = pipeline_.Pop()) {
      const std::uint64_t line = PopNumber();
      had_line_ = true;
      if (!answer->ok()) return line == 0 ? answer->status() : api::AtLine(line, answer->status());
      if (json) PrintLine((*answer)->ToJson());
      if ((*answer)->result == WriteResult::kConflict) {
        return ReportConflict(absl::StrCat("line ", line, ": "), **answer);
      }
      if (json && !pipeline_.ready()) Flush();
    }
    return ExitCode::kDone;
  }

  // For the thread of PopAll.
  [[nodiscard]] bool had_line() const { return had_line_; }

 private:
  bool IsJson() const { return type_ && api::IsJsonType(*type_); }

  Operation SendOf(const LineInput::Line& line) const {
    if (line.is_cut && IsJson()) {
      return Operation::Failed(absl::InvalidArgumentError(absl::StrCat(
          "it is longer than the limit of ", api::kMaxValueBytes, " bytes for a value")));
    }
    return Operation::Send(id_, topic_, TypedValue(line.bytes, type_), options_);
  }

  void Push(std::uint64_t line, const Operation& send) {
    {
      const MutexLock lock(mutex_);
      numbers_.push_back(line);
    }
    pipeline_.Push(send);
  }

  std::uint64_t PopNumber() {
    const MutexLock lock(mutex_);
    const std::uint64_t line = numbers_.front();
    numbers_.pop_front();
    return line;
  }

  const std::string id_;
  const std::string topic_;
  const std::optional<std::string> type_;
  SendOptions options_;
  LineInput lines_;
  Pipeline pipeline_;
  bool had_line_ = false;

  Mutex mutex_;
  // The line of each send in the pipeline; zero for a failure to read.
  std::deque<std::uint64_t> numbers_ ABSL_GUARDED_BY(mutex_);
};

// Does what --create or --start would have done with a first line.
Result MakeIfMissing(const BlockingClient& client, const std::string& id,
                     const SendOptions& options) {
  if ((!options.create_missing && !options.start_queue) || client.Get(id).ok()) {
    return ExitCode::kDone;
  }
  const Operation make = options.start_queue
                             ? Operation::Submit(*options.start_queue, options.start_input,
                                                 StepOptions(options.start_options).Id(id))
                             : Operation::Create(id);
  // A conflict only says that the promise exists.
  PROMISED_RETURN_IF_ERROR(client.Apply(make).status());
  return ExitCode::kDone;
}

Result SendLines(Invocation& invocation, const SendOptions& options) {
  const Arguments& arguments = invocation.arguments();
  if (arguments.operands.size() > 2) {
    return absl::InvalidArgumentError("give a value or --lines, not both");
  }
  // A mistake in the arguments must not wait for the first line.
  PROMISED_RETURN_IF_ERROR(
      Operation::Send(arguments.operands[0], arguments.operands[1], Value(), options).status());
  PROMISED_ASSIGN_OR_RETURN(std::optional<std::string> type, ReadTypeFlag(arguments));
  PROMISED_ASSIGN_OR_RETURN(api::InputFile file,
                            api::InputFile::Open(arguments.Text("--file").value_or("-")));
  const auto sender =
      std::make_shared<LineSender>(invocation, std::move(file), options, std::move(type));
  // After a refusal this thread may be blocked on the input, so the program ends without it.
  std::thread([sender] { sender->PushAll(); }).detach();
  Result sent = sender->PopAll(invocation.json());
  if (sender->had_line()) return sent;
  return MakeIfMissing(invocation.client(), arguments.operands[0], options);
}

Result RunSend(Invocation& invocation) {
  const Arguments& arguments = invocation.arguments();
  const std::vector<std::string>& operands = arguments.operands;
  PROMISED_ASSIGN_OR_RETURN(const SendOptions options, ReadSendFlags(invocation));
  if (arguments.Has("--lines")) return SendLines(invocation, options);
  PROMISED_ASSIGN_OR_RETURN(
      const Value value,
      ReadValue(arguments, operands.size() > 2 ? std::optional(operands[2]) : std::nullopt));
  const BlockingClient client = ClientForSends(invocation);
  PROMISED_ASSIGN_OR_RETURN(const Answer answer,
                            client.Send(operands[0], operands[1], value, options));
  const bool refused = answer.result == WriteResult::kConflict;
  if (options.ask && !refused) return WaitAndPrint(invocation, answer.item().value().ask(), {});
  if (invocation.json()) PrintLine(answer.ToJson());
  return refused ? ReportConflict("", answer) : ExitCode::kDone;
}

}  // namespace

Command SendCommand() {
  return {.name = "send",
          .summary = "Add an item to a topic of a pending promise, such as a message for a run",
          .operands = "ID TOPIC [VALUE]",
          .min_operands = 2,
          .max_operands = 3,
          .flags = {FileFlag(),
                    TypeFlag(),
                    {"--lines", "", "Send each line of standard input, or of --file, as an item"},
                    {"--key", "K", "An idempotency key, so that a rerun adds nothing twice"},
                    {"--create", "", "Make a deferred of ID if it does not exist yet"},
                    {"--start", "QUEUE", "Submit a step as ID if it does not exist yet"},
                    {"--input", "VALUE", "For --start: the step's input"},
                    {"--input-type", "T", "As --type, for that input"},
                    {"--group", "G", "For --start: whom the step is for"},
                    {"--priority", "N", "For --start: the step's priority (0)"},
                    {"--ask", "", "Wait for the run's reply, and print what `wait` prints"},
                    {"--timeout", "D", "For --ask: exit with 8 if there is no reply by then"},
                    {"--lease-token", "N", "Send as the handler of ID; `work` sets this itself"}},
          .example = R"(promisectl send sub/7 plan '{"tier":"pro"}' --type json --start subscription
make 2>&1 | promisectl send build/9 log --lines --create)",
          .run = RunSend};
}

}  // namespace promised::cli
