#include "tests/simulation/watcher.h"

#include <algorithm>
#include <utility>

#include "tests/simulation/describe.h"

namespace promised::test {

Watcher::Watcher(Dice& dice, Journal& journal, Cluster& cluster, const Model& model,
                 v1::WatchRequest request)
    : dice_(dice),
      journal_(journal),
      cluster_(cluster),
      model_(model),
      request_(std::move(request)),
      name_("watch {" + request_.ShortDebugString() + "}") {}

void Watcher::Pull() {
  if (ended_ || response_) return;
  if (cluster_.faulty() && dice_.Percent(5)) Disconnect();
  if (!stream_) {
    server_ = dice_.Below(cluster_.size());
    if (cluster_.service(server_) == nullptr) return;
    journal_.Note("resumed", name_, " on ", server_, " after ", request_.after_revision());
    deletions_before_stream_ = model_.deletions();
    made_before_stream_ = model_.graph().made();
    parent_before_stream_ = model_.graph().Find(request_.parent());
    stream_ = cluster_.service(server_)->Watch(server::Grant::Everything(), request_).value();
  }
  response_ = std::make_shared<std::optional<Response>>();
  stream_->Next([slot = response_](Response response) { slot->emplace(std::move(response)); });
}

void Watcher::CheckResponse() {
  if (!response_ || !*response_) return;
  const Response response = **std::exchange(response_, nullptr);
  if (response.ok() && *response) return Check(**response);
  Disconnect();
  if (response.ok()) {
    journal_.Note("watch ended", name_);
    const auto has_settled = [this](const std::string& id) { return Settlements(id) > 0; };
    journal_.Require(!request_.ids().empty() && std::ranges::all_of(request_.ids(), has_settled) &&
                         Owed(model_.revision()).empty(),
                     name_, " ended early");
    ended_ = true;
  } else if (absl::IsOutOfRange(response.status())) {
    journal_.Note("out of range", name_);
    journal_.Require(request_.after_revision() < model_.swept(), name_,
                     " was refused history that is kept: ", response.status().message());
    request_.set_after_revision(model_.swept());
  } else {
    journal_.Require(absl::IsUnavailable(response.status()) && Cluster::Explains(response.status()),
                     name_, " failed with ", response.status().ToString());
  }
}

void Watcher::Check(const v1::WatchResponse& response) {
  std::string got;
  for (const v1::Promise& promise : response.promises()) {
    absl::StrAppend(&got, "\n  ", Describe(promise));
  }
  journal_.Note("streamed", name_, " through ", response.revision(), got);
  journal_.Require(
      response.revision() >= request_.after_revision() && response.revision() <= model_.revision(),
      name_, " went from revision ", request_.after_revision(), " to ", response.revision(), " of ",
      model_.revision());
  const std::string owed = Owed(response.revision(), response);
  journal_.Require(got == owed, name_, " delivered", got, "\nbut the model says", owed);
  request_.set_after_revision(response.revision());
}

bool Watcher::Selects(const ModelPromise& promise) const {
  if (promise.item) return false;
  if (!request_.ids().empty()) return std::ranges::count(request_.ids(), promise.id) > 0;
  const std::map<std::string, std::string> wanted(request_.tags().begin(), request_.tags().end());
  const ModelPromise* parent = promise.parent_when_settled;
  return promise.id.starts_with(request_.prefix()) &&
         (request_.parent().empty() || (parent != nullptr && parent->id == request_.parent())) &&
         std::ranges::includes(promise.tags_when_settled, wanted);
}

bool Watcher::MustLeaveOut(const ModelPromise& child) const {
  const ModelPromise* namesake = model_.graph().Find(request_.parent());
  const bool parent_had_gone =
      child.parent->number <= made_before_stream_ && child.parent != parent_before_stream_;
  return parent_had_gone && namesake != nullptr &&
         (namesake == parent_before_stream_ || namesake == child.namesake_when_settled);
}

bool Watcher::AllIdsSettled() const {
  return !request_.ids().empty() && std::ranges::all_of(request_.ids(), [&](const std::string& id) {
    const ModelPromise* promise = model_.graph().Find(id);
    return promise != nullptr && !promise->pending();
  });
}

std::ptrdiff_t Watcher::Settlements(const std::string& id) const {
  return std::ranges::count(model_.graph().history, id, &ModelPromise::id);
}

std::string Watcher::Owed(std::uint64_t through, const v1::WatchResponse& delivered) {
  std::string owed;
  for (std::uint64_t i = request_.after_revision(); i < std::min(through, model_.revision()); ++i) {
    const ModelPromise& promise = *model_.graph().history[i];
    if (!Selects(promise)) continue;
    const bool came = std::ranges::count(delivered.promises(), i + 1, &v1::Promise::revision) > 0;
    // An open stream may have reached a settlement before it was deleted.
    if (promise.deleted_by != 0 && (!came || promise.deleted_by <= deletions_before_stream_)) {
      journal_.Note("watch passed over", promise.id);
      continue;
    }
    if (!request_.parent().empty() && promise.parent->successor != nullptr) {
      if (MustLeaveOut(promise)) journal_.Note("watch left out a namesake's child", promise.id);
      // Otherwise it depends on just when the stream began, or read the settlement.
      if (!came || MustLeaveOut(promise)) continue;
    }
    // A stream takes one settlement of each id, which may have been an earlier one.
    if (!came && !request_.ids().empty() && Settlements(promise.id) > 1) continue;
    absl::StrAppend(&owed, "\n  ", Describe(promise.AsItSettled()));
  }
  return owed;
}

void Watcher::Disconnect() {
  if (stream_) stream_->Close(absl::CancelledError());
  stream_.reset();
  response_.reset();
}

void Watcher::OnCrash(std::size_t server) {
  if (server == server_) Disconnect();
}

void Watcher::RequireCaughtUp() {
  const std::string owed = Owed(model_.revision());
  journal_.Require(owed.empty(), name_, " never delivers", owed);
  journal_.Require(ended_ || !AllIdsSettled(), name_, " never ends");
}

}  // namespace promised::test
