#include "server/service/waits.h"

#include <utility>

#include "absl/strings/str_cat.h"
#include "server/service/commands.h"

namespace promised::server {

engine::Command Waits::Terms::Look() const {
  if (lease) return *lease;
  return engine::Get{id};
}

Waits::Terms Waits::TermsOf(const v1::WaitRequest& request) {
  Terms terms{request.id(), request.allow_missing()};
  if (request.has_max_wait()) terms.max_wait = ToDuration(request.max_wait());
  return terms;
}

Waits::Terms Waits::TermsOf(const v1::LeaseRequest& request) {
  Terms terms{.lease = std::make_unique<engine::Lease>(ToCommand(request))};
  if (request.has_max_wait()) terms.max_wait = ToDuration(request.max_wait());
  return terms;
}

absl::StatusOr<Waits::Handle> Waits::Open(std::uint64_t number, std::shared_ptr<CommitLoop> loop,
                                          Terms terms) {
  Quota::Share share = context_.waits.TryTake(1);
  if (!share) {
    return absl::ResourceExhaustedError(
        absl::StrCat("the server is at its limit of ", context_.waits.limit(),
                     " open waits (--max-waits); end some, or raise the limit"));
  }
  const std::lock_guard lock(mutex_);
  const auto [at, added] = waits_.try_emplace(number);
  if (!added) {
    return absl::InvalidArgumentError(absl::StrCat("wait number ", number, " is still open"));
  }
  at->second = {++serials_, std::move(loop), std::move(terms), std::move(share)};
  return Handle{number, serials_};
}

Waits::Wait* Waits::Find(Handle handle) {
  const auto found = waits_.find(handle.number);
  return found != waits_.end() && found->second.serial == handle.serial ? &found->second : nullptr;
}

void Waits::Looked(Handle handle, engine::Answer answer) {
  std::unique_lock lock(mutex_);
  Wait* wait = Find(handle);
  if (wait == nullptr) return;
  if (wait->terms.allow_missing && absl::IsNotFound(answer.status)) answer = {};
  if (!answer.status.ok() || (answer.record && answer.record->settlement) ||
      !answer.tasks.empty() || wait->terms.max_wait == engine::Duration::zero()) {
    const bool subscribed = !wait->terms.lease;
    lock.unlock();
    return End(handle, std::move(answer), subscribed);
  }
  Subscribe(handle, *wait);
  if (!wait->terms.max_wait || wait->timer != Scheduler::Timer{}) return;
  wait->timer = context_.writers.PostAt(context_.writers.Now() + *wait->terms.max_wait,
                                        [weak = weak_from_this(), handle] {
                                          if (const auto self = weak.lock())
                                            self->RunOutOfTime(handle);
                                        });
}

void Waits::Subscribe(Handle handle, Wait& wait) {
  if (const auto& lease = wait.terms.lease) {
    wait.ticket = wait.loop->idle_workers().Add(lease->queue, lease->max_tasks,
                                                [weak = weak_from_this(), handle] {
                                                  if (const auto self = weak.lock())
                                                    self->Look(handle);
                                                });
    return;
  }
  wait.ticket = wait.loop->subscribers().AddWaiter(
      wait.terms.id, [weak = weak_from_this(), handle](absl::StatusOr<const Record*> settled) {
        const std::shared_ptr<Waits> self = weak.lock();
        if (!self) return;
        engine::Answer outcome{.status = settled.status()};
        if (settled.ok()) outcome.record = **settled;
        self->End(handle, std::move(outcome), false);
      });
}

void Waits::RunOutOfTime(Handle handle) {
  std::unique_lock lock(mutex_);
  Wait* wait = Find(handle);
  if (wait == nullptr) return;
  wait->terms.max_wait = engine::Duration::zero();
  if (const auto& lease = wait->terms.lease) {
    // One that is not idle has a look on its way, which will end it.
    if (!wait->loop->idle_workers().Remove(lease->queue, wait->ticket)) return;
    lease->max_tasks = 0;
  }
  lock.unlock();
  Look(handle);
}

void Waits::Look(Handle handle) {
  std::unique_lock lock(mutex_);
  const Wait* wait = Find(handle);
  if (wait == nullptr) return;
  const std::shared_ptr<CommitLoop> loop = wait->loop;
  Job job{.commands = {wait->terms.Look()}};
  lock.unlock();
  job.done = [self = shared_from_this(), handle](absl::StatusOr<Completion> completion) {
    self->Looked(handle, completion.ok() ? std::move(completion->answers.front())
                                         : engine::Answer{.status = completion.status()});
  };
  loop->Submit(std::move(job));
}

void Waits::End(Handle handle, engine::Answer answer, bool still_subscribed) {
  std::unique_lock lock(mutex_);
  if (Find(handle) == nullptr) return;
  Wait wait = std::move(waits_.extract(handle.number).mapped());
  lock.unlock();
  if (!still_subscribed) wait.ticket = 0;
  Withdraw(wait);
  deliver_({handle.number, std::move(wait.loop), std::move(answer), std::move(wait.share)});
}

bool Waits::Stop(std::uint64_t number) {
  std::unique_lock lock(mutex_);
  const auto found = waits_.find(number);
  if (found == waits_.end()) return false;
  if (found->second.terms.lease) {
    const Handle handle{number, found->second.serial};
    lock.unlock();
    RunOutOfTime(handle);
    return false;
  }
  const auto stopped = waits_.extract(found);
  lock.unlock();
  Withdraw(stopped.mapped());
  return true;
}

void Waits::StopAll() {
  std::unique_lock lock(mutex_);
  const auto stopped = std::exchange(waits_, {});
  lock.unlock();
  for (const auto& [number, wait] : stopped) Withdraw(wait);
}

void Waits::Withdraw(const Wait& wait) {
  context_.writers.Cancel(wait.timer);
  if (wait.ticket == 0) return;
  if (!wait.terms.lease) return wait.loop->subscribers().RemoveWaiter(wait.terms.id, wait.ticket);
  // If it was just woken for some tasks, another worker must be.
  if (!wait.loop->idle_workers().Remove(wait.terms.lease->queue, wait.ticket)) {
    wait.loop->RequestTurn();
  }
}

}  // namespace promised::server
