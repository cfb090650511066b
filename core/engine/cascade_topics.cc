// How items are added to topics, given to takes, and reset. topics.h has the design.

#include <algorithm>
#include <string>
#include <utility>
#include <vector>

#include "core/engine/cascade.h"
#include "core/engine/topics.h"

namespace promised::engine {

Topic& Cascade::EditTopic(Node& owner, std::string_view name) {
  Touch({&owner, &owner.record});
  std::vector<Topic>& topics = owner.record.Edit().topics.Own();
  const auto found = std::ranges::lower_bound(topics, name, {}, &Topic::name);
  if (found != topics.end() && found->name == name) return *found;
  return *topics.insert(found, {.name = std::string(name)});
}

const Record& Cascade::AddItem(Node& owner, Item item, BodyPtr content, std::string_view id,
                               const Digest& digest) {
  Settlement settlement;
  Stamp(settlement, std::move(content));
  Topic& topic = EditTopic(owner, item.topic);
  item.owner = owner.record.id;
  item.owner_sequence = owner.record.sequence;
  item.index = topic.count++;
  item.revision = topic.latest = settlement.revision;
  item.time = settlement.time;
  if (topic.first == 0) topic.first = item.revision;
  const Revision replaced = item.reset_from ? 0 : std::exchange(topic.last, item.revision);
  if (replaced != 0 && replaced <= header_.swept) changes_.released.push_back(replaced);

  Record& record = settled_.emplace_back(Record{.sequence = ++header_.sequence,
                                                .create_time = now(),
                                                .digest = digest,
                                                .settlement = Shared(std::move(settlement)),
                                                .kind = Kind::kItem});
  // An id that follows from a key has no space.
  record.id = id.empty() ? Id(ItemIdOf(" " + std::to_string(record.sequence))) : Id(id);
  record.Edit().item = Shared(std::move(item));
  if (!id.empty()) settled_by_id_.emplace(record.id, &record);
  return record;
}

void Cascade::Deliver(Node& take, Node& owner, const Record& message) {
  const Item& item = *message.item();
  // Its place among the takes that wait follows from the fields that stay the same.
  take.record.Edit().item = message.item();
  Settlement settlement;
  if (take.record.operation()->type == OperationType::kTake) {
    Topic& topic = EditTopic(owner, item.topic);
    --topic.unread;
    topic.taken_through = item.revision;
    topic.lent.push_back({take.record.operation()->name, item.revision});
    settlement.value = message.settlement->value;
    settlement.short_body = message.settlement->short_body;
    if (settlement.value.holder != 0) Reference(settlement.value.holder);
  }
  Settle(take, std::move(settlement), nullptr);
}

void Cascade::NoteHandOver(Node& run, const std::string& name) {
  for (const Topic& seen : *run.record.topics()) {
    const auto handed = std::ranges::find(seen.lent, name, &Topic::Lent::take);
    if (handed == seen.lent.end()) continue;
    const std::string topic = seen.name;
    const std::vector<Topic::Lent> taken(seen.lent.begin(), handed + 1);
    std::vector<Topic::Lent>& lent = EditTopic(run, topic).lent;
    lent.erase(lent.begin(), lent.begin() + std::ssize(taken));
    for (const auto& [take, revision] : taken) {
      AppendEvent(run,
                  {.kind = Event::Kind::kTook, .name = take, .number = revision, .topic = topic});
    }
    return;
  }
}

void Cascade::EndAttempts(Node& owner, Ending ending, const std::string* step) {
  const auto ends = [step](const Topic::Open& open) {
    return step == nullptr || open.step == *step;
  };
  for (std::size_t i = 0; owner.record.topics() && i < owner.record.topics()->size(); ++i) {
    const Topic& seen = (*owner.record.topics())[i];
    if (std::ranges::none_of(seen.open, ends)) continue;
    const std::string name = seen.name;
    const std::vector<Topic::Open> before = seen.open;
    std::erase_if(EditTopic(owner, name).open, ends);
    for (const Topic::Open& open : before) {
      if (!ends(open)) continue;
      if (ending == Ending::kKept) {
        if (step == nullptr) continue;
        AppendEvent(owner, {.kind = Event::Kind::kSent,
                            .name = *step,
                            .number = open.first,
                            .topic = name,
                            .attempt = open.attempt});
        continue;
      }
      AddItem(owner,
              {.topic = name, .reset_from = open.first, .step = open.step, .attempt = open.attempt},
              nullptr);
    }
  }
}

void Cascade::TakeBack(Node& run, const Event& note) {
  if (note.kind == Event::Kind::kTook) {
    std::vector<Topic::Lent>& lent = EditTopic(run, note.topic).lent;
    lent.insert(std::ranges::upper_bound(lent, note.number, {}, &Topic::Lent::revision),
                {note.name, note.number});
    return;
  }
  AddItem(
      run,
      {.topic = note.topic, .reset_from = note.number, .step = note.name, .attempt = note.attempt},
      nullptr);
}

}  // namespace promised::engine
