#include "tests/simulation/describe.h"

#include "absl/strings/str_cat.h"
#include "google/protobuf/util/time_util.h"
#include "tests/server/messages.h"

#include <map>

namespace promised::test {
namespace {

std::string DescribeOutcome(const auto& outcome) {
  if (outcome.state() == v1::STATE_PENDING) return "pending";
  if (outcome.state() == v1::STATE_FULFILLED) return "fulfilled " + Show(outcome.value());
  return absl::StrCat(v1::Cause_Name(outcome.cause()), " from ", outcome.origin(), " ",
                      Show(outcome.reason()));
}

}  // namespace

std::string Describe(const v1::Promise& promise) {
  const auto micros = google::protobuf::util::TimeUtil::TimestampToMicroseconds;
  std::string text = absl::StrCat(promise.id(), " ", v1::Kind_Name(promise.kind()),
                                  " made=", micros(promise.create_time()));
  if (promise.has_deadline()) absl::StrAppend(&text, " deadline=", micros(promise.deadline()));
  if (!promise.adopted().empty()) absl::StrAppend(&text, " adopted=", promise.adopted());
  for (const auto& [key, value] :
       std::map<std::string, std::string>(promise.tags().begin(), promise.tags().end())) {
    absl::StrAppend(&text, " ", key, ":", value);
  }
  if (promise.has_step()) {
    // The model cannot tell which of these two a lease that ran out was in, if its
    // worker answered later in the same turn.
    const v1::Stage stage = promise.step().stage();
    const bool held = stage == v1::STAGE_LEASED || stage == v1::STAGE_BACKING_OFF;
    absl::StrAppend(&text, " ", held ? "LEASED_OR_BACKING_OFF" : v1::Stage_Name(stage),
                    " attempts=", promise.step().attempts());
  }
  if (promise.revision() != 0) {
    absl::StrAppend(&text, " revision=", promise.revision(),
                    " settled=", micros(promise.settle_time()));
  }
  return absl::StrCat(text, " ", DescribeOutcome(promise));
}

std::string Describe(const v1::Answer& answer) {
  if (answer.has_error()) return Describe(static_cast<absl::StatusCode>(answer.error().code()));
  return absl::StrCat(v1::WriteResult_Name(answer.result()), " ", Describe(answer.promise()));
}

std::string Describe(const v1::BatchResponse& response) {
  std::string text;
  for (const v1::Answer& answer : response.answers()) {
    absl::StrAppend(&text, text.empty() ? "" : "; ", Describe(answer));
  }
  return text;
}

std::string Describe(const v1::WaitResponse& response) { return Describe(response.promise()); }

std::string Describe(const v1::LeaseResponse& response) {
  std::string text = "tasks:";
  for (const v1::Task& task : response.tasks()) {
    absl::StrAppend(&text, " (", task.id(), " token=", task.lease_token(),
                    " attempt=", task.attempt(), " ", DescribeOutcome(task.input()), ")");
  }
  return text;
}

std::string Describe(absl::StatusCode error) { return absl::StatusCodeToString(error); }

}  // namespace promised::test
