#include "server/store/codec.h"

#include <algorithm>
#include <iterator>
#include <map>
#include <memory>
#include <utility>

#include "core/checks/invariant.h"
#include "promised/stored/stored.pb.h"
#include "proto/text/text.h"
#include "server/store/plain_record.h"
#include "server/store/scalar_codec.h"
#include "server/store/schedule_codec.h"
#include "server/store/topic_codec.h"

namespace promised::server {
namespace {

using engine::kNever;

bool Parse(std::string_view bytes, google::protobuf::MessageLite& message) {
  return message.ParseFromArray(bytes.data(), static_cast<int>(bytes.size()));
}

void Save(const engine::Body& body, stored::Body& out) {
  if (const auto* content = std::get_if<engine::Content>(&body)) {
    out.set_type(content->type);
    out.set_data(content->data);
    return;
  }
  const auto& items = std::get<engine::Items>(body);
  out.set_outcomes(items.outcomes);
  out.mutable_revisions()->Add(items.revisions.begin(), items.revisions.end());
}

engine::BodyPtr Load(stored::Body& in) {
  if (in.type().empty()) {
    return std::make_shared<const engine::Body>(
        engine::Items{in.outcomes(), {in.revisions().begin(), in.revisions().end()}});
  }
  return std::make_shared<const engine::Body>(
      engine::Content{std::move(*in.mutable_type()), std::move(*in.mutable_data())});
}

// All but its body.
void Save(const engine::Settlement& settlement, stored::Settlement& out) {
  out.set_cause(static_cast<std::uint32_t>(settlement.cause));
  out.set_revision(settlement.revision);
  out.set_time(Micros(settlement.time));
  out.set_origin(settlement.origin);
  out.set_value_holder(settlement.value.holder);
  out.set_value_size(settlement.value.size);
  out.set_value_is_list(settlement.value.is_list);
  out.set_decided_by(settlement.decided_by);
  out.set_decided_by_revision(settlement.decided_by_revision);
  SaveDigest(settlement.digest, out.mutable_digest());
}

engine::Shared<engine::Settlement> Load(stored::Settlement& in) {
  return engine::Shared(engine::Settlement{
      .state = in.cause() == 0 ? engine::State::kFulfilled : engine::State::kRejected,
      .cause = static_cast<engine::Cause>(in.cause()),
      .revision = in.revision(),
      .time = TimeOf(in.time()),
      .origin = in.origin(),
      .value = {in.value_holder(), in.value_size(), in.value_is_list()},
      .short_body = in.has_short_body() ? Load(*in.mutable_short_body()) : nullptr,
      .decided_by = in.decided_by(),
      .decided_by_revision = in.decided_by_revision(),
      .digest = DigestOf(in.digest()),
  });
}

using StoredAttempts = google::protobuf::RepeatedPtrField<stored::Attempt>;

void Save(const std::vector<engine::Attempt>& history, StoredAttempts& out) {
  for (const engine::Attempt& attempt : history) {
    stored::Attempt& saved = *out.Add();
    saved.set_start(Micros(attempt.start));
    if (attempt.end != kNever) saved.set_end(Micros(attempt.end));
    saved.set_worker(attempt.worker);
    saved.set_failure(attempt.failure);
  }
}

std::vector<engine::Attempt> Load(const StoredAttempts& in) {
  std::vector<engine::Attempt> history;
  for (const stored::Attempt& attempt : in) {
    history.push_back({TimeOf(attempt.start()), attempt.has_end() ? TimeOf(attempt.end()) : kNever,
                       attempt.worker(), attempt.failure()});
  }
  return history;
}

using StoredBursts = google::protobuf::RepeatedPtrField<stored::Burst>;

void Save(const engine::Bursts& bursts, StoredBursts& out) {
  for (const engine::Burst& burst : bursts) {
    stored::Burst& saved = *out.Add();
    saved.set_first(Micros(burst.first));
    saved.set_latest(Micros(burst.latest));
    saved.set_count(burst.count);
  }
}

engine::Bursts Load(const StoredBursts& in) {
  engine::Bursts bursts;
  for (const stored::Burst& burst : in) {
    bursts.push_back({TimeOf(burst.first()), TimeOf(burst.latest()), burst.count()});
  }
  return bursts;
}

void Save(const engine::ErrorKind& error, stored::ErrorKind& out) {
  out.set_name(error.name);
  out.set_code(error.code);
}

engine::Shared<engine::ErrorKind> ErrorOf(const auto& in) {
  if (!in.has_error()) return nullptr;
  return engine::Shared(engine::ErrorKind{in.error().name(), in.error().code()});
}

void Save(const engine::Run& run, stored::Run& out) {
  for (const auto& [list, position] : run.chunks) {
    out.add_chunk_lists(list);
    out.add_chunk_positions(position);
  }
  out.set_tail(run.tail);
  out.set_position(run.position);
  out.set_edition(run.edition);
  out.set_latest(run.latest);
  out.set_last_turn(static_cast<std::uint32_t>(run.last_turn));
  out.set_epoch(run.epoch);
  out.set_unjournaled_through(run.unjournaled_through);
  out.set_unordered(run.unordered);
  out.set_amended(run.amended);
  out.set_has_marks(run.has_marks);
  out.set_has_backed_off(run.has_backed_off);
  out.set_has_undo(run.has_undo);
  if (!run.divergence.empty()) out.set_divergence(run.divergence);
  out.set_threw(run.threw);
  if (run.reason) Save(*run.reason, *out.mutable_reason());
  if (run.error) Save(*run.error, *out.mutable_error());
  out.set_undoes(run.undoes);
  out.set_undone(run.undone);
  for (const auto& [list, position] : run.formers) {
    out.add_former_lists(list);
    out.add_former_positions(position);
  }
  out.set_restarts(run.restarts);
  out.set_restarted_at(run.restarted_at);
  out.set_settled_after(run.settled_after);
  out.set_earlier_children(run.earlier_children);
  out.set_input_list(run.input_list);
}

engine::Shared<engine::Run> Load(stored::Run& in) {
  engine::Run run{.tail = std::move(*in.mutable_tail()),
                  .position = in.position(),
                  .edition = in.edition(),
                  .latest = in.latest(),
                  .last_turn = static_cast<engine::Run::LastTurn>(in.last_turn()),
                  .epoch = in.epoch(),
                  .unjournaled_through = in.unjournaled_through(),
                  .unordered = in.unordered(),
                  .amended = in.amended(),
                  .has_marks = in.has_marks(),
                  .has_backed_off = in.has_backed_off(),
                  .has_undo = in.has_undo(),
                  .divergence = in.divergence(),
                  .threw = in.threw(),
                  .reason = in.has_reason() ? Load(*in.mutable_reason()) : nullptr,
                  .error = ErrorOf(in),
                  .undoes = in.undoes(),
                  .undone = in.undone(),
                  .restarts = in.restarts(),
                  .restarted_at = in.restarted_at(),
                  .settled_after = in.settled_after(),
                  .earlier_children = in.earlier_children(),
                  .input_list = in.input_list()};
  for (int i = 0; i < std::min(in.former_lists_size(), in.former_positions_size()); ++i) {
    run.formers.push_back({in.former_lists(i), in.former_positions(i)});
  }
  for (int i = 0; i < std::min(in.chunk_lists_size(), in.chunk_positions_size()); ++i) {
    run.chunks.push_back({in.chunk_lists(i), in.chunk_positions(i)});
  }
  return engine::Shared(std::move(run));
}

void Save(const engine::Operation& operation, stored::Operation& out) {
  out.set_name(operation.name);
  out.set_type(static_cast<std::uint32_t>(operation.type));
  out.set_redo(operation.redo);
  out.set_restarts(operation.restarts);
  out.set_left_behind(operation.left_behind);
  out.set_has_undo(operation.has_undo);
  out.set_unsure(operation.unsure);
  out.set_failures(operation.failures);
  out.set_token(operation.token);
  if (operation.retry_time != kNever) out.set_retry_time(Micros(operation.retry_time));
  if (operation.error) Save(*operation.error, *out.mutable_error());
  Save(operation.history, *out.mutable_history());
}

engine::Shared<engine::Operation> Load(const stored::Operation& in) {
  return engine::Shared(
      engine::Operation{.name = in.name(),
                        .type = static_cast<engine::OperationType>(in.type()),
                        .redo = in.redo(),
                        .restarts = in.restarts(),
                        .left_behind = in.left_behind(),
                        .has_undo = in.has_undo(),
                        .unsure = in.unsure(),
                        .failures = in.failures(),
                        .token = in.history().empty() ? 0 : in.token(),
                        .retry_time = in.has_retry_time() ? TimeOf(in.retry_time()) : kNever,
                        .error = ErrorOf(in),
                        .history = Load(in.history())});
}

void Save(const engine::Step& step, stored::Step& out) {
  out.set_source(step.source);
  out.set_on_fulfilled(step.on_fulfilled);
  out.set_on_rejected(step.on_rejected);
  out.set_max_attempts(step.max_attempts);
  out.set_submitted_size(step.submitted_size);
  out.set_stage(static_cast<std::uint32_t>(step.stage));
  out.set_source_rejected(step.source_rejected);
  out.set_place(step.place);
  out.set_attempts(step.attempts);
  out.set_token(step.token);
  SaveDigest(step.lease_key, out.mutable_lease_key());
  SaveDigest(step.retry_digest, out.mutable_retry_digest());
  out.set_last_failure(step.last_failure);
  out.set_hold(step.hold);
  out.set_progressed(step.progressed);
  out.set_extended(step.extended);
  out.set_attempt_timeout(step.attempt_timeout.count());
  if (step.back_off) out.set_back_off(step.back_off->count());
  if (step.max_back_off) out.set_max_back_off(step.max_back_off->count());
  if (step.attempt_deadline != kNever) out.set_attempt_deadline(Micros(step.attempt_deadline));
  Save(step.history, *out.mutable_history());
  out.set_binding(static_cast<std::uint32_t>(step.binding));
  out.set_version(step.version);
  SaveDigest(step.revival_digest, out.mutable_revival_digest());
  out.set_awaited_list(step.awaited_list);
  out.set_awaited_count(step.awaited_count);
  if (!step.group.empty()) out.set_group(step.group);
  out.set_priority(step.priority);
  out.set_has_begun(step.has_begun);
  if (step.occasion) {
    out.set_schedule(step.occasion->schedule);
    out.set_scheduled_time(Micros(step.occasion->time));
  }
  if (step.trace) {
    out.set_traceparent(step.trace->parent);
    out.set_tracestate(step.trace->state);
  }
}

engine::Shared<engine::Step> Load(const stored::Step& in) {
  engine::Step step{
      .source = in.source(),
      .on_fulfilled = in.on_fulfilled(),
      .on_rejected = in.on_rejected(),
      .max_attempts = in.max_attempts(),
      .submitted_size = in.submitted_size(),
      .stage = static_cast<engine::Stage>(in.stage()),
      .source_rejected = in.source_rejected(),
      .place = in.place(),
      .attempts = in.attempts(),
      .token = in.token(),
      .lease_key = DigestOf(in.lease_key()),
      .progressed = in.progressed(),
      .retry_digest = DigestOf(in.retry_digest()),
      .last_failure = in.last_failure(),
      .hold = in.hold(),
      .attempt_timeout = engine::Duration(in.attempt_timeout()),
      .attempt_deadline = in.has_attempt_deadline() ? TimeOf(in.attempt_deadline()) : kNever,
      .history = Load(in.history()),
      .revival_digest = DigestOf(in.revival_digest()),
      .awaited_list = in.awaited_list(),
      .awaited_count = in.awaited_count(),
      .extended = in.extended(),
      .binding = static_cast<engine::Binding>(in.binding()),
      .version = in.version(),
      .priority = in.priority(),
      .has_begun = in.has_begun(),
      .group = in.group(),
  };
  if (!in.schedule().empty()) {
    step.occasion = engine::Shared(engine::Occasion{in.schedule(), TimeOf(in.scheduled_time())});
  }
  if (!in.traceparent().empty()) {
    step.trace = engine::Shared(engine::Trace{in.traceparent(), in.tracestate()});
  }
  if (in.has_back_off()) step.back_off = engine::Duration(in.back_off());
  if (in.has_max_back_off()) step.max_back_off = engine::Duration(in.max_back_off());
  return engine::Shared(std::move(step));
}

// Names are UTF-8 when they are stored, so any other is damage. No client could read a response
// that had it.
bool AreUtf8(const auto&... names) { return (... && (names.empty() || api::IsUtf8(names))); }

bool HasUtf8Names(const engine::Record& record) {
  const engine::Settlement* settlement = record.settlement.get();
  if (settlement == nullptr) return AreUtf8(record.id.view());
  const auto* content = std::get_if<engine::Content>(settlement->short_body.get());
  return AreUtf8(record.id.view(), settlement->origin, settlement->decided_by) &&
         (content == nullptr || AreUtf8(content->type));
}

bool HasUtf8Details(const stored::Record& in) {
  const stored::Step& step = in.has_schedule() ? in.schedule().step() : in.step();
  return AreUtf8(in.parent(), in.adoption().target(), step.source(), step.on_fulfilled(),
                 step.on_rejected(), step.group(), step.schedule(), in.operation().name()) &&
         std::ranges::all_of(
             in.tags(), [](const stored::Tag& tag) { return AreUtf8(tag.key(), tag.value()); });
}

}  // namespace

std::string Encode(std::uint64_t number) {
  std::string bytes(sizeof number, '\0');
  for (auto at = bytes.rbegin(); at != bytes.rend(); ++at, number >>= 8) {
    *at = static_cast<char>(number & 0xff);
  }
  return bytes;
}

bool Decode(std::string_view bytes, std::uint64_t& number) {
  number = 0;
  for (const char byte : bytes) number = number << 8 | static_cast<unsigned char>(byte);
  return bytes.size() == sizeof number;
}

std::string Encode(const engine::Header& header) {
  stored::Header out;
  out.set_commits(header.commits);
  out.set_revision(header.revision);
  out.set_sequence(header.sequence);
  out.set_swept(header.swept);
  out.set_clock(Micros(header.clock));
  out.set_pending(header.pending);
  out.set_importing(header.importing);
  SaveDigest(header.keys.current, out.mutable_secret());
  SaveDigest(header.keys.rotation_digest, out.mutable_rotation_digest());
  for (const auto& [key, until] : header.keys.retired) {
    stored::RetiredKey& retired = *out.add_retired_keys();
    SaveDigest(key, retired.mutable_key());
    retired.set_until(Micros(until));
  }
  out.set_sweep_from(Micros(header.sweep_from));
  out.set_stepped_at(Micros(header.stepped_at));
  out.set_stepped_after(header.stepped_after);
  out.set_gained(header.gained.count());
  out.set_moved_ahead(header.moved_ahead.count());
  out.set_moved_back(header.moved_back.count());
  out.set_dropped(header.dropped);
  out.set_deleted_through(header.deleted_through);
  out.set_deletions(header.deletions);
  out.set_unrecorded_through(header.unrecorded_through);
  out.set_cleared_by(header.cleared_by);
  out.set_queues_written_by(header.queues_written_by);
  out.set_indexed_through(header.indexed_through);
  out.set_groups_written_by(header.groups_written_by);
  out.set_groups_reset_by(header.groups_reset_by);
  out.set_advanced(header.advanced.count());
  out.set_advance_goal(header.advance_goal.count());
  SaveDigest(header.advance_digest, out.mutable_advance_digest());
  return out.SerializeAsString();
}

bool Decode(std::string_view bytes, engine::Header& header) {
  stored::Header in;
  if (!Parse(bytes, in)) return false;
  header = {.commits = in.commits(),
            .revision = in.revision(),
            .sequence = in.sequence(),
            .swept = in.swept(),
            .clock = TimeOf(in.clock()),
            .pending = in.pending(),
            .importing = in.importing(),
            .keys = {DigestOf(in.secret()), {}, DigestOf(in.rotation_digest())},
            .sweep_from = in.revision() == 0 ? kNever : TimeOf(in.sweep_from()),
            .stepped_at = TimeOf(in.stepped_at()),
            .stepped_after = in.stepped_after(),
            .gained = engine::Duration(in.gained()),
            .moved_ahead = engine::Duration(in.moved_ahead()),
            .moved_back = engine::Duration(in.moved_back()),
            .dropped = in.dropped(),
            .deleted_through = in.deleted_through(),
            .deletions = in.deletions(),
            .unrecorded_through = in.unrecorded_through(),
            .cleared_by = in.cleared_by(),
            .queues_written_by = in.queues_written_by(),
            .indexed_through = in.revision() == 0 ? engine::kAllIndexed : in.indexed_through(),
            .groups_written_by = in.groups_written_by(),
            .groups_reset_by = in.groups_reset_by(),
            .advanced = engine::Duration(in.advanced()),
            .advance_goal = engine::Duration(in.advance_goal()),
            .advance_digest = DigestOf(in.advance_digest())};
  for (const stored::RetiredKey& retired : in.retired_keys()) {
    header.keys.retired.push_back({DigestOf(retired.key()), TimeOf(retired.until())});
  }
  return true;
}

std::string Encode(const engine::Record& record) {
  std::string bytes;
  AppendEncoded(record, bytes);
  return bytes;
}

// The messages are reused, so most records allocate nothing. Submessages are detached before
// Clear(), which would free them.
void AppendEncoded(const engine::Record& record, std::string& bytes) {
  if (AppendPlainRecord(record, bytes)) return;
  thread_local struct {
    stored::Record record;
    stored::Settlement settlement;
    stored::Body body;
  } scratch;
  auto& [out, settlement, body] = scratch;
  out.Clear();
  out.mutable_id()->assign(record.id.view());
  out.set_kind(static_cast<std::uint32_t>(record.kind));
  out.set_implicit(record.implicit);
  out.set_claimed_late(record.claimed_late);
  out.set_parent_came_late(record.parent_came_late);
  out.set_deadline_is_relative(record.deadline_is_relative);
  out.set_timer_is_relative(record.timer_is_relative);
  out.set_sequence(record.sequence);
  out.set_create_time(Micros(record.create_time));
  out.set_create_time_moved(record.create_time_moved().count());
  if (record.deadline != kNever) out.set_deadline(Micros(record.deadline));
  if (record.fire_time() != kNever) out.set_fire_time(Micros(record.fire_time()));
  out.set_heartbeat(record.heartbeat().count());
  SaveDigest(record.digest, out.mutable_digest());
  if (record.tags()) {
    for (const auto& [key, value] : *record.tags()) {
      stored::Tag& tag = *out.add_tags();
      tag.set_key(key);
      tag.set_value(value);
    }
  }
  if (record.join()) {
    stored::Join& join = *out.mutable_join();
    join.set_input_count(record.join()->input_count);
    join.set_count(record.join()->count);
    join.set_cancel_losers(record.join()->cancel_losers);
    join.set_made_after(record.join()->made_after);
  }
  if (record.step()) Save(*record.step(), *out.mutable_step());
  if (record.run()) Save(*record.run(), *out.mutable_run());
  if (record.operation()) Save(*record.operation(), *out.mutable_operation());
  SaveTopics(record, out);
  if (const engine::Schedule* schedule = record.schedule()) {
    SaveSchedule(*schedule, *out.mutable_schedule());
    Save(*schedule->plan.step, *out.mutable_schedule()->mutable_step());
  }
  if (record.family()) {
    out.set_parent(record.family()->parent);
    out.set_parent_sequence(record.family()->parent_sequence);
    out.set_children(record.family()->children);
  }
  if (record.adoption()) {
    stored::Adoption& adoption = *out.mutable_adoption();
    adoption.set_target(record.adoption()->target);
    adoption.set_sequence(record.adoption()->sequence);
    SaveDigest(record.adoption()->digest, adoption.mutable_digest());
  }
  if (record.settlement) {
    settlement.Clear();
    Save(*record.settlement, settlement);
    out.unsafe_arena_set_allocated_settlement(&settlement);
    if (record.settlement->holds_value() && record.settlement->short_body) {
      body.Clear();
      Save(*record.settlement->short_body, body);
      settlement.unsafe_arena_set_allocated_short_body(&body);
    }
  }
  Invariant(out.AppendToString(&bytes), "a record is smaller than 2 GiB");
  settlement.unsafe_arena_release_short_body();
  out.unsafe_arena_release_settlement();
}

bool Decode(std::string_view bytes, engine::Record& record) {
  if (DecodePlainRecord(bytes, record)) return HasUtf8Names(record);
  stored::Record in;
  if (!Parse(bytes, in) || in.id().empty() || !HasUtf8Details(in)) return false;
  record = {.id = engine::Id(in.id()),
            .sequence = in.sequence(),
            .create_time = TimeOf(in.create_time()),
            .deadline = in.has_deadline() ? TimeOf(in.deadline()) : kNever,
            .digest = DigestOf(in.digest()),
            .kind = static_cast<engine::Kind>(in.kind()),
            .implicit = in.implicit(),
            .claimed_late = in.claimed_late(),
            .parent_came_late = in.parent_came_late(),
            .deadline_is_relative = in.deadline_is_relative(),
            .timer_is_relative = in.timer_is_relative()};
  engine::Details details{.create_time_moved = engine::Duration(in.create_time_moved()),
                          .fire_time = in.has_fire_time() ? TimeOf(in.fire_time()) : kNever,
                          .heartbeat = engine::Duration(in.heartbeat())};
  if (in.tags_size() > 0) {
    engine::TagList tags;
    tags.reserve(in.tags_size());
    for (const stored::Tag& tag : in.tags()) tags.emplace_back(tag.key(), tag.value());
    details.tags = engine::Tags(std::move(tags));
  }
  if (in.has_join()) {
    const stored::Join& join = in.join();
    details.join = engine::Shared(
        engine::Join{join.input_count(), join.count(), join.cancel_losers(), join.made_after()});
  }
  if (in.step().stage() > static_cast<std::uint32_t>(engine::Stage::kSuspended)) return false;
  if (in.has_step()) details.step = Load(in.step());
  if (in.has_run() && !in.has_step()) return false;
  if ((in.has_operation() || in.run().undoes()) && in.parent().empty()) return false;
  if (in.has_run()) details.run = Load(*in.mutable_run());
  if (in.has_operation()) details.operation = Load(in.operation());
  if (!LoadTopics(in, details)) return false;
  if (in.has_schedule() != (record.kind == engine::Kind::kSchedule)) return false;
  if (in.has_schedule()) {
    std::optional<engine::Schedule> schedule = LoadSchedule(in.schedule());
    if (!schedule) return false;
    schedule->plan.step = Load(in.schedule().step());
    details.schedule = std::make_shared<const engine::Schedule>(*std::move(schedule));
  }
  if (!in.parent().empty() || in.children() > 0) {
    details.family =
        engine::Shared(engine::Family{in.parent(), in.parent_sequence(), in.children()});
  }
  if (in.has_adoption()) {
    const stored::Adoption& adoption = in.adoption();
    details.adoption = engine::Shared(
        engine::Adoption{adoption.target(), adoption.sequence(), DigestOf(adoption.digest())});
  }
  record.SetDetails(std::move(details));
  if (in.has_settlement()) record.settlement = Load(*in.mutable_settlement());
  return HasUtf8Names(record);
}

bool Decode(std::string_view bytes, std::optional<engine::Record>& record) {
  return Decode(bytes, record.emplace()) && record->settlement != nullptr;
}

std::string Encode(const engine::Body& body) {
  stored::Body out;
  Save(body, out);
  return out.SerializeAsString();
}

bool Decode(std::string_view bytes, engine::BodyPtr& body) {
  stored::Body in;
  if (!Parse(bytes, in)) return false;
  body = Load(in);
  return true;
}

std::string Encode(const std::vector<std::string>& inputs) {
  stored::Inputs out;
  out.mutable_ids()->Add(inputs.begin(), inputs.end());
  return out.SerializeAsString();
}

bool Decode(std::string_view bytes, engine::Inputs& inputs) {
  stored::Inputs in;
  if (!Parse(bytes, in)) return false;
  inputs = std::make_shared<const std::vector<std::string>>(
      std::make_move_iterator(in.mutable_ids()->begin()),
      std::make_move_iterator(in.mutable_ids()->end()));
  return true;
}

std::string Encode(const engine::SettingsByQueue::value_type& queue) {
  const auto& [name, settings] = queue;
  stored::Queue out;
  out.set_name(name);
  out.set_paused(settings.paused);
  out.set_concurrency(settings.concurrency);
  out.set_rate_count(settings.rate.count);
  out.set_rate_period(settings.rate.period.count());
  Save(settings.bursts, *out.mutable_bursts());
  out.set_group_concurrency(settings.group.concurrency);
  out.set_group_rate_count(settings.group.rate.count);
  out.set_group_rate_period(settings.group.rate.period.count());
  out.set_group_runs(settings.group.runs);
  for (const engine::QueueSettings::Presence& presence : settings.presences) {
    stored::Presence& saved = *out.add_presences();
    saved.set_version(presence.version);
    saved.set_worker(presence.worker);
    saved.set_until(Micros(presence.until));
  }
  return out.SerializeAsString();
}

bool Decode(std::string_view bytes, engine::SettingsByQueue::value_type& queue) {
  stored::Queue in;
  if (!Parse(bytes, in) || in.name().empty()) return false;
  queue = {in.name(),
           {.paused = in.paused(),
            .concurrency = in.concurrency(),
            .rate = {in.rate_count(), engine::Duration(in.rate_period())},
            .bursts = Load(in.bursts()),
            .group = {in.group_concurrency(),
                      {in.group_rate_count(), engine::Duration(in.group_rate_period())},
                      in.group_runs()}}};
  for (const stored::Presence& presence : in.presences()) {
    queue.second.presences.push_back(
        {presence.version(), presence.worker(), TimeOf(presence.until())});
  }
  return true;
}

std::string Encode(const engine::GroupUsage& usage) {
  stored::GroupUsage out;
  out.set_queue(usage.queue);
  out.set_group(usage.group);
  Save(usage.bursts, *out.mutable_bursts());
  return out.SerializeAsString();
}

bool Decode(std::string_view bytes, engine::GroupUsage& usage) {
  stored::GroupUsage in;
  if (!Parse(bytes, in) || in.queue().empty() || in.group().empty()) return false;
  usage = {in.queue(), in.group(), Load(in.bursts())};
  return true;
}

std::string Encode(const engine::Changes& changes) {
  stored::Changes out;
  out.set_header(Encode(changes.header));
  for (const engine::Record& record : changes.pending) out.add_pending(Encode(record));
  for (const engine::Record& record : changes.settled) out.add_settled(Encode(record));
  for (const auto& [sequence, inputs] : changes.inputs) {
    out.add_input_sequences(sequence);
    out.add_input_lists(Encode(*inputs));
  }
  for (const auto& [holder, body] : changes.bodies) {
    out.add_body_holders(holder);
    out.add_body_values(Encode(*body));
  }
  // In order, so that equal stores give equal exports.
  for (const auto& [revision, delta] :
       std::map(changes.references.begin(), changes.references.end())) {
    out.add_hold_revisions(revision);
    out.add_hold_deltas(delta);
  }
  out.mutable_released()->Add(changes.released.begin(), changes.released.end());
  for (const auto& queue : changes.queues) out.add_queues(Encode(queue));
  for (const engine::GroupUsage& usage : changes.groups) out.add_groups(Encode(usage));
  return out.SerializeAsString();
}

bool Decode(std::string_view bytes, engine::Changes& changes) {
  stored::Changes in;
  bool good = Parse(bytes, in) && Decode(in.header(), changes.header) &&
              in.input_sequences_size() == in.input_lists_size() &&
              in.body_holders_size() == in.body_values_size() &&
              in.hold_revisions_size() == in.hold_deltas_size();
  for (int i = 0; good && i < in.pending_size(); ++i) {
    good = Decode(in.pending(i), changes.pending.emplace_back());
  }
  for (int i = 0; good && i < in.settled_size(); ++i) {
    good = Decode(in.settled(i), changes.settled.emplace_back()) &&
           changes.settled.back().settlement != nullptr;
  }
  for (int i = 0; good && i < in.input_lists_size(); ++i) {
    good = Decode(in.input_lists(i),
                  changes.inputs.emplace_back(in.input_sequences(i), nullptr).second);
  }
  for (int i = 0; good && i < in.body_values_size(); ++i) {
    good =
        Decode(in.body_values(i), changes.bodies.emplace_back(in.body_holders(i), nullptr).second);
  }
  for (int i = 0; good && i < in.hold_deltas_size(); ++i) {
    changes.references[in.hold_revisions(i)] = in.hold_deltas(i);
  }
  for (int i = 0; good && i < in.queues_size(); ++i) {
    good = Decode(in.queues(i), changes.queues.emplace_back());
  }
  for (int i = 0; good && i < in.groups_size(); ++i) {
    good = Decode(in.groups(i), changes.groups.emplace_back());
  }
  changes.released.assign(in.released().begin(), in.released().end());
  return good;
}

}  // namespace promised::server
