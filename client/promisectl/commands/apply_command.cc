#include <atomic>
#include <cstdint>
#include <deque>
#include <optional>
#include <string>
#include <thread>
#include <utility>

#include "absl/strings/str_cat.h"
#include "client/cpp/api/access.h"
#include "client/promisectl/commands/commands.h"
#include "client/promisectl/commands/write.h"
#include "client/promisectl/format/output.h"
#include "client/promisectl/format/progress_line.h"
#include "client/promisectl/format/schedule_formats.h"
#include "client/promisectl/input/invocation.h"
#include "client/promisectl/input/operation_file.h"
#include "core/checks/mutex.h"
#include "core/checks/status_macros.h"
#include "promised/pipeline.h"
#include "promised/remote_error.h"
#include "proto/json/writer.h"
#include "proto/rules/duration.h"

namespace promised::cli {
namespace {

// A delete that skipped any counts as a conflict. A cancel skips only what is meant to run.
bool IsConflict(const Answer& answer, bool is_delete) {
  const std::optional<Affected> affected = answer.affected();
  if (!affected) return answer.result == WriteResult::kConflict;
  return affected->skipped_count > 0 && is_delete;
}

std::string DescribeConflictOf(const Answer& answer, bool is_send) {
  if (is_send) return absl::StrCat("conflict: ", ConflictError(answer).status().message());
  const std::optional<Affected> affected = answer.affected();
  if (!affected && answer.promise.id().empty()) {
    return "conflict: the lease no longer holds the run, or the run has diverged from its journal";
  }
  if (!affected) return DescribeConflict(answer.promise);
  if (!affected->skipped.empty()) return DescribeSkipped(affected->skipped.front());
  return absl::StrCat("skipped ", affected->skipped_count, " outside the token's scope");
}

absl::StatusOr<absl::Time> AdvanceAsAsked(const BlockingClient& client,
                                          const v1::AdvanceRequest& request) {
  AdvanceOptions options = AdvanceOptions().Key(request.key());
  if (request.has_patience()) options.Patience(api::FromMessage(request.patience()));
  return request.has_to() ? client.Advance(api::FromMessage(request.to()), options)
                          : client.Advance(api::FromMessage(request.by()), options);
}

// One thread reads and another prints, so a program that writes a line and then waits for its
// answer gets it.
class Applier {
 public:
  Applier(const BlockingClient& client, api::InputFile file)
      : client_(client), file_(std::move(file)), pipeline_(client) {}

  ExitCode Run() {
    {
      // On a terminal the answers themselves show progress.
      std::optional<ProgressLine> progress;
      if (!OutputIsTerminal()) progress.emplace([this] { return Tally(); });
      const std::jthread reader([this] { PushAll(); });
      PrintAll();
    }
    if (failed_ > 0) Complain(absl::StrCat(Tally(), "; the first at ", first_failure_));
    return exit_code_;
  }

 private:
  struct Sent {
    std::uint64_t line;
    bool is_delete = false;
    bool is_send = false;
    std::optional<absl::Time> advanced_to = {};
  };

  void PushAll() {
    while (const std::optional<OperationFile::Entry> entry = file_.Next()) {
      if (entry->advance) {
        PushAdvance(*entry);
        continue;
      }
      {
        const MutexLock lock(mutex_);
        const auto& message = remote::Access::MessageOf(entry->operation);
        if (message.ok() && ((*message)->has_delete_() || (*message)->has_delete_namespace())) {
          // A large value is fetched after its answer has come, so a deletion must wait for that.
          while (has_read_ && !sent_.empty()) popped_.Wait(mutex_);
          has_read_ = false;
        }
        has_read_ = has_read_ || (message.ok() && (*message)->has_get());
        sent_.push_back({entry->line, message.ok() && (*message)->has_delete_(),
                         message.ok() && (*message)->has_send()});
      }
      pipeline_.Push(entry->operation);
    }
    pipeline_.Close();
  }

  // It comes after the operations before it, and the next is not read until it has ended.
  void PushAdvance(const OperationFile::Entry& entry) {
    const absl::StatusOr<absl::Time> time =
        EarlierLinesWereSent()
            ? AdvanceAsAsked(client_, *entry.advance)
            : absl::UnavailableError("not sent, since an earlier operation found no server");
    {
      const MutexLock lock(mutex_);
      sent_.push_back({.line = entry.line});
      if (time.ok()) sent_.back().advanced_to = *time;
    }
    pipeline_.Push(time.ok() ? entry.operation : Operation::Failed(time.status()));
  }

  // Waits for their answers.
  bool EarlierLinesWereSent() {
    const MutexLock lock(mutex_);
    while (!sent_.empty()) popped_.Wait(mutex_);
    return !found_no_server_;
  }

  void PrintAll() {
    while (const std::optional<absl::StatusOr<Answer>> answer = pipeline_.Pop()) {
      const Sent sent = PopSent(answer->status());
      if (sent.advanced_to) {
        PrintLine(TimeJson(*sent.advanced_to));
      } else if (answer->ok()) {
        PrintLine((*answer)->ToJson());
      } else {
        PrintLine(api::ErrorJson(api::AtLine(sent.line, answer->status())));
      }
      Count(sent, *answer);
      if (!pipeline_.ready()) Flush();
    }
  }

  Sent PopSent(const absl::Status& status) {
    const MutexLock lock(mutex_);
    found_no_server_ = found_no_server_ || absl::IsUnavailable(status);
    const Sent sent = sent_.front();
    sent_.pop_front();
    if (sent_.empty()) popped_.NotifyAll();
    return sent;
  }

  void Count(const Sent& sent, const absl::StatusOr<Answer>& answer) {
    ++answered_;
    if (sent.advanced_to || (answer.ok() && !IsConflict(*answer, sent.is_delete))) return;
    if (failed_++ > 0) return;
    exit_code_ = answer.ok() ? ExitCode::kConflict : ExitCodeFor(answer.status());
    first_failure_ = absl::StrCat("line ", sent.line, ": ",
                                  answer.ok() ? DescribeConflictOf(*answer, sent.is_send)
                                              : std::string(answer.status().message()));
  }

  std::string Tally() const {
    const std::uint64_t answered = answered_;
    if (answered == 0) return "";
    return absl::StrCat(answered, answered == 1 ? " operation, " : " operations, ", failed_.load(),
                        " failed");
  }

  const BlockingClient& client_;
  OperationFile file_;
  Pipeline pipeline_;

  Mutex mutex_;
  CondVar popped_;
  bool has_read_ ABSL_GUARDED_BY(mutex_) = false;  // Since the last deletion.
  bool found_no_server_ ABSL_GUARDED_BY(mutex_) = false;
  std::deque<Sent> sent_ ABSL_GUARDED_BY(mutex_);  // The operations in the pipeline.

  std::atomic<std::uint64_t> answered_ = 0;
  std::atomic<std::uint64_t> failed_ = 0;
  std::string first_failure_;
  ExitCode exit_code_ = ExitCode::kDone;
};

Result RunApply(Invocation& invocation) {
  PROMISED_ASSIGN_OR_RETURN(api::InputFile file,
                            api::InputFile::Open(invocation.arguments().operands[0]));
  return Applier(invocation.client(), std::move(file)).Run();
}

}  // namespace

Command ApplyCommand() {
  return {.name = "apply",
          .summary = "Run the operations in a file of JSON, and print a line for each",
          .operands = "FILE",
          .min_operands = 1,
          .max_operands = 1,
          .example = R"(echo '{"op":"create","id":"a","timeout":"5m"}
{"op":"resolve","id":"a","value":{"eur":30}}' | promisectl apply -)",
          .run = RunApply};
}

}  // namespace promised::cli
