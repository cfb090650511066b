// How the model shows a run and its operations.

#include "absl/strings/str_cat.h"
#include "google/protobuf/util/time_util.h"
#include "tests/simulation/model_promise.h"

namespace promised::test {
namespace {

std::string SuffixOfEpoch(int epoch) { return epoch == 0 ? "" : absl::StrCat("#", epoch + 1); }

bool BeganAfterFailure(const ModelRun& run, const std::string& name) {
  bool has_failed = false;
  for (const ModelRun::Event& event : run.events) {
    if (event.begins == v1::OPERATION_TYPE_UNSPECIFIED) {
      has_failed |= run.failed.contains(event.name);
    } else if (has_failed && event.name == name) {
      return !run.failed.contains(name);
    }
  }
  return false;
}

}  // namespace

std::string RoundPrefixAfter(std::uint64_t restarts) {
  return restarts == 0 ? "" : absl::StrCat("#", restarts + 1, "/");
}

v1::RunDetail DetailOf(const ModelPromise& run) {
  v1::RunDetail detail;
  detail.set_version(run.version);
  detail.set_position(run.run->events.size());
  detail.set_revision(run.run->revision);
  detail.set_last_turn_ran(run.run->last_turn_ran);
  detail.set_unordered(run.run->unordered);
  detail.set_key_suffix(SuffixOfEpoch(run.run->epoch));
  detail.set_restarts(run.run->restarts);
  detail.set_round_prefix(RoundPrefixAfter(run.run->restarts));
  if (run.run->undo != nullptr) detail.set_undo(run.run->undo->id);
  if (run.run->undoes != nullptr) detail.set_undoes(run.run->undoes->id);
  if (run.run->diverged) detail.set_divergence("in some way");
  return detail;
}

bool IsSetAside(const ModelPromise& child, const ModelRun& run) {
  const auto& through = run.set_aside;
  const auto found = through.find(child.operation->name);
  return found != through.end() && child.number <= found->second;
}

v1::Entry BriefEntryOf(const ModelPromise& child) {
  const ModelOperation& operation = *child.operation;
  v1::Entry entry;
  entry.set_name(operation.name);
  entry.set_type(operation.type);
  entry.set_redo(operation.redo);
  entry.set_place(child.number);
  *entry.mutable_promise() = child.ToMessage();
  entry.mutable_promise()->clear_tags();
  entry.mutable_promise()->clear_step();
  entry.mutable_promise()->clear_topics();
  if (!child.pending()) {
    const bool follows = operation.type == v1::OPERATION_TYPE_WAIT && child.adopted != nullptr &&
                         !child.adopted->pending() && child.adopted->revision < child.revision;
    entry.set_order(follows ? child.adopted->revision : child.revision);
    // So a message that was sent before a timer fired is handed over before it.
    if (child.its_message != nullptr) entry.set_order(child.its_message->revision);
    if (child.its_message != nullptr && operation.type == v1::OPERATION_TYPE_TAKE) {
      *entry.mutable_message() = ItemOf(*child.its_message);
    }
    entry.mutable_error()->set_name(child.run ? child.run->error_name : operation.error_name);
  }
  if (operation.type != v1::OPERATION_TYPE_STEP) return entry;
  entry.set_attempt(operation.failures + 1);
  if (child.pending() && operation.retry_time) {
    *entry.mutable_retry_time() =
        google::protobuf::util::TimeUtil::MicrosecondsToTimestamp(operation.retry_time->count());
  }
  const bool succeeded = !child.pending() && !child.outcome.rejected();
  entry.set_needs_undo(operation.has_undo &&
                       (succeeded || operation.running_under != 0 || operation.may_have_acted));
  return entry;
}

v1::Entry EntryOf(const ModelPromise& child, const ModelRun& run) {
  const std::string& name = child.operation->name;
  v1::Entry entry = BriefEntryOf(child);
  *entry.mutable_promise() = child.ToMessage();
  child.ShowAttempts(child.operation->history, *entry.mutable_history());
  entry.set_set_aside(IsSetAside(child, run));
  entry.set_holds_run(!entry.set_aside() && run.failed.contains(name) &&
                      child.operation->type != v1::OPERATION_TYPE_SEND);
  entry.set_after_failure(!entry.set_aside() && BeganAfterFailure(run, name));
  if (entry.type() != v1::OPERATION_TYPE_STEP) return entry;
  for (std::size_t i = run.formers.size(); i > 0 && entry.set_aside() && entry.needs_undo(); --i) {
    if (child.number <= run.formers[i - 1].made) entry.set_former(i);
  }
  int epoch = run.epoch;
  for (const ModelRun::Event& event : run.events) {
    if (event.name == name && event.begins != v1::OPERATION_TYPE_UNSPECIFIED) epoch = event.epoch;
  }
  entry.set_key(absl::StrCat(child.parent->id, "/", RoundPrefixAfter(run.restarts), name,
                             SuffixOfEpoch(epoch)));
  return entry;
}

}  // namespace promised::test
