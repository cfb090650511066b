#include "server/service/service.h"

#include <string>
#include <utility>
#include <variant>
#include <vector>

#include <iterator>
#include <ranges>
#include <set>
#include "core/checks/status_macros.h"
#include "proto/operations/operations.h"
#include "proto/rules/duration.h"
#include "proto/rules/validation.h"
#include "proto/text/text.h"
#include "server/access/permissions.h"
#include "server/commit/store_failure.h"
#include "server/monitoring/metrics_text.h"
#include "server/service/advance_call.h"
#include "server/service/batch.h"
#include "server/service/commands.h"
#include "server/service/explain.h"
#include "server/service/export_stream.h"
#include "server/service/history_watch.h"
#include "server/service/id_watch.h"
#include "server/service/journal_page.h"
#include "server/service/list.h"
#include "server/service/operations.h"
#include "server/service/page_token.h"
#include "server/service/queries.h"
#include "server/service/queue_report.h"
#include "server/service/read_store.h"
#include "server/service/redactor.h"
#include "server/service/response_builder.h"
#include "server/service/single_wait.h"
#include "server/service/stream_limit.h"

namespace promised::server {
namespace {

using Answers = absl::StatusOr<std::span<engine::Answer>>;

// A query's response is far larger than its request, so it counts as this much.
constexpr std::size_t kQueryBytes = 16 * std::size_t{1024};

constexpr auto kTakeRecord = [](const auto&, const TurnResult& turn, auto&) {
  return *turn.answers.front().record;
};

}  // namespace

absl::Status Service::Refusal(absl::Status why) {
  context_.metrics.CountRefusal(why);
  return why;
}

template <typename Request>
absl::Status Service::Admit(const Caller& caller, const Request& request) {
  absl::Status status = api::Validate(request);
  if (status.ok()) status = Authorize(*caller, request.namespace_(), request);
  return Refusal(std::move(status));
}

template <typename Response>
Reply<Response> Service::Answering(const Caller& caller, const char* method,
                                   const std::shared_ptr<CommitLoop>& loop, Reply<Response> reply) {
  return [this, method, began = Metrics::Now(), reply = Redacting(caller, loop, std::move(reply))](
             absl::StatusOr<Response> response) mutable {
    context_.metrics.TimeCall(method, began);
    reply(std::move(response));
  };
}

void Service::Run(const Caller& caller, v1::Operation operation, Reply<v1::Answer> reply) {
  const std::string_view field = api::NamespaceField(operation);
  const api::OperationType* type = api::TypeOf(operation);
  if (type == nullptr || !api::ValidateNamespace(field).ok()) {
    return reply(Refusal(api::Validate(operation)));
  }
  const std::shared_ptr<CommitLoop> loop = namespaces_.Find(field);
  reply = Answering(caller, type->method, loop, std::move(reply));
  Operations operations(context_, *caller, *loop, field);
  operations.Add(operation);
  std::move(operations)
      .Submit(nullptr, [this, loop, reply = std::move(reply)](Answers answers) mutable {
        const absl::Status& status = answers.ok() ? answers->front().status : answers.status();
        if (!status.ok()) return reply(status);
        auto response = std::make_unique<v1::Answer>();
        ResponseBuilder builder;
        builder.Add(answers->front(), *response);
        ReplyWhenBuilt(context_, loop->name(), std::move(builder), std::move(response),
                       std::move(reply));
      });
}

void Service::Batch(const Caller& caller, v1::BatchRequest request,
                    Reply<v1::BatchResponse> reply) {
  if (absl::Status status = api::Validate(request); !status.ok()) return reply(Refusal(status));
  const std::shared_ptr<CommitLoop> loop = namespaces_.Find(request.namespace_());
  reply = Answering(caller, "Batch", loop, std::move(reply));
  Operations operations(context_, *caller, *loop, request.namespace_());
  operations.Reserve(request.operations_size());
  std::vector<bool> chose_id;
  for (v1::Operation& operation : *request.mutable_operations()) {
    chose_id.push_back(api::LacksNewId(operation));
    operations.Add(operation);
  }
  std::move(operations)
      .Submit(nullptr, [this, loop, chose_id = std::move(chose_id),
                        reply = std::move(reply)](const Answers& answers) mutable {
        if (!answers.ok()) return reply(answers.status());
        auto response = std::make_unique<v1::BatchResponse>();
        ResponseBuilder builder = FillBatch(*answers, chose_id, *response);
        ReplyWhenBuilt(context_, loop->name(), std::move(builder), std::move(response),
                       std::move(reply));
      });
}

template <typename Request, typename Response, typename Inspect, typename Read>
void Service::Query(const Caller& caller, const char* method, Request request,
                    Reply<Response> reply, Inspect inspect, Read read) {
  if (absl::Status status = Admit(caller, request); !status.ok()) return reply(status);
  const std::shared_ptr<CommitLoop> loop = namespaces_.Find(request.namespace_());
  // The other queries need only the answers and the header.
  constexpr bool kReadsEngine =
      std::is_same_v<Request, v1::ListRequest> || std::is_same_v<Request, v1::ListQueuesRequest> ||
      std::is_same_v<Request, v1::ExplainRequest> || std::is_same_v<Request, v1::StatusRequest>;
  Job job{.bytes = kQueryBytes + request.ByteSizeLong(), .reads_engine = kReadsEngine};
  Quota::Share queued = AdmitToQueue(context_, job.bytes, loop->backlog(), false);
  if (!queued) return reply(Refusal(QueueIsFull(context_)));
  reply = Answering(caller, method, loop, std::move(reply));

  if constexpr (std::is_same_v<Request, v1::ReadJournalRequest>) {
    job.commands.emplace_back(ToCommand(request));
  } else if constexpr (requires { request.id(); }) {
    job.commands.emplace_back(engine::Get{request.id()});
  }
  job.done = [this, name = loop->name(), request = std::move(request), reply = std::move(reply),
              queued = std::move(queued), inspect = std::move(inspect),
              read](const absl::StatusOr<TurnResult>& turn) mutable {
    if (!turn.ok()) return reply(turn.status());
    for (const engine::Answer& answer : turn->answers) {
      if (!answer.status.ok()) return reply(answer.status);
    }
    Response response;
    auto seen = inspect(request, *turn, response);
    context_.readers.Post([this, name = std::move(name), request = std::move(request),
                           reply = std::move(reply), queued = std::move(queued),
                           seen = std::move(seen), response = std::move(response), read]() mutable {
      const absl::Status status = ReadStore(context_, name, [&](StoreSnapshot& snapshot) {
        return read(request, std::move(seen), snapshot, response);
      });
      queued.reset();
      status.ok() ? reply(std::move(response)) : reply(status);
    });
  };
  loop->Submit(std::move(job));
}

void Service::List(const Caller& caller, v1::ListRequest request, Reply<v1::ListResponse> reply) {
  const auto inspect = [caller](const auto& asked, const TurnResult& turn, auto&) {
    return BeginList(asked, *caller, *turn.engine);
  };
  Query(caller, "List", std::move(request), std::move(reply), inspect,
        [caller](const auto& asked, absl::StatusOr<PendingPart> pending, StoreSnapshot& snapshot,
                 auto& out) {
          if (!pending.ok()) return pending.status();
          return FinishList(asked, *caller, *std::move(pending), snapshot, out);
        });
}

void Service::ListQueues(const Caller& caller, v1::ListQueuesRequest request,
                         Reply<v1::ListQueuesResponse> reply) {
  const auto inspect = [caller](const auto& asked, const TurnResult& turn, auto& out) {
    const absl::StatusOr<PageToken> token = PageToken::Decode(asked.page_token(), {});
    if (!token.ok()) return token.status();
    const std::set<std::string> names = QueuesInUse(token->text, *caller, turn);
    ReportQueues(names, *caller, turn, *out.mutable_queues(),
                 caller->reads_every_id() ? kGroupsInList : 0);
    if (names.size() > kQueuesInReport) {
      out.set_next_page_token(PageToken{.text = out.queues().rbegin()->name()}.Encode());
    }
    return absl::OkStatus();
  };
  Query(caller, "ListQueues", std::move(request), std::move(reply), inspect,
        [](const auto&, absl::Status status, StoreSnapshot&, auto&) { return status; });
}

void Service::ListNamespaces(const Caller& caller, v1::ListNamespacesRequest request,
                             Reply<v1::ListNamespacesResponse> reply) {
  if (absl::Status status = caller->CheckRight(Right::kRead); !status.ok()) {
    return reply(Refusal(std::move(status)));
  }
  Quota::Share queued = AdmitToQueue(context_, kQueryBytes + request.ByteSizeLong(), 0, false);
  if (!queued) return reply(Refusal(QueueIsFull(context_)));
  context_.readers.Post([this, caller, request = std::move(request), reply = std::move(reply),
                         queued = std::move(queued), began = Metrics::Now()]() mutable {
    v1::ListNamespacesResponse response;
    const absl::Status status = QueryNamespaces(request, *caller, context_.store, response);
    queued.reset();
    context_.metrics.TimeCall("ListNamespaces", began);
    if (status.ok()) return reply(std::move(response));
    reply(absl::IsInvalidArgument(status) ? status : StoreUnavailable(status));
  });
}

void Service::ListInputs(const Caller& caller, v1::ListInputsRequest request,
                         Reply<v1::ListInputsResponse> reply) {
  Query(caller, "ListInputs", std::move(request), std::move(reply), kTakeRecord, QueryInputs);
}

void Service::ReadValue(const Caller& caller, v1::ReadValueRequest request,
                        Reply<v1::ReadValueResponse> reply) {
  ReadValueUpTo(ResponseBuilder::kMaxInlineBytes, caller, std::move(request), std::move(reply));
}

void Service::ReadWholeValue(const Caller& caller, v1::ReadValueRequest request,
                             Reply<v1::ReadValueResponse> reply) {
  ReadValueUpTo(api::kMaxValueBytes, caller, std::move(request), std::move(reply));
}

void Service::ReadValueUpTo(std::size_t part_bytes, const Caller& caller,
                            v1::ReadValueRequest request, Reply<v1::ReadValueResponse> reply) {
  const auto read_clock = [](const auto&, const TurnResult& turn, auto&) {
    return turn.header.clock;
  };
  Query(caller, "ReadValue", std::move(request), std::move(reply), read_clock,
        [caller, part_bytes](const auto& asked, Time now, StoreSnapshot& snapshot, auto& out) {
          return QueryValue(asked, *caller, now, part_bytes, snapshot, out);
        });
}

void Service::ReadJournal(const Caller& caller, v1::ReadJournalRequest request,
                          Reply<v1::ReadJournalResponse> reply) {
  if (request.wait()) return reply(Refusal(absl::InvalidArgumentError("`wait` needs a session")));
  const auto take_view = [](const auto&, const TurnResult& turn, auto&) {
    return turn.answers.front().journal;
  };
  Query(caller, "ReadJournal", std::move(request), std::move(reply), take_view,
        [](const auto&, const engine::Shared<engine::JournalView>& view, StoreSnapshot& snapshot,
           auto& out) { return ReadJournalPage(*view, snapshot, *out.mutable_journal()); });
}

void Service::Explain(const Caller& caller, v1::ExplainRequest request,
                      Reply<v1::ExplainResponse> reply) {
  const auto inspect = [caller](const auto& asked, const TurnResult& turn, auto& out) {
    return BeginExplanation(asked, *caller, turn, out);
  };
  Query(caller, "Explain", std::move(request), std::move(reply), inspect,
        [caller](const auto& asked, engine::Explanation begun, StoreSnapshot& snapshot, auto& out) {
          return FinishExplanation(asked, *caller, std::move(begun), snapshot, out);
        });
}

void Service::Status(const Caller& caller, v1::StatusRequest request,
                     Reply<v1::StatusResponse> reply) {
  const auto inspect = [this, caller](const auto&, const TurnResult& turn,
                                      v1::StatusResponse& out) {
    if (context_.options.test_clock) {
      const Time now = std::max(context_.clock.Now() + turn.header.advanced, turn.header.clock);
      *out.mutable_test_time() =
          api::ToMessage(absl::FromUnixMicros(now.time_since_epoch().count()));
    }
    ReportQueues(QueuesInUse("", *caller, turn), *caller, turn, *out.mutable_queues());
    out.set_confined(caller->token().confined());
    return std::monostate();
  };
  // This runs once the snapshot is closed, since a thread may have only one open.
  Reply<v1::StatusResponse> finish = [this, caller, reply = std::move(reply)](
                                         absl::StatusOr<v1::StatusResponse> response) mutable {
    if (!response.ok()) return reply(std::move(response));
    v1::ListNamespacesResponse page;
    const absl::Status status = QueryNamespaces({}, *caller, context_.store, page);
    response->mutable_namespaces()->Swap(page.mutable_namespaces());
    status.ok() ? reply(std::move(response)) : reply(StoreUnavailable(status));
  };
  Query(caller, "Status", std::move(request), std::move(finish), inspect,
        [this](const auto&, std::monostate, StoreSnapshot& snapshot, v1::StatusResponse& out) {
          out.set_version(PROMISED_VERSION);
          out.set_store(std::string(context_.store.kind()));
          out.set_revision(snapshot.header().revision);
          out.set_oldest_revision(snapshot.header().swept + 1);
          out.set_pending(snapshot.header().pending);
          out.set_total_pending(context_.pending.used());
          out.set_streams(context_.streams.used());
          out.set_waits(context_.waits.used());
          if (readiness_ != nullptr) out.set_not_ready(readiness_->detail());
          return absl::OkStatus();
        });
}

void Service::CallbackUrl(const Caller& caller, v1::CallbackUrlRequest request,
                          Reply<v1::CallbackUrlResponse> reply) {
  Query(caller, "CallbackUrl", std::move(request), std::move(reply), kTakeRecord,
        [this](const auto& asked, const Record& record, StoreSnapshot& snapshot, auto& out) {
          if (record.kind != engine::Kind::kDeferred && asked.options().topic().empty()) {
            return absl::InvalidArgumentError(api::Quote(record.id) +
                                              " is not a deferred, so no callback could settle it");
          }
          PROMISED_RETURN_IF_ERROR(CheckHasUrl());
          const auto ticket = CallbackTicket::For(
              snapshot.header().keys.current,
              std::string(api::NamespaceOrDefault(asked.namespace_())), record, asked.options());
          out.set_url(absl::StrCat(context_.public_url, kCallbackPath, ticket.Encode(),
                                   asked.options().has_confirm() ? kConfirmSuffix : ""));
          out.set_has_options(!ticket.encoded_options.empty());
          return absl::OkStatus();
        });
}

void Service::StreamUrl(const Caller& caller, v1::StreamUrlRequest request,
                        Reply<v1::StreamUrlResponse> reply) {
  Query(caller, "StreamUrl", std::move(request), std::move(reply), kTakeRecord,
        [this](const auto& asked, const Record& record, StoreSnapshot& snapshot, auto& out) {
          PROMISED_RETURN_IF_ERROR(CheckHasUrl());
          v1::CallbackOptions options;
          options.set_topic(asked.topic());
          const auto ticket = CallbackTicket::For(
              snapshot.header().keys.current,
              std::string(api::NamespaceOrDefault(asked.namespace_())), record, options, true);
          out.set_url(absl::StrCat(context_.public_url, kStreamPath, ticket.Encode()));
          return absl::OkStatus();
        });
}

absl::Status Service::CheckHasUrl() const {
  if (!context_.public_url.empty()) return absl::OkStatus();
  return absl::FailedPreconditionError(
      "this server has no URL to give; start it with --http, or with --public-url");
}

void Service::Redeem(CallbackTicket ticket, Reply<RedeemedTicket> reply) {
  const std::shared_ptr<CommitLoop> loop = namespaces_.Find(ticket.name);
  // The limit on HTTP connections bounds these jobs.
  Job job{.commands = {engine::Get{ticket.id}}, .urgent = true};
  job.done = [ticket = std::move(ticket),
              reply = std::move(reply)](const absl::StatusOr<TurnResult>& turn) mutable {
    if (!turn.ok()) return reply(CallbackUnavailable());
    const std::optional<Record>& record = turn->answers.front().record;
    const engine::Header& header = turn->header;
    for (const SigningKey& key : header.keys.AcceptedAt(header.clock)) {
      if (record && ticket.IsFor(key, *record)) {
        api::Token token{.name = "callback",
                         .rights = {Right::kRead, Right::kSettle},
                         .namespaces = {ticket.name},
                         .prefixes = {ticket.id}};
        if (ticket.is_stream) token.rights.erase(Right::kSettle);
        return reply(RedeemedTicket{
            .caller = std::make_shared<const Grant>(std::move(token), record->sequence),
            .options = ticket.options(),
            .revision = record->settlement ? record->settlement->revision : 0,
            .open = !record->settlement && !record->adoption(),
            .given = ticket});
      }
      if (!ticket.is_stream && ticket.IsSealedBy(key))
        return reply(RedeemedTicket{.options = ticket.options()});
    }
    reply(UnknownCallback(ticket.is_stream));
  };
  loop->Submit(std::move(job));
}

absl::StatusOr<std::string> Service::MetricsText(const Caller& caller, bool ready) {
  PROMISED_RETURN_IF_ERROR(Refusal(caller->CheckWholeServer(Right::kMonitor)));
  return server::MetricsText(context_, namespaces_, ready);
}

template <typename Request, typename Response>
std::shared_ptr<OpenCall> Service::StartWait(const Caller& caller, const Request& request,
                                             Reply<Response> reply) {
  const absl::Status status = Admit(caller, request);
  const std::shared_ptr<CommitLoop> loop =
      status.ok() ? namespaces_.Find(request.namespace_()) : nullptr;
  const auto wait = open_calls_.Make<SingleWait<Response>>(
      caller, context_, Redacting(caller, loop, std::move(reply)));
  using Spec = absl::StatusOr<Waits::Spec>;
  Spec spec = status.ok() ? Spec(Waits::SpecOf(request)) : Spec(status);
  spec.ok() ? wait->Start(*std::move(spec), loop) : wait->Close(spec.status());
  return wait;
}

std::shared_ptr<OpenCall> Service::Wait(const Caller& caller, const v1::WaitRequest& request,
                                        Reply<v1::WaitResponse> reply) {
  return StartWait(caller, request, std::move(reply));
}

std::shared_ptr<OpenCall> Service::Advance(const Caller& caller, const v1::AdvanceRequest& request,
                                           Reply<v1::AdvanceResponse> reply) {
  absl::Status status = Admit(caller, request);
  if (status.ok() && !context_.options.test_clock) {
    status = absl::FailedPreconditionError(
        "the server has no test clock; start one for tests with --test-clock");
  }
  const auto call = open_calls_.Make<AdvanceCall>(caller, context_, std::move(reply));
  status.ok() ? call->Start(request, namespaces_.Find(request.namespace_())) : call->Close(status);
  return call;
}

std::shared_ptr<OpenCall> Service::Lease(const Caller& caller, const v1::LeaseRequest& request,
                                         Reply<v1::LeaseResponse> reply) {
  return StartWait(caller, request, std::move(reply));
}

std::shared_ptr<OpenCall> Service::ReadTopic(const Caller& caller,
                                             const v1::ReadTopicRequest& request,
                                             Reply<v1::ReadTopicResponse> reply) {
  return StartWait(caller, request, std::move(reply));
}

absl::StatusOr<std::shared_ptr<Source<v1::WatchResponse>>> Service::Watch(
    const Caller& caller, v1::WatchRequest request) {
  PROMISED_RETURN_IF_ERROR(Admit(caller, request));
  Quota::Share stream = context_.streams.TryTake(1);
  if (!stream) return Refusal(TooManyStreams(context_));
  std::shared_ptr<CommitLoop> loop = namespaces_.Find(request.namespace_());
  std::shared_ptr<server::Watch> watch;
  if (request.ids().empty()) {
    watch = open_calls_.Make<HistoryWatch>(caller, context_, caller, std::move(loop),
                                           std::move(stream));
  } else {
    watch = open_calls_.Make<IdWatch>(caller, context_, caller, std::move(loop), std::move(stream));
  }
  watch->Start(std::move(request));
  return watch;
}

absl::StatusOr<std::shared_ptr<Source<v1::ExportResponse>>> Service::Export(
    const Caller& caller, const v1::ExportRequest&) {
  PROMISED_RETURN_IF_ERROR(Refusal(caller->CheckWholeServer(Right::kAdmin)));
  Quota::Share share = context_.exports.TryTake(1);
  if (!share) {
    return Refusal(absl::ResourceExhaustedError(absl::StrCat(
        "the server is at its limit of ", context_.exports.limit(), " exports; try again later")));
  }
  return open_calls_.Make<ExportStream>(caller, context_, std::move(share));
}

std::shared_ptr<Session> Service::OpenSession(const Caller& caller) {
  return open_calls_.Make<Session>(caller, context_, caller, namespaces_,
                                   context_.streams.TryTake(1));
}

}  // namespace promised::server
