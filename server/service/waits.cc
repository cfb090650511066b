#include "server/service/waits.h"

#include <utility>

#include "absl/strings/str_cat.h"
#include "core/checks/status_macros.h"
#include "proto/rules/duration.h"
#include "server/service/commands.h"
#include "server/service/topic_page.h"

namespace promised::server {

engine::Command Waits::Spec::Check() const {
  if (lease) return *lease;
  if (read) return *read;
  if (topic) return *topic;
  return engine::Get{id};
}

bool Waits::Spec::IsMetBy(const engine::Answer& answer) const {
  if (!answer.status.ok() || max_wait == engine::Duration::zero()) return true;
  if (topic) return answer.topic->has_items() || answer.topic->settled;
  if (!read) return !answer.tasks.empty() || (answer.record && answer.record->settlement);
  const Record& run = answer.journal->run.record;
  return run.settlement || run.run()->latest > read->after_revision;
}

Waits::Spec Waits::SpecOf(const v1::ReadJournalRequest& request) {
  Spec spec{.id = Subscribers::ChildrenOf(request.id()),
            .read = std::make_unique<engine::ReadJournal>(ToCommand(request))};
  if (!request.wait()) spec.max_wait = engine::Duration::zero();
  return spec;
}

absl::StatusOr<Waits::Spec> Waits::SpecOf(const v1::ReadTopicRequest& request) {
  PROMISED_ASSIGN_OR_RETURN(engine::ReadTopic read, ToCommand(request));
  Spec spec{.id = Subscribers::ItemsOf(request.id(), request.topic()),
            .topic = std::make_unique<engine::ReadTopic>(std::move(read))};
  if (request.has_max_wait()) spec.max_wait = api::ToMicros(request.max_wait());
  if (request.last()) spec.max_wait = engine::Duration::zero();
  return spec;
}

Waits::Spec Waits::SpecOf(const v1::WaitRequest& request) {
  Spec spec{request.id(), request.allow_missing()};
  if (request.has_max_wait()) spec.max_wait = api::ToMicros(request.max_wait());
  return spec;
}

Waits::Spec Waits::SpecOf(const v1::LeaseRequest& request) {
  Spec spec{.lease = std::make_unique<engine::Lease>(ToCommand(request))};
  if (request.has_max_wait()) spec.max_wait = api::ToMicros(request.max_wait());
  return spec;
}

absl::StatusOr<Waits::Handle> Waits::Open(std::uint64_t number, std::shared_ptr<CommitLoop> loop,
                                          Spec spec) {
  Quota::Share share = context_.waits.TryTake(1);
  if (!share) {
    return absl::ResourceExhaustedError(
        absl::StrCat("the server is at its limit of ", context_.waits.limit(),
                     " open waits (--max-waits); end some, or raise the limit"));
  }
  const MutexLock lock(mutex_);
  const auto [at, added] = waits_.try_emplace(number);
  if (!added) {
    return absl::InvalidArgumentError(absl::StrCat("wait number ", number, " is still open"));
  }
  at->second = {++serials_, std::move(loop), std::move(spec), std::move(share)};
  return Handle{number, serials_};
}

Waits::Wait* Waits::Find(Handle handle) {
  const auto found = waits_.find(handle.number);
  return found != waits_.end() && found->second.serial == handle.serial ? &found->second : nullptr;
}

void Waits::OnChecked(Handle handle, engine::Answer answer) {
  MutexLock lock(mutex_);
  Wait* wait = Find(handle);
  if (wait == nullptr) return;
  if (wait->spec.allow_missing && absl::IsNotFound(answer.status)) answer = {};
  if (wait->spec.IsMetBy(answer)) {
    const bool subscribed = !wait->spec.lease;
    lock.unlock();
    return End(handle, std::move(answer), subscribed);
  }
  Subscribe(handle, *wait);
  if (!wait->spec.max_wait || wait->timer != Scheduler::Timer{}) return;
  wait->timer = context_.writers.PostAt(context_.writers.Now() + *wait->spec.max_wait,
                                        [weak = weak_from_this(), handle] {
                                          if (const auto self = weak.lock()) self->TimeOut(handle);
                                        });
}

void Waits::Subscribe(Handle handle, Wait& wait) {
  if (const auto& lease = wait.spec.lease) {
    wait.ticket = wait.loop->idle_workers().Add(*lease, [weak = weak_from_this(), handle] {
      if (const auto self = weak.lock()) self->Check(handle);
    });
    return;
  }
  wait.ticket = wait.loop->subscribers().AddWaiter(
      wait.spec.id, [weak = weak_from_this(), handle, is_read = wait.spec.read != nullptr,
                     is_topic = wait.spec.topic != nullptr](absl::StatusOr<const Record*> settled) {
        const std::shared_ptr<Waits> self = weak.lock();
        if (!self) return;
        if (is_read && settled.ok()) return self->Check(handle);
        if (is_topic && settled.ok()) return self->OnTopicChanged(handle, **settled);
        engine::Answer outcome{.status = settled.status()};
        if (settled.ok()) outcome.record = **settled;
        self->End(handle, std::move(outcome), false);
      });
}

void Waits::OnTopicChanged(Handle handle, const Record& settled) {
  MutexLock lock(mutex_);
  const Wait* wait = Find(handle);
  if (wait == nullptr) return;
  const engine::ReadTopic read = *wait->spec.topic;
  lock.unlock();
  const engine::Item* item = settled.kind == engine::Kind::kItem ? settled.item().get() : nullptr;
  if (item == nullptr || item->index != read.first ||
      (read.owner_sequence != 0 && read.owner_sequence != item->owner_sequence)) {
    return Check(handle);
  }
  End(handle,
      {.topic = engine::Shared(engine::TopicView{
           .read = read, .owner_sequence = item->owner_sequence, .item = settled})},
      false);
}

void Waits::TimeOut(Handle handle) {
  MutexLock lock(mutex_);
  Wait* wait = Find(handle);
  if (wait == nullptr) return;
  wait->spec.max_wait = engine::Duration::zero();
  if (const auto& lease = wait->spec.lease) {
    // A worker that is not idle has a check queued already, and that check will end the wait.
    if (!wait->loop->idle_workers().Remove(lease->queue, wait->ticket)) return;
    lease->max_tasks = 0;
  }
  lock.unlock();
  Check(handle);
}

void Waits::Check(Handle handle) {
  MutexLock lock(mutex_);
  const Wait* wait = Find(handle);
  if (wait == nullptr) return;
  const std::shared_ptr<CommitLoop> loop = wait->loop;
  Job job{.commands = {wait->spec.Check()}};
  lock.unlock();
  job.done = [self = shared_from_this(), handle](absl::StatusOr<TurnResult> turn) {
    self->OnChecked(handle, turn.ok() ? std::move(turn->answers.front())
                                      : engine::Answer{.status = turn.status()});
  };
  loop->Submit(std::move(job));
}

void Waits::End(Handle handle, engine::Answer answer, bool still_subscribed) {
  MutexLock lock(mutex_);
  if (Find(handle) == nullptr) return;
  Wait wait = std::move(waits_.extract(handle.number).mapped());
  lock.unlock();
  if (!still_subscribed) wait.ticket = 0;
  Withdraw(wait);
  if (wait.spec.is_brief && answer.record) answer.record->details = nullptr;
  deliver_({handle.number, std::move(wait.loop), std::move(answer), std::move(wait.share)});
}

bool Waits::Stop(std::uint64_t number) {
  MutexLock lock(mutex_);
  const auto found = waits_.find(number);
  if (found == waits_.end()) return false;
  if (found->second.spec.lease) {
    const Handle handle{number, found->second.serial};
    lock.unlock();
    TimeOut(handle);
    return false;
  }
  const auto stopped = waits_.extract(found);
  lock.unlock();
  Withdraw(stopped.mapped());
  return true;
}

void Waits::StopAll() {
  MutexLock lock(mutex_);
  const auto stopped = std::exchange(waits_, {});
  lock.unlock();
  for (const auto& [number, wait] : stopped) Withdraw(wait);
}

void Waits::Withdraw(const Wait& wait) {
  context_.writers.Cancel(wait.timer);
  if (wait.ticket == 0) return;
  if (!wait.spec.lease) return wait.loop->subscribers().RemoveWaiter(wait.spec.id, wait.ticket);
  // If this worker had just been woken for some tasks, a turn must wake another in its place.
  if (!wait.loop->idle_workers().Remove(wait.spec.lease->queue, wait.ticket)) {
    wait.loop->RequestTurn();
  }
}

}  // namespace promised::server
