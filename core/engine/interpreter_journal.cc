// The commands that read and write a run's journal. interpreter_operations.cc applies the actions
// that come with a write.

#include <algorithm>
#include <iterator>
#include <memory>
#include <utility>

#include "absl/container/flat_hash_set.h"
#include "absl/strings/str_cat.h"
#include "core/checks/status_macros.h"
#include "core/engine/interpreter.h"
#include "core/engine/replay.h"

namespace promised::engine {
namespace {

absl::Status NoJournal(const std::string& id) {
  return absl::InvalidArgumentError(
      absl::StrCat("\"", id, "\" has no journal, since no worker that keeps one has leased it"));
}

constexpr std::size_t kMostFormers = 1'000;

// Others settle a promise by its id, and neither a wait nor a take has anything to do again.
bool RunsAfresh(OperationType type) {
  return IsOwnEffect(type) || type == OperationType::kSleep || type == OperationType::kCall;
}

// Removes the events that are `unwanted`, and gives them.
Events TakeOut(Events& events, auto unwanted) {
  Events taken;
  std::ranges::copy_if(events, std::back_inserter(taken), unwanted);
  std::erase_if(events, unwanted);
  return taken;
}

}  // namespace

absl::StatusOr<Events> Interpreter::EventsOf(const Record& record) const {
  std::vector<Inputs> chunks;
  for (const engine::Run::Chunk& chunk : record.run()->chunks) {
    const auto found = bounds_.chunks.find(chunk.list);
    chunks.push_back(found != bounds_.chunks.end() ? found->second
                                                   : cascade_.FindNewInputs(chunk.list));
  }
  std::optional<Events> events = ReadEvents(*record.run(), chunks);
  if (events) return *std::move(events);
  return absl::DataLossError(absl::StrCat("the journal of \"", record.id.str(), "\" is damaged"));
}

Answer Interpreter::Serve(const Write& write) {
  const bool dry_run = write.replay && write.replay->dry_run;
  const auto [node, record] = cascade_.Find(write.run);
  if (record == nullptr) return {UnknownId(name_, write.run)};
  if (std::optional<Answer> refusal = CheckFence(write.run, write.token, write.queues)) {
    if (!refusal->status.ok()) return *refusal;
    KeepLateOutcomes(*record, write);
    return {.result = WriteResult::kConflict};
  }
  if (node == nullptr) return {.result = WriteResult::kConflict};
  if (!record->step() || (!record->run() && !dry_run)) return {NoJournal(write.run)};

  const engine::Run unpinned = record->run() ? engine::Run() : NewRunOf(*record);
  const engine::Run& before = record->run() ? *record->run() : unpinned;
  if (!dry_run && write.restarts != before.restarts) {
    return {absl::InvalidArgumentError(absl::StrCat("restarts is ", write.restarts,
                                                    ", but the run has restarted ", before.restarts,
                                                    " times"))};
  }
  JournalView view{.previous_revision = before.latest};
  Judgement judgement;
  if (write.replay) {
    absl::StatusOr<Events> journal = record->run() ? EventsOf(*record) : Events();
    if (!journal.ok()) return {journal.status()};
    judgement = Judge(before, *journal, write.events, write.replay->ended, write.replay->unreached);
    view.comparison = judgement.comparison;
  } else if (write.position > before.position) {
    return {absl::InvalidArgumentError(absl::StrCat("the position is ", write.position,
                                                    ", but the journal has only ", before.position,
                                                    " events"))};
  }
  WriteResult result = dry_run ? WriteResult::kNone : WriteResult::kApplied;
  if (!dry_run && view.comparison.verdict == Verdict::kDiverged) {
    HoldAsDiverged(*node, Revoked(*node->record.step()), view.comparison.detail);
    result = WriteResult::kConflict;
  } else if (!dry_run) {
    if (absl::Status admitted = AdmitActions(*node, write); !admitted.ok()) return {admitted};
    write.replay ? Amend(*node, std::move(judgement)) : AppendEvents(*node, write);
    const Revision latest = node->record.run()->latest;
    view.children = ApplyActions(*node, write);
    // An action may have settled the run itself, by way of whatever waits for its child.
    if (node->settled) return {.result = WriteResult::kConflict};
    if (node->record.run()->latest != latest) NoteProgress(write.run);
    HandOverAtOnce(*node, write, view);
  }
  view.run = {node->record};
  return {.result = result, .journal = Shared(std::move(view))};
}

void Interpreter::AppendEvents(Node& node, const Write& write) {
  const std::size_t known = node.record.run()->position - write.position;
  if (known >= write.events.size()) return;
  for (Event event : std::span(write.events).subspan(known)) {
    if (event.kind == Event::Kind::kBegin) event.number = node.record.run()->epoch;
    cascade_.AppendEvent(node, event);
  }
  engine::Run& run = cascade_.EditRun(node);
  run.last_turn = engine::Run::LastTurn::kRecorded;
  run.amended = run.unordered = false;
  NoteProgress(write.run);
}

void Interpreter::Amend(Node& node, Judgement judgement) {
  cascade_.ReplaceEvents(node, judgement.journal);
  engine::Run& run = cascade_.EditRun(node);
  run.last_turn = judgement.last_turn;
  run.amended = true;
  run.unordered = false;
}

void Interpreter::HandOverAtOnce(Node& node, const Write& write, JournalView& view) {
  const engine::Run& run = *node.record.run();
  if (!write.hand_over_after || *write.hand_over_after < view.previous_revision || write.replay ||
      run.position != write.position + write.events.size()) {
    return;
  }
  const Record* settled = nullptr;
  for (const Record& child : view.children) {
    if (!child.settlement) continue;
    if (settled != nullptr) return;
    settled = &child;
  }
  if (settled == nullptr || !settled->operation() ||
      settled->operation()->type != OperationType::kStep || run.latest == view.previous_revision ||
      settled->settlement->revision != run.latest) {
    return;
  }
  cascade_.AppendEvent(node, {Event::Kind::kHandOver, settled->operation()->name});
  engine::Run& grown = cascade_.EditRun(node);
  grown.last_turn = engine::Run::LastTurn::kOpen;
  grown.amended = false;
  view.is_brief = write.brief && write.actions.size() == 1 && settled->state() == State::kFulfilled;
  if (view.is_brief) view.children.clear();
}

void Interpreter::HoldAsDiverged(Node& node, Step step, const std::string& how) {
  cascade_.EditRun(node).divergence = how;
  step.stage = Stage::kHeld;
  step.last_failure = "diverged: " + how;
  cascade_.SetStep(node, std::move(step));
}

Answer Interpreter::Serve(const ReadJournal& read) {
  const auto [node, record] = cascade_.Find(read.run);
  if (record == nullptr) return {UnknownId(name_, read.run)};
  if (!record->step()) {
    return {absl::InvalidArgumentError(
        absl::StrCat("\"", read.run, "\" is not a step, so it is no run and has no journal"))};
  }
  if (!read.queue.empty() &&
      (record->step()->place == 0 || record->step()->queue() != read.queue)) {
    return {absl::NotFoundError(
        absl::StrCat("\"", read.run, "\" has no task in queue \"", read.queue, "\""))};
  }
  JournalView view{.run = node != nullptr ? TaskFor(*node) : Task{*record}, .read = read};
  Record& shown = view.run.record;
  if (!shown.run()) shown.Edit().run = Shared(NewRunOf(shown));
  // The steps of a run that has been cancelled may settle after it.
  if (node == nullptr) shown.Edit().run.Own().latest = header_.revision;
  if (read.former > shown.run()->formers.size()) {
    return {absl::InvalidArgumentError(
        absl::StrCat("\"", read.run, "\" has no former journal ", read.former))};
  }
  if (read.former > 0) {
    engine::Run& former = shown.Edit().run.Own();
    former.formers.resize(read.former);
    former.chunks = {former.formers.back()};
    former.tail.clear();
    former.position = former.formers.back().position;
    former.last_turn = engine::Run::LastTurn::kRecorded;
  }
  const engine::Run& run = *shown.run();
  const bool wants_all =
      !read.after_revision || read.after_position.value_or(run.position) < run.position;
  if (wants_all || (run.has_backed_off && run.latest > *read.after_revision)) {
    for (const Node* child : graph_.ChildrenOf(shown)) {
      const Operation* operation = child->record.operation().get();
      if (wants_all || (operation != nullptr && operation->failures > 0)) {
        view.children.push_back(child->record);
      }
    }
    std::ranges::sort(view.children, {}, &Record::sequence);
  }
  return {.journal = Shared(std::move(view))};
}

void Interpreter::MarkFailures(Node& node, const Inputs& names) {
  if (!node.record.run()) return;
  // What a retry leads to is new, unless changed code has thrown before the journal's end.
  if (!node.record.run()->amended)
    cascade_.EditRun(node).last_turn = engine::Run::LastTurn::kNotRun;
  if (!names) return;
  // The retry's own sends will have the numbers of those that followed the failure.
  std::vector<std::string> repeated = *names;
  const absl::flat_hash_set<std::string_view> failures(names->begin(), names->end());
  bool has_failed = false;
  for (const Event& event :
       node.record.topics() ? EventsOf(node.record).value_or(Events()) : Events()) {
    has_failed |= event.kind == Event::Kind::kHandOver && failures.contains(event.name);
    if (has_failed && event.kind == Event::Kind::kBegin && event.type == OperationType::kSend) {
      repeated.push_back(event.name);
    }
  }
  for (const std::string& name : repeated) cascade_.AppendEvent(node, {Event::Kind::kFailed, name});
}

void Interpreter::MarkRetry(Node& node) {
  engine::Run& run = cascade_.EditRun(node);
  run.divergence.clear();
  run.edition = ++header_.sequence;
  if (run.has_marks)
    cascade_.AppendEvent(node, {.kind = Event::Kind::kRetried, .number = header_.sequence});
}

Interpreter::Result Interpreter::RetryFrom(Node& node, const Retry& retry) {
  if (!node.record.run() || node.record.run()->unordered) return NoJournal(retry.id);
  if (node.record.adoption()) return WriteResult::kConflict;
  PROMISED_ASSIGN_OR_RETURN(const Events events, EventsOf(node.record));
  const auto is_beginning = [](const Event& event) {
    return event.kind == Event::Kind::kBegin || event.is_dropped();
  };
  const auto from = std::ranges::find_if(
      events, [&](const Event& event) { return is_beginning(event) && event.name == retry.from; });
  if (from == events.end()) {
    return absl::InvalidArgumentError(
        absl::StrCat("the journal of \"", retry.id, "\" has no operation \"", retry.from, "\""));
  }
  if (node.record.run()->formers.size() == kMostFormers) {
    return absl::FailedPreconditionError(
        absl::StrCat("\"", retry.id, "\" has gone back ", kMostFormers,
                     " times, which is the limit for a run with undos; cancel it"));
  }
  if (node.record.run()->has_undo) {
    std::string bytes;
    for (const Event& event : events) AppendEncoded(event, bytes);
    engine::Run& run = cascade_.EditRun(node);
    run.formers.push_back({++header_.sequence, run.position});
    cascade_.StoreInputs(header_.sequence,
                         std::make_shared<const std::vector<std::string>>(1, std::move(bytes)));
  }
  Events kept(events.begin(), from);
  absl::flat_hash_set<std::string> set_aside;
  absl::flat_hash_set<std::string> no_longer_handed;
  // A patch in the turn that is cut keeps its answer. Those in later turns are new again anyway.
  const auto next_turn = std::find_if(from + 1, events.end(), [](const Event& event) {
    return event.kind == Event::Kind::kHandOver;
  });
  std::copy_if(from + 1, next_turn, std::back_inserter(kept), [](const Event& event) {
    return event.kind == Event::Kind::kBegin && event.type == OperationType::kPatch;
  });
  for (const Event& event : std::ranges::subrange(from, events.end())) {
    if (!is_beginning(event)) {
      if (!event.is_shown()) kept.push_back(event);
      if (event.kind == Event::Kind::kHandOver) no_longer_handed.insert(event.name);
    } else if (RunsAfresh(event.type)) {
      kept.push_back({Event::Kind::kSetAside, event.name, event.type, header_.sequence});
      set_aside.insert(event.name);
    }
  }
  const Events void_notes = TakeOut(kept, [&](const Event& event) {
    return event.is_about_topic() &&
           (event.kind == Event::Kind::kTook ? no_longer_handed : set_aside).contains(event.name);
  });
  cascade_.ReplaceEvents(node, kept);
  for (const Event& note : void_notes) cascade_.TakeBack(node, note);
  engine::Run& run = cascade_.EditRun(node);
  ++run.epoch;
  run.last_turn = engine::Run::LastTurn::kRecorded;
  run.amended = false;
  if (node.awaiting()) cascade_.EndSuspension(node);
  graph_.SetStep(node, Shared(Revoked(*node.record.step())));
  Requeue(node, retry.digest);
  std::vector<Node*> children = graph_.ChildrenOf(node.record);
  std::ranges::sort(children, {}, [](const Node* child) { return child->record.sequence; });
  for (Node* child : children) {
    const Operation* operation = child->settled ? nullptr : child->record.operation().get();
    if (operation != nullptr && set_aside.contains(operation->name)) {
      cascade_.Conclude(*child, Cause::kCancelled);
    }
  }
  return WriteResult::kApplied;
}

}  // namespace promised::engine
