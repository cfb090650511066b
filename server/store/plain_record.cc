#include "server/store/plain_record.h"

#include <array>
#include <memory>
#include <utility>
#include <variant>

#include "promised/stored/stored.pb.h"
#include "proto/rules/wire.h"

namespace promised::server {
namespace {

using api::WireWriter;

// More than the numbers, the digests and the framing of a plain record can take.
constexpr std::size_t kMostFixedBytes = 224;

void WriteUnlessEmpty(int field, std::string_view bytes, WireWriter& out) {
  if (!bytes.empty()) out.Bytes(field, bytes);
}

void WriteDigest(int field, const engine::Digest& digest, WireWriter& out) {
  if (digest == engine::Digest{}) return;
  out.Bytes(field, {reinterpret_cast<const char*>(digest.data()), digest.size()});
}

void WriteSettlement(const engine::Settlement& settlement, const engine::Content* content,
                     WireWriter& out) {
  using Stored = stored::Settlement;
  out.Number(Stored::kCauseFieldNumber, static_cast<std::uint64_t>(settlement.cause));
  out.Number(Stored::kRevisionFieldNumber, settlement.revision);
  out.Number(Stored::kTimeFieldNumber, settlement.time.time_since_epoch().count());
  WriteUnlessEmpty(Stored::kOriginFieldNumber, settlement.origin, out);
  out.Number(Stored::kValueHolderFieldNumber, settlement.value.holder);
  out.Number(Stored::kValueSizeFieldNumber, settlement.value.size);
  if (content != nullptr) {
    out.Message(Stored::kShortBodyFieldNumber, [&] {
      WriteUnlessEmpty(stored::Body::kTypeFieldNumber, content->type, out);
      WriteUnlessEmpty(stored::Body::kDataFieldNumber, content->data, out);
    });
  }
  WriteDigest(Stored::kDigestFieldNumber, settlement.digest, out);
}

// The fields of one message by their numbers, which must all be among those that it expects.
class PlainFields {
 public:
  // Each argument has a bit for each field of its type.
  bool Read(std::string_view message, std::uint32_t numbers, std::uint32_t strings) {
    api::WireReader reader(message);
    while (const std::optional<api::WireReader::Field> field = reader.Next()) {
      const std::uint32_t bit = field->number < kMostFields ? 1U << field->number : 0;
      if ((bit & (field->bytes ? strings : numbers) & ~seen_) == 0) return false;
      seen_ |= bit;
      slots_[field->number] = field->bytes ? Slot{field->bytes->size(), field->bytes->data()}
                                           : Slot{field->varint, nullptr};
    }
    return reader.rest().empty();
  }

  [[nodiscard]] bool Has(int field) const { return (seen_ >> field & 1) != 0; }
  [[nodiscard]] std::uint64_t Number(int field) const {
    return Has(field) ? slots_[field].number : 0;
  }
  [[nodiscard]] std::string_view Bytes(int field) const {
    return Has(field) ? std::string_view(slots_[field].bytes, slots_[field].number) : "";
  }
  [[nodiscard]] engine::Time Time(int field) const {
    return engine::Time(engine::Duration(static_cast<std::int64_t>(Number(field))));
  }
  [[nodiscard]] engine::Digest Digest(int field) const {
    engine::Digest digest{};
    Bytes(field).copy(reinterpret_cast<char*>(digest.data()), digest.size());
    return digest;
  }

 private:
  static constexpr int kMostFields = 17;
  struct Slot {
    std::uint64_t number;  // Or the length of the bytes.
    const char* bytes;
  };

  std::uint32_t seen_ = 0;
  std::array<Slot, kMostFields> slots_;
};

constexpr std::uint32_t Bits(auto... fields) { return (0U | ... | (1U << fields)); }

engine::Shared<engine::Settlement> ReadSettlement(std::string_view bytes) {
  using Stored = stored::Settlement;
  PlainFields in;
  PlainFields body;
  if (!in.Read(
          bytes,
          Bits(Stored::kCauseFieldNumber, Stored::kRevisionFieldNumber, Stored::kTimeFieldNumber,
               Stored::kValueHolderFieldNumber, Stored::kValueSizeFieldNumber),
          Bits(Stored::kOriginFieldNumber, Stored::kDigestFieldNumber,
               Stored::kShortBodyFieldNumber)) ||
      !body.Read(in.Bytes(Stored::kShortBodyFieldNumber), 0,
                 Bits(stored::Body::kTypeFieldNumber, stored::Body::kDataFieldNumber))) {
    return nullptr;
  }
  const auto cause = static_cast<engine::Cause>(in.Number(Stored::kCauseFieldNumber));
  engine::Settlement settlement{
      .state = cause == engine::Cause::kNone ? engine::State::kFulfilled : engine::State::kRejected,
      .cause = cause,
      .revision = in.Number(Stored::kRevisionFieldNumber),
      .time = in.Time(Stored::kTimeFieldNumber),
      .origin = std::string(in.Bytes(Stored::kOriginFieldNumber)),
      .value = {in.Number(Stored::kValueHolderFieldNumber),
                in.Number(Stored::kValueSizeFieldNumber)},
      .digest = in.Digest(Stored::kDigestFieldNumber)};
  if (in.Has(Stored::kShortBodyFieldNumber)) {
    // A body with no type is a list.
    const std::string_view type = body.Bytes(stored::Body::kTypeFieldNumber);
    if (type.empty()) return nullptr;
    settlement.short_body = std::make_shared<const engine::Body>(engine::Content{
        std::string(type), std::string(body.Bytes(stored::Body::kDataFieldNumber))});
  }
  return engine::Shared(std::move(settlement));
}

}  // namespace

bool AppendPlainRecord(const engine::Record& record, std::string& bytes) {
  const engine::Settlement* settlement = record.settlement.get();
  // WireWriter would leave out a deadline of zero.
  if (record.details || record.claimed_late || record.parent_came_late ||
      record.timer_is_relative || record.deadline == engine::Time() ||
      (settlement != nullptr && (settlement->value.is_list || !settlement->decided_by.empty() ||
                                 settlement->decided_by_revision != 0))) {
    return false;
  }
  std::size_t most_bytes = kMostFixedBytes + record.id.size();
  const engine::Content* content = nullptr;
  if (settlement != nullptr && settlement->holds_value() && settlement->short_body) {
    content = std::get_if<engine::Content>(settlement->short_body.get());
    if (content == nullptr) return false;
    most_bytes += content->type.size() + content->data.size();
  }
  if (settlement != nullptr) most_bytes += settlement->origin.size();

  using Stored = stored::Record;
  WireWriter out(bytes, most_bytes);
  WriteUnlessEmpty(Stored::kIdFieldNumber, record.id, out);
  out.Number(Stored::kKindFieldNumber, static_cast<std::uint64_t>(record.kind));
  out.Number(Stored::kImplicitFieldNumber, record.implicit ? 1 : 0);
  out.Number(Stored::kSequenceFieldNumber, record.sequence);
  out.Number(Stored::kCreateTimeFieldNumber, record.create_time.time_since_epoch().count());
  if (record.deadline != engine::kNever) {
    out.Number(Stored::kDeadlineFieldNumber, record.deadline.time_since_epoch().count());
  }
  WriteDigest(Stored::kDigestFieldNumber, record.digest, out);
  if (settlement != nullptr) {
    out.Message(Stored::kSettlementFieldNumber,
                [&] { WriteSettlement(*settlement, content, out); });
  }
  out.Number(Stored::kDeadlineIsRelativeFieldNumber, record.deadline_is_relative ? 1 : 0);
  return true;
}

bool DecodePlainRecord(std::string_view bytes, engine::Record& record) {
  using Stored = stored::Record;
  PlainFields in;
  if (!in.Read(bytes,
               Bits(Stored::kKindFieldNumber, Stored::kImplicitFieldNumber,
                    Stored::kSequenceFieldNumber, Stored::kCreateTimeFieldNumber,
                    Stored::kDeadlineFieldNumber, Stored::kDeadlineIsRelativeFieldNumber),
               Bits(Stored::kIdFieldNumber, Stored::kDigestFieldNumber,
                    Stored::kSettlementFieldNumber)) ||
      in.Bytes(Stored::kIdFieldNumber).empty()) {
    return false;
  }
  engine::Shared<engine::Settlement> settlement;
  if (in.Has(Stored::kSettlementFieldNumber)) {
    settlement = ReadSettlement(in.Bytes(Stored::kSettlementFieldNumber));
    if (!settlement) return false;
  }
  record = {.id = engine::Id(in.Bytes(Stored::kIdFieldNumber)),
            .sequence = in.Number(Stored::kSequenceFieldNumber),
            .create_time = in.Time(Stored::kCreateTimeFieldNumber),
            .deadline = in.Has(Stored::kDeadlineFieldNumber) ? in.Time(Stored::kDeadlineFieldNumber)
                                                             : engine::kNever,
            .digest = in.Digest(Stored::kDigestFieldNumber),
            .settlement = std::move(settlement),
            .kind = static_cast<engine::Kind>(in.Number(Stored::kKindFieldNumber)),
            .implicit = in.Number(Stored::kImplicitFieldNumber) != 0,
            .deadline_is_relative = in.Number(Stored::kDeadlineIsRelativeFieldNumber) != 0};
  return true;
}

}  // namespace promised::server
