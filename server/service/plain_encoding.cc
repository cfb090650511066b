#include "server/service/plain_encoding.h"

#include <chrono>
#include <variant>

#include "proto/rules/content.h"
#include "proto/rules/wire.h"
#include "server/service/render.h"

namespace promised::server {
namespace {

using api::WireWriter;

const engine::Content* ShortContentOf(const engine::Settlement& settlement) {
  return std::get_if<engine::Content>(settlement.short_body.get());
}

std::size_t MostBytes(const engine::Record& record) {
  // The stored size of the value is not used, since damage could have made it too small.
  const engine::Content* content = record.settlement ? ShortContentOf(*record.settlement) : nullptr;
  return BytesWithoutValue(record) +
         (content != nullptr ? engine::kValueOverhead + content->type.size() + content->data.size()
                             : 0);
}

void WriteTime(int field, engine::Time time, WireWriter& out) {
  using google::protobuf::Timestamp;
  const auto seconds = std::chrono::floor<std::chrono::seconds>(time);
  out.Message(field, [&] {
    out.Number(Timestamp::kSecondsFieldNumber, seconds.time_since_epoch().count());
    out.Number(Timestamp::kNanosFieldNumber, std::chrono::nanoseconds(time - seconds).count());
  });
}

void WriteContent(const engine::Content& content, WireWriter& out) {
  const v1::Value::FormCase form = api::FormOf({content.type, content.data});
  if (form != v1::Value::kBlob) return out.Bytes(form, content.data);
  out.Message(form, [&] {
    out.Bytes(v1::Blob::kDataFieldNumber, content.data);
    out.Bytes(v1::Blob::kContentTypeFieldNumber, content.type);
  });
}

void WritePromise(const engine::Record& record, WireWriter& out) {
  using v1::Promise;
  out.Bytes(Promise::kIdFieldNumber, record.id);
  out.Number(Promise::kKindFieldNumber, static_cast<std::uint64_t>(record.kind));
  out.Number(Promise::kStateFieldNumber, static_cast<std::uint64_t>(record.state()));
  out.Number(Promise::kImplicitFieldNumber, record.implicit ? 1 : 0);
  WriteTime(Promise::kCreateTimeFieldNumber, record.create_time, out);
  if (record.deadline != engine::kNever) {
    WriteTime(Promise::kDeadlineFieldNumber, record.deadline, out);
  }
  if (!record.settlement) return;
  const engine::Settlement& settlement = *record.settlement;
  out.Number(Promise::kRevisionFieldNumber, settlement.revision);
  out.Number(Promise::kCauseFieldNumber, static_cast<std::uint64_t>(settlement.cause));
  WriteTime(Promise::kSettleTimeFieldNumber, settlement.time, out);
  if (!settlement.origin.empty()) out.Bytes(Promise::kOriginFieldNumber, settlement.origin);
  if (!settlement.decided_by.empty()) {
    out.Bytes(Promise::kDecidedByFieldNumber, settlement.decided_by);
  }
  if (settlement.value.holder == 0) return;
  const bool fulfilled = settlement.state == engine::State::kFulfilled;
  out.Message(fulfilled ? Promise::kValueFieldNumber : Promise::kReasonFieldNumber,
              [&] { WriteContent(*ShortContentOf(settlement), out); });
}

}  // namespace

bool IsPlain(const engine::Record& record) {
  const engine::Settlement* settlement = record.settlement.get();
  return !record.details && (settlement == nullptr || settlement->value.holder == 0 ||
                             ShortContentOf(*settlement) != nullptr);
}

void AppendPlainReply(std::uint64_t number, engine::WriteResult result,
                      const engine::Record* record, std::string& out) {
  WireWriter wire(out, record != nullptr ? MostBytes(*record) : kResultBytes);
  wire.Message(v1::SessionResponse::kRepliesFieldNumber, [&] {
    wire.Number(v1::Reply::kNumberFieldNumber, number);
    wire.Message(v1::Reply::kAnswerFieldNumber, [&] {
      wire.Number(v1::Answer::kResultFieldNumber, static_cast<std::uint64_t>(result));
      if (record == nullptr) return;
      wire.Message(v1::Answer::kPromiseFieldNumber, [&] { WritePromise(*record, wire); });
    });
  });
}

void AppendPlainSettlement(const engine::Record& record, std::string& out) {
  WireWriter wire(out, MostBytes(record));
  wire.Message(v1::WatchResponse::kPromisesFieldNumber, [&] { WritePromise(record, wire); });
}

}  // namespace promised::server
