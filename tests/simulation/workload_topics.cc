// What senders and readers ask for, and what a run does with its topics.

#include <array>
#include <utility>

#include "tests/simulation/workload.h"

namespace promised::test {
namespace {

constexpr std::array kTopicOperationTypes = {v1::OPERATION_TYPE_TAKE,  v1::OPERATION_TYPE_TAKE,
                                             v1::OPERATION_TYPE_TAKE,  v1::OPERATION_TYPE_TAKE,
                                             v1::OPERATION_TYPE_READY, v1::OPERATION_TYPE_SEND,
                                             v1::OPERATION_TYPE_REPLY, v1::OPERATION_TYPE_START};
constexpr std::array kItemsInPage = {0, 0, 1, 2, 3};

}  // namespace

std::string Workload::Topic() { return dice_.Percent(80) ? "mail" : "log"; }

void Workload::Fill(v1::SendRequest& send) {
  // A script sends again what it sent long ago, or uses the key for something else.
  if (!sends_.empty() && dice_.Percent(15)) {
    send = dice_.Among(sends_);
    if (dice_.Percent(25)) Fill(*send.mutable_value());
    if (send.attempt() > 0 && dice_.Percent(30)) send.set_attempt(send.attempt() + 1);
    return;
  }
  send.set_topic(Topic());
  Fill(*send.mutable_value());
  if (dice_.Percent(90)) send.set_key(Unique("k"));
  if (!dice_.Percent(45) || !SendAsWorker(send)) {
    const int roll = dice_.Between(0, 99);
    send.set_id(IdOf([roll](const ModelPromise& owner) {
      if (roll < 65) return owner.pending() && owner.run;
      return roll < 80 ? owner.pending() && owner.is_step() : !owner.topics.empty();
    }));
    send.set_ask(!send.key().empty() && dice_.Percent(50));
    if (send.ask() && dice_.Percent(30)) *send.mutable_ask_timeout() = Span(100, 3'000);
    if (dice_.Percent(35)) {
      FillSubmit(*send.mutable_start());
    } else {
      send.set_create_missing(dice_.Percent(50));
    }
  }
  sends_.push_back(send);
}

bool Workload::SendAsWorker(v1::SendRequest& send) {
  std::vector<const v1::Task*> live;
  for (const v1::Task& task : tasks_) {
    const ModelPromise* step = graph_.Find(task.id());
    const bool counts = step != nullptr && step->pending() && step->token == task.lease_token();
    if (counts || dice_.Percent(2)) live.push_back(&task);
  }
  if (live.empty()) return false;
  std::vector<std::pair<const v1::Task*, const ModelOperation*>> bodies;
  for (const ModelPromise* child : graph_.pending) {
    if (!child->operation || child->operation->type != v1::OPERATION_TYPE_STEP) continue;
    for (const v1::Task* task : live) {
      if (task->id() == child->parent->id) bodies.emplace_back(task, &*child->operation);
    }
  }
  const auto [task, body] = !bodies.empty() && dice_.Percent(85)
                                ? dice_.Among(bodies)
                                : decltype(bodies)::value_type(dice_.Among(live), nullptr);
  send.set_id(task->id());
  send.set_lease_token(task->lease_token());
  if (body == nullptr) return true;
  send.set_step(body->name);
  // The next attempt may send before the server has heard of this one's failure.
  send.set_attempt(body->failures + (dice_.Percent(25) ? 2 : 1));
  return true;
}

v1::OperationType Workload::TopicOperationType() { return dice_.Among(kTopicOperationTypes); }

void Workload::FillForTopics(v1::Action& action, v1::OperationType type, const ModelPromise& run) {
  if (type == v1::OPERATION_TYPE_SEND) {
    action.mutable_send()->set_topic(Topic());
    Fill(*action.mutable_send()->mutable_value());
  } else if (type == v1::OPERATION_TYPE_REPLY) {
    v1::ReplyTo& reply = *action.mutable_reply();
    const bool is_own = dice_.Percent(85);
    reply.set_ask(IdOf(
        [&](const ModelPromise& ask) { return ask.is_ask() && (ask.parent == &run) == is_own; }));
    Fill(dice_.Percent(70) ? *reply.mutable_value() : *reply.mutable_reason());
  } else if (type == v1::OPERATION_TYPE_START) {
    FillSubmit(*action.mutable_start());
    if (dice_.Percent(50)) action.mutable_start()->set_id(Id());
  } else {
    v1::Take& take = *action.mutable_take();
    take.set_topic(Topic());
    take.set_ready(type == v1::OPERATION_TYPE_READY);
    if (dice_.Percent(30)) *take.mutable_timeout() = Span(0, 800);
    if (dice_.Percent(25)) *take.mutable_until() = Moment(-2, 2);
  }
}

v1::ReadTopicRequest Workload::ReadTopic() {
  v1::ReadTopicRequest request;
  request.set_namespace_(name_);
  request.set_id(IdOf([](const ModelPromise& owner) { return !owner.topics.empty(); }));
  request.set_topic(Topic());
  request.set_allow_missing(dice_.Percent(50));
  request.set_last(dice_.Percent(15));
  if (request.last()) return request;
  if (dice_.Percent(30)) request.set_first(dice_.Between(1, 4));
  request.set_skip_lost(dice_.Percent(40));
  request.set_max_items(dice_.Among(kItemsInPage));
  if (dice_.Percent(12)) *request.mutable_max_wait() = Span(0, 3'000);
  return request;
}

}  // namespace promised::test
