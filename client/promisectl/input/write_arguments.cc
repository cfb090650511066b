#include "client/promisectl/input/write_arguments.h"

#include <charconv>
#include <optional>
#include <string>
#include <utility>

#include "absl/strings/str_cat.h"
#include "proto/text/text.h"

namespace promised::cli {
namespace {

absl::StatusOr<std::int32_t> ParsePriority(const std::string& text) {
  std::int32_t priority = 0;
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), priority);
  if (error == std::errc() && end == text.data() + text.size()) return priority;
  return absl::InvalidArgumentError(
      absl::StrCat(api::Quote(text), " is not a whole number from ", INT32_MIN, " to ", INT32_MAX));
}

}  // namespace

Flag KeyFlag() { return {"--key", "K", "An idempotency key, by which rivals learn who won"}; }

std::vector<Flag> WithWriteFlags(std::vector<Flag> flags) {
  flags.insert(flags.end(),
               {{"--parent", "ID", "The promise that it belongs to, which cancels it by settling"},
                {"--lease-token", "N", "Write only while this is the latest lease of the parent"},
                KeyFlag()});
  return flags;
}

std::vector<Flag> WithMakeFlags(std::vector<Flag> flags) {
  flags.insert(flags.end(),
               {{"--timeout", "D", "Reject it after this long, such as 30s, 1h30m or 7d"},
                {"--deadline", "TIME", "Reject it at this time, such as 2030-01-31T09:00:00Z"},
                {"--tag", "K=V", "A tag to list and watch by; may be repeated", /*repeats=*/true}});
  return WithWriteFlags(std::move(flags));
}

std::vector<Flag> WithStepFlags(std::vector<Flag> flags) {
  flags.insert(
      flags.end(),
      {{"--attempts", "N", "Abandon it after this many failed attempts (5)"},
       {"--lease", "D", "How long a silent worker keeps its task (30s)"},
       {"--attempt-timeout", "D", "Stop an attempt after this long, as failed"},
       {"--backoff", "D", "The pause after the first failed attempt, which doubles (250ms)"},
       {"--max-backoff", "D", "The longest pause between attempts (1m)"},
       {"--hold", "", "If it fails, keep it pending for `retry`"},
       {"--min-version", "N", "The lowest version of a durable function that may begin it"},
       {"--group", "G", "Whom the task is for; a queue serves its groups in turn"},
       {"--priority", "N", "A higher one is leased first; may be negative (0)"}});
  return flags;
}

absl::Status ReadGroupFlags(const Arguments& arguments, StepOptions& options) {
  PROMISED_ASSIGN_OR_RETURN(options.group, arguments.NonEmpty("--group", "leave it out for none"));
  PROMISED_ASSIGN_OR_RETURN(const auto priority, arguments.Parsed("--priority", ParsePriority));
  options.priority = priority.value_or(0);
  return absl::OkStatus();
}

absl::StatusOr<StepOptions> ReadStepFlags(const Arguments& arguments) {
  PROMISED_ASSIGN_OR_RETURN(auto options, ReadMakeFlags<StepOptions>(arguments));
  PROMISED_ASSIGN_OR_RETURN(options.lease, arguments.Duration("--lease"));
  PROMISED_ASSIGN_OR_RETURN(options.max_attempts, arguments.Count("--attempts", UINT32_MAX, 0));
  options.hold = arguments.Has("--hold");
  PROMISED_ASSIGN_OR_RETURN(options.min_version, arguments.Count("--min-version", UINT32_MAX, 0));
  PROMISED_ASSIGN_OR_RETURN(options.attempt_timeout, arguments.Duration("--attempt-timeout"));
  PROMISED_ASSIGN_OR_RETURN(options.backoff, arguments.Duration("--backoff"));
  PROMISED_ASSIGN_OR_RETURN(options.max_backoff, arguments.Duration("--max-backoff"));
  PROMISED_RETURN_IF_ERROR(ReadGroupFlags(arguments, options));
  return options;
}

absl::StatusOr<std::uint64_t> ReadLeaseTokenFlag(const Arguments& arguments) {
  PROMISED_ASSIGN_OR_RETURN(const auto token, arguments.Number("--lease-token"));
  if (token == 0U) return absl::InvalidArgumentError("--lease-token is 0; pass that of the task");
  return token.value_or(0);
}

}  // namespace promised::cli
