#include "tests/core/engine/ledger.h"

#include <array>
#include <utility>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "core/checks/invariant.h"

namespace promised::engine {
namespace {

absl::string_view Key(std::string_view id) { return {id.data(), id.size()}; }

}  // namespace

void Ledger::Apply(Changes changes) {
  Invariant(changes.header.commits == header.commits + 1, "commits are numbered in turn");
  header = changes.header;
  records_written += changes.pending.size() + changes.settled.size() + changes.amended.size();
  for (const Record& record : changes.pending) {
    pending[record.id.str()] = record;
    written_by[record.id.str()] = header.commits;
  }
  for (Record& record : changes.settled) {
    const Revision revision = record.settlement->revision;
    Invariant(revision == settled.size() + 1, "revisions have no gap");
    Invariant(revisions.emplace(record.id.str(), revision).second, "an id settles once");
    pending.erase(record.id.str());
    written_by.erase(record.id.str());
    settled.push_back(std::move(record));
  }
  for (const Record& record : changes.amended) settled[record.settlement->revision - 1] = record;
  inputs.insert(changes.inputs.begin(), changes.inputs.end());
  bodies.insert(changes.bodies.begin(), changes.bodies.end());
  for (const auto& [revision, delta] : changes.references) {
    Invariant(delta != 0, "no delta is zero");
    references[revision] += delta;
    if (references[revision] == 0) references.erase(revision);
  }
  Invariant(header.pending == pending.size() && header.revision == settled.size(),
            "the header counts what is stored");
}

absl::StatusOr<std::unique_ptr<Engine>> Ledger::Restore() const {
  auto engine = std::make_unique<Engine>("test", Header{.revision = header.revision});
  if (absl::Status status = CatchUp(*engine); !status.ok()) return status;
  return engine;
}

absl::Status Ledger::CatchUp(Engine& engine) const {
  for (Revision seen = engine.header().revision; seen < settled.size(); ++seen) {
    engine.Forget(settled[seen]);
  }
  for (const auto& [id, record] : pending) {
    if (written_by.at(id) > engine.header().commits) engine.Restore(record);
  }
  for (const Record* record : engine.TakeUnlinked()) {
    std::span<const std::string> ids;
    if (record->join()) ids = *inputs.at(record->sequence);
    if (record->step()) ids = {&record->step()->source, 1};
    Engine::SettledById known;
    for (const std::string& id : ids) {
      if (const Record* input = FindSettled(id)) known.emplace(id, input);
    }
    if (absl::Status status = engine.Relink(*record, ids, known); !status.ok()) return status;
  }
  engine.set_header(header);
  return absl::OkStatus();
}

const Record* Ledger::Find(std::string_view id) const {
  const auto found = pending.find(Key(id));
  return found == pending.end() ? FindSettled(id) : &found->second;
}

const Record* Ledger::FindSettled(std::string_view id) const {
  const auto found = revisions.find(Key(id));
  return found == revisions.end() ? nullptr : &settled[found->second - 1];
}

std::string Ledger::Outcome(const Record& record) const {
  constexpr std::array kCauses = {"",      "rejected",  "timeout",  "cancelled",
                                  "cycle", "aggregate", "abandoned"};
  if (record.state() == State::kPending) return "pending";
  const Settlement& settlement = *record.settlement;
  if (record.state() == State::kFulfilled) return Text(settlement.value);
  return absl::StrCat(kCauses.at(static_cast<std::size_t>(settlement.cause)), "@",
                      settlement.origin, ":", Text(settlement.value));
}

ReferenceDeltas Ledger::NeededReferences() const {
  ReferenceDeltas needed;
  for (const auto& [id, record] : pending) {
    if (const Record* source = record.step() ? FindSettled(record.step()->source) : nullptr) {
      ++needed[source->settlement->revision];
    }
    if (!record.join()) continue;
    for (const std::string& name : *inputs.at(record.sequence)) {
      if (const Record* input = FindSettled(name)) ++needed[input->settlement->revision];
    }
  }
  for (const Record& record : settled) {
    const Revision holder = record.settlement->value.holder;
    if (holder == 0) continue;
    if (!record.settlement->holds_value()) {
      ++needed[holder];
    } else if (const auto* items = std::get_if<Items>(&BodyOf(holder))) {
      for (const Revision item : items->revisions) ++needed[item];
    }
  }
  return needed;
}

const Body& Ledger::BodyOf(Revision holder) const {
  const BodyPtr& short_body = settled.at(holder - 1).settlement->short_body;
  return short_body ? *short_body : *bodies.at(holder);
}

std::string Ledger::Text(const ValueRef& value) const {
  if (value.holder == 0) return "-";
  const Body& body = BodyOf(value.holder);
  Invariant(value.is_list == std::holds_alternative<Items>(body), "is_list describes the body");
  if (!value.is_list) return std::get<Content>(body).data;
  const auto& items = std::get<Items>(body);
  const auto append = [&](std::string* text, Revision revision) {
    const Record& item = settled.at(revision - 1);
    *text += items.outcomes ? Outcome(item) : Text(item.settlement->value);
  };
  return absl::StrCat("[", absl::StrJoin(items.revisions, ",", append), "]");
}

}  // namespace promised::engine
