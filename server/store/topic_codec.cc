#include "server/store/topic_codec.h"

#include <utility>
#include <vector>

#include "promised/stored/stored.pb.h"
#include "proto/text/text.h"

namespace promised::server {
namespace {

void SaveTopic(const engine::Topic& topic, stored::Topic& out) {
  out.set_name(topic.name);
  out.set_count(topic.count);
  out.set_first(topic.first);
  out.set_latest(topic.latest);
  out.set_last(topic.last);
  out.set_unread(topic.unread);
  out.set_taken_through(topic.taken_through);
  out.set_kept_after(topic.kept_after);
  for (const auto& [take, revision] : topic.lent) {
    stored::Lent& saved = *out.add_lent();
    saved.set_take(take);
    saved.set_revision(revision);
  }
  for (const auto& [step, attempt, first] : topic.open) {
    stored::OpenAttempt& saved = *out.add_open();
    saved.set_step(step);
    saved.set_attempt(attempt);
    saved.set_first(first);
  }
}

engine::Topic LoadTopic(const stored::Topic& in) {
  engine::Topic topic{in.name(), in.count(),  in.first(),         in.latest(),
                      in.last(), in.unread(), in.taken_through(), in.kept_after()};
  for (const stored::Lent& lent : in.lent()) topic.lent.push_back({lent.take(), lent.revision()});
  for (const stored::OpenAttempt& open : in.open()) {
    topic.open.push_back({open.step(), open.attempt(), open.first()});
  }
  return topic;
}

}  // namespace

void SaveTopics(const engine::Record& record, stored::Record& out) {
  if (record.topics()) {
    for (const engine::Topic& topic : *record.topics()) SaveTopic(topic, *out.add_topics());
  }
  const engine::Item* item = record.item().get();
  if (item == nullptr) return;
  stored::Item& saved = *out.mutable_item();
  saved.set_owner(item->owner);
  saved.set_owner_sequence(item->owner_sequence);
  saved.set_topic(item->topic);
  saved.set_index(item->index);
  saved.set_is_message(item->is_message);
  if (item->reset_from) saved.set_reset_from(*item->reset_from);
  if (!item->step.empty()) saved.set_step(item->step);
  saved.set_attempt(item->attempt);
  if (!item->ask.empty()) saved.set_ask(item->ask);
  if (record.kind == engine::Kind::kItem) return;
  saved.set_revision(item->revision);
  saved.set_time(item->time.time_since_epoch().count());
}

bool LoadTopics(const stored::Record& in, engine::Details& details) {
  std::vector<engine::Topic> topics;
  for (const stored::Topic& topic : in.topics()) {
    if (!api::IsUtf8(topic.name())) return false;
    topics.push_back(LoadTopic(topic));
  }
  if (!topics.empty()) details.topics = engine::Topics(std::move(topics));

  const auto kind = static_cast<engine::Kind>(in.kind());
  const bool is_item = kind == engine::Kind::kItem;
  if (!in.has_item()) return !is_item && kind != engine::Kind::kTake;
  const stored::Item& item = in.item();
  details.item = engine::Shared(engine::Item{
      .owner = item.owner(),
      .owner_sequence = item.owner_sequence(),
      .topic = item.topic(),
      .index = item.index(),
      .revision = is_item ? in.settlement().revision() : item.revision(),
      .time = engine::Time(engine::Duration(is_item ? in.settlement().time() : item.time())),
      .is_message = item.is_message(),
      .reset_from = item.has_reset_from() ? std::optional(item.reset_from()) : std::nullopt,
      .step = item.step(),
      .attempt = item.attempt(),
      .ask = item.ask()});
  return api::IsUtf8(item.step()) && api::IsUtf8(item.ask()) &&
         (kind != engine::Kind::kTake || in.has_operation());
}

}  // namespace promised::server
