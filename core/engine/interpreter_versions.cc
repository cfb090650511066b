// Which version of a durable function a run is on, and which versions have workers.

#include <algorithm>
#include <chrono>
#include <utility>

#include "absl/strings/str_cat.h"
#include "core/engine/interpreter.h"

namespace promised::engine {
namespace {

// Workers announce themselves three times in this.
constexpr Duration kPresenceLasts = std::chrono::seconds(6);
// One would do to show that a version has a worker. A few let one leave with no gap.
constexpr std::ptrdiff_t kPresencesPerVersion = 4;
constexpr std::size_t kMostPresences = 256;

}  // namespace

Run Interpreter::NewRunOf(const Record& record) const {
  // A fresh task's children can only be promises that others have made for it.
  const bool has_begun = record.step()->binding != Binding::kFresh && record.children() > 0;
  return {.latest = record.children() > 0 ? header_.revision : 0,
          .unjournaled_through = has_begun ? header_.sequence : 0,
          .unordered = has_begun};
}

void Interpreter::Bind(Node& node, Step& step, const Taker& worker) {
  if (worker.journal && !node.record.run()) {
    engine::Run run = NewRunOf(node.record);
    run.edition = ++header_.sequence;
    node.record.Edit().run = Shared(std::move(run));
  }
  step.binding = worker.journal ? Binding::kRun : Binding::kPlain;
  step.version = worker.version;
}

void Interpreter::ForgetAbsentWorkers(const std::string& queue) {
  const Time now = cascade_.now();
  const auto is_over = [now](const QueueSettings::Presence& one) { return one.until <= now; };
  if (std::ranges::none_of(graph_.queues().Find(queue).settings.presences, is_over)) return;
  QueueSettings settings = graph_.queues().Find(queue).settings;
  // Nobody could announce anything during an outage or a stall.
  const Heard& heard = bounds_.heard;
  for (QueueSettings::Presence& presence : settings.presences) {
    if (!is_over(presence)) continue;
    const Time silent_since = presence.until - kPresenceLasts;
    if (silent_since < heard.resumed_at) presence.until = heard.resumed_at + kPresenceLasts;
  }
  std::erase_if(settings.presences, is_over);
  cascade_.ConfigureQueue(queue, std::move(settings));
}

bool Interpreter::MakeRoomForSettings() {
  const auto has_room = [this] {
    return graph_.queues().configured() < bounds_.max_configured_queues;
  };
  if (has_room()) return true;
  for (const auto& [name, settings] : graph_.queues().Settings()) ForgetAbsentWorkers(name);
  return has_room();
}

Answer Interpreter::Serve(const Announce& announce) {
  ForgetAbsentWorkers(announce.queue);
  const QueueSettings before = graph_.queues().Find(announce.queue).settings;
  QueueSettings settings = before;
  const Taker& worker = announce.worker;
  std::erase_if(settings.presences, [&](const QueueSettings::Presence& presence) {
    return presence.version == worker.version && presence.worker == worker.name;
  });
  const std::ptrdiff_t others =
      std::ranges::count(settings.presences, worker.version, &QueueSettings::Presence::version);
  if (!announce.leaving && others < kPresencesPerVersion) {
    if (settings.presences.size() >= kMostPresences || (before.empty() && !MakeRoomForSettings())) {
      return {absl::ResourceExhaustedError(
          "the namespace is at its limit of versions, or of queues with versions or settings")};
    }
    settings.presences.push_back({worker.version, worker.name, At(kPresenceLasts)});
  }
  if (settings == before) return {.result = WriteResult::kDuplicate};
  cascade_.ConfigureQueue(announce.queue, std::move(settings));
  return {.result = WriteResult::kApplied};
}

Interpreter::Result Interpreter::Apply(const Move& move) {
  const auto [node, record] = cascade_.Find(move.id);
  if (record == nullptr) return UnknownId(name_, move.id);
  if (!record->step()) {
    return absl::InvalidArgumentError(
        absl::StrCat("\"", move.id, "\" is not a step, so it is no run and has no version"));
  }
  if (node == nullptr || record->adoption()) return WriteResult::kConflict;
  if (record->run() && record->step()->binding != Binding::kRestarted &&
      record->step()->version == move.version) {
    return WriteResult::kDuplicate;
  }
  // An undo with no attempt yet has its run's lease, and must go on waiting for that to end.
  const bool is_waiting = record->is_undo() && record->step()->history.empty();
  const bool was_leased = record->step()->stage == Stage::kLeased && !is_waiting;
  Step step = is_waiting ? *record->step() : Revoked(*record->step());
  Bind(*node, step, {.journal = true, .version = move.version});
  if (was_leased) step.stage = Stage::kQueued;
  cascade_.SetStep(*node, std::move(step), was_leased ? kNever : record->fire_time());
  if (was_leased) SuspectUnrecordedSteps(*node);
  return WriteResult::kApplied;
}

void Interpreter::SuspectUnrecordedSteps(Node& node) {
  if (!node.record.run() || node.record.run()->position > 0) return;
  cascade_.EditRun(node).last_turn = engine::Run::LastTurn::kOpen;
}

}  // namespace promised::engine
