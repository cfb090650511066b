#include "server/service/response_builder.h"

#include "proto/rules/content.h"
#include "server/service/journal_page.h"
#include "server/service/plain_encoding.h"
#include "server/service/read_store.h"
#include "server/service/render.h"
#include "server/service/topic_page.h"

namespace promised::server {
namespace {

// Bounds on the encoding of what has no length of its own.
constexpr std::size_t kItemOverhead = 48;
constexpr std::size_t kErrorOverhead = 48;

constexpr std::size_t kReferenceBytes = 64;
constexpr std::size_t kTopicPageOverhead = 112;

std::uint64_t SubmittedBytesOf(const Record& record) {
  const std::uint64_t size = record.step()->submitted_size;
  return size <= ResponseBuilder::kMaxInlineBytes ? size : kReferenceBytes;
}

// Without the value of its source.
std::size_t BytesOf(const engine::Task& task) {
  return engine::BytesBesideInput(task) + (task.input ? 0 : SubmittedBytesOf(task.record));
}

std::uint64_t InputBytesOf(const engine::Answer& answer) {
  const Record& record = *answer.record;
  if (answer.with_input && record.schedule() != nullptr) {
    return engine::SubmittedSizeOf(record.schedule()->plan.input);
  }
  // An undo has its run's input, and this one does not keep that run.
  if (record.is_undo() && record.settlement && record.run()->undone == 0) return 0;
  return answer.with_input && record.step() ? SubmittedBytesOf(record) : 0;
}

// The answer to a write shows no tags and no attempts, so that it always fits in an empty response.
Record WithoutLabels(Record child) {
  if (child.tags() || child.step() || child.topics()) {
    child.Edit().topics = nullptr;
    child.Edit().tags = nullptr;
    child.Edit().step = nullptr;
    child.Edit().run = nullptr;
  }
  return child;
}

std::size_t BytesOfWritten(const engine::JournalView& view) {
  std::size_t bytes = BytesWithoutValue(view.run.record) + view.comparison.detail.size();
  for (const Record& child : view.children) {
    bytes +=
        BytesWithoutValue(WithoutLabels(child)) + BytesOfEntry(child, {child.operation()->name});
  }
  return bytes;
}

}  // namespace

std::size_t ResponseBuilder::InlineBytes(const engine::Settlement* settlement) const {
  return settlement != nullptr && settlement->value.size <= max_inline_ ? settlement->value.size
                                                                        : 0;
}

bool ResponseBuilder::Fits(const Record& record) const {
  return BytesWithoutValue(record) + InlineBytes(record.settlement.get()) <= room_;
}

bool ResponseBuilder::Fits(const engine::Answer& answer) const {
  if (answer.record) {
    // With an input, the value may have to go by reference even in an empty response.
    const std::size_t bytes = BytesWithoutValue(*answer.record) + InputBytesOf(answer);
    return std::min(bytes + InlineBytes(answer.record->settlement.get()), kBytes) <= room_;
  }
  if (const engine::JournalView* view = answer.journal.get()) {
    std::size_t bytes = view->read ? kBytes : BytesOfWritten(*view);
    for (const Record& child : view->children) bytes += InlineBytes(child.settlement.get());
    return std::min(bytes, kBytes) <= room_;
  }
  if (const engine::TopicView* view = answer.topic.get()) {
    if (view->has_items() && !view->item) return room_ == kBytes;
    const std::optional<Record>& shown = view->item ? view->item : view->settled;
    return kTopicPageOverhead +
               (shown ? BytesWithoutValue(*shown) + InlineBytes(shown->settlement.get()) : 0) <=
           room_;
  }
  std::size_t bytes = kErrorOverhead + answer.status.message().size() + BytesOfReport(answer);
  for (const engine::Task& task : answer.tasks)
    bytes += BytesOf(task) + InlineBytes(task.input.get());
  return bytes <= room_;
}

bool ResponseBuilder::FitsItem(const engine::Settlement& item) const {
  return kItemOverhead + item.origin.size() + InlineBytes(&item) <= room_;
}

bool ResponseBuilder::FitsWithoutValue(const Record& record) const {
  return BytesWithoutValue(record) <= room_;
}

bool ResponseBuilder::Take(std::size_t bytes) {
  if (bytes > room_) return false;
  room_ -= bytes;
  return true;
}

void ResponseBuilder::Add(const Record& record, v1::Promise& out,
                          std::optional<std::uint32_t> settled) {
  room_ -= BytesWithoutValue(record);
  SetAllButValue(record, out);
  if (settled) out.mutable_join()->set_settled_count(*settled);
  const auto& settlement = record.settlement;
  if (!settlement || settlement->value.holder == 0) return;
  const bool fulfilled = settlement->state == engine::State::kFulfilled;
  AddValue(*settlement, fulfilled ? *out.mutable_value() : *out.mutable_reason());
}

void ResponseBuilder::Add(const engine::Answer& answer, v1::Answer& out) {
  out.set_result(static_cast<v1::WriteResult>(answer.result));
  if (answer.record) {
    const std::uint64_t input = InputBytesOf(answer);
    if (input > 0 && BytesWithoutValue(*answer.record) + input <= room_) {
      room_ -= input;
      v1::Promise& promise = *out.mutable_promise();
      if (const engine::Schedule* schedule = answer.record->schedule()) {
        api::SetContent({schedule->plan.input->front(), schedule->plan.input->back()},
                        *promise.mutable_schedule()->mutable_submit()->mutable_input());
      } else {
        AddSubmitted(*answer.record, *promise.mutable_step()->mutable_input(), false);
      }
    }
    return Add(*answer.record, *out.mutable_promise(), answer.settled_inputs);
  }
  if (answer.journal) return AddJournal(answer.journal, out);
  if (const engine::Shared<engine::TopicView>& view = answer.topic) {
    if (view->has_items() && !view->item) {
      return AddPage(out, [view, &out](StoreSnapshot& snapshot) {
        return ReadTopicPage(*view, snapshot, *out.mutable_page());
      });
    }
    room_ -= kTopicPageOverhead;
    return AddTopicPage(*view, *this, *out.mutable_page());
  }
  room_ -= kErrorOverhead + answer.status.message().size() + BytesOfReport(answer);
  if (answer.item) SetAllButValue(*answer.item, *out.mutable_item());
  if (answer.affected) SetAffected(*answer.affected, *out.mutable_affected());
  if (answer.queue) SetQueue(*answer.queue, *out.mutable_queue());
  if (answer.status.ok()) return;
  out.mutable_error()->set_code(answer.status.raw_code());
  out.mutable_error()->set_message(std::string(answer.status.message()));
}

void ResponseBuilder::Add(const Record& item, v1::Item& out) {
  room_ -= BytesWithoutValue(item);
  SetAllButValue(*item.item(), out);
  if (item.settlement->value.holder != 0) AddValue(*item.settlement, *out.mutable_value());
}

void ResponseBuilder::Add(const engine::Task& task, v1::Task& out) {
  room_ -= BytesOf(task);
  SetAllButInput(task, out);
  v1::Outcome& input = *out.mutable_input();
  if (task.input) {
    if (v1::Value* value = StartOutcome(*task.input, input)) AddValue(*task.input, *value);
    return;
  }
  input.set_state(v1::STATE_FULFILLED);
  if (task.record.step()->submitted_size > 0)
    AddSubmitted(task.record, *input.mutable_value(), true);
}

void ResponseBuilder::AddSubmitted(const Record& step, v1::Value& out, bool required) {
  const std::uint64_t size = step.step()->submitted_size;
  if (size <= kMaxInlineBytes) return values_.AddSubmitted(step.input_list(), out, required);
  SetReference({kInputRevisions + step.input_list(), size}, out);
}

void ResponseBuilder::AddPage(v1::Answer& answer,
                              absl::AnyInvocable<absl::Status(StoreSnapshot&)> read) {
  room_ = 0;
  page_ = std::move(read);
  page_out_ = &answer;
}

void ResponseBuilder::AddJournal(const engine::Shared<engine::JournalView>& view,
                                 v1::Answer& answer) {
  if (view->read) {
    return AddPage(answer, [view, &answer](StoreSnapshot& snapshot) {
      return ReadJournalPage(*view, snapshot, *answer.mutable_journal());
    });
  }
  v1::Journal& out = *answer.mutable_journal();
  room_ -= BytesOfWritten(*view);
  const Record& run = view->run.record;
  out.set_revision(run.run() ? run.run()->latest : 0);
  out.set_previous_revision(view->previous_revision);
  if (view->is_brief) return out.set_handed_over(true);
  if (run.run()) SetRun(run, *out.mutable_run());
  out.set_verdict(static_cast<v1::Verdict>(view->comparison.verdict));
  out.set_detail(view->comparison.detail);
  for (const Record& child : view->children) {
    v1::Entry& entry = *out.add_entries();
    SetEntry(child, *child.operation(), entry);
    const Record shown = WithoutLabels(child);
    Give(BytesWithoutValue(shown));
    Add(shown, *entry.mutable_promise());
  }
}

absl::Status ResponseBuilder::Finish(StoreSnapshot& snapshot) {
  if (!page_) return values_.Finish(snapshot);
  absl::Status status = page_(snapshot);
  if (status.ok() || absl::IsUnavailable(status)) return status;
  // The call fails alone, since its caller would send it again on a new session.
  page_out_->Clear();
  page_out_->mutable_error()->set_code(status.raw_code());
  page_out_->mutable_error()->set_message(std::string(status.message()));
  return absl::OkStatus();
}

void ResponseBuilder::AddItem(const engine::Settlement& item, bool as_outcome, v1::Value& out) {
  room_ -= kItemOverhead + item.origin.size();
  if (v1::Value* value = StartItem(item, as_outcome, out)) AddValue(item, *value);
}

bool ResponseBuilder::TakeIfPlain(const Record& record) {
  return IsPlain(record) && (!record.settlement || record.settlement->value.size <= max_inline_) &&
         Take(BytesWithoutValue(record) + InlineBytes(record.settlement.get()));
}

bool ResponseBuilder::EncodeReply(std::uint64_t number, const engine::Answer& answer,
                                  std::string& out) {
  const Record* record = answer.record ? &*answer.record : nullptr;
  if (!(record != nullptr ? TakeIfPlain(*record) : Take(kResultBytes))) return false;
  AppendPlainReply(number, answer.result, record, out);
  return true;
}

bool ResponseBuilder::EncodeSettlement(const Record& record, std::string& out) {
  if (record.claimed_late || !TakeIfPlain(record)) return false;
  AppendPlainSettlement(record, out);
  return true;
}

void ResponseBuilder::AddValue(const engine::Settlement& settlement, v1::Value& out) {
  if (settlement.value.size <= max_inline_ && Take(settlement.value.size)) {
    values_.Add(settlement, out);
  } else {
    SetReference(settlement.value, out);
  }
}

void ResponseBuilder::Finish(Context& context, const std::string& name,
                             absl::AnyInvocable<void(absl::Status)> done) && {
  if (!needs_store()) return done(absl::OkStatus());
  context.readers.Post(
      [&context, name, builder = std::move(*this), done = std::move(done)]() mutable {
        done(ReadStore(context, name,
                       [&](StoreSnapshot& snapshot) { return builder.Finish(snapshot); }));
      });
}

}  // namespace promised::server
