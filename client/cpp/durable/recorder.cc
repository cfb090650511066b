#include "client/cpp/durable/recorder.h"

#include <algorithm>
#include <string>
#include <utility>

#include "client/cpp/api/access.h"
#include "client/cpp/api/journal.h"
#include "proto/rules/limits.h"

namespace promised::remote {

Promise<void> Recorder::Load() {
  if (lease_.run->position() == 0 && lease_.child_count == 0) {
    journal_.Follow(*lease_.run, {});
  } else {
    v1::ReadJournalRequest request;
    request.set_id(lease_.id);
    const Calls::Read whole = co_await calls_.ReadJournal(request);
    journal_.Follow(whole->run(), whole->events());
    Learn(*whole);
  }
  if (!journal_.is_past()) open_turn_ = 0;
}

Promise<void> Recorder::CatchUp() {
  const Calls::Read news = co_await calls_.ReadJournal(MakeRead(journal_.position()));
  journal_.Extend(news->run(), news->events());
  Learn(*news);
  if (!news->events().empty()) execution_.Reorder();
}

bool Recorder::allows_bodies() const {
  if (journal_.departed) return false;
  if (is_complete()) return true;
  if (!open_turn_) return false;
  const std::span trace(journal_.trace);
  return std::ranges::all_of(
      trace.subspan(std::min(*open_turn_, trace.size())),
      [](const JournalCopy::Event& event) { return event.begins == v1::OPERATION_TYPE_STEP; });
}

Promise<bool> Recorder::Record(Actions actions, bool may_hand_over) {
  const bool departed = journal_.departed;
  const std::uint64_t revision = journal_.revision;
  const std::size_t length = journal_.trace.size();
  const std::shared_ptr<v1::Operation> operation = MakeRecord(std::move(actions));
  v1::RecordRequest& request = *operation->mutable_record();
  request.set_position(departed ? 0 : journal_.recorded);
  journal_.CopyTrace(request.position(), *request.mutable_events());
  if (departed) {
    request.mutable_replay()->set_ended(execution_.end.has_value());
    if (journal_.run.unordered()) request.mutable_replay()->set_unreached(execution_.Unreached());
  } else if (may_hand_over && journal_.expected() == nullptr && execution_.next() == nullptr &&
             execution_.outstanding.size() == 1) {
    request.set_hand_over_after(revision);
    // The server may store bytes in another form, so those are read back.
    const v1::StepReport& report = request.actions(0).step();
    request.set_brief(report.has_value() && !report.value().has_blob());
  }

  const Calls::Written answer = co_await calls_.Write(operation);
  if (answer->result() == v1::WRITE_RESULT_CONFLICT) co_return false;
  v1::Journal& written = *answer->mutable_journal();
  const bool is_brief = written.handed_over();
  if (!is_brief && !written.has_run()) throw StatusError(KeepsNoJournalError());
  const bool is_handed_over =
      is_brief || (request.has_hand_over_after() && written.run().position() > length);
  open_turn_ = is_handed_over ? std::optional(length + 1) : std::nullopt;
  if (!is_brief) journal_.run = written.run();
  journal_.recorded = std::max(journal_.recorded, length);
  if (is_handed_over) journal_.ExpectTurnOf(request.actions(0).name());
  if (is_brief) {
    const v1::Action& end = request.actions(0);
    execution_.LearnResult(end.name(), Access::MakeValue({operation, &end.step().value()}));
  }
  if (departed) {
    const Calls::Read rest = co_await calls_.ReadJournal(MakeRead(length));
    journal_.Follow(rest->run(), rest->events());
    Learn(*rest);
  } else if (written.previous_revision() > revision) {
    const Calls::Read between = co_await calls_.ReadJournal(MakeRead(std::nullopt));
    Learn(*between);
  }
  Learn(written);
  if (departed) execution_.Reorder();
  // The function has gone on by itself meanwhile, as after awaiting what is not durable.
  if (journal_.trace.size() > length && (departed || is_handed_over)) {
    journal_.departed = journal_.needs_verdict = true;
  }
  co_return true;
}

std::shared_ptr<const v1::RecordRequest> Recorder::MakeLast(Actions actions) const {
  if (actions.empty() && is_complete()) return nullptr;
  const std::shared_ptr<v1::Operation> operation = MakeRecord(std::move(actions));
  v1::RecordRequest& request = *operation->mutable_record();
  request.set_position(journal_.recorded);
  journal_.CopyTrace(request.position(), *request.mutable_events());
  return {operation, &request};
}

void Recorder::Mention(std::span<const Attempt* const> attempts) {
  if (!allows_bodies()) return;
  while (!attempts.empty()) {
    const std::size_t count = std::min(attempts.size(), api::kMaxActions);
    Actions actions;
    for (const Attempt* attempt : attempts.first(count)) attempt->Describe(*actions.Add());
    attempts = attempts.subspan(count);
    const std::shared_ptr<v1::Operation> operation = MakeRecord(std::move(actions));
    v1::RecordRequest& request = *operation->mutable_record();
    request.set_position(std::max(journal_.recorded, sent_));
    journal_.CopyTrace(request.position(), *request.mutable_events());
    sent_ = journal_.trace.size();
    calls_.Tell(operation);
  }
}

Promise<void> Recorder::RecordLate(Actions actions) {
  return calls_.Write(MakeRecord(std::move(actions)), /*is_late=*/true).Then([] {});
}

void Recorder::Follow(std::function<void()> on_news) {
  if (following_ != nullptr) return;
  following_ = std::make_shared<Following>(Following{std::move(on_news)});
  const auto note = [weak = std::weak_ptr(following_)](const Outcome<Calls::Read>& news) {
    const std::shared_ptr<Following> following = weak.lock();
    if (following == nullptr) return;
    following->news = news;
    following->on_news();
  };
  v1::ReadJournalRequest request = MakeRead(std::nullopt);
  request.set_wait(true);
  calls_.ReadJournal(std::move(request))
      .Then([note](const Calls::Read& news) { note(Outcome<Calls::Read>::Fulfilled(news)); },
            [note](const Reason& reason) { note(Outcome<Calls::Read>::Rejected(reason)); });
}

void Recorder::TakeNews() {
  if (following_ == nullptr || !following_->news) return;
  const std::shared_ptr<Following> followed = std::exchange(following_, nullptr);
  Learn(*followed->news->value());
}

std::shared_ptr<v1::Operation> Recorder::MakeRecord(Actions actions) const {
  auto operation = std::make_shared<v1::Operation>();
  v1::RecordRequest& request = *operation->mutable_record();
  request.set_id(lease_.id);
  request.set_lease_token(lease_.token);
  request.set_restarts(lease_.run->restarts());
  request.mutable_actions()->Swap(&actions);
  return operation;
}

v1::ReadJournalRequest Recorder::MakeRead(std::optional<std::size_t> after_position) const {
  v1::ReadJournalRequest request;
  request.set_id(lease_.id);
  request.set_after_revision(journal_.revision);
  if (after_position) request.set_after_position(*after_position);
  return request;
}

void Recorder::Learn(v1::Journal& part) {
  execution_.Learn(part);
  journal_.revision = std::max(journal_.revision, part.revision());
}

}  // namespace promised::remote
