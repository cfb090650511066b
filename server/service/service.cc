#include "server/service/service.h"

#include <string>
#include <utility>
#include <variant>
#include <vector>

#include "proto/status_macros.h"
#include "proto/validation.h"
#include "server/service/batch.h"
#include "server/service/export_stream.h"
#include "server/service/history_watch.h"
#include "server/service/id_watch.h"
#include "server/service/operations.h"
#include "server/service/page.h"
#include "server/service/queries.h"
#include "server/service/queue_report.h"
#include "server/service/read_store.h"
#include "server/service/single_wait.h"
#include "server/service/stream_limit.h"

namespace promised::server {
namespace {

using Answers = absl::StatusOr<std::span<engine::Answer>>;

// A query's response is far larger than its request, so it counts as this much.
constexpr std::size_t kQueryBytes = 16 * std::size_t{1024};

constexpr auto kNoLook = [](const auto&, const Completion&, auto&) { return std::monostate(); };

}  // namespace

void Service::Run(v1::Operation operation, Reply<v1::Answer> reply) {
  const std::string_view field = api::NamespaceField(operation);
  if (absl::Status status = api::ValidateNamespace(field); !status.ok()) return reply(status);
  const std::shared_ptr<CommitLoop> loop = namespaces_.Find(field);
  Operations operations(context_, *loop, field);
  operations.Add(operation);
  std::move(operations)
      .Submit(nullptr, [this, loop, reply = std::move(reply)](Answers answers) mutable {
        const absl::Status& status = answers.ok() ? answers->front().status : answers.status();
        if (!status.ok()) return reply(status);
        auto response = std::make_unique<v1::Answer>();
        Page page;
        page.Add(answers->front(), *response);
        ReplyWithPage(context_, loop->name(), std::move(page), std::move(response),
                      std::move(reply));
      });
}

void Service::Batch(v1::BatchRequest request, Reply<v1::BatchResponse> reply) {
  if (absl::Status status = api::Validate(request); !status.ok()) return reply(status);
  const std::shared_ptr<CommitLoop> loop = namespaces_.Find(request.namespace_());
  Operations operations(context_, *loop, request.namespace_());
  operations.Reserve(request.operations_size());
  std::vector<bool> chose_id;
  for (v1::Operation& operation : *request.mutable_operations()) {
    chose_id.push_back(LeavesIdToServer(operation));
    operations.Add(operation);
  }
  std::move(operations)
      .Submit(nullptr, [this, loop, chose_id = std::move(chose_id),
                        reply = std::move(reply)](const Answers& answers) mutable {
        if (!answers.ok()) return reply(answers.status());
        auto response = std::make_unique<v1::BatchResponse>();
        Page page = FillBatch(*answers, chose_id, *response);
        ReplyWithPage(context_, loop->name(), std::move(page), std::move(response),
                      std::move(reply));
      });
}

template <typename Request, typename Response, typename Look, typename Read>
void Service::Query(Request request, Reply<Response> reply, Look look, Read read) {
  if (absl::Status status = api::Validate(request); !status.ok()) return reply(status);
  const std::shared_ptr<CommitLoop> loop = namespaces_.Find(request.namespace_());
  Job job{.bytes = kQueryBytes + request.ByteSizeLong()};
  Quota::Share queued = AdmitToQueue(context_, job.bytes, loop->backlog(), false);
  if (!queued) return reply(QueueIsFull(context_));

  if constexpr (requires { request.id(); }) job.commands.emplace_back(engine::Get{request.id()});
  job.done = [this, name = loop->name(), request = std::move(request), reply = std::move(reply),
              queued = std::move(queued), look,
              read](const absl::StatusOr<Completion>& completion) mutable {
    if (!completion.ok()) return reply(completion.status());
    for (const engine::Answer& answer : completion->answers) {
      if (!answer.status.ok()) return reply(answer.status);
    }
    Response response;
    auto seen = look(request, *completion, response);
    context_.readers.Post([this, name = std::move(name), request = std::move(request),
                           reply = std::move(reply), queued = std::move(queued),
                           seen = std::move(seen), response = std::move(response), read]() mutable {
      const absl::Status status = ReadStore(context_, name, [&](Snapshot& snapshot) {
        return read(request, std::move(seen), snapshot, response);
      });
      queued.reset();
      status.ok() ? reply(std::move(response)) : reply(status);
    });
  };
  loop->Submit(std::move(job));
}

void Service::List(v1::ListRequest request, Reply<v1::ListResponse> reply) {
  Query(std::move(request), std::move(reply), kNoLook,
        [](const auto& asked, std::monostate, Snapshot& snapshot, auto& out) {
          return QueryList(asked, snapshot, out);
        });
}

void Service::ListInputs(v1::ListInputsRequest request, Reply<v1::ListInputsResponse> reply) {
  const auto look = [](const auto&, const Completion& completion, auto&) {
    return *completion.answers.front().record;
  };
  Query(std::move(request), std::move(reply), look, QueryInputs);
}

void Service::ReadValue(v1::ReadValueRequest request, Reply<v1::ReadValueResponse> reply) {
  Query(std::move(request), std::move(reply), kNoLook,
        [](const auto& asked, std::monostate, Snapshot& snapshot, auto& out) {
          return QueryValue(asked, snapshot, out);
        });
}

void Service::Explain(v1::ExplainRequest request, Reply<v1::ExplainResponse> reply) {
  const auto look = [](const v1::ExplainRequest& asked, const Completion& completion,
                       v1::ExplainResponse& out) {
    engine::Answer& answer = completion.answers.front();
    engine::Explanation explanation;
    if (!answer.record->settlement) {
      explanation = completion.engine.Explain(asked.id(), MaxNodes(asked));
    }
    // It may also have settled later in this turn.
    if (explanation.entries.empty()) {
      explanation.entries.push_back({*std::move(answer.record), answer.settled_inputs});
    }
    ReportQueues(QueuesNamedIn(explanation), completion, *out.mutable_queues());
    return explanation;
  };
  Query(std::move(request), std::move(reply), look, QueryExplanation);
}

void Service::Status(v1::StatusRequest request, Reply<v1::StatusResponse> reply) {
  const auto look = [](const auto&, const Completion& completion, v1::StatusResponse& out) {
    ReportQueues(QueuesInUse(completion), completion, *out.mutable_queues());
    return std::monostate();
  };
  Query(std::move(request), std::move(reply), look,
        [this](const auto&, std::monostate, Snapshot& snapshot, v1::StatusResponse& out) {
          out.set_version(PROMISED_VERSION);
          out.set_store(std::string(context_.store.kind()));
          out.set_revision(snapshot.header().revision);
          out.set_oldest_revision(snapshot.header().swept + 1);
          out.set_pending(snapshot.header().pending);
          out.set_total_pending(context_.pending.used());
          out.set_streams(context_.streams.used());
          out.set_waits(context_.waits.used());
          return absl::OkStatus();
        });
}

template <typename Request, typename Response>
std::shared_ptr<OpenCall> Service::StartWait(const Request& request, Reply<Response> reply) {
  const auto wait = open_calls_.Make<SingleWait<Response>>(context_, std::move(reply));
  if (const absl::Status status = api::Validate(request); !status.ok()) {
    wait->Close(status);
  } else {
    wait->Start(Waits::TermsOf(request), namespaces_.Find(request.namespace_()));
  }
  return wait;
}

std::shared_ptr<OpenCall> Service::Wait(const v1::WaitRequest& request,
                                        Reply<v1::WaitResponse> reply) {
  return StartWait(request, std::move(reply));
}

std::shared_ptr<OpenCall> Service::Lease(const v1::LeaseRequest& request,
                                         Reply<v1::LeaseResponse> reply) {
  return StartWait(request, std::move(reply));
}

absl::StatusOr<std::shared_ptr<Source<v1::WatchResponse>>> Service::Watch(
    v1::WatchRequest request) {
  PROMISED_RETURN_IF_ERROR(api::Validate(request));
  Quota::Share stream = context_.streams.TryTake(1);
  if (!stream) return TooManyStreams(context_);
  std::shared_ptr<CommitLoop> loop = namespaces_.Find(request.namespace_());
  std::shared_ptr<server::Watch> watch;
  if (request.ids().empty()) {
    watch = open_calls_.Make<HistoryWatch>(context_, std::move(loop), std::move(stream));
  } else {
    watch = open_calls_.Make<IdWatch>(context_, std::move(loop), std::move(stream));
  }
  watch->Start(std::move(request));
  return watch;
}

absl::StatusOr<std::shared_ptr<Source<v1::ExportResponse>>> Service::Export(
    const v1::ExportRequest&) {
  Quota::Share share = context_.exports.TryTake(1);
  if (!share) {
    return absl::ResourceExhaustedError(absl::StrCat(
        "the server is at its limit of ", context_.exports.limit(), " exports; try again later"));
  }
  return open_calls_.Make<ExportStream>(context_, std::move(share));
}

std::shared_ptr<Session> Service::OpenSession() {
  return open_calls_.Make<Session>(context_, namespaces_, context_.streams.TryTake(1));
}

}  // namespace promised::server
