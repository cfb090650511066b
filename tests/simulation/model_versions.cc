// The model's rules for which workers may take a task, and for moving a run to others.

#include <algorithm>
#include <chrono>

#include "tests/simulation/model.h"

namespace promised::test {
namespace {

constexpr Micros kAnnouncementCounts = std::chrono::seconds(6);

}  // namespace

void Model::ForgetAbsentWorkers(const std::string& queue) {
  // An announcement from before an outage counts anew from its end.
  const Micros resumed = EndOfOutage();
  std::vector<Turn::Announcement>& announced = announced_[queue];
  for (Turn::Announcement& one : announced) {
    if (one.until > graph_.now) continue;
    changed_ = true;
    one.until = std::max(one.until, resumed + kAnnouncementCounts);
    journal_.Note(
        one.until > graph_.now ? "announcement outlasts an outage" : "announcement ran out",
        one.worker);
  }
  std::erase_if(announced, [this](const auto& one) { return one.until <= graph_.now; });
}

// An idle worker's call may have looked at a queue, and the commit does not show that it did.
void Model::CheckAnnouncements() {
  for (const auto& [queue, stored] : turn_->announced) {
    if (stored != announced_[queue]) ForgetAbsentWorkers(queue);
    journal_.Require(stored == announced_[queue], "a commit left other announcements for ", queue);
  }
}

v1::Answer Model::Announce(const v1::AnnounceRequest& request) {
  ForgetAbsentWorkers(request.queue());
  std::vector<Turn::Announcement>& announced = announced_[request.queue()];
  const std::vector<Turn::Announcement> before = announced;
  std::erase_if(announced, [&](const Turn::Announcement& one) {
    return one.version == request.version() && one.worker == request.worker();
  });
  if (!request.leaving()) {
    announced.push_back({request.version(), request.worker(), graph_.now + kAnnouncementCounts});
  } else if (announced != before) {
    journal_.Note("worker left", request.worker());
  }
  changed_ |= announced != before;
  v1::Answer answer;
  answer.set_result(announced != before ? v1::WRITE_RESULT_APPLIED : v1::WRITE_RESULT_DUPLICATE);
  return answer;
}

const char* Model::WhyNotFor(const ModelPromise& step, const v1::LeaseRequest& request,
                             Micros now) const {
  if (step.run && !request.journal()) return "run kept from a plain worker";
  if (step.has_begun) return request.version() == step.version ? nullptr : "kept for its version";
  if (request.version() < step.version) return "kept for its least version";
  const auto found = announced_.find(step.task_queue);
  const auto is_higher = [&](const Turn::Announcement& one) {
    return one.until > now && one.version > request.version();
  };
  const bool has_higher =
      found != announced_.end() && std::ranges::any_of(found->second, is_higher);
  return has_higher ? "kept for a higher version" : nullptr;
}

void Model::Bind(ModelPromise& step, bool journal, std::uint32_t version) {
  if (journal && !step.run) {
    const bool has_children = step.child_count > 0;
    step.run = ModelRun{.revision = has_children ? revision() : 0,
                        .unordered = step.has_begun && has_children};
  }
  step.has_begun = true;
  step.version = version;
}

void Model::Revoke(ModelPromise& step) {
  if (step.stage == v1::STAGE_LEASED && !step.history.empty()) {
    if (step.attempts > 0) --step.attempts;
    step.history.pop_back();
  }
  step.token = 0;
}

Model::Result Model::Move(const v1::MoveRequest& request) {
  ModelPromise* step = graph_.Find(request.id());
  if (step == nullptr) return absl::NotFoundError("");
  if (!step->is_step()) return absl::InvalidArgumentError("");
  if (!step->pending() || step->adopted != nullptr) return v1::WRITE_RESULT_CONFLICT;
  if (step->run && step->has_begun && step->version == request.version())
    return v1::WRITE_RESULT_DUPLICATE;
  journal_.Note("moved in " + v1::Stage_Name(step->stage), step->id);
  Bind(*step, true, request.version());
  // The lease that an undo waits for is its run's.
  if (step->run->undoes != nullptr && step->history.empty()) return v1::WRITE_RESULT_APPLIED;
  Revoke(*step);
  if (step->stage == v1::STAGE_LEASED) {
    step->stage = v1::STAGE_QUEUED;
    step->alarm = kNoTime;
    step->run->last_turn_ran |= step->run->events.empty();
  }
  return v1::WRITE_RESULT_APPLIED;
}

}  // namespace promised::test
