#include "tests/simulation/model.h"

#include <algorithm>
#include <utility>

#include "absl/strings/str_join.h"
#include "google/protobuf/util/time_util.h"

#include <google/protobuf/io/coded_stream.h>
#include <google/protobuf/io/zero_copy_stream_impl_lite.h>

namespace promised::test {
namespace {

v1::Answer Refusal(const absl::Status& why) {
  v1::Answer answer;
  answer.mutable_error()->set_code(why.raw_code());
  return answer;
}

}  // namespace

using google::protobuf::util::TimeUtil;

Micros Model::ToMicros(const google::protobuf::Duration& duration) {
  return Micros(TimeUtil::DurationToMicroseconds(duration));
}

std::string Model::ContentOf(v1::Operation write) {
  // Only a worker's answers have no key, so only they can be equal but for these.
  if (write.has_complete()) {
    v1::CompleteRequest& complete = *write.mutable_complete();
    complete.clear_create_missing();
    complete.clear_failed();
    complete.clear_error();
    complete.clear_record();
    if (complete.has_suspend()) complete.mutable_suspend()->clear_after_revision();
  }
  std::string content;
  {
    google::protobuf::io::StringOutputStream bytes(&content);
    google::protobuf::io::CodedOutputStream stream(&bytes);
    // Tags would otherwise come in any order.
    stream.SetSerializationDeterministic(true);
    Invariant(write.SerializeToCodedStream(&stream), "a write can be encoded");
  }
  return content;
}

bool Model::BeginTurn(const Turn& turn, Micros backlog) {
  turn_ = &turn;
  backlog_ = backlog;
  for (ModelPromise* promise : graph_.pending) promise->open_silence = kNoTime;
  revision_before_turn_ = revision();
  changed_ = false;
  SetClock(turn);
  Expire();
  return FireSchedules();
}

void Model::EndTurn() {
  journal_.Require(turn_->committed || !changed_, "a turn that changes something did not commit");
  if (!turn_->committed) return;
  journal_.Require(changed_ || !vacant_, "a namespace that had nothing was written for nothing");
  vacant_ = false;
  std::vector<std::string> settled;
  for (std::uint64_t i = revision_before_turn_; i < revision(); ++i) {
    const ModelPromise& promise = *graph_.history[i];
    settled.push_back(promise.id);
    journal_.Note(v1::Cause_Name(promise.outcome.cause), promise.id);
  }
  journal_.Require(settled == turn_->settled, "a commit settled [",
                   absl::StrJoin(turn_->settled, " "), "], and the model [",
                   absl::StrJoin(settled, " "), "]");
  journal_.Require(turn_->pending == graph_.pending.size(), "a commit left ", turn_->pending,
                   " pending, and the model ", graph_.pending.size());
  for (ModelPromise* promise : graph_.pending) CheckStored(*promise);
  CheckAnnouncements();
  CheckSchedules();
}

std::string Model::ExpandDropped(std::string reply) const {
  for (std::size_t at = reply.find('@'); at != std::string::npos; at = reply.find('@', at + 1)) {
    std::size_t digits = 0;
    const std::uint64_t holder = std::stoull(reply.substr(at + 1), &digits);
    if (holder == 0 || holder > revision()) continue;
    const ModelPromise* promise = graph_.history[holder - 1];
    if (!promise->kept) reply.replace(at, 1 + digits, promise->outcome.value);
  }
  return reply;
}

void Model::Expire() {
  const auto due = [](const ModelPromise* each) { return each->schedule ? kNoTime : each->due(); };
  while (!graph_.pending.empty()) {
    ModelPromise& first = **std::ranges::min_element(graph_.pending, {}, due);
    if (due(&first) > graph_.now) return;
    if (first.due() < first.firm_due()) {
      const Micros allowed = first.is_step() ? ToMicros(first.step.lease()) : first.heartbeat;
      if (!SilenceIsTooLong(first, allowed)) continue;
    }
    changed_ = true;
    if (first.deadline == first.due()) {
      graph_.Reject(first, v1::CAUSE_TIMEOUT);
    } else if (first.fires()) {
      if (first.kind == v1::KIND_TAKE) journal_.Note("take gave up", first.id);
      graph_.Settle(first, {});
    } else {
      EndStage(first);
    }
    graph_.RunReactions();
  }
}

v1::Answer Model::Run(const v1::Operation& operation) {
  if (operation.has_cancel_many()) return CancelMany(operation.cancel_many());
  if (operation.has_retry_many()) return RetryMany(operation.retry_many());
  if (operation.has_configure_queue()) return ConfigureQueue(operation.configure_queue());
  if (operation.has_announce()) return Announce(operation.announce());
  write_ = ContentOf(operation);
  if (operation.has_control_schedule()) return ControlSchedule(operation.control_schedule());
  std::string id;
  fenced_by_.clear();
  hides_parent_ = false;
  if (operation.has_record() || operation.has_send()) {
    const absl::StatusOr<v1::Answer> answer =
        operation.has_send() ? Send(operation.send()) : Record(operation.record());
    return answer.ok() ? *answer : Refusal(answer.status());
  }
  const Result result = Apply(operation, id);
  graph_.RunReactions();
  if (result.ok() && *result == v1::WRITE_RESULT_APPLIED && !fenced_by_.empty()) {
    graph_.Find(fenced_by_)->progressed = true;
  }
  if (!result.ok()) return Refusal(result.status());
  v1::Answer answer;
  changed_ |= *result == v1::WRITE_RESULT_APPLIED;
  journal_.Note(v1::WriteResult_Name(*result), id);
  answer.set_result(*result);
  *answer.mutable_promise() = graph_.Find(id)->ToMessage();
  if (hides_parent_) answer.mutable_promise()->clear_parent();
  return answer;
}

}  // namespace promised::test
