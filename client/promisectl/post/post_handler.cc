#include "client/promisectl/post/post_handler.h"

#include <algorithm>
#include <string>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "absl/time/clock.h"
#include "client/promisectl/format/output.h"
#include "client/promisectl/post/poster.h"
#include "core/checks/status_macros.h"
#include "promised/operation.h"
#include "proto/rules/content.h"
#include "proto/rules/duration.h"
#include "proto/rules/validation.h"
#include "proto/text/text.h"

namespace promised::cli {
namespace {

// A postponed task uses no attempt, so without a least delay it would be posted in a tight loop.
constexpr absl::Duration kShortestPostponement = absl::Seconds(1);
constexpr absl::Duration kUsualPostponement = absl::Seconds(5);
constexpr absl::Duration kLongestPostponement = absl::Hours(24);
// How long a receiver has after a 202, if the step has no attempt timeout.
constexpr absl::Duration kUsualTimeToAnswer = absl::Hours(1);
constexpr std::size_t kQuotedBodyBytes = 512;

// An id may be any text, and a header only ASCII with no space at its ends.
std::string PercentEncoded(std::string_view text) {
  std::string encoded;
  for (const char c : text) {
    const bool plain =
        absl::ascii_isalnum(c) || std::string_view("-._~/:@").find(c) != std::string_view::npos;
    encoded += plain ? std::string(1, c) : absl::StrFormat("%%%02X", c & 0xff);
  }
  return encoded;
}

bool IsTraceHeader(const std::string& line) {
  return absl::StartsWithIgnoreCase(line, "traceparent:") ||
         absl::StartsWithIgnoreCase(line, "tracestate:");
}

PostRequest PostRequestFor(const Task& task, const std::string& name,
                           const PostSettings& settings) {
  const WebhookKeys& keys = settings.keys;
  PostRequest request;
  const Value input = InputOf(task);
  std::string type(input.content_type());
  request.body = input.data();
  if (type == api::kTextType && input.form() == Value::Form::kText) type += "; charset=utf-8";
  if (type.empty() && input.form() != Value::Form::kNone) {
    type = api::kJsonType;
    request.body = input.ToJson();
  }
  const auto add = [&](const char* header, const std::string& value) {
    if (!value.empty()) request.headers.push_back(absl::StrCat(header, ": ", value));
  };
  const RemoteError* error = SourceErrorOf(task);
  add("Content-Type", type);
  // Asking libcurl to decompress would fail the responses of servers that mislabel their encoding.
  add("Accept-Encoding", "identity");
  add("Promised-Namespace", name);
  add("Promised-Id", PercentEncoded(task.id()));
  add("Promised-Lease-Token", absl::StrCat(task.lease_token()));
  add("Promised-Attempt", absl::StrCat(task.attempt()));
  add("Promised-Parent", PercentEncoded(task.parent()));
  add("Promised-Group", PercentEncoded(task.group()));
  add("Promised-Schedule", PercentEncoded(task.schedule()));
  add("Promised-Scheduled-Time", ScheduledTimeOf(task));
  add("Promised-Source", PercentEncoded(task.source()));
  add("Promised-Source-State", error != nullptr ? "rejected" : "fulfilled");
  add("Promised-Source-Cause", error != nullptr ? std::string(Name(error->cause())) : "");
  add("Promised-Decided-By", PercentEncoded(task.decided_by()));
  // A post has one trace context, so one that the operator gave is not mixed with the task's.
  if (std::ranges::none_of(settings.headers, IsTraceHeader)) {
    add("traceparent", task.traceparent());
    add("tracestate", task.tracestate());
  }
  const std::string webhook_id = WebhookIdOf(name, task.id(), request.body);
  const std::int64_t now = absl::ToUnixSeconds(absl::Now());
  add("webhook-id", webhook_id);
  add("webhook-timestamp", absl::StrCat(now));
  if (!keys.empty())
    add("webhook-signature", WebhookSignatureOf(keys, webhook_id, now, request.body));
  return request;
}

// The receiver has done its work, so a body that is not what its type says is kept all the same.
Value ValueOfResponse(const std::string& body, const std::string& type) {
  for (const std::string& claimed : {type, std::string()}) {
    const v1::Value read = api::ValueOfBody(body, claimed);
    const std::optional<api::ContentView> content = api::ContentOf(read);
    const Value value = content ? Value::Bytes(content->data, content->type) : Value();
    if (Operation::Resolve("any", value).status().ok()) return value;
  }
  return Value::Bytes(body);
}

std::string DescribeResponse(const PostResult& result) {
  std::string text = absl::StrCat("HTTP ", result.status);
  if (result.status / 100 == 3) text += " (a redirect is not followed)";
  const std::string start(
      absl::StripAsciiWhitespace(std::string(api::CutAtCharacter(result.body, kQuotedBodyBytes))));
  if (start.empty()) return text;
  return absl::StrCat(text, ": ", api::IsUtf8(start) ? start : PrintableLines(start),
                      result.body.size() > kQuotedBodyBytes ? "..." : "");
}

Completion AnswerToResponse(const Task& task, const PostResult& result,
                            const std::optional<std::string>& type) {
  const auto tell = [&](const std::string& what) {
    Complain(absl::StrCat(api::Quote(task.id()), ", attempt ", task.attempt(), ": ",
                          what.substr(0, what.find('\n'))));
    return what;
  };
  if (result.stopped) {
    // A task is also withdrawn when its receiver answers it before responding, which is no news.
    if (task.time_left() == absl::ZeroDuration()) tell("the attempt timed out");
    return Completion::Postpone();
  }
  const long status = result.status;
  if (status == 0 || (result.fulfils && !result.failure.empty())) {
    return Completion::Retry(tell("the POST failed: " + result.failure));
  }
  if (result.fulfils) return ValueOfResponse(result.body, type.value_or(result.type));
  if (status == 202) {
    const absl::Duration left = task.time_left();
    return Completion::HandOver(
        left == absl::InfiniteDuration() ? kUsualTimeToAnswer : std::max(left, absl::Seconds(1)));
  }
  if (status == 429 || (status == 503 && result.retry_after)) {
    const absl::Duration delay =
        std::clamp(absl::Ceil(result.retry_after.value_or(kUsualPostponement), absl::Seconds(1)),
                   kShortestPostponement, kLongestPostponement);
    tell(absl::StrCat("HTTP ", status, ", so it is postponed for ", api::FormatDuration(delay)));
    return Completion::Postpone(delay);
  }
  const std::string failure = tell(DescribeResponse(result));
  return status / 100 == 5 || status == 408 ? Completion::Retry(failure)
                                            : Completion::Reject(failure);
}

}  // namespace

absl::StatusOr<TaskHandler> MakePostHandler(const Invocation& invocation, std::size_t at_once,
                                            std::shared_ptr<const StopState> stop) {
  PROMISED_ASSIGN_OR_RETURN(PostSettings settings, ReadPostSettings(invocation.arguments()));
  PROMISED_ASSIGN_OR_RETURN(std::shared_ptr<Poster> poster,
                            Poster::Make(std::move(settings), at_once));
  return [poster = std::move(poster), stop = std::move(stop),
          name = std::string(api::NamespaceOrDefault(invocation.options().namespace_name))](
             const Task& task) {
    const Deferred<TaskEnd> end;
    PostRequest request = PostRequestFor(task, name, poster->settings());
    request.should_stop = [task, stop] {
      return stop->stopping || task.withdrawn() || task.time_left() == absl::ZeroDuration();
    };
    request.done = [task, end, type = poster->settings().type](const PostResult& result) {
      end.Resolve(TaskEnd{AnswerToResponse(task, result, type)});
    };
    poster->Send(std::move(request));
    return end.promise();
  };
}

}  // namespace promised::cli
