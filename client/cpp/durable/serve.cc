// What a worker of one version of a durable function does beside what any worker does.

#include <iostream>
#include <set>
#include <utility>

#include "absl/strings/str_cat.h"
#include "client/cpp/api/access.h"
#include "client/cpp/api/journal.h"
#include "client/cpp/durable/replay.h"
#include "client/cpp/durable/run.h"
#include "client/cpp/durable/shelf.h"
#include "client/cpp/durable/undo.h"
#include "client/cpp/worker/durable_work.h"
#include "promised/durable.h"
#include "proto/text/text.h"

namespace promised {
namespace remote {
namespace {

void LogError(const std::string& run, const Reason& error) {
  std::cerr << absl::StrCat("promised: in the run ", api::Quote(run), ", ",
                            api::Printable(std::string(error.status().message())), "\n");
}

class FunctionServer : public std::enable_shared_from_this<FunctionServer> {
 public:
  FunctionServer(std::shared_ptr<Connection> connection, Durable function, ServeOptions options)
      : connection_(std::move(connection)),
        function_(std::move(function)),
        options_(std::move(options)) {}

  Promise<Completion> Handle(const std::shared_ptr<HeldLease>& lease) {
    if (!lease->run) return Resolve(AnswerForFailure(KeepsNoJournalError()));
    const auto calls = std::make_shared<Calls>(connection_, lease);
    if (const Execution::Owner kept = shelf_->Take(lease->id, *lease->run)) {
      return Execute(calls, lease, kept, nullptr);
    }
    // Only a run with no past is rejected for its input.
    if (const v1::RunDetail& run = *lease->run;
        run.undoes().empty() && (run.position() > 0 || run.restarts() > 0 || run.unordered())) {
      const absl::Status fit = CheckInput(function_, *lease->input);
      if (!fit.ok()) return Resolve(Access::DivergeRun(std::string(fit.message())));
    }
    const Execution::Owner execution =
        Execution::Make({lease->id, lease->tags, lease->group, lease->scheduled_time, *lease->input,
                         calls->codec(), options_.on_error ? options_.on_error : &LogError});
    if (lease->run->undoes().empty()) return Execute(calls, lease, execution, function_.body);
    return UndoFunction(function_, lease, execution.get(), calls,
                        std::make_shared<Calls>(connection_))
        .Then(
            [=, self = shared_from_this()](const RunFunction& undos) {
              return self->Execute(calls, lease, execution, undos);
            },
            &AnswerForFailure);
  }

  void OnDrain() { shelf_->Close(); }

 private:
  Promise<Completion> Execute(const std::shared_ptr<Calls>& calls,
                              const std::shared_ptr<HeldLease>& lease,
                              const Execution::Owner& execution, RunFunction function) {
    const auto run = std::make_shared<DurableRun>(calls, lease, execution, options_);
    return run->Execute(std::move(function))
        .Then([run, execution, shelf = shelf_](const Completion& answer) {
          if (run->is_suspended() && !shelf->Put(execution)) execution->Withdraw();
          return answer;
        });
  }

  const std::shared_ptr<Connection> connection_;
  const Durable function_;
  const ServeOptions options_;
  const std::shared_ptr<Shelf> shelf_ = std::make_shared<Shelf>(options_.concurrency);
};

}  // namespace
}  // namespace remote

Worker Serve(const Client& client, const std::vector<Durable>& functions,
             const ServeOptions& options) {
  if (functions.empty()) remote::Refuse("there are no functions to serve");
  std::set<std::pair<std::string, std::uint32_t>> served;
  std::vector<remote::DurableWork> works;
  for (const Durable& function : functions) {
    if (!served.emplace(function.name, function.version).second) {
      remote::Refuse(absl::StrCat("the function ", api::Quote(function.name),
                                  " is given twice; give each a name or a version of its own"));
    }
    const auto server = std::make_shared<remote::FunctionServer>(
        remote::Access::ConnectionOf(client), function, options);
    works.push_back({.queue = function.name,
                     .version = function.version,
                     .handler = [server](const auto& lease) { return server->Handle(lease); },
                     .on_drain = [server] { server->OnDrain(); }});
  }
  return remote::DurableWork::StartAll(client, std::move(works),
                                       {options.concurrency, options.name});
}

}  // namespace promised
