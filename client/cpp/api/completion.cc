#include "promised/completion.h"

#include "client/cpp/api/access.h"
#include "client/cpp/api/conversions.h"
#include "proto/rules/duration.h"
#include "proto/rules/limits.h"
#include "proto/text/text.h"

namespace promised::remote {

void Access::SetAnswer(const Fence& lease, const Completion& completion, v1::Operation& operation) {
  if (completion.form_ == Completion::Form::kHandOver) {
    v1::HeartbeatRequest& beat = *operation.mutable_heartbeat();
    beat.set_id(lease.step);
    beat.set_lease_token(lease.lease_token);
    *beat.mutable_extend() = api::ToMessage(*completion.after_);
    return;
  }
  v1::CompleteRequest& request = *operation.mutable_complete();
  request.set_id(lease.step);
  request.set_lease_token(lease.lease_token);
  const std::string& text = completion.text_;
  request.set_create_missing(completion.create_missing_);
  switch (completion.form_) {
    case Completion::Form::kFulfil:
      *request.mutable_value() = Writable(completion.value_);
      break;
    case Completion::Form::kReject:
      *request.mutable_reason() = Writable(completion.value_);
      break;
    case Completion::Form::kAdopt:
      request.set_adopt(text);
      break;
    case Completion::Form::kRetry:
      request.mutable_retry()->set_failure(std::string(api::CutAtCharacter(
          api::IsUtf8(text) ? text : api::Printable(text), api::kMaxFailureBytes)));
      if (completion.after_) {
        *request.mutable_retry()->mutable_after() = api::ToMessage(*completion.after_);
      }
      break;
    case Completion::Form::kPostpone:
      *request.mutable_postpone() = api::ToMessage(*completion.after_);
      break;
    case Completion::Form::kSuspend:
      request.mutable_suspend()->mutable_ids()->Assign(completion.ids_.begin(),
                                                       completion.ids_.end());
      break;
    case Completion::Form::kHandOver:
    case Completion::Form::kAlreadySent:
      break;
  }
}

}  // namespace promised::remote
