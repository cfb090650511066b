// The model's rules for sends, and for the operations with which a run takes messages, answers them
// and starts other runs. The order in which a send's faults are found is that of the server's code.

#include <algorithm>
#include <utility>

#include "absl/strings/str_cat.h"
#include "absl/strings/strip.h"
#include "google/protobuf/util/time_util.h"
#include "tests/server/messages.h"
#include "tests/simulation/model.h"

namespace promised::test {
namespace {

v1::Answer AnswerWith(v1::WriteResult result, const ModelPromise& shown) {
  v1::Answer answer;
  answer.set_result(result);
  if (shown.item) *answer.mutable_item() = ItemOf(shown);
  if (!shown.item) *answer.mutable_promise() = shown.ToMessage();
  return answer;
}

// A fenced send's key counts only within its lease, step and attempt.
std::string ScopedKeyOf(const v1::SendRequest& request) {
  return absl::StrCat(request.id(), " ", request.topic(), " ", request.key(), " ",
                      request.lease_token(), " ", request.step(), " ", request.attempt());
}

std::string WhatIsSent(const v1::SendRequest& request) {
  return absl::StrCat(Show(request.value()), request.ask() ? " ask" : "");
}

}  // namespace

absl::StatusOr<v1::Answer> Model::Send(const v1::SendRequest& request) {
  std::string id = request.id();
  if (const std::optional<Result> refused = CheckFence(id, request.lease_token(), id)) {
    if (!refused->ok()) return refused->status();
    journal_.Note("send fenced off", id);
    return AnswerWith(v1::WRITE_RESULT_CONFLICT, *graph_.Find(id));
  }
  ModelPromise* owner = graph_.Find(id);
  if (owner == nullptr && !request.has_start() && !request.create_missing()) {
    return absl::NotFoundError("");
  }
  if (const ModelPromise* earlier = SentBefore(request)) {
    if (owner == nullptr || earlier->item->owner != owner) {
      journal_.Note("key of a namesake's item", id);
      return absl::FailedPreconditionError("");
    }
    const bool is_same = earlier->writes.contains(WhatIsSent(request));
    journal_.Note(is_same ? "send repeated" : "key used for other content", earlier->id);
    return AnswerWith(is_same ? v1::WRITE_RESULT_DUPLICATE : v1::WRITE_RESULT_CONFLICT, *earlier);
  }
  if (owner != nullptr && request.has_start() && !owner->is_step()) {
    journal_.Note("send cannot start its step", id);
    return AnswerWith(v1::WRITE_RESULT_CONFLICT, *owner);
  }
  if (owner == nullptr) owner = &MakeOwner(request);
  if (!owner->pending() || (owner->run && owner->run->threw)) {
    journal_.Note(owner->pending() ? "send to a run that has thrown" : "send came too late", id);
    return AnswerWith(v1::WRITE_RESULT_CONFLICT, *owner);
  }
  const auto topic = owner->topics.find(request.topic());
  if (request.lease_token() == 0 && owner->has_mailbox() && topic != owner->topics.end() &&
      topic->second.unread() >= max_unread_) {
    journal_.Note("mailbox full", id);
    return absl::ResourceExhaustedError("");
  }
  const auto is_later = [&](const ModelTopic::Sender& sender) {
    return sender.step == request.step() && sender.attempt > request.attempt();
  };
  if (!request.step().empty() && topic != owner->topics.end() &&
      std::ranges::any_of(topic->second.senders, is_later)) {
    journal_.Note("send of an attempt that was given up", id);
    return absl::FailedPreconditionError("");
  }
  return AnswerWith(v1::WRITE_RESULT_APPLIED, AddSent(*owner, request));
}

// From the code: an ask remembers its message's key for as long as it is kept.
const ModelPromise* Model::SentBefore(const v1::SendRequest& request) {
  const auto found = sent_.find(ScopedKeyOf(request));
  if (request.key().empty() || found == sent_.end()) return nullptr;
  const auto& [item, asking] = found->second;
  if (item->kept) return item;
  const ModelPromise* ask = request.ask() && asking ? graph_.Find(asking->item->ask) : nullptr;
  journal_.Note(ask != nullptr ? "ask outlasted its message" : "key outlasted its item", item->id);
  if (ask == nullptr) return nullptr;
  // A promise that was made under the id of a former ask stands for no message of this owner.
  static const ModelPromise kStranger{.item = ModelItem()};
  return ask->its_message != nullptr ? ask->its_message : &kStranger;
}

ModelPromise& Model::MakeOwner(const v1::SendRequest& request) {
  changed_ = true;
  journal_.Note(request.has_start() ? "send started a step" : "send made a deferred", request.id());
  if (request.has_start()) {
    journal_.Require(Submit(request.start(), request.id()).ok(), request.id(), " cannot start");
    graph_.RunReactions();
  }
  return graph_.FindOrMake(request.id());
}

Model::Result Model::Submit(const v1::StepRequest& request, std::string id) {
  v1::Operation submit;
  *submit.mutable_step() = request;
  submit.mutable_step()->set_id(id);
  std::string outer = std::exchange(write_, ContentOf(submit));
  Result result = Apply(submit, id);
  write_ = std::move(outer);
  return result;
}

const ModelPromise& Model::AddSent(ModelPromise& owner, const v1::SendRequest& request) {
  changed_ = true;
  ModelItem its{.topic = request.topic(), .step = request.step()};
  if (request.lease_token() != 0) its.attempt = JoinSenders(owner, request);
  ModelPromise& item = graph_.AddItem(owner, std::move(its), Show(request.value()));
  item.writes.insert(WhatIsSent(request));
  Sent& sent = sent_[ScopedKeyOf(request)];
  sent.item = &item;
  if (request.ask()) {
    sent.asking = &item;
    MakeAsk(owner, item, request);
  }
  if (request.lease_token() == 0 && owner.is_step()) graph_.Post(owner, item);
  graph_.RunReactions();
  return item;
}

std::uint32_t Model::JoinSenders(ModelPromise& owner, const v1::SendRequest& request) {
  const std::string& step = request.step();
  journal_.Note(step.empty() ? "handler sent" : "body sent", owner.id);
  ModelTopic& topic = owner.topics[request.topic()];
  const auto known = std::ranges::find(topic.senders, step, &ModelTopic::Sender::step);
  if (known != topic.senders.end()) {
    // A handler's attempt lasts as long as its lease is the latest.
    if (step.empty() || known->attempt == request.attempt()) return known->attempt;
    graph_.EndSenders(owner, "another attempt", step);
  }
  const std::uint32_t attempt = step.empty() ? std::max(owner.attempts, 1U) : request.attempt();
  topic.senders.push_back({step, attempt, topic.items.size()});
  return attempt;
}

// The server picks the id.
void Model::MakeAsk(ModelPromise& owner, ModelPromise& message, const v1::SendRequest& request) {
  const auto chosen = turn_->asks.find(message.revision);
  const std::string id = chosen != turn_->asks.end() ? chosen->second : "";
  journal_.Require(id.starts_with(owner.id + "/") && graph_.Find(id) == nullptr, message.id,
                   " has no ask of its own");
  message.item->ask = id;
  ModelPromise& ask = MakeChild(owner, id);
  ask.implicit = false;
  ask.its_message = &message;
  ask.has_timeout = request.has_ask_timeout();
  if (!ask.has_timeout) return;
  ask.deadline = graph_.now + ToMicros(request.ask_timeout());
  BeginDuration(ask);
}

void Model::BeginTake(ModelPromise& take, const v1::Take& request) {
  ModelPromise& run = *take.parent;
  take.kind = v1::KIND_TAKE;
  take.implicit = false;
  take.operation->topic = request.topic();
  if (request.has_timeout()) {
    take.alarm = graph_.now + ToMicros(request.timeout());
    BeginDuration(take);
  } else if (request.has_until()) {
    take.alarm = Micros(google::protobuf::util::TimeUtil::TimestampToMicroseconds(request.until()));
  }
  const auto topic = run.topics.find(request.topic());
  ModelPromise* message = topic == run.topics.end() ? nullptr : topic->second.FirstUnread();
  if (message == nullptr) return Expire();
  // A message can be later than a time that is still ahead only if the clock has stepped back.
  if (request.has_until() && take.alarm <= graph_.now && message->settled > take.alarm) {
    journal_.Note("message too late for a take", take.id);
    return Expire();
  }
  journal_.Note("message awaited " + v1::OperationType_Name(take.operation->type), take.id);
  graph_.Deliver(take, *message);
}

void Model::Reply(const ModelPromise& run, const v1::ReplyTo& request) {
  ModelPromise* ask = graph_.Find(request.ask());
  if (ask == nullptr || !ask->is_ask() || ask->parent != &run || !ask->pending() ||
      ask->adopted != nullptr) {
    return journal_.Note("reply to nobody", run.id);
  }
  journal_.Note("ask answered", ask->id);
  if (request.has_reason()) return graph_.Reject(*ask, v1::CAUSE_REJECTED, Show(request.reason()));
  graph_.Settle(*ask, {.value = Show(request.value())});
}

void Model::StartRun(ModelPromise& operation, const v1::StepRequest& request) {
  std::string id = request.id();
  if (id.empty()) {
    // These ids are as the code has them.
    const ModelPromise& run = *operation.parent;
    const std::string spare = absl::StrCat("#t", run.token);
    id = absl::StrCat(absl::StripSuffix(operation.id, spare), "#run");
    if (graph_.Find(id) != nullptr) absl::StrAppend(&id, run.token);
  }
  const Result made = Submit(request, id);
  journal_.Require(made.ok(), id, " cannot start");
  if (!operation.pending()) return;
  if (made.value_or(v1::WRITE_RESULT_CONFLICT) != v1::WRITE_RESULT_CONFLICT) {
    return graph_.Settle(operation, {.value = id});
  }
  journal_.Note("start conflicted", id);
  graph_.Reject(operation, v1::CAUSE_REJECTED,
                absl::StrCat("\"", id, "\" exists, and was made in another way"));
}

}  // namespace promised::test
