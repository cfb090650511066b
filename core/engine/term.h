#pragma once

// A term is one fact about a promise by which it is indexed: its kind, its state and cause, its
// stage and queue, its parent, its schedule, or one of its tags. An item is indexed only by its
// topic. Stores keep terms, so their bytes never change.

#include <string>
#include <string_view>

#include "core/engine/record.h"

namespace promised::engine {

using Term = std::string;

inline Term TermOf(Kind kind) { return {'k', static_cast<char>(kind)}; }
inline Term TermOf(State state) { return {'s', static_cast<char>(state)}; }
inline Term TermOf(Cause cause) { return {'c', static_cast<char>(cause)}; }
inline Term TermOf(Stage stage) { return {'g', static_cast<char>(stage)}; }
inline Term QueueTerm(std::string_view queue) { return Term("q").append(queue); }
inline Term ParentTerm(std::string_view id) { return Term("p").append(id); }
inline Term ScheduleTerm(std::string_view id) { return Term("u").append(id); }
// These three are for the items of a topic, for those of them that are messages, and for the takes
// that wait for one.
enum class TopicPart : char { kItems = 'o', kMessages = 'm', kTakes = 'w' };
inline Term TopicTerm(TopicPart part, Sequence owner, std::string_view topic) {
  return Term(1, static_cast<char>(part)).append(std::to_string(owner)).append(" ").append(topic);
}
inline Term TopicTerm(TopicPart part, const Item& item) {
  return TopicTerm(part, item.owner_sequence, item.topic);
}
// No key has an equals sign.
inline Term TagTerm(const TagList::value_type& tag) { return "t" + tag.first + "=" + tag.second; }

// Every term is indexed in the order of time. Tags and parents are indexed by id too, which costs
// a key for each promise.
inline bool IsIndexedById(std::string_view term) { return term[0] == 't' || term[0] == 'p'; }

// A step is of the queue that its task went to, and until then of each that it names.
void ForEachQueue(const Step& step, auto visit) {
  if (step.place != 0) return visit(step.queue());
  if (!step.on_fulfilled.empty()) visit(step.on_fulfilled);
  if (!step.on_rejected.empty() && step.on_rejected != step.on_fulfilled) visit(step.on_rejected);
}

// The same as a search of ForEachTerm for a settled promise, without building any term.
inline bool HasTerm(const Record& settled, std::string_view term) {
  const std::string_view text = term.substr(1);
  if (settled.kind == Kind::kItem) {
    const Item& item = *settled.item();
    const auto part = static_cast<TopicPart>(term[0]);
    return (part == TopicPart::kItems || (part == TopicPart::kMessages && item.is_message)) &&
           text.ends_with(item.topic) && term == TopicTerm(part, item);
  }
  const auto is = [&](auto number) { return text[0] == static_cast<char>(number); };
  bool found = false;
  if (term[0] == 'q' && settled.step()) {
    ForEachQueue(*settled.step(), [&](const std::string& queue) { found |= queue == text; });
  } else if (term[0] == 't' && settled.tags()) {
    const std::size_t equals = text.find('=');
    for (const auto& [key, value] : *settled.tags()) {
      found |= key == text.substr(0, equals) && value == text.substr(equals + 1);
    }
  }
  return found || (term[0] == 'k' && is(settled.kind)) ||
         (term[0] == 's' && is(settled.settlement->state)) ||
         (term[0] == 'c' && is(settled.settlement->cause)) ||
         (term[0] == 'u' && settled.step() && settled.step()->occasion &&
          settled.step()->occasion->schedule == text) ||
         (term[0] == 'p' && settled.family() && settled.family()->parent == text);
}

// Only a settled promise has terms for its state, and only a pending one for its stage.
void ForEachTerm(const Record& record, auto visit) {
  if (record.kind == Kind::kItem) {
    visit(TopicTerm(TopicPart::kItems, *record.item()));
    if (record.item()->is_message) visit(TopicTerm(TopicPart::kMessages, *record.item()));
    return;
  }
  visit(TermOf(record.kind));
  if (record.kind == Kind::kTake && !record.settlement) {
    visit(TopicTerm(TopicPart::kTakes, *record.item()));
  }
  if (const auto& settlement = record.settlement) {
    visit(TermOf(settlement->state));
    if (settlement->cause != Cause::kNone) visit(TermOf(settlement->cause));
  }
  if (record.step()) {
    if (!record.settlement) visit(TermOf(record.step()->stage));
    ForEachQueue(*record.step(), [&](const std::string& queue) { visit(QueueTerm(queue)); });
    if (const auto& occasion = record.step()->occasion) visit(ScheduleTerm(occasion->schedule));
  }
  if (record.has_parent()) visit(ParentTerm(record.family()->parent));
  if (!record.tags()) return;
  for (const auto& tag : *record.tags()) visit(TagTerm(tag));
}

}  // namespace promised::engine
