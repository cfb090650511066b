#include "core/engine/replay.h"

#include <algorithm>
#include <iterator>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "core/engine/replay_alignment.h"
#include "core/engine/replay_rewrite.h"
#include "core/engine/replay_verdict.h"

namespace promised::engine {
namespace {

using replay::EventKind;
using replay::InQuotes;
using replay::kNowhere;
using replay::NextWhere;
using replay::Spans;

// Flags what a run began between a failure and its throw, if that has been retried and the journal
// has not grown since. The retried run need not begin any of that again.
Events WithCleanUpFlagged(Events journal) {
  const Spans spans(journal);
  std::size_t failure = kNowhere;
  bool is_retried = false;
  for (auto event = journal.rbegin(); event != journal.rend() && !event->is_shown(); ++event) {
    is_retried = is_retried || event->kind == EventKind::kRetried;
    if (is_retried && event->kind == EventKind::kFailed)
      failure = std::min(failure, spans.Of(event->name).hand);
  }
  for (std::size_t i = failure; i < journal.size() && journal[i].kind != EventKind::kFailed; ++i) {
    journal[i].is_clean_up = journal[i].is_shown();
  }
  return journal;
}

// With no events to go by, the only sign is a stored operation that the code no longer reaches,
// together with a step that outcomes have gone past.
Judgement JudgeUnordered(const Run& run, const Events& execution, const std::string& unreached) {
  Judgement judgement{{Verdict::kSame}, execution};
  for (Event& event : judgement.journal) event.number = run.epoch;
  if (unreached.empty()) return judgement;
  judgement.comparison = {Verdict::kChanged, "the code has not reached " + InQuotes(unreached)};
  const Spans spans(execution);
  const std::vector<std::size_t> next_hand =
      NextWhere(execution, [](const Event& event) { return event.kind == EventKind::kHandOver; });
  for (std::size_t i = 0; i < execution.size(); ++i) {
    const Event& event = execution[i];
    if (event.type == OperationType::kStep && next_hand[i] != kNowhere &&
        spans.Of(event.name).hand == kNowhere) {
      return {{Verdict::kDiverged,
               absl::StrCat(judgement.comparison.detail, ", and begins ", InQuotes(event.name),
                            " before the run is handed ", InQuotes(execution[next_hand[i]].name))}};
    }
  }
  return judgement;
}

// Whether the journal has just been rewritten for this very execution, whose worker has lost the
// answer. A second rewrite would take what the first has laid down for the run's past.
bool IsRepeat(const Run& run, const Events& journal, const Events& execution, bool ended) {
  if (!run.amended) return false;
  const auto is_shown = [](const Event& event) { return event.is_shown(); };
  auto next = journal.begin();
  for (const Event& event : execution) {
    next = std::find_if(next, journal.end(), is_shown);
    if (next == journal.end() || next->kind != event.kind || next->name != event.name ||
        next->type != event.type) {
      return false;
    }
    ++next;
  }
  const auto rest = std::find_if(next, journal.end(), is_shown);
  if (!ended || rest == journal.end()) return true;
  return std::any_of(next, rest, [](const Event& event) { return event.marks_early_end(); });
}

}  // namespace

Judgement Judge(const Run& run, const Events& journal, const Events& execution, bool ended,
                const std::string& unreached) {
  if (run.unordered) return JudgeUnordered(run, execution, unreached);
  if (IsRepeat(run, journal, execution, ended)) return {{Verdict::kSame}, journal, run.last_turn};
  Events others;
  std::ranges::remove_copy_if(journal, std::back_inserter(others), &Event::is_about_topic);
  Events past = WithCleanUpFlagged(std::move(others));
  // An order that the judge has laid down at the journal's end binds only until the run departs.
  const Spans spans(execution);
  while (run.last_turn == Run::LastTurn::kNotRun && !past.empty() &&
         past.back().kind == EventKind::kHandOver && past.back().added && !spans.Has(past.back())) {
    past.pop_back();
  }
  const replay::Alignment alignment(run, past, execution, ended);
  Comparison comparison = replay::Compare(alignment);
  if (comparison.verdict == Verdict::kDiverged) return {std::move(comparison)};
  Judgement judgement = replay::Rewrite(alignment, std::move(comparison));
  std::ranges::copy_if(journal, std::back_inserter(judgement.journal), &Event::is_about_topic);
  return judgement;
}

}  // namespace promised::engine
