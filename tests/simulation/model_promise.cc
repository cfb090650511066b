#include "tests/simulation/model_promise.h"

#include "google/protobuf/util/time_util.h"

namespace promised::test {
namespace {

using google::protobuf::util::TimeUtil;

v1::State StateOf(const ModelPromise& promise) {
  if (promise.pending()) return v1::STATE_PENDING;
  return promise.outcome.rejected() ? v1::STATE_REJECTED : v1::STATE_FULFILLED;
}

v1::Stage StageOf(const ModelPromise& promise) {
  return promise.is_step() && !promise.pending() ? v1::STAGE_SETTLED : promise.stage;
}

bool IsOfQueue(const ModelPromise& promise, const std::string& queue) {
  if (!promise.task_queue.empty()) return promise.task_queue == queue;
  return promise.step.queue() == queue || promise.step.catch_queue() == queue;
}

void SetStep(const ModelPromise& step, v1::StepDetail& detail) {
  detail.set_attempts(step.attempts);
  detail.set_stage(StageOf(step));
  detail.set_task_queue(step.task_queue);
  detail.set_group(step.step.group());
  detail.set_priority(step.step.priority());
  step.ShowSchedule(detail);
  detail.set_awaited_count(step.awaited.size());
  step.ShowAttempts(step.history, *detail.mutable_history());
  if (step.run) *detail.mutable_run() = DetailOf(step);
  if (!step.run) detail.set_min_version(step.version);
}

}  // namespace

void ModelPromise::ShowAttempts(const std::vector<ModelAttempt>& all,
                                google::protobuf::RepeatedPtrField<v1::Attempt>& out) const {
  for (const ModelAttempt& attempt : all) {
    v1::Attempt& shown = *out.Add();
    *shown.mutable_start_time() = ToTimestamp(attempt.start);
    shown.set_worker(attempt.worker);
    if (attempt.end != kNoTime) {
      *shown.mutable_end_time() = ToTimestamp(attempt.end);
      shown.set_failure(attempt.failure);
    } else if (!pending()) {
      *shown.mutable_end_time() = ToTimestamp(settled);
      shown.set_failure("the step settled before the worker answered");
    }
  }
}

bool ModelPromise::IsOfEarlierRound() const {
  if (parent == nullptr || !parent->run) return false;
  return operation ? operation->restarts < parent->run->restarts
                   : number <= parent->run->made_before_round;
}

ModelOutcome ModelPromise::Input() const {
  return run && run->restarts > 0 ? ModelOutcome{.value = run->input} : task_input;
}

bool ModelPromise::Needs(const ModelPromise& other) const {
  if (&other == this) return false;
  if (run && run->keeps_its_run && run->undoes == &other) return true;
  if (pending()) return std::ranges::count(inputs, &other) > 0;
  return outcome.holder == &other || std::ranges::count(items, &other) > 0;
}

bool ModelPromise::Matches(const v1::ListRequest& filters) const {
  const auto allows = [](auto wanted, auto own) { return wanted == 0 || wanted == own; };
  const auto has_tag = [this](const auto& tag) {
    return tags.contains(tag.first) && tags.at(tag.first) == tag.second;
  };
  const auto is_before = [this](const google::protobuf::Timestamp& bound) {
    return time().count() < TimeUtil::TimestampToMicroseconds(bound);
  };
  return !item && id.starts_with(filters.prefix()) && allows(filters.state(), StateOf(*this)) &&
         allows(filters.cause(), outcome.cause) && allows(filters.kind(), kind) &&
         allows(filters.stage(), StageOf(*this)) &&
         std::all_of(filters.tags().begin(), filters.tags().end(), has_tag) &&
         (filters.queue().empty() || IsOfQueue(*this, filters.queue())) &&
         (filters.parent().empty() || filters.parent() == parent_id()) &&
         (filters.schedule().empty() || (scheduled && scheduled->by->id == filters.schedule())) &&
         (!filters.has_since() || !is_before(filters.since())) &&
         (!filters.has_until() || is_before(filters.until()));
}

v1::Promise ModelPromise::ToMessage() const {
  v1::Promise message;
  message.set_id(id);
  message.set_kind(kind);
  message.set_state(v1::STATE_PENDING);
  *message.mutable_create_time() = ToTimestamp(made);
  if (deadline != kNoTime) *message.mutable_deadline() = ToTimestamp(deadline);
  message.mutable_tags()->insert(tags.begin(), tags.end());
  if (adopted != nullptr) message.set_adopted(adopted->id);
  if (parent != nullptr) message.set_parent(parent->id);
  message.set_child_count(child_count);
  if (is_step()) SetStep(*this, *message.mutable_step());
  if (schedule) *message.mutable_schedule() = schedule->ToMessage(pending());
  for (const auto& [name, topic] : topics) {
    v1::Topic& listed = *message.add_topics();
    listed.set_name(name);
    listed.set_count(topic.items.size());
    if (!has_mailbox()) continue;
    listed.set_unread(std::ranges::count_if(
        topic.items, [](const ModelPromise* each) { return each->item->awaits_run(); }));
  }
  if (pending()) return message;
  message.set_revision(revision);
  *message.mutable_settle_time() = ToTimestamp(settled);
  outcome.CopyTo(message);
  return message;
}

v1::Promise ModelPromise::AsItSettled() const {
  v1::Promise message = ToMessage();
  if (tags_when_settled.empty()) message.clear_tags();
  if (parent_when_settled == nullptr) message.clear_parent();
  message.clear_child_count();
  return message;
}

}  // namespace promised::test
