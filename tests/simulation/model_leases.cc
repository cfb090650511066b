// The model's rules for a queue's limits, and for which tasks a lease takes.
//
// Each server has its own order in which groups take turns, and does not store it. So the model
// reads from the commit which task came next, and checks that the rules allowed that one.

#include <algorithm>
#include <set>
#include <utility>

#include "google/protobuf/util/time_util.h"
#include "tests/simulation/model.h"

namespace promised::test {
namespace {

using google::protobuf::util::TimeUtil;

bool Reaches(std::size_t count, std::uint32_t limit) { return limit != 0 && count >= limit; }

bool IsLeased(const ModelPromise& step) { return step.stage == v1::STAGE_LEASED; }

v1::Task TaskOf(const ModelPromise& step, Micros now) {
  v1::Task task;
  task.set_id(step.id);
  task.set_lease_token(step.token);
  task.set_attempt(step.attempts);
  task.set_parent(step.parent_id());
  task.set_group(step.step.group());
  step.ShowSchedule(task);
  task.mutable_tags()->insert(step.tags.begin(), step.tags.end());
  if (step.run) *task.mutable_run() = DetailOf(step);
  step.Input().CopyTo(*task.mutable_input());
  if (step.attempt_deadline != kNoTime) {
    *task.mutable_time_left() =
        TimeUtil::MicrosecondsToDuration((step.attempt_deadline - now).count());
  }
  return task;
}

}  // namespace

const ModelQueue& Model::SettingsOf(const std::string& queue) const {
  static const ModelQueue kNoLimits;
  const auto found = queues_.find(queue);
  return found == queues_.end() ? kNoLimits : found->second;
}

std::size_t Model::Count(const std::string& queue, v1::Stage stage) const {
  return std::ranges::count_if(graph_.tasks, [&](const ModelPromise* step) {
    return step->stage == stage && step->task_queue == queue;
  });
}

std::size_t Model::CountInGroup(const ModelPromise& step,
                                bool (*counts)(const ModelPromise&)) const {
  return std::ranges::count_if(graph_.tasks, [&](const ModelPromise* other) {
    return counts(*other) && other->task_queue == step.task_queue &&
           other->step.group() == step.step.group();
  });
}

const char* Model::WhyNoRoom(const ModelPromise& step) const {
  const ModelQueue& queue = SettingsOf(step.task_queue);
  if (queue.concurrency != 0 && Count(step.task_queue, v1::STAGE_LEASED) >= queue.concurrency) {
    return "concurrency";
  }
  const bool is_full =
      !step.step.group().empty() && Reaches(CountInGroup(step, IsLeased), queue.group_concurrency);
  return is_full ? "its group's concurrency" : nullptr;
}

const char* Model::LimitOn(const ModelPromise& step, Micros now) const {
  const ModelQueue& queue = SettingsOf(step.task_queue);
  if (queue.paused) return "a pause";
  if (const char* why = WhyNoRoom(step)) return why;
  if (!queue.rate.Allows(now)) return "a rate";
  if (step.step.group().empty()) return nullptr;
  if (!queue.group_rate.Allows(now, step.step.group())) return "its group's rate";
  const auto is_run = [](const ModelPromise& each) { return each.counts_as_run; };
  const bool must_wait = !is_run(step) && Reaches(CountInGroup(step, is_run), queue.group_runs);
  return must_wait ? "its group's runs" : nullptr;
}

Model::Offer Model::OfferTo(const v1::LeaseRequest& request, Micros now) const {
  const ModelQueue& queue = SettingsOf(request.queue());
  Offer offer;
  for (ModelPromise* step : graph_.tasks) {
    if (step->stage != v1::STAGE_QUEUED || step->task_queue != request.queue()) continue;
    const std::string& group = step->step.group();
    if (const char* why = WhyNotFor(*step, request, now)) {
      offer.withheld.emplace_back(step, why);
    } else if (IsKeptApart(*step, request.worker())) {
      offer.withheld.emplace_back(step, "suspect kept apart");
    } else if (const char* limit = LimitOn(*step, now)) {
      offer.withheld.emplace_back(step, absl::StrCat("kept back by ", limit));
    } else {
      offer.allowed.push_back(step);
      if (queue.rate.ClearlyAllows(now) &&
          (group.empty() || queue.group_rate.ClearlyAllows(now, group))) {
        offer.owed.push_back(step);
      }
    }
  }
  return offer;
}

const ModelPromise* Model::Leasable(const v1::LeaseRequest& request, Micros now) const {
  const std::vector<const ModelPromise*> owed = OfferTo(request, now).owed;
  return owed.empty() ? nullptr : owed.front();
}

ModelPromise* Model::NextGiven(const std::string& stored_key) const {
  ModelPromise* next = nullptr;
  std::uint64_t least = 0;
  for (ModelPromise* step : graph_.tasks) {
    const auto stored = turn_->tasks.find(step->id);
    if (stored == turn_->tasks.end() || stored->second.lease_key != stored_key) continue;
    const std::uint64_t token = stored->second.token;
    if (token <= latest_token_ || (next != nullptr && token >= least)) continue;
    next = step;
    least = token;
  }
  return next;
}

void Model::CheckChoice(const ModelPromise& given, const Offer& offer,
                        const std::vector<const ModelPromise*>& taken) {
  const std::int32_t priority = given.step.priority();
  for (const auto& [step, why] : offer.withheld) {
    journal_.Require(step != &given, given.id, " was leased, but the model says: ", why);
    if (step->step.priority() > priority) journal_.Note("higher priority was blocked", step->id);
  }
  const auto is_peer_of = [](const ModelPromise& step) {
    return [&step](const ModelPromise* other) {
      return other->step.group() == step.step.group() &&
             other->step.priority() == step.step.priority();
    };
  };
  const auto oldest = std::ranges::find_if(offer.allowed, is_peer_of(given));
  journal_.Require(oldest != offer.allowed.end() && *oldest == &given, given.id,
                   " was leased, but is not the oldest of its group that could be");
  const std::ptrdiff_t turns = std::ranges::count_if(taken, is_peer_of(given));
  for (const ModelPromise* other : offer.owed) {
    journal_.Require(other->step.priority() <= priority, given.id, " was leased before ", other->id,
                     ", which has a higher priority");
    if (other->step.priority() != priority) continue;
    journal_.Require(std::ranges::count_if(taken, is_peer_of(*other)) >= turns, given.id,
                     " was leased in the turn of the group of ", other->id);
    if (turns > 0 && !is_peer_of(given)(other)) journal_.Note("group had another turn", given.id);
  }
  if (offer.owed.empty() || offer.owed.front() == &given) return;
  const bool by_priority = offer.owed.front()->step.priority() < priority;
  journal_.Note(by_priority ? "overtook by priority" : "overtook in its group's turn", given.id);
}

void Model::Grant(ModelPromise& step, const v1::LeaseRequest& request) {
  ModelQueue& queue = queues_[request.queue()];
  queue.rate.Grant(graph_.now);
  if (!step.step.group().empty()) queue.group_rate.Grant(graph_.now, step.step.group());
  graph_.EndSenders(step, "a new lease");
  if (step.run && !step.has_begun) journal_.Note("later round leased", step.id);
  Bind(step, request.journal(), request.version());
  if (step.run && step.run->undoes != nullptr) {
    journal_.Note(step.step.group().empty() ? "undo leased" : "undo leased in a group", step.id);
  }
  step.counts_as_run = true;
  step.lease_key = request.key();
  ++step.attempts;
  step.progressed = step.has_extension = false;
  step.history.push_back({graph_.now, request.worker()});
  if (step.step.has_attempt_timeout()) {
    step.attempt_deadline = graph_.now + ToMicros(step.step.attempt_timeout());
  }
  latest_token_ = step.token = turn_->tasks.at(step.id).token;
  Renew(step);
}

std::vector<const ModelPromise*> Model::TakeTasks(const v1::LeaseRequest& request,
                                                  const std::string& stored_key) {
  ForgetAbsentWorkers(request.queue());
  std::vector<const ModelPromise*> taken;
  while (taken.size() < request.max_tasks()) {
    const Offer offer = OfferTo(request, graph_.now);
    for (const auto& [step, why] : offer.withheld) journal_.Note(why, step->id);
    ModelPromise* given = NextGiven(stored_key);
    if (given == nullptr) {
      if (!offer.allowed.empty()) journal_.Note("kept back at the edge of a rate");
      if (offer.owed.empty()) break;
      journal_.Require(false, "lease ", request.key(), " was not given ", offer.owed.front()->id);
      break;
    }
    CheckChoice(*given, offer, taken);
    Grant(*given, request);
    taken.push_back(given);
  }
  return taken;
}

v1::LeaseResponse Model::Lease(const v1::LeaseRequest& request, const std::string& stored_key) {
  std::vector<const ModelPromise*> taken;
  for (ModelPromise* step : graph_.tasks) {
    if (!IsLeased(*step) || step->lease_key != request.key()) continue;
    Renew(*step);
    taken.push_back(step);
  }
  if (!taken.empty()) journal_.Note("lease repeated", request.key());
  std::ranges::sort(taken, {}, &ModelPromise::token);
  if (taken.empty()) taken = TakeTasks(request, stored_key);
  changed_ |= !taken.empty();
  v1::LeaseResponse response;
  for (const ModelPromise* step : taken) *response.add_tasks() = TaskOf(*step, graph_.now);
  return response;
}

v1::Answer Model::ConfigureQueue(const v1::ConfigureQueueRequest& request) {
  const std::string& name = request.queue();
  ModelQueue& queue = queues_[name];
  bool differs = false;
  const auto set = [&differs](auto& setting, auto value) {
    differs |= std::exchange(setting, value) != value;
  };
  if (request.has_paused()) set(queue.paused, request.paused());
  if (request.has_concurrency()) set(queue.concurrency, request.concurrency());
  if (request.has_group_concurrency()) set(queue.group_concurrency, request.group_concurrency());
  if (request.has_group_runs()) set(queue.group_runs, request.group_runs());
  if (request.has_rate()) differs |= queue.rate.Set(request.rate());
  if (request.has_group_rate()) differs |= queue.group_rate.Set(request.group_rate());
  changed_ |= differs;
  v1::Answer answer;
  answer.set_result(differs ? v1::WRITE_RESULT_APPLIED : v1::WRITE_RESULT_DUPLICATE);
  *answer.mutable_queue() = QueueToMessage(name);
  return answer;
}

v1::Queue Model::QueueToMessage(const std::string& name) const {
  const ModelQueue& settings = SettingsOf(name);
  v1::Queue queue;
  queue.set_name(name);
  queue.set_queued(Count(name, v1::STAGE_QUEUED));
  queue.set_leased(Count(name, v1::STAGE_LEASED));
  queue.set_backing_off(Count(name, v1::STAGE_BACKING_OFF));
  queue.set_held(Count(name, v1::STAGE_HELD));
  queue.set_delayed(Count(name, v1::STAGE_DELAYED));
  queue.set_suspended(Count(name, v1::STAGE_SUSPENDED));
  queue.set_paused(settings.paused);
  queue.set_concurrency(settings.concurrency);
  *queue.mutable_rate() = settings.rate.ToMessage();
  queue.set_group_concurrency(settings.group_concurrency);
  *queue.mutable_group_rate() = settings.group_rate.ToMessage();
  queue.set_group_runs(settings.group_runs);
  std::set<std::string> groups;
  for (const ModelPromise* step : graph_.tasks) {
    if (step->task_queue == name && !step->step.group().empty()) groups.insert(step->step.group());
  }
  queue.set_group_count(groups.size());
  return queue;
}

}  // namespace promised::test
