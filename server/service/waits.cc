#include "server/service/waits.h"

#include <utility>

#include "absl/strings/str_cat.h"
#include "server/service/commands.h"

namespace promised::server {

Waits::Terms Waits::TermsOf(const v1::WaitRequest& request) {
  Terms terms{request.id(), request.allow_missing()};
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
  const bool subscribed = wait->ticket != 0;
  if (subscribed || !answer.status.ok() || (answer.record && answer.record->settlement) ||
      wait->terms.max_wait == engine::Duration::zero()) {
    lock.unlock();
    return End(handle, std::move(answer), subscribed);
  }

  wait->ticket = wait->loop->subscribers().AddWaiter(
      wait->terms.id, [weak = weak_from_this(), handle](absl::StatusOr<const Record*> settled) {
        const std::shared_ptr<Waits> self = weak.lock();
        if (!self) return;
        engine::Answer outcome{.status = settled.status()};
        if (settled.ok()) outcome.record = **settled;
        self->End(handle, std::move(outcome), false);
      });
  if (!wait->terms.max_wait) return;
  wait->timer = context_.writers.PostAt(context_.writers.Now() + *wait->terms.max_wait,
                                        [weak = weak_from_this(), handle] {
                                          if (const auto self = weak.lock()) self->Look(handle);
                                        });
}

void Waits::Look(Handle handle) {
  std::unique_lock lock(mutex_);
  const Wait* wait = Find(handle);
  if (wait == nullptr) return;
  const std::shared_ptr<CommitLoop> loop = wait->loop;
  Job job{.commands = {engine::Get{wait->terms.id}}};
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
  const auto stopped = waits_.extract(number);
  lock.unlock();
  if (!stopped) return false;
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
  if (wait.ticket != 0) wait.loop->subscribers().RemoveWaiter(wait.terms.id, wait.ticket);
}

}  // namespace promised::server
