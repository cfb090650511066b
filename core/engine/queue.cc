#include "core/engine/queue.h"

#include <algorithm>
#include <limits>
#include <tuple>

#include "core/checks/invariant.h"
#include "core/engine/graph.h"
#include "core/engine/suspects.h"

namespace promised::engine {
namespace {

Lane::Key LaneOf(const Step& step) {
  if (step.binding != Binding::kUnknown) return {step.binding, step.version};
  return {step.progressed || step.attempts > 0 ? Binding::kPlain : Binding::kFresh};
}

std::pair<std::int64_t, Sequence> PlaceInLine(const Step& step) {
  return {-std::int64_t{step.priority}, step.place};
}

// Makes the line if need be.
std::vector<Group::Line>::iterator LineOf(const Step& step, Group& group) {
  const Lane::Key lane = LaneOf(step);
  const bool is_suspect = IsSuspect(step);
  const auto found = std::ranges::find_if(group.lines, [&](const Group::Line& line) {
    return line.lane == lane && line.of_suspects == is_suspect && line.has_begun == step.has_begun;
  });
  if (found != group.lines.end()) return found;
  return group.lines.insert(found, {lane, is_suspect, step.has_begun});
}

// How many more a limit allows, where zero is no limit.
std::size_t RoomUnder(std::uint32_t limit, std::size_t used) {
  if (limit == 0) return std::numeric_limits<std::size_t>::max();
  return limit - std::min<std::size_t>(limit, used);
}

}  // namespace

bool IsInQueue(const Step& step) {
  return step.stage != Stage::kAwaitingSource && (step.stage != Stage::kAdopting || step.has_begun);
}

bool Lane::Key::IsOpenTo(const Taker& worker, std::uint32_t highest) const {
  if (binding == Binding::kFresh) return worker.version >= std::max(version, highest);
  if (binding == Binding::kRestarted) return worker.journal && worker.version >= highest;
  return worker.version == version && (worker.journal || binding == Binding::kPlain);
}

Queue::Groups::iterator Queue::FindOrMake(const std::string& name) {
  const auto [named, is_new] = groups_.try_emplace(name);
  if (is_new) named->second.turn = {round_ + 1};
  return named;
}

void Queue::Add(Node& node) {
  const Step& step = *node.record.step();
  Named& named = *FindOrMake(step.group);
  Group& group = named.second;
  if (group.tasks++ == 0 && !step.group.empty()) ++group_count;
  if (step.has_begun) ++group.runs;
  if (latest_lease == 0) latest_lease = step.place;
  if (step.stage != Stage::kAdopting) {
    ++tasks[step.stage];
    Lane& lane = lanes[LaneOf(step)];
    ++lane.tasks;
    if (step.stage == Stage::kLeased) ++lane.leased;
  }
  if (step.stage == Stage::kQueued) {
    ++group.queued;
    const auto line = LineOf(step, group);
    line->tasks.emplace_hint(line->tasks.end(), PlaceInLine(step), &node);
    if (line->of_suspects) ++queued_suspects;
  } else if (step.stage == Stage::kLeased) {
    ++group.leased;
    latest_lease = std::max(latest_lease, step.token);
    if (step.token > group.turn.latest_lease) {
      round_ = std::max(round_, group.turn.round);
      group.turn = {round_ + 1, step.token};
    }
  }
  UpdateOffers(named);
}

void Queue::Remove(const Node& node, bool returns) {
  const Step& step = *node.record.step();
  const auto named = groups_.find(step.group);
  Invariant(named != groups_.end(), "a task is in its group");
  Group& group = named->second;
  if (--group.tasks == 0 && !step.group.empty()) --group_count;
  if (step.has_begun) --group.runs;
  if (step.stage == Stage::kQueued) {
    --group.queued;
    const auto line = LineOf(step, group);
    Invariant(line->tasks.erase(PlaceInLine(step)) == 1, "a queued task keeps its place");
    if (line->of_suspects) --queued_suspects;
    // The task may return to another line, with the same offer.
    if (line->offer.place == step.place) SetOffer(*line, {}, 0);
    if (line->tasks.empty()) group.lines.erase(line);
  } else if (step.stage == Stage::kLeased) {
    --group.leased;
  }
  if (step.stage != Stage::kAdopting) {
    --tasks[step.stage];
    const auto lane = lanes.find(LaneOf(step));
    if (step.stage == Stage::kLeased) --lane->second.leased;
    if (--lane->second.tasks == 0) lanes.erase(lane);
  }
  if (returns) return;
  UpdateOffers(*named);
  EraseIfUnused(named);
}

void Queue::SetOffer(Group::Line& line, const Offer& offer, std::size_t count) {
  if (count == line.offered && (count == 0 || offer == line.offer)) return;
  Lane& lane = lanes.at(line.lane);
  Lane::Offers& offers = line.of_suspects ? lane.suspects : lane.plain;
  const bool stays = line.offered > 0 && count > 0 && offer == line.offer;
  if (line.offered > 0 && !stays) {
    Invariant(offers.heads.erase(line.offer) == 1, "an offer keeps its place");
  }
  if (count > 0 && !stays) {
    offers.heads.emplace_hint(offers.heads.end(), offer, line.tasks.begin()->second);
  }
  offers.tasks += count - std::exchange(line.offered, count);
  line.offer = offer;
}

void Queue::UpdateOffers(Named& named) {
  auto& [name, group] = named;
  const GroupLimits limits = name.empty() ? GroupLimits() : settings.group;
  const Time allowed = group.lines.empty() ? now_ : limits.rate.AllowsOneAt(group.bursts);
  if (const Time until = allowed > now_ ? allowed : kNever; until != group.rests_until) {
    if (group.rests_until != kNever) resting_.erase({group.rests_until, name});
    if (until != kNever) resting_.emplace(until, name);
    group.rests_until = until;
  }
  const std::size_t room = allowed > now_ ? 0
                                          : std::min(RoomUnder(limits.concurrency, group.leased),
                                                     RoomUnder(limits.rate.count, 0));
  for (Group::Line& line : group.lines) {
    const auto [rank, place] = line.tasks.begin()->first;
    SetOffer(line, {rank, group.turn, place},
             std::min({line.tasks.size(), room,
                       RoomUnder(line.has_begun ? 0 : limits.runs, group.runs)}));
  }
}

void Queue::EraseIfUnused(Groups::iterator named) {
  if (named->second.tasks == 0 && named->second.bursts.empty()) groups_.erase(named);
}

void Queue::Configure(QueueSettings changed_settings) {
  const bool changes_groups = changed_settings.group != settings.group;
  settings = std::move(changed_settings);
  if (!changes_groups) return;
  for (Named& named : groups_) UpdateOffers(named);
}

void Queue::SetBursts(const std::string& name, Bursts bursts) {
  const auto named = FindOrMake(name);
  Bursts& own = named->second.bursts;
  if (!own.empty()) by_latest_burst_.erase({own.back().latest, name});
  own = std::move(bursts);
  if (!own.empty()) by_latest_burst_.emplace(own.back().latest, name);
  UpdateOffers(*named);
  EraseIfUnused(named);
}

const Bursts& Queue::BurstsOf(const std::string& name) const { return groups_.at(name).bursts; }

std::vector<std::string> Queue::GroupsWithBursts(Time by, std::size_t most) const {
  std::vector<std::string> names;
  for (const auto& [latest, name] : by_latest_burst_) {
    if (latest > by || names.size() == most) break;
    names.push_back(name);
  }
  return names;
}

void Queue::Relieve(Time now) {
  now_ = now;
  while (NextRelief() <= now) UpdateOffers(*groups_.find(resting_.begin()->second));
}

bool Queue::HasOffer(Time now) const {
  return Room(now) > 0 && std::ranges::any_of(lanes, [](const auto& lane) {
           return lane.second.plain.tasks + lane.second.suspects.tasks > 0;
         });
}

Node* Queue::NextFor(const Taker& worker, bool takes_suspect, Time now) const {
  const std::pair<const Offer, Node*>* first = nullptr;
  const auto consider = [&](const Lane::Offers& offers) {
    if (offers.tasks > 0 && (first == nullptr || offers.heads.begin()->first < first->first)) {
      first = &*offers.heads.begin();
    }
  };
  const std::uint32_t highest = settings.HighestVersion(now);
  for (const auto& [key, lane] : lanes) {
    if (!key.IsOpenTo(worker, highest)) continue;
    consider(lane.plain);
    if (takes_suspect) consider(lane.suspects);
  }
  return first == nullptr ? nullptr : first->second;
}

bool Queue::IsFullFor(const Step& step) const {
  return settings.IsFull(tasks[Stage::kLeased]) ||
         (!step.group.empty() &&
          RoomUnder(settings.group.concurrency, groups_.at(step.group).leased) == 0);
}

Limit Queue::LimitOn(const Named& named, bool has_begun, Time now) const {
  const auto& [name, group] = named;
  if (name.empty()) return Limit::kNone;
  if (RoomUnder(settings.group.concurrency, group.leased) == 0) return Limit::kGroupConcurrency;
  if (!has_begun && RoomUnder(settings.group.runs, group.runs) == 0) return Limit::kGroupRuns;
  return settings.group.rate.AllowsOneAt(group.bursts) > now ? Limit::kGroupRate : Limit::kNone;
}

Limit Queue::LimitOn(const Step& queued, Time now) const {
  const Limit of_group = LimitOn(*groups_.find(queued.group), queued.has_begun, now);
  return settings.paused || of_group == Limit::kNone ? OwnLimit(now) : of_group;
}

Limit Queue::LimitOnAll(Time now) const {
  if (tasks[Stage::kQueued] == 0 || HasOffer(now)) return Limit::kNone;
  if (Room(now) == 0) return OwnLimit(now);
  if (!resting_.empty()) return Limit::kGroupRate;
  const bool is_full =
      settings.group.concurrency != 0 && std::ranges::any_of(groups_, [&](const Named& named) {
        return named.second.queued > 0 && named.second.leased >= settings.group.concurrency;
      });
  return is_full ? Limit::kGroupConcurrency : Limit::kGroupRuns;
}

Limit Queue::OwnLimit(Time now) const {
  if (settings.paused) return Limit::kPaused;
  if (settings.IsFull(tasks[Stage::kLeased])) return Limit::kConcurrency;
  return Room(now) == 0 ? Limit::kRate : Limit::kNone;
}

QueueState Queue::Describe(const std::string& name, Time now) const {
  std::map<std::uint32_t, QueueState::Version> versions;
  for (const QueueSettings::Presence& presence : settings.presences) {
    if (presence.until > now) versions[presence.version].has_worker = true;
  }
  const bool is_function = !versions.empty() || std::ranges::any_of(lanes, [](const auto& lane) {
    return lane.first.binding == Binding::kRun;
  });
  for (const auto& [key, lane] : lanes) {
    if (key.binding == Binding::kRestarted) continue;
    // A task that has not begun needs a version of its own only if no worker is new enough.
    if (key.binding == Binding::kFresh ? key.version <= settings.HighestVersion(now)
                                       : !is_function) {
      continue;
    }
    versions[key.version].runs += lane.tasks;
    if (key.version == 0 && lane.leased > 0) versions[0].has_worker = true;
  }
  QueueState state{.name = name,
                   .tasks = tasks,
                   .settings = settings,
                   .group_count = group_count,
                   .limit = LimitOnAll(now)};
  for (const auto& [number, version] : versions) {
    state.versions.push_back({number, version.runs, version.has_worker});
  }
  return state;
}

std::vector<QueueState::Group> Queue::LargestGroups(std::size_t most, Time now) const {
  std::vector<const Named*> all;
  for (const Named& named : groups_) {
    if (!named.first.empty() && named.second.tasks > 0) all.push_back(&named);
  }
  const auto end = all.begin() + static_cast<std::ptrdiff_t>(std::min(most, all.size()));
  std::partial_sort(all.begin(), end, all.end(), [](const Named* a, const Named* b) {
    return std::tie(b->second.tasks, a->first) < std::tie(a->second.tasks, b->first);
  });
  std::vector<QueueState::Group> largest;
  for (auto at = all.begin(); at != end; ++at) {
    const auto& [name, group] = **at;
    const bool has_begun = std::ranges::any_of(group.lines, &Group::Line::has_begun);
    largest.push_back({name, group.tasks, group.queued, group.leased, group.runs,
                       group.queued > 0 ? LimitOn(**at, has_begun, now) : Limit::kNone});
  }
  return largest;
}

}  // namespace promised::engine
