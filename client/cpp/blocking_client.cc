#include "promised/blocking_client.h"

#include <algorithm>
#include <utility>

#include "absl/cleanup/cleanup.h"
#include "client/cpp/api/access.h"
#include "client/cpp/api/advance.h"
#include "client/cpp/api/block.h"
#include "client/cpp/api/callback_url.h"
#include "client/cpp/api/coding.h"
#include "client/cpp/api/connection.h"
#include "client/cpp/api/conversions.h"
#include "client/cpp/api/export.h"
#include "client/cpp/api/fetch.h"
#include "client/cpp/api/journal.h"
#include "client/cpp/api/list.h"
#include "client/cpp/api/schedule.h"
#include "client/cpp/watch/topic_feed.h"
#include "client/cpp/watch/watch.h"
#include "core/checks/status_macros.h"
#include "promised/remote_error.h"
#include "proto/json/writer.h"
#include "proto/rules/duration.h"

namespace promised {
namespace {

template <typename Response, typename Request>
absl::StatusOr<Response> ReadBlocking(remote::Connection& connection, const char* method,
                                      const Request& request) {
  return remote::Block<Response>("BlockingClient", [&](auto done) {
    connection.Read<Response>(method, request, remote::RetryPolicy::kBounded, done);
  });
}

std::vector<QueueStatus> QueuesOf(const google::protobuf::RepeatedPtrField<v1::Queue>& sent) {
  std::vector<QueueStatus> queues;
  for (const v1::Queue& queue : sent) queues.push_back(remote::FromMessage(queue));
  return queues;
}

// Gives each page to `visit`, until that returns false.
template <typename Response, typename Request, typename Visit>
absl::Status VisitPages(remote::Connection& connection, const char* method, Request request,
                        Visit visit) {
  do {
    PROMISED_ASSIGN_OR_RETURN(const auto page, ReadBlocking<Response>(connection, method, request));
    if (!visit(page)) break;
    request.set_page_token(page.next_page_token());
  } while (!request.page_token().empty());
  return absl::OkStatus();
}

absl::StatusOr<Affected> AffectedOf(const absl::StatusOr<Answer>& answer) {
  if (!answer.ok()) return answer.status();
  return answer->affected().value_or(Affected());
}

template <typename T>
absl::StatusOr<T> ReadAnswer(const absl::StatusOr<Answer>& answer, T (*read)(const Answer&)) {
  if (!answer.ok()) return answer.status();
  try {
    return read(*answer);
  } catch (const StatusError& error) {
    return error.status();
  }
}

}  // namespace

Watcher::Watcher(std::shared_ptr<remote::Connection> connection,
                 std::shared_ptr<remote::Watch> watch)
    : connection_(std::move(connection)), watch_(std::move(watch)) {}

Watcher::~Watcher() { Stop(); }

absl::StatusOr<std::optional<Snapshot>> Watcher::Next() {
  if (watch_ == nullptr || watch_->stopped()) return std::nullopt;
  if (batch_.empty()) {
    PROMISED_ASSIGN_OR_RETURN(batch_, remote::Block<remote::Watch::Batch>(
                                          "Watcher::Next", [&](auto done) { watch_->Next(done); }));
  }
  if (batch_.empty()) return std::nullopt;
  std::optional<Snapshot> next = std::move(batch_.front());
  batch_.pop_front();
  return next;
}

void Watcher::Stop() {
  if (watch_ != nullptr) watch_->Stop();
}

BlockingTopicReader::BlockingTopicReader(std::shared_ptr<remote::Connection> connection,
                                         std::shared_ptr<remote::TopicFeed> feed)
    : connection_(std::move(connection)), feed_(std::move(feed)) {}

BlockingTopicReader::~BlockingTopicReader() { Stop(); }

absl::StatusOr<std::optional<Item>> BlockingTopicReader::Next() {
  if (feed_ == nullptr || feed_->stopped()) return std::nullopt;
  if (items_.empty() && !settled_) {
    PROMISED_ASSIGN_OR_RETURN(
        auto batch, remote::Block<remote::TopicFeed::Batch>("BlockingTopicReader::Next",
                                                            [&](auto done) { feed_->Next(done); }));
    items_ = std::move(batch.items);
    settled_ = std::move(batch.settled);
  }
  if (!items_.empty()) {
    std::optional<Item> next = items_.front();
    items_.pop_front();
    return next;
  }
  if (!settled_ || settled_->state() == PromiseState::kFulfilled) return std::nullopt;
  PROMISED_ASSIGN_OR_RETURN(const Snapshot rejected,
                            remote::DecodedOrError(connection_->options().codec.get(), *settled_));
  return rejected.outcome()->reason().status();
}

void BlockingTopicReader::Stop() {
  if (feed_ != nullptr) feed_->Stop();
}

BlockingClient::BlockingClient(ClientOptions options)
    : connection_(std::make_shared<remote::Connection>(std::move(options))) {}

absl::StatusOr<Answer> BlockingClient::Apply(const Operation& operation) const {
  return remote::Block<Answer>("BlockingClient",
                               [&](auto done) { connection_->Apply(operation, done); });
}

absl::StatusOr<Answer> BlockingClient::Create(std::string id, const CreateOptions& options) const {
  return Apply(Operation::Create(std::move(id), options));
}

absl::StatusOr<Answer> BlockingClient::Resolve(std::string id, const Value& value,
                                               const SettleOptions& options) const {
  return Apply(Operation::Resolve(std::move(id), value, options));
}

absl::StatusOr<Answer> BlockingClient::Reject(std::string id, const Value& reason,
                                              const SettleOptions& options) const {
  return Apply(Operation::Reject(std::move(id), reason, options));
}

absl::StatusOr<Answer> BlockingClient::Cancel(std::string id, const Value& reason) const {
  return Apply(Operation::Cancel(std::move(id), reason));
}

absl::StatusOr<Answer> BlockingClient::Send(std::string id, std::string topic, const Value& value,
                                            const SendOptions& options) const {
  return Apply(Operation::Send(std::move(id), std::move(topic), value, options));
}

absl::StatusOr<Answer> BlockingClient::Retry(std::string id) const {
  return Apply(Operation::Retry(std::move(id)));
}

absl::StatusOr<Answer> BlockingClient::RetryFrom(std::string id, std::string name) const {
  return Apply(Operation::RetryFrom(std::move(id), std::move(name)));
}

absl::StatusOr<Answer> BlockingClient::Move(std::string id, std::uint32_t version) const {
  return Apply(Operation::Move(std::move(id), version));
}

absl::StatusOr<Affected> BlockingClient::CancelMany(const Selection& selection,
                                                    const Value& reason) const {
  return AffectedOf(Apply(Operation::CancelMany(selection, reason)));
}

absl::StatusOr<Affected> BlockingClient::RetryMany(const Selection& selection) const {
  return AffectedOf(Apply(Operation::RetryMany(selection)));
}

absl::StatusOr<Affected> BlockingClient::Delete(const Selection& selection,
                                                std::optional<PromiseState> state) const {
  return AffectedOf(Apply(Operation::Delete(selection, state)));
}

absl::StatusOr<QueueStatus> BlockingClient::ConfigureQueue(std::string queue,
                                                           const QueueSettings& settings) const {
  PROMISED_ASSIGN_OR_RETURN(const Answer answer,
                            Apply(Operation::ConfigureQueue(std::move(queue), settings)));
  return answer.queue().value_or(QueueStatus());
}

absl::StatusOr<Answer> BlockingClient::Schedule(std::string id, std::string queue,
                                                const ScheduleOptions& options, const Value& input,
                                                const StepOptions& run) const {
  return Apply(Operation::Schedule(std::move(id), std::move(queue), options, input, run));
}

absl::StatusOr<Answer> BlockingClient::PauseSchedule(std::string id) const {
  return Apply(Operation::PauseSchedule(std::move(id)));
}

absl::StatusOr<Answer> BlockingClient::ResumeSchedule(std::string id) const {
  return Apply(Operation::ResumeSchedule(std::move(id)));
}

absl::StatusOr<Answer> BlockingClient::ClearSchedule(std::string id) const {
  return Apply(Operation::ClearSchedule(std::move(id)));
}

absl::StatusOr<std::string> BlockingClient::RunSchedule(std::string id) const {
  return ReadAnswer(Apply(Operation::RunSchedule(std::move(id))), &remote::ManualRunOf);
}

absl::StatusOr<std::uint64_t> BlockingClient::Backfill(std::string id, absl::Time from,
                                                       absl::Time until) const {
  return ReadAnswer(Apply(Operation::Backfill(std::move(id), from, until)), &remote::BackfilledOf);
}

absl::StatusOr<absl::Time> BlockingClient::Advance(absl::Duration by,
                                                   const AdvanceOptions& options) const {
  return remote::Block<absl::Time>(
      "BlockingClient", [&](auto done) { remote::Advance(*connection_, by, options, done); });
}

absl::StatusOr<absl::Time> BlockingClient::Advance(absl::Time to,
                                                   const AdvanceOptions& options) const {
  return remote::Block<absl::Time>(
      "BlockingClient", [&](auto done) { remote::Advance(*connection_, to, options, done); });
}

absl::StatusOr<std::string> BlockingClient::CallbackUrl(std::string id,
                                                        const CallbackOptions& options) const {
  return remote::Block<std::string>("BlockingClient", [&](auto done) {
    remote::ReadCallbackUrl(*connection_, std::move(id), options, done);
  });
}

absl::StatusOr<std::string> BlockingClient::StreamUrl(std::string id, std::string topic) const {
  return remote::Block<std::string>("BlockingClient", [&](auto done) {
    remote::ReadStreamUrl(*connection_, std::move(id), std::move(topic), done);
  });
}

absl::StatusOr<Snapshot> BlockingClient::Ask(std::string id, std::string topic, const Value& value,
                                             const SendOptions& options) const {
  PROMISED_ASSIGN_OR_RETURN(
      const Answer sent, Send(std::move(id), std::move(topic), value, SendOptions(options).Ask()));
  if (sent.result == WriteResult::kConflict) return ConflictError(sent).status();
  return Wait(sent.item().value().ask());
}

BlockingTopicReader BlockingClient::Read(std::string id, std::string topic,
                                         const ReadOptions& options) const {
  return {connection_, std::make_shared<remote::TopicFeed>(*connection_, std::move(id),
                                                           std::move(topic), options)};
}

absl::StatusOr<std::optional<Item>> BlockingClient::Last(std::string id, std::string topic) const {
  return remote::Block<std::optional<Item>>("BlockingClient", [&](auto done) {
    remote::ReadLastItem(*connection_, std::move(id), std::move(topic), done);
  });
}

absl::StatusOr<Snapshot> BlockingClient::Get(std::string id) const {
  PROMISED_ASSIGN_OR_RETURN(const Answer answer, Apply(Operation::Get(std::move(id))));
  return remote::DecodedOrError(connection_->options().codec.get(), answer.promise);
}

absl::StatusOr<Snapshot> BlockingClient::Wait(std::string id, const WaitOptions& options) const {
  const absl::StatusOr<Snapshot> stored = remote::Block<Snapshot>(
      "BlockingClient", [&](auto done) { connection_->Wait(std::move(id), options, done); });
  return remote::DecodedOrError(connection_->options().codec.get(), stored);
}

absl::StatusOr<Watcher> BlockingClient::Watch(const WatchOptions& options) const {
  Watcher watcher(connection_, std::make_shared<remote::Watch>(*connection_, options));
  PROMISED_RETURN_IF_ERROR(remote::Block<std::monostate>("BlockingClient", [&](auto done) {
                             watcher.watch_->Start(done);
                           }).status());
  return watcher;
}

absl::StatusOr<std::uint64_t> BlockingClient::List(
    const ListOptions& options, absl::FunctionRef<bool(const Snapshot&)> visit) const {
  ListOptions rest = options;
  for (std::string token;;) {
    PROMISED_ASSIGN_OR_RETURN(ListPage page,
                              remote::Block<ListPage>("BlockingClient", [&](auto done) {
                                remote::ReadListPage(*connection_, rest, token, done);
                              }));
    for (const Snapshot& listed : page.promises) {
      absl::StatusOr<Snapshot> promise = listed;
      if (options.fetch_values && remote::CanFetch(listed, connection_->options())) {
        promise = remote::Block<Snapshot>("BlockingClient", [&](auto done) {
          remote::Fetch(*connection_, listed, remote::RetryPolicy::kBounded, done);
        });
        if (promise.ok()) promise = remote::DecodedLazily(connection_->options().codec, *promise);
      }
      // It was deleted, or its retention ended, after the page was read.
      if (absl::IsNotFound(promise.status())) continue;
      if (!promise.ok()) return promise.status();
      if (!visit(*promise) || rest.limit == 1) return page.revision;
      if (rest.limit > 0) --rest.limit;
    }
    if (page.next_page_token.empty()) return page.revision;
    token = std::move(page.next_page_token);
  }
}

absl::Status BlockingClient::ListQueues(absl::FunctionRef<bool(const QueueStatus&)> visit) const {
  return VisitPages<v1::ListQueuesResponse>(
      *connection_, "ListQueues", v1::ListQueuesRequest(),
      [&](const auto& page) { return std::ranges::all_of(QueuesOf(page.queues()), visit); });
}

absl::Status BlockingClient::ListNamespaces(
    absl::FunctionRef<bool(const std::string&)> visit) const {
  return VisitPages<v1::ListNamespacesResponse>(
      *connection_, "ListNamespaces", v1::ListNamespacesRequest(), [&](const auto& page) {
        return std::all_of(page.namespaces().begin(), page.namespaces().end(), visit);
      });
}

absl::StatusOr<std::vector<std::string>> BlockingClient::ListInputs(std::string id) const {
  v1::ListInputsRequest request;
  request.set_id(std::move(id));
  std::vector<std::string> inputs;
  PROMISED_RETURN_IF_ERROR(VisitPages<v1::ListInputsResponse>(
      *connection_, "ListInputs", std::move(request), [&](const auto& page) {
        inputs.insert(inputs.end(), page.inputs().begin(), page.inputs().end());
        return true;
      }));
  return inputs;
}

absl::StatusOr<Journal> BlockingClient::ReadJournal(std::string id) const {
  return remote::Block<Journal>("BlockingClient", [&](auto done) {
    remote::ReadWholeJournal(*connection_, std::move(id), done);
  });
}

absl::StatusOr<Explanation> BlockingClient::Explain(std::string id, std::uint32_t max_nodes) const {
  v1::ExplainRequest request;
  request.set_id(std::move(id));
  request.set_max_nodes(max_nodes);
  PROMISED_ASSIGN_OR_RETURN(auto response,
                            ReadBlocking<v1::ExplainResponse>(*connection_, "Explain", request));
  Explanation explanation{.truncated = response.truncated(),
                          .leaves_scope = response.leaves_scope(),
                          .queues = QueuesOf(response.queues()),
                          .json = api::ExplanationJson(response)};
  for (v1::ExplainNode& node : *response.mutable_nodes()) {
    const Snapshot stored = remote::Access::MakeSnapshot(std::move(*node.mutable_promise()));
    explanation.nodes.push_back({remote::DecodedLazily(connection_->options().codec, stored),
                                 {node.sources().begin(), node.sources().end()},
                                 static_cast<QueueLimit>(node.limit())});
  }
  return explanation;
}

absl::Status BlockingClient::Export(
    absl::FunctionRef<absl::Status(const ExportPiece&)> write) const {
  // This finds a server that is serving, with the retries that an export does not have.
  PROMISED_RETURN_IF_ERROR(Status().status());
  const auto stream = std::make_shared<remote::Export>(*connection_);
  const absl::Cleanup stop = [&] { stream->Stop(); };
  for (;;) {
    PROMISED_ASSIGN_OR_RETURN(
        auto piece, remote::Block<remote::Export::Piece>("BlockingClient",
                                                         [&](auto done) { stream->Next(done); }));
    if (!piece) return absl::OkStatus();
    PROMISED_RETURN_IF_ERROR(
        write({std::move(*piece->mutable_data()), piece->exported(), piece->estimated_total()}));
  }
}

absl::StatusOr<ServerStatus> BlockingClient::Status() const {
  PROMISED_ASSIGN_OR_RETURN(const auto sent, ReadBlocking<v1::StatusResponse>(
                                                 *connection_, "Status", v1::StatusRequest()));
  return ServerStatus{.version = sent.version(),
                      .store = sent.store(),
                      .revision = sent.revision(),
                      .oldest_revision = sent.oldest_revision(),
                      .pending = sent.pending(),
                      .queues = QueuesOf(sent.queues()),
                      .total_pending = sent.total_pending(),
                      .streams = sent.streams(),
                      .waits = sent.waits(),
                      .namespaces = {sent.namespaces().begin(), sent.namespaces().end()},
                      .json = api::StatusJson(sent, connection_->options().namespace_name),
                      .not_ready = sent.not_ready(),
                      .test_time = sent.has_test_time()
                                       ? std::optional(api::FromMessage(sent.test_time()))
                                       : std::nullopt};
}

}  // namespace promised
