#include "server/service/batch.h"

#include <string>

#include "proto/text/text.h"
#include "server/service/render.h"

namespace promised::server {
namespace {

// Reserved for each answer, so that the last has room for its shortest form.
constexpr std::size_t kAbridgedBytes = 128;
constexpr std::size_t kAbridgedMessageBytes = 100;

void Abridge(const engine::Answer& answer, bool with_id, v1::Answer& out) {
  out.set_result(static_cast<v1::WriteResult>(answer.result));
  if (answer.item) return out.mutable_item()->set_index(answer.item->index);
  if (answer.queue) return out.mutable_queue()->set_name(answer.queue->name);
  if (answer.affected) {
    SetAffected(*answer.affected, *out.mutable_affected());
    return out.mutable_affected()->clear_skipped();
  }
  if (!answer.record) {
    if (answer.status.ok()) return;
    const std::string message(answer.status.message());
    out.mutable_error()->set_code(answer.status.raw_code());
    out.mutable_error()->set_message(
        std::string(api::CutAtCharacter(message, kAbridgedMessageBytes)));
    return;
  }
  v1::Promise& promise = *out.mutable_promise();
  promise.set_abridged(true);
  if (with_id) promise.set_id(answer.record->id.str());
  promise.set_kind(static_cast<v1::Kind>(answer.record->kind));
  promise.set_state(static_cast<v1::State>(answer.record->state()));
  if (const auto& settlement = answer.record->settlement) {
    promise.set_revision(settlement->revision);
    promise.set_cause(static_cast<v1::Cause>(settlement->cause));
  }
}

}  // namespace

ResponseBuilder FillBatch(std::span<const engine::Answer> answers,
                          const std::vector<bool>& chose_id, v1::BatchResponse& out) {
  ResponseBuilder builder(ResponseBuilder::kMaxInlineBytes, answers.size() * kAbridgedBytes);
  for (std::size_t i = 0; i < answers.size(); ++i) {
    const engine::Answer& answer = answers[i];
    builder.Give(kAbridgedBytes);
    if (answer.record ? builder.FitsWithoutValue(*answer.record) : builder.Fits(answer)) {
      builder.Add(answer, *out.add_answers());
    } else if (builder.Take(kAbridgedBytes)) {
      Abridge(answer, chose_id[i], *out.add_answers());
    }
  }
  return builder;
}

}  // namespace promised::server
