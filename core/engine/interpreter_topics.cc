// The commands that send and read items, and the operations with which a run takes messages and
// answers them. topics.h has the design.

#include <algorithm>
#include <map>
#include <set>
#include <utility>

#include "absl/strings/str_cat.h"
#include "core/checks/status_macros.h"
#include "core/engine/interpreter.h"
#include "core/engine/topics.h"

namespace promised::engine {
namespace {

// The owner's record lists each of these.
constexpr std::size_t kMostTakes = 1'000;
constexpr std::size_t kMostOpenAttempts = 10'000;

absl::Status TooManyTopics(std::string_view owner) {
  return absl::InvalidArgumentError(
      absl::StrCat("\"", std::string(owner), "\" would have more than ", kMostTopics,
                   " topics, which is the limit; put what varies into the values"));
}

std::size_t TopicCount(const Record& owner) { return owner.topics() ? owner.topics()->size() : 0; }

// A lapse may begin the count of attempts anew while the handler still has its lease.
std::uint32_t HandlersAttempt(const Record& step, std::string_view name) {
  if (const Topic* topic = FindTopic(step, name)) {
    const auto open = std::ranges::find(topic->open, "", &Topic::Open::step);
    if (open != topic->open.end()) return open->attempt;
  }
  return std::max(step.step()->attempts, 1U);
}

}  // namespace

Answer Interpreter::Serve(const Send& send) {
  if (std::optional<Answer> refusal = CheckFence(send.owner, send.token, send.queues)) {
    return *refusal;
  }
  Found owner = cascade_.Find(send.owner);
  const bool is_known = owner && (send.sequence == 0 || send.sequence == owner.record->sequence);
  if (!is_known && !send.start && !send.create_missing) return {UnknownId(name_, send.owner)};
  if (std::optional<Answer> repeat = RepeatOf(send, owner.record)) return *repeat;
  if (owner && (owner.node == nullptr || (owner.record->run() && owner.record->run()->threw) ||
                (send.start && !owner.record->step()))) {
    return AnswerAbout(send.owner, WriteResult::kConflict);
  }
  if (absl::Status admitted = AdmitSend(send, owner.record); !admitted.ok()) return {admitted};
  if (!owner && send.start) {
    if (const Result started = Apply(*send.start); !started.ok()) return {started.status()};
    cascade_.Drain();
  }
  owner = FindOrMake(send.owner);
  if (owner.node == nullptr) return AnswerAbout(send.owner, WriteResult::kConflict);

  Item item{.topic = send.topic,
            .is_message = send.token == 0 && owner.record->step(),
            .step = send.step,
            .ask = send.ask_id};
  if (send.token != 0) {
    item.attempt = send.step.empty() ? HandlersAttempt(*owner.record, send.topic) : send.attempt;
    OpenAttempt(*owner.node, item);
  }
  const Record& added =
      cascade_.AddItem(*owner.node, std::move(item), send.content, send.item_id, send.digest);
  if (!send.ask_id.empty()) MakeAsk(send, added);
  if (added.item()->is_message) Post(*owner.node, added);
  cascade_.Drain();
  return {.result = WriteResult::kApplied, .item = added.item()};
}

std::optional<Answer> Interpreter::RepeatOf(const Send& send, const Record* owner) const {
  // An ask may outlast its message.
  const Record* earlier = cascade_.Find(send.item_id).record;
  if (earlier == nullptr && !send.ask_id.empty()) earlier = cascade_.Find(send.ask_id).record;
  if (earlier == nullptr) return std::nullopt;
  if (owner == nullptr || !earlier->item() || earlier->item()->owner_sequence != owner->sequence) {
    return Answer{absl::FailedPreconditionError(absl::StrCat(
        "this key was used for an earlier promise with the id \"", send.owner, "\"; use another"))};
  }
  return Answer{
      .result = earlier->digest == send.digest ? WriteResult::kDuplicate : WriteResult::kConflict,
      .item = earlier->item()};
}

absl::Status Interpreter::AdmitSend(const Send& send, const Record* owner) const {
  if (!send.ask_id.empty()) {
    if (send.start && send.start->parent == send.ask_id) {
      return absl::InvalidArgumentError("an ask cannot be the parent of the task that it starts");
    }
    PROMISED_RETURN_IF_ERROR(AdmitChild(send.owner, nullptr));
  }
  PROMISED_RETURN_IF_ERROR(
      Admit({}, false, (owner == nullptr ? 1 : 0) + (send.ask_id.empty() ? 0 : 1)));
  if (owner == nullptr) return absl::OkStatus();
  const Topic* topic = FindTopic(*owner, send.topic);
  if (topic == nullptr) {
    return TopicCount(*owner) < kMostTopics ? absl::OkStatus() : TooManyTopics(send.owner);
  }
  if (send.token == 0 && HasMailbox(*owner) && topic->unread >= bounds_.max_unread) {
    return absl::ResourceExhaustedError(absl::StrCat(
        "topic \"", send.topic, "\" of \"", send.owner, "\" has ", topic->unread,
        " unread messages, which is the limit (--max-unread); send this again once the run has "
        "taken some"));
  }
  if (send.token == 0) return absl::OkStatus();
  const auto open = std::ranges::find(topic->open, send.step, &Topic::Open::step);
  if (open != topic->open.end() && !send.step.empty() && send.attempt < open->attempt) {
    return absl::FailedPreconditionError(
        absl::StrCat("attempt ", send.attempt, " of \"", send.step, "\" has been given up"));
  }
  if (open == topic->open.end() && topic->open.size() >= kMostOpenAttempts) {
    return absl::InvalidArgumentError(absl::StrCat(kMostOpenAttempts, " bodies are sending to \"",
                                                   send.topic, "\", which is the limit"));
  }
  return absl::OkStatus();
}

void Interpreter::OpenAttempt(Node& owner, const Item& item) {
  const std::vector<Topic::Open>& open = cascade_.EditTopic(owner, item.topic).open;
  const auto found = std::ranges::find(open, item.step, &Topic::Open::step);
  if (found != open.end()) {
    if (found->attempt == item.attempt) return;
    cascade_.EndAttempts(owner, Cascade::Ending::kGivenUp, &item.step);
  }
  Topic& topic = cascade_.EditTopic(owner, item.topic);
  topic.open.push_back({item.step, item.attempt, topic.count});
}

void Interpreter::MakeAsk(const Send& send, const Record& message) {
  Record ask{.id = Id(send.ask_id),
             .deadline = At(send.ask_deadline),
             .digest = send.digest,
             .deadline_is_relative = std::holds_alternative<Duration>(send.ask_deadline)};
  ask.SetDetails({.family = Enrol(send.owner, 0), .item = message.item()});
  Node& node = cascade_.Add(std::move(ask));
  graph_.SetDue(node, DueTime(node));
}

void Interpreter::Post(Node& owner, const Record& message) {
  const Item& item = *message.item();
  Mailbox& mailbox = MailboxOf(owner.record, item.topic);
  ++cascade_.EditTopic(owner, item.topic).unread;
  for (const Term term = TopicTerm(TopicPart::kTakes, item); !graph_.index().With(term).empty();) {
    // A jump of the clock may have changed their ages, but not their numbers.
    const auto& waiting = graph_.index().With(term);
    Node& take = *std::ranges::min_element(waiting, {}, [](const auto& each) {
                    return each.second->record.sequence;
                  })->second;
    const bool takes = take.record.operation()->type == OperationType::kTake;
    cascade_.Deliver(take, owner, message);
    if (takes) return;
  }
  if (mailbox.is_whole) mailbox.first.push_back(message);
}

Interpreter::Mailbox& Interpreter::MailboxOf(const Record& owner, std::string_view topic) const {
  const Term term = TopicTerm(TopicPart::kMessages, owner.sequence, topic);
  const auto [mailbox, is_new] = mailboxes_.try_emplace(term);
  if (is_new) {
    if (const auto stored = bounds_.mail.find(term); stored != bounds_.mail.end()) {
      mailbox->second.first.assign(stored->second.begin(), stored->second.end());
    }
    const Topic* its = FindTopic(owner, topic);
    mailbox->second.is_whole = mailbox->second.first.size() == (its != nullptr ? its->unread : 0);
  }
  return mailbox->second;
}

absl::Status Interpreter::AdmitTopicActions(const Record& run,
                                            std::span<const Action* const> actions) const {
  std::set<std::string_view> new_topics;
  std::map<std::string_view, std::size_t> takes;
  for (const Action* action : actions) {
    if (const auto* take = std::get_if<Take>(&action->request)) ++takes[take->topic];
    const auto* emit = std::get_if<Emit>(&action->request);
    if (emit != nullptr && FindTopic(run, emit->topic) == nullptr) new_topics.insert(emit->topic);
  }
  if (TopicCount(run) + new_topics.size() > kMostTopics) return TooManyTopics(run.id);
  for (const auto& [name, count] : takes) {
    const Topic* topic = FindTopic(run, name);
    const Term waiting = TopicTerm(TopicPart::kTakes, run.sequence, name);
    if (count + graph_.index().With(waiting).size() + (topic != nullptr ? topic->lent.size() : 0) >
        kMostTakes) {
      return absl::InvalidArgumentError(
          absl::StrCat("the run would wait for more than ", kMostTakes, " messages of \"",
                       std::string(name), "\" at once; await each take before the next"));
    }
    const Mailbox& mailbox = MailboxOf(run, name);
    if (!mailbox.is_whole && mailbox.first.size() < count) {
      return absl::DataLossError(absl::StrCat("the messages of \"", std::string(name), "\" to \"",
                                              run.id.str(), "\" cannot be read"));
    }
  }
  return absl::OkStatus();
}

void Interpreter::MakeTake(Node& run, const Take& take, const std::string& id,
                           Operation operation) {
  const bool takes = operation.type == OperationType::kTake;
  const Time until = At(take.until);
  Record record{.id = Id(id),
                .kind = Kind::kTake,
                .timer_is_relative = std::holds_alternative<Duration>(take.until)};
  record.SetDetails({.fire_time = until,
                     .family = Enrol(run.record.id.str(), 0),
                     .operation = Shared(std::move(operation)),
                     .item = Shared(Item{run.record.id.str(), run.record.sequence, take.topic})});
  Node& node = cascade_.Add(std::move(record));
  std::deque<Record>& unread = MailboxOf(run.record, take.topic).first;
  // Had the run been waiting, it would have given up before a later message came. A take that is to
  // wait must pass over none, though they seem to lie ahead once the clock has stepped back.
  const bool is_over = !node.record.timer_is_relative && until <= cascade_.now();
  if (unread.empty() || (is_over && unread.front().time() > until)) return Schedule(node);
  cascade_.Deliver(node, run, unread.front());
  if (takes) unread.pop_front();
}

void Interpreter::ReplyToAsk(const Record& run, const ReplyTo& reply) {
  Node* ask = graph_.Find(reply.ask);
  if (ask == nullptr || !ask->record.is_ask() || !ask->record.IsChildOf(run) ||
      ask->record.adoption()) {
    return;
  }
  cascade_.Conclude(*ask, reply.outcome.cause, reply.outcome.content);
}

Answer Interpreter::Serve(const ReadTopic& read) {
  const Record* owner = cascade_.Find(read.owner).record;
  TopicView view{.read = read};
  if (owner == nullptr ? read.owner_sequence != 0 || !read.allow_missing
                       : read.owner_sequence != 0 && read.owner_sequence != owner->sequence) {
    return {UnknownId(name_, read.owner)};
  }
  if (owner != nullptr) {
    view.owner_sequence = owner->sequence;
    if (owner->settlement) view.settled = *owner;
    if (const Topic* topic = FindTopic(*owner, read.topic)) {
      view.count = topic->count;
      view.first = topic->first;
      view.latest = topic->latest;
      view.last = topic->last;
    }
  }
  return {.topic = Shared(std::move(view))};
}

}  // namespace promised::engine
