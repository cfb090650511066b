#include "client/cpp/rpc/session_reply.h"

#include "proto/rules/wire.h"

namespace promised::remote {
namespace {

using api::WireReader;

// Whether the message is well formed, and `accept` returns true for each of its fields.
bool AllFields(std::string_view message, auto accept) {
  WireReader reader(message);
  while (const std::optional<WireReader::Field> field = reader.Next()) {
    if (!accept(*field)) return false;
  }
  return reader.rest().empty();
}

bool IsContent(const WireReader::Field& value) {
  return value.bytes && AllFields(*value.bytes, [](const WireReader::Field& form) {
           return form.number == v1::Value::kText || form.number == v1::Value::kJson ||
                  form.number == v1::Value::kBlob;
         });
}

bool HasOnlyContent(std::string_view promise) {
  return AllFields(promise, [](const WireReader::Field& field) {
    // A schedule has an input too, and is too rare to be looked into.
    if (field.number == v1::Promise::kScheduleFieldNumber) return false;
    if (field.number == v1::Promise::kStepFieldNumber) {
      return field.bytes && AllFields(*field.bytes, [](const WireReader::Field& detail) {
               return detail.number != v1::StepDetail::kInputFieldNumber || IsContent(detail);
             });
    }
    if (field.number != v1::Promise::kValueFieldNumber &&
        field.number != v1::Promise::kReasonFieldNumber) {
      return true;
    }
    return IsContent(field);
  });
}

}  // namespace

std::optional<PlainReply> PlainReply::Read(std::string_view bytes) {
  PlainReply reply;
  const auto in_answer = [&](const WireReader::Field& field) {
    if (field.number == v1::Answer::kResultFieldNumber && !field.bytes) {
      reply.result = static_cast<v1::WriteResult>(field.varint);
      return true;
    }
    if (field.number != v1::Answer::kPromiseFieldNumber || !reply.promise.empty()) return false;
    reply.promise = field.bytes.value_or("");
    return true;
  };
  const auto in_reply = [&](const WireReader::Field& field) {
    if (field.number == v1::Reply::kNumberFieldNumber && !field.bytes) {
      reply.number = field.varint;
      return true;
    }
    return field.number == v1::Reply::kAnswerFieldNumber && field.bytes &&
           AllFields(*field.bytes, in_answer);
  };
  const bool plain =
      AllFields(bytes, in_reply) && !reply.promise.empty() && HasOnlyContent(reply.promise);
  return plain ? std::optional(reply) : std::nullopt;
}

}  // namespace promised::remote
