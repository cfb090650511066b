#include "promised/completion.h"

#include "client/cpp/api/access.h"
#include "client/cpp/api/conversions.h"
#include "proto/rules/duration.h"
#include "proto/rules/limits.h"
#include "proto/text/text.h"

namespace promised::remote {

Completion Access::WithRecord(Completion completion,
                              std::shared_ptr<const v1::RecordRequest> record) {
  completion.record_ = std::move(record);
  return completion;
}

Completion Access::RestartRun(const Value& input) {
  return {Completion::Form::kRestart, input, ""};
}

Completion Access::DivergeRun(std::string how) {
  Completion completion = Completion::Retry(std::move(how));
  completion.diverged_ = true;
  return completion;
}

Completion Access::SuspendRun(std::uint64_t after_revision) {
  Completion completion = Completion::Suspend({});
  completion.after_revision_ = after_revision;
  return completion;
}

Completion Access::RejectRun(const Value& reason, const v1::ErrorKind& error,
                             std::vector<std::string> failed) {
  Completion completion = Completion::Reject(reason);
  completion.ids_ = std::move(failed);
  completion.error_name_ = error.name();
  completion.error_code_ = error.code();
  return completion;
}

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
  if (completion.record_ != nullptr) *request.mutable_record() = *completion.record_;
  switch (completion.form_) {
    case Completion::Form::kFulfil:
      *request.mutable_value() = Writable(completion.value_);
      break;
    case Completion::Form::kReject:
      *request.mutable_reason() = Writable(completion.value_);
      request.mutable_failed()->Assign(completion.ids_.begin(), completion.ids_.end());
      if (!completion.error_name_.empty())
        request.mutable_error()->set_name(completion.error_name_);
      if (!completion.error_code_.empty())
        request.mutable_error()->set_code(completion.error_code_);
      break;
    case Completion::Form::kAdopt:
      request.set_adopt(text);
      break;
    case Completion::Form::kRetry:
      request.mutable_retry()->set_failure(std::string(api::CutAtCharacter(
          api::IsUtf8(text) ? text : api::Printable(text), api::kMaxFailureBytes)));
      request.set_diverged(completion.diverged_);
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
      if (completion.after_revision_) {
        request.mutable_suspend()->set_after_revision(*completion.after_revision_);
      }
      break;
    case Completion::Form::kRestart:
      *request.mutable_restart() = Writable(completion.value_);
      break;
    case Completion::Form::kHandOver:
    case Completion::Form::kAlreadySent:
      break;
  }
}

}  // namespace promised::remote
