#include "server/service/page.h"

#include <chrono>

#include "server/service/read_store.h"

namespace promised::server {
namespace {

// Bounds on the encoding of what has no length of its own: numbers, times, a
// reference, and the messages around them.
constexpr std::size_t kPromiseOverhead = 256;
constexpr std::size_t kTagOverhead = 12;
constexpr std::size_t kItemOverhead = 48;
constexpr std::size_t kErrorOverhead = 48;

std::size_t BytesWithoutValue(const Record& record) {
  std::size_t bytes = kPromiseOverhead + record.id.size();
  if (record.adoption) bytes += record.adoption->target.size();
  if (const auto& settlement = record.settlement) {
    bytes += settlement->origin.size() + settlement->decided_by.size();
  }
  if (record.tags) {
    for (const auto& [key, value] : *record.tags) bytes += kTagOverhead + key.size() + value.size();
  }
  return bytes;
}

void SetTime(Time time, google::protobuf::Timestamp& out) {
  const auto seconds = std::chrono::floor<std::chrono::seconds>(time);
  out.set_seconds(seconds.time_since_epoch().count());
  out.set_nanos(static_cast<std::int32_t>(std::chrono::nanoseconds(time - seconds).count()));
}

void SetAllButValue(const Record& record, v1::Promise& out) {
  out.set_id(record.id);
  out.set_kind(static_cast<v1::Kind>(record.kind));
  out.set_state(static_cast<v1::State>(record.state()));
  out.set_implicit(record.implicit);
  SetTime(record.create_time, *out.mutable_create_time());
  if (record.deadline != engine::kNever) SetTime(record.deadline, *out.mutable_deadline());
  if (record.fire_time != engine::kNever) SetTime(record.fire_time, *out.mutable_fire_time());
  if (record.tags) {
    for (const auto& [key, value] : *record.tags) (*out.mutable_tags())[key] = value;
  }
  if (record.adoption) out.set_adopted(record.adoption->target);
  if (record.join) {
    out.mutable_join()->set_input_count(record.join->input_count);
    out.mutable_join()->set_count(record.join->count);
    out.mutable_join()->set_cancel_losers(record.join->cancel_losers);
  }
  if (const auto& settlement = record.settlement) {
    out.set_revision(settlement->revision);
    out.set_cause(static_cast<v1::Cause>(settlement->cause));
    SetTime(settlement->time, *out.mutable_settle_time());
    if (!settlement->origin.empty()) out.set_origin(settlement->origin);
    if (!settlement->decided_by.empty()) out.set_decided_by(settlement->decided_by);
  }
}

}  // namespace

std::size_t Page::InlineBytes(const engine::Settlement* settlement) const {
  return settlement != nullptr && settlement->value.size <= max_inline_ ? settlement->value.size
                                                                        : 0;
}

bool Page::Fits(const Record& record) const {
  return BytesWithoutValue(record) + InlineBytes(record.settlement.get()) <= room_;
}

bool Page::Fits(const engine::Answer& answer) const {
  if (answer.record) return Fits(*answer.record);
  return kErrorOverhead + answer.status.message().size() <= room_;
}

bool Page::FitsItem(const engine::Settlement& item) const {
  return kItemOverhead + item.origin.size() + InlineBytes(&item) <= room_;
}

bool Page::FitsWithoutValue(const Record& record) const {
  return BytesWithoutValue(record) <= room_;
}

bool Page::Take(std::size_t bytes) {
  if (bytes > room_) return false;
  room_ -= bytes;
  return true;
}

void Page::Add(const Record& record, v1::Promise& out, std::optional<std::uint32_t> settled) {
  room_ -= BytesWithoutValue(record);
  SetAllButValue(record, out);
  if (settled) out.mutable_join()->set_settled_count(*settled);
  const auto& settlement = record.settlement;
  if (!settlement || settlement->value.holder == 0) return;
  const bool fulfilled = settlement->state == engine::State::kFulfilled;
  AddValue(*settlement, fulfilled ? *out.mutable_value() : *out.mutable_reason());
}

void Page::Add(const engine::Answer& answer, v1::Answer& out) {
  out.set_result(static_cast<v1::WriteResult>(answer.result));
  if (answer.record) return Add(*answer.record, *out.mutable_promise(), answer.settled_inputs);
  room_ -= kErrorOverhead + answer.status.message().size();
  if (answer.status.ok()) return;
  out.mutable_error()->set_code(answer.status.raw_code());
  out.mutable_error()->set_message(std::string(answer.status.message()));
}

void Page::AddItem(const engine::Settlement& item, bool as_outcome, v1::Value& out) {
  room_ -= kItemOverhead + item.origin.size();
  if (v1::Value* value = StartItem(item, as_outcome, out)) AddValue(item, *value);
}

void Page::AddValue(const engine::Settlement& settlement, v1::Value& out) {
  if (settlement.value.size <= max_inline_ && Take(settlement.value.size)) {
    values_.Add(settlement, out);
  } else {
    SetReference(settlement.value, out);
  }
}

void Page::Finish(Context& context, const std::string& name,
                  absl::AnyInvocable<void(absl::Status)> done) && {
  if (!needs_store()) return done(absl::OkStatus());
  context.readers.Post(
      [&context, name, values = std::move(values_), done = std::move(done)]() mutable {
        done(ReadStore(context, name, [&](Snapshot& snapshot) { return values.Finish(snapshot); }));
      });
}

}  // namespace promised::server
