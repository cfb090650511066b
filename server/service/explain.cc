#include "server/service/explain.h"

#include <algorithm>
#include <utility>

#include "core/checks/status_macros.h"
#include "server/service/queue_report.h"
#include "server/service/response_builder.h"
#include "server/service/survey.h"

namespace promised::server {
namespace {

constexpr std::size_t kDefaultNodes = 1'000;
constexpr std::size_t kMostNodes = 20'000;
// The promises that decided a cascade have nearby revisions, so they are read in ranges.
constexpr Revision kDeciderWindow = 64;
constexpr int kMostDeciderReads = 400;
constexpr std::size_t kShortValueBytes = 256;
// A bound on the encoding of an edge.
constexpr std::size_t kEdgeBytes = 3;

std::size_t MaxNodes(const v1::ExplainRequest& request) {
  return request.max_nodes() == 0 ? kDefaultNodes
                                  : std::min<std::size_t>(request.max_nodes(), kMostNodes);
}

absl::Status FollowDeciders(engine::Explanation& explanation, std::size_t max_nodes,
                            const Grant& grant, StoreSnapshot& snapshot) {
  auto& entries = explanation.entries;
  Records window;
  int reads = 0;
  const auto revision_of = [](const Record& record) { return record.settlement->revision; };
  while (const Revision revision = entries.back().record.settlement->decided_by_revision) {
    if (window.empty() || revision < revision_of(window.front())) {
      explanation.truncated = ++reads > kMostDeciderReads;
      if (explanation.truncated) break;
      const Revision after = revision - std::min(revision, kDeciderWindow);
      PROMISED_ASSIGN_OR_RETURN(window, snapshot.ScanHistory(after, kDeciderWindow));
    }
    const auto decider = std::ranges::find(window, revision, revision_of);
    if (decider == window.end()) break;
    explanation.leaves_scope = !grant.CoversId(decider->id);
    if (explanation.leaves_scope) break;
    explanation.truncated = entries.size() == max_nodes;
    if (explanation.truncated) break;
    entries.back().sources.push_back(entries.size());
    entries.push_back({.record = *decider});
  }
  return absl::OkStatus();
}

}  // namespace

engine::Explanation BeginExplanation(const v1::ExplainRequest& request, const Grant& grant,
                                     const TurnResult& turn, v1::ExplainResponse& out) {
  engine::Answer& answer = turn.answers.front();
  engine::Explanation explanation;
  if (!answer.record->settlement) {
    explanation = turn.engine->Explain(request.id(), MaxNodes(request),
                                       [&](std::string_view id) { return grant.CoversId(id); });
  }
  // It may also have settled later in this turn.
  if (explanation.entries.empty()) {
    explanation.entries.push_back({*std::move(answer.record), answer.settled_inputs});
  }
  ReportQueues(QueuesNamedIn(explanation), grant, turn, *out.mutable_queues());
  if (request.survey()) {
    TakeSurvey(explanation.entries.front().record, grant, turn, *out.mutable_survey());
  }
  return explanation;
}

absl::Status FinishExplanation(const v1::ExplainRequest& request, const Grant& grant,
                               engine::Explanation explanation, StoreSnapshot& snapshot,
                               v1::ExplainResponse& out) {
  if (explanation.entries.front().record.settlement) {
    PROMISED_RETURN_IF_ERROR(FollowDeciders(explanation, MaxNodes(request), grant, snapshot));
  }
  ResponseBuilder builder(kShortValueBytes, out.ByteSizeLong());
  for (const engine::Explanation::Entry& entry : explanation.entries) {
    if (!builder.Take(entry.sources.size() * kEdgeBytes) || !builder.Fits(entry.record)) break;
    v1::ExplainNode& node = *out.add_nodes();
    builder.Add(entry.record, *node.mutable_promise(), entry.settled_inputs);
    node.set_limit(static_cast<v1::Limit>(entry.limit));
  }
  const auto count = static_cast<std::uint32_t>(out.nodes_size());
  for (std::uint32_t i = 0; i < count; ++i) {
    for (const std::uint32_t source : explanation.entries[i].sources) {
      if (source < count) out.mutable_nodes(static_cast<int>(i))->add_sources(source);
    }
  }
  out.set_truncated(explanation.truncated || count < explanation.entries.size());
  out.set_leaves_scope(explanation.leaves_scope);
  return builder.Finish(snapshot);
}

}  // namespace promised::server
