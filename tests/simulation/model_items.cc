// How the model's items are added, given to takes and reset.
//
// The proto says that an attempt which is given up is reset. At which moment that happens, and so
// at which revision, is as the server's code has it.

#include <algorithm>
#include <utility>

#include "tests/simulation/model_graph.h"

namespace promised::test {

ModelPromise& ModelGraph::AddItem(ModelPromise& owner, ModelItem item, const std::string& value) {
  std::vector<ModelPromise*>& list = owner.topics[item.topic].items;
  item.owner = &owner;
  item.index = list.size();
  ModelPromise& added = promises_.emplace_back(
      ModelPromise{.id = NameOfItem(owner.id, item.topic, item.index), .made = now});
  added.number = made();
  added.item = std::move(item);
  history.push_back(&added);
  added.revision = history.size();
  added.settled = now;
  added.facts_when_settled = facts;
  added.outcome = {.value = value, .holder = value == "-" ? nullptr : &added};
  list.push_back(&added);
  items.push_back(&added);
  return added;
}

void ModelGraph::Post(ModelPromise& owner, ModelPromise& message) {
  message.item->mail = ModelItem::Mail::kUnread;
  for (ModelPromise* take : std::vector(pending)) {
    if (take->kind != v1::KIND_TAKE || take->parent != &owner ||
        take->operation->topic != message.item->topic) {
      continue;
    }
    journal_.Note("message woke " + v1::OperationType_Name(take->operation->type), take->id);
    Deliver(*take, message);
    if (message.item->mail != ModelItem::Mail::kUnread) return;
  }
}

void ModelGraph::Deliver(ModelPromise& take, ModelPromise& message) {
  take.its_message = &message;
  if (take.operation->type == v1::OPERATION_TYPE_READY) return Settle(take, {});
  if (!message.item->lent_to.empty()) journal_.Note("message taken again", message.id);
  if (message.revision <= swept) journal_.Note("message taken past its retention", message.id);
  message.item->mail = ModelItem::Mail::kLent;
  message.item->lent_to = take.operation->name;
  Settle(take, message.outcome);
}

// From the code: a client hands takes over in order, so the messages before count as taken too.
void ModelGraph::HandOver(ModelPromise& run, const std::string& name) {
  for (auto& [topic_name, topic] : run.topics) {
    const auto handed = std::ranges::find_if(topic.items, [&](const ModelPromise* each) {
      return each->item->mail == ModelItem::Mail::kLent && each->item->lent_to == name;
    });
    if (handed == topic.items.end()) continue;
    journal_.Note("message handed over", (*handed)->id);
    for (ModelPromise* each : std::ranges::subrange(topic.items.begin(), handed + 1)) {
      if (each->item->mail == ModelItem::Mail::kLent) each->item->mail = ModelItem::Mail::kTaken;
    }
  }
}

void ModelGraph::EndSenders(ModelPromise& owner, const char* given_up,
                            const std::optional<std::string>& step) {
  for (auto& [name, topic] : owner.topics) {
    for (const ModelTopic::Sender& sender : std::exchange(topic.senders, {})) {
      if (step && sender.step != *step) {
        topic.senders.push_back(sender);
      } else if (given_up == nullptr) {
        journal_.Note("attempt's items stand", owner.id);
        if (step && owner.run) owner.run->fulfilled_senders.emplace_back(name, sender);
      } else {
        Reset(owner, name, sender, given_up);
      }
    }
  }
}

void ModelGraph::Reset(ModelPromise& owner, const std::string& topic,
                       const ModelTopic::Sender& sender, const std::string& why) {
  journal_.Note("reset by " + why, owner.id);
  AddItem(
      owner,
      {.topic = topic, .step = sender.step, .attempt = sender.attempt, .reset_from = sender.first},
      "-");
}

void ModelGraph::TakeBack(ModelPromise& run, const std::set<std::string>& takes,
                          const std::set<std::string>& steps) {
  for (auto& [name, topic] : run.topics) {
    for (ModelPromise* message : topic.items) {
      ModelItem& its = *message->item;
      if (its.mail != ModelItem::Mail::kTaken || its.is_spent || !takes.contains(its.lent_to))
        continue;
      journal_.Note("message lent again", message->id);
      its.mail = ModelItem::Mail::kLent;
    }
  }
  for (const auto& [topic, sender] : std::exchange(run.run->fulfilled_senders, {})) {
    if (steps.contains(sender.step)) {
      Reset(run, topic, sender, "a retry from an operation");
    } else {
      run.run->fulfilled_senders.emplace_back(topic, sender);
    }
  }
}

}  // namespace promised::test
