#include "client/promisectl/format/explanation_formats.h"

#include <algorithm>
#include <cstdint>
#include <vector>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_replace.h"
#include "client/cpp/api/schedule.h"
#include "client/promisectl/format/describe.h"
#include "client/promisectl/format/queue_formats.h"
#include "proto/rules/duration.h"
#include "proto/text/text.h"

namespace promised::cli {
namespace {

constexpr char kTruncationNote[] = "there is more; raise --max-nodes, or explain a promise above";

struct Edge {
  enum class Leads { kToNew, kToSeen, kBack };

  std::uint32_t from;
  std::uint32_t to;
  std::size_t depth;  // Of `to`, where the first node has 0.
  Leads leads;
};

// Every edge, depth first. One that leads back to a node on the current path closes a ring.
std::vector<Edge> WalkEdges(const Explanation& explanation) {
  struct Frame {
    std::uint32_t node;
    std::size_t next_source;
  };
  std::vector<Edge> edges;
  if (explanation.nodes.empty()) return edges;
  std::vector<Edge::Leads> marks(explanation.nodes.size(), Edge::Leads::kToNew);
  std::vector<Frame> path = {{0, 0}};
  marks[0] = Edge::Leads::kBack;
  while (!path.empty()) {
    Frame& frame = path.back();
    const std::vector<std::uint32_t>& sources = explanation.nodes[frame.node].sources;
    if (frame.next_source == sources.size()) {
      marks[frame.node] = Edge::Leads::kToSeen;
      path.pop_back();
      continue;
    }
    const std::uint32_t to = sources[frame.next_source++];
    if (to >= marks.size()) continue;
    edges.push_back({frame.node, to, path.size(), marks[to]});
    if (marks[to] != Edge::Leads::kToNew) continue;
    marks[to] = Edge::Leads::kBack;
    path.push_back({to, 0});
  }
  return edges;
}

// What keeps a queued step's task from a worker, after a comma; or empty.
std::string Obstacle(const Explanation::Node& node, const std::vector<QueueStatus>& queues) {
  if (node.limit != QueueLimit::kNone) return ", " + DescribeLimit(node.limit);
  const std::optional<StepDetail> step = node.promise.step();
  if (!step || step->stage != StepStage::kQueued) return "";
  const auto queue = std::ranges::find(queues, step->task_queue, &QueueStatus::name);
  if (queue == queues.end()) return "";
  // A server of an earlier release names no limit.
  if (queue->paused) return ", queue paused";
  if (queue->concurrency > 0 && queue->leased >= queue->concurrency) return ", queue at its limit";
  const auto version = std::ranges::find(queue->versions, step->version, &QueueVersion::version);
  if (version != queue->versions.end() && version->lacks_worker()) return ", no worker";
  return queue->lacks_worker() ? ", no worker" : "";
}

std::string Standing(std::size_t index, const Explanation& explanation) {
  const Explanation::Node& node = explanation.nodes[index];
  const Snapshot& promise = node.promise;
  const std::string summary = Summary(promise) + Obstacle(node, explanation.queues);
  return absl::StrCat(std::string(Name(promise.kind())), ", ", std::string(Name(promise.state())),
                      promise.parent().empty() ? "" : ", child of " + api::Quote(promise.parent()),
                      summary.empty() ? "" : ": ", summary);
}

// Empty if nothing was left out.
std::string Omission(const Explanation& explanation) {
  if (explanation.truncated) return kTruncationNote;
  return explanation.leaves_scope ? "promises outside the token's scope are not shown" : "";
}

// A line for a pending schedule whose latest skip is an overlap, and otherwise nothing.
std::string OverlapNote(const Snapshot& promise) {
  const std::optional<ScheduleDetail> schedule = promise.schedule();
  if (!schedule || promise.state() != PromiseState::kPending || schedule->skips.empty() ||
      schedule->skips.back().cause != SkipCause::kOverlap) {
    return "";
  }
  return absl::StrCat(
      "schedule ", api::Printable(promise.id()), " skipped ",
      api::FormatTime(schedule->skips.back().last),
      " because of an earlier run, which blocks it for as long as that is pending; ",
      remote::HowToFindPendingRun(promise.id()), "\n");
}

const char* FillColour(const Snapshot& promise) {
  if (promise.state() == PromiseState::kPending) return "#fff3c4";
  return promise.state() == PromiseState::kFulfilled ? "#d3f0d3" : "#f8d0d0";
}

// Graphviz expands backslashes and HTML entities in a label.
std::string DotText(const std::string& text) {
  return absl::StrReplaceAll(api::Printable(text),
                             {{"\\", "\\\\"}, {"\"", "\\\""}, {"&", "&amp;"}});
}

// Mermaid reads markup of several kinds in a label, so only plain characters go as they are.
std::string MermaidText(const std::string& text) {
  std::string escaped;
  for (const char c : api::Printable(text)) {
    if (absl::ascii_ispunct(c) && std::string_view("/-.,").find(c) == std::string_view::npos) {
      absl::StrAppend(&escaped, "#", static_cast<int>(c), ";");
    } else {
      escaped += c;
    }
  }
  return escaped;
}

}  // namespace

std::string ExplanationText(const Explanation& explanation) {
  // Past this depth lines give their level, so that a long chain does not take quadratic space.
  constexpr std::size_t kMaxIndent = 20;
  if (explanation.nodes.empty()) return "";
  const Snapshot& root = explanation.nodes[0].promise;
  std::string text = absl::StrCat(api::Printable(root.id()), "  ", Standing(0, explanation), "\n");
  for (const Edge& edge : WalkEdges(explanation)) {
    const bool pending = explanation.nodes[edge.from].promise.state() == PromiseState::kPending;
    const Snapshot& source = explanation.nodes[edge.to].promise;
    text.append(2 * std::min(edge.depth, kMaxIndent), ' ');
    if (edge.depth > kMaxIndent) absl::StrAppend(&text, "[", edge.depth, "] ");
    absl::StrAppend(&text, pending ? "waits for " : "decided by ", api::Printable(source.id()),
                    "  ",
                    edge.leads == Edge::Leads::kToNew    ? Standing(edge.to, explanation)
                    : edge.leads == Edge::Leads::kToSeen ? "(see above)"
                                                         : "(ring: it waits for itself)",
                    "\n");
  }
  if (const std::string note = Omission(explanation); !note.empty())
    absl::StrAppend(&text, "... ", note, "\n");
  for (const Explanation::Node& node : explanation.nodes) {
    const std::optional<StepDetail> step = node.promise.step();
    if (!step || step->divergence.empty()) continue;
    absl::StrAppend(&text, "run ", api::Printable(node.promise.id()),
                    " has diverged: ", api::Printable(step->divergence), "\n");
  }
  for (const Explanation::Node& node : explanation.nodes) text += OverlapNote(node.promise);
  for (const QueueStatus& queue : explanation.queues)
    absl::StrAppend(&text, "queue ", DescribeQueue(queue), "\n");
  return text;
}

std::string ExplanationDot(const Explanation& explanation) {
  std::string text = "digraph promises {\n  rankdir=LR;\n  node [shape=box, style=filled];\n";
  for (std::size_t i = 0; i < explanation.nodes.size(); ++i) {
    const Snapshot& promise = explanation.nodes[i].promise;
    absl::StrAppend(&text, "  n", i, " [label=\"", DotText(promise.id()), "\\n",
                    DotText(Standing(i, explanation)), "\", fillcolor=\"", FillColour(promise),
                    "\"];\n");
  }
  for (const Edge& edge : WalkEdges(explanation)) {
    absl::StrAppend(&text, "  n", edge.from, " -> n", edge.to,
                    edge.leads == Edge::Leads::kBack ? " [style=dashed, label=\"ring\"]" : "",
                    ";\n");
  }
  if (const std::string note = Omission(explanation); !note.empty())
    absl::StrAppend(&text, "  label=\"", note, "\";\n");
  return text + "}\n";
}

std::string ExplanationMermaid(const Explanation& explanation) {
  std::string text = "flowchart LR\n";
  for (std::size_t i = 0; i < explanation.nodes.size(); ++i) {
    const Snapshot& promise = explanation.nodes[i].promise;
    absl::StrAppend(&text, "  n", i, "[\"", MermaidText(promise.id()), "<br/>",
                    MermaidText(Standing(i, explanation)), "\"]\n  style n", i,
                    " fill:", FillColour(promise), ",color:#000\n");
  }
  for (const Edge& edge : WalkEdges(explanation)) {
    absl::StrAppend(&text, "  n", edge.from,
                    edge.leads == Edge::Leads::kBack ? " -.->|ring|" : " -->", " n", edge.to, "\n");
  }
  if (const std::string note = Omission(explanation); !note.empty()) {
    absl::StrAppend(&text, "  more[\"", MermaidText(note), "\"]\n");
  }
  return text;
}

std::string ExplanationJson(const Explanation& explanation) { return explanation.json + "\n"; }

}  // namespace promised::cli
