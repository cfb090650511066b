#include "server/service/value_reader.h"

#include <algorithm>
#include <utility>

#include "core/checks/status_macros.h"
#include "proto/rules/content.h"

namespace promised::server {
namespace {

// Deeper lists go by reference. Each level is up to three messages, and stock
// parsers stop at 100, or at fewer.
constexpr int kMaxListDepth = 12;

void SortUnique(std::vector<Revision>& revisions) {
  std::ranges::sort(revisions);
  revisions.erase(std::unique(revisions.begin(), revisions.end()), revisions.end());
}

std::size_t IndexIn(const std::vector<Revision>& sorted, Revision revision) {
  return std::ranges::lower_bound(sorted, revision) - sorted.begin();
}

}  // namespace

void SetReference(const engine::ValueRef& value, v1::Value& out) {
  out.mutable_reference()->set_revision(value.holder);
  out.mutable_reference()->set_size(value.size);
}

v1::Value* StartOutcome(const engine::Settlement& settlement, v1::Outcome& out) {
  const bool has_value = settlement.value.holder != 0;
  out.set_state(static_cast<v1::State>(settlement.state));
  if (settlement.state == engine::State::kFulfilled)
    return has_value ? out.mutable_value() : nullptr;
  out.set_cause(static_cast<v1::Cause>(settlement.cause));
  out.set_origin(settlement.origin);
  return has_value ? out.mutable_reason() : nullptr;
}

v1::Value* StartItem(const engine::Settlement& item, bool as_outcome, v1::Value& out) {
  if (as_outcome) return StartOutcome(item, *out.mutable_outcome());
  return item.value.holder != 0 ? &out : nullptr;
}

absl::StatusOr<std::vector<engine::BodyPtr>> ReadBodies(Revisions holders,
                                                        StoreSnapshot& snapshot) {
  PROMISED_ASSIGN_OR_RETURN(const auto records, snapshot.ReadSettled(holders));
  std::vector<engine::BodyPtr> bodies(holders.size());
  std::vector<std::size_t> places;
  std::vector<Revision> long_holders;
  for (std::size_t i = 0; i < holders.size(); ++i) {
    if (!records[i] || !records[i]->settlement->holds_value()) continue;
    bodies[i] = records[i]->settlement->short_body;
    if (bodies[i]) continue;
    places.push_back(i);
    long_holders.push_back(holders[i]);
  }
  PROMISED_ASSIGN_OR_RETURN(auto long_bodies, snapshot.ReadLongBodies(long_holders));
  for (std::size_t i = 0; i < places.size(); ++i) {
    if (!long_bodies[i]) return absl::DataLossError("a settled promise has lost its value");
    bodies[places[i]] = std::move(long_bodies[i]);
  }
  return bodies;
}

absl::StatusOr<Records> ReadItems(Revisions items, StoreSnapshot& snapshot) {
  PROMISED_ASSIGN_OR_RETURN(auto found, snapshot.ReadSettled(items));
  Records records;
  records.reserve(found.size());
  for (std::optional<Record>& record : found) {
    if (!record) return absl::DataLossError("a join's result has lost an item");
    records.push_back(*std::move(record));
  }
  return records;
}

void ValueReader::Add(const engine::Settlement& settlement, v1::Value& out, int depth) {
  const engine::ValueRef& value = settlement.value;
  if (const auto* content = std::get_if<engine::Content>(settlement.short_body.get())) {
    api::SetContent({content->type, content->data}, out);
  } else if (value.is_list && depth == kMaxListDepth) {
    SetReference(value, out);
  } else {
    // A top-level list is read again with its holder's record, which proves that its items are
    // still kept.
    slots_.push_back({value, depth > 0 ? settlement.short_body : nullptr, &out, depth});
  }
}

void ValueReader::AddSubmitted(engine::Sequence submit, v1::Value& out, bool required) {
  submits_.push_back(submit);
  submitted_values_.push_back({&out, required});
}

absl::Status ValueReader::Finish(StoreSnapshot& snapshot) {
  PROMISED_ASSIGN_OR_RETURN(const auto submitted, snapshot.ReadInputs(submits_));
  for (std::size_t i = 0; i < submitted.size(); ++i) {
    if (!submitted[i] && !submitted_values_[i].required) continue;
    // The retry of the lease will give the other tasks without it.
    if (!submitted[i]) return absl::UnavailableError("a task was removed before it was sent");
    api::SetContent({submitted[i]->front(), submitted[i]->back()}, *submitted_values_[i].out);
  }
  while (!slots_.empty()) {
    PROMISED_RETURN_IF_ERROR(FinishLevel(std::exchange(slots_, {}), snapshot));
  }
  return absl::OkStatus();
}

absl::Status ValueReader::FinishLevel(std::vector<Slot> slots, StoreSnapshot& snapshot) {
  std::vector<Revision> holders;
  for (const Slot& slot : slots) {
    if (!slot.body) holders.push_back(slot.value.holder);
  }
  SortUnique(holders);
  PROMISED_ASSIGN_OR_RETURN(const auto bodies, ReadBodies(holders, snapshot));

  std::vector<Revision> items;
  for (Slot& slot : slots) {
    if (!slot.body) slot.body = bodies[IndexIn(holders, slot.value.holder)];
    if (!slot.body) {
      SetReference(slot.value, *slot.out);
    } else if (const auto* list = std::get_if<engine::Items>(slot.body.get())) {
      items.insert(items.end(), list->revisions.begin(), list->revisions.end());
    } else {
      const auto& content = std::get<engine::Content>(*slot.body);
      api::SetContent({content.type, content.data}, *slot.out);
    }
  }
  SortUnique(items);
  PROMISED_ASSIGN_OR_RETURN(const Records records, ReadItems(items, snapshot));

  for (const Slot& slot : slots) {
    const auto* list = std::get_if<engine::Items>(slot.body.get());
    if (list == nullptr) continue;
    v1::ValueList& out = *slot.out->mutable_list();
    for (const Revision revision : list->revisions) {
      const engine::Settlement& item = *records[IndexIn(items, revision)].settlement;
      if (v1::Value* value = StartItem(item, list->outcomes, *out.add_items())) {
        Add(item, *value, slot.depth + 1);
      }
    }
  }
  return absl::OkStatus();
}

}  // namespace promised::server
