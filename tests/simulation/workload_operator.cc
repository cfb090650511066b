// What an operator asks for: lists, retries, queue settings, and operations on a selection.

#include <array>

#include "google/protobuf/util/time_util.h"
#include "tests/simulation/workload.h"

namespace promised::test {
namespace {

constexpr std::array kConcurrencies = {0, 1, 1, 1, 2, 3};
constexpr std::array kPageSizes = {0, 1, 2, 3, 5, 8, 20};

bool IsStuck(const ModelPromise& step) {
  return step.pending() && (step.stage == v1::STAGE_HELD || step.stage == v1::STAGE_BACKING_OFF);
}

}  // namespace

std::string Workload::Prefix() { return Id().substr(0, dice_.Between(1, 2)); }

void Workload::Fill(v1::Selector& selector, const std::function<bool(const ModelPromise&)>& suits) {
  const int roll = dice_.Between(0, 99);
  if (roll < 50) {
    for (int n = dice_.Between(1, 3); n > 0; --n) selector.add_ids(IdOf(suits));
  } else if (roll < 58) {
    selector.set_all(true);
  } else {
    if (dice_.Percent(35)) AddTags(*selector.mutable_tags());
    if (dice_.Percent(25)) selector.set_queue(Queue());
    if (selector.ByteSizeLong() == 0 || dice_.Percent(30)) selector.set_prefix(Prefix());
  }
}

void Workload::Fill(v1::ConfigureQueueRequest& configure) {
  configure.set_queue(Queue());
  while (!configure.has_paused() && !configure.has_concurrency() && !configure.has_rate()) {
    if (dice_.Percent(40)) configure.set_paused(dice_.Percent(30));
    if (dice_.Percent(55)) configure.set_concurrency(dice_.Among(kConcurrencies));
    if (dice_.Percent(40)) {
      configure.mutable_rate()->set_count(dice_.Between(0, 3));
      *configure.mutable_rate()->mutable_period() = Span(100, 2'500);
    }
  }
}

void Workload::LimitGroups(v1::ConfigureQueueRequest& configure) {
  configure.set_queue(Queue());
  while (!configure.has_group_concurrency() && !configure.has_group_runs() &&
         !configure.has_group_rate()) {
    if (dice_.Percent(40)) configure.set_group_concurrency(dice_.Between(0, 2));
    if (dice_.Percent(40)) configure.set_group_runs(dice_.Between(0, 3));
    if (dice_.Percent(40)) {
      configure.mutable_group_rate()->set_count(dice_.Between(0, 2));
      *configure.mutable_group_rate()->mutable_period() = Span(100, 2'500);
    }
  }
}

void Workload::Operate(v1::Operation& operation) {
  const int roll = dice_.Between(0, 99);
  if (dice_.Percent(favours_tasks_ ? 25 : 5)) {
    Fill(*operation.mutable_configure_queue());
  } else if (dice_.Percent(favours_tasks_ ? 40 : 8)) {
    if (roll < 50) {
      operation.mutable_retry()->set_id(IdOf(IsStuck));
      if (dice_.Percent(70)) operation.mutable_retry()->set_key(Unique("k"));
    } else {
      Fill(*operation.mutable_retry_many()->mutable_selector(), IsStuck);
      operation.mutable_retry_many()->set_dry_run(dice_.Percent(15));
    }
  } else if (roll < 32) {
    v1::CancelManyRequest& cancel = *operation.mutable_cancel_many();
    Fill(*cancel.mutable_selector(), [](const ModelPromise& promise) {
      return promise.pending() && (promise.child_count > 0 || promise.kind == v1::KIND_FINALLY);
    });
    if (dice_.Percent(80)) cancel.mutable_reason()->set_text(Unique("v"));
    cancel.set_dry_run(dice_.Percent(20));
  } else if (roll < 95) {
    v1::DeleteRequest& deletion = *operation.mutable_delete_();
    const bool families = dice_.Percent(50);
    Fill(*deletion.mutable_selector(), [families](const ModelPromise& promise) {
      return !promise.pending() && (!families || promise.child_count > 0);
    });
    const std::string former = dice_.Percent(60) ? FormerParentId() : "";
    if (!former.empty() && !deletion.selector().ids().empty()) {
      deletion.mutable_selector()->add_ids(former);
    }
    if (dice_.Percent(30)) {
      deletion.set_state(dice_.Percent(50) ? v1::STATE_FULFILLED : v1::STATE_REJECTED);
    }
    deletion.set_dry_run(dice_.Percent(15));
  } else {
    operation.mutable_delete_namespace()->set_name(name_);
    operation.mutable_delete_namespace()->set_dry_run(dice_.Percent(30));
  }
}

v1::BatchRequest Workload::Discard() {
  const bool has_items = has_topics_ && dice_.Percent(60);
  const std::string id = IdOf([has_items](const ModelPromise& promise) {
    return promise.pending() && (!has_items || !promise.topics.empty());
  });
  v1::BatchRequest batch;
  v1::CancelRequest& cancel = *batch.add_operations()->mutable_cancel();
  cancel.set_id(id);
  cancel.set_key(Unique("k"));
  batch.add_operations()->mutable_delete_()->mutable_selector()->add_ids(id);
  return batch;
}

// The filters mostly come from one promise, so that together they select something.
v1::ListRequest Workload::List() {
  v1::ListRequest request;
  request.set_namespace_(name_);
  request.set_sort(static_cast<v1::Sort>(dice_.Between(0, v1::Sort_MAX)));
  request.set_page_size(dice_.Among(kPageSizes));
  if (dice_.Percent(25)) request.set_prefix(Prefix());
  if (dice_.Percent(20)) AddTags(*request.mutable_tags());
  if (dice_.Percent(15)) request.set_queue(Queue());
  if (dice_.Percent(10)) request.set_parent(ParentId());
  if (const std::string former = FormerParentId(); !former.empty() && dice_.Percent(30)) {
    request.set_parent(former);
  }
  const auto any = [this] { return graph_.Find(IdOf([](const ModelPromise&) { return true; })); };
  const auto time_near = [this](const ModelPromise& promise) {
    return google::protobuf::util::TimeUtil::MicrosecondsToTimestamp(promise.time().count() +
                                                                     dice_.Between(0, 1));
  };
  if (const ModelPromise* other = any(); other != nullptr && dice_.Percent(20)) {
    *request.mutable_until() = time_near(*other);
  }
  const ModelPromise* promise = any();
  if (promise == nullptr) return request;
  if (dice_.Percent(20)) *request.mutable_since() = time_near(*promise);
  const v1::Promise example = promise->ToMessage();
  if (dice_.Percent(25)) request.set_state(example.state());
  if (dice_.Percent(20)) request.set_cause(example.cause());
  if (dice_.Percent(15)) request.set_kind(example.kind());
  if (dice_.Percent(30)) request.set_stage(example.step().stage());
  if (promise->scheduled && dice_.Percent(60)) request.set_schedule(promise->scheduled->by->id);
  return request;
}

}  // namespace promised::test
