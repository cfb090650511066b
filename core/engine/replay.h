#pragma once

// Judges an execution that has left its journal's way, because the code has changed or a failure
// has been retried.
//
// The server cannot see a function's decisions, but only what it begins and in which order it is
// handed outcomes. So it goes by signs:
//
//   - An added step is harmless if nothing older is handed over while it runs. The rewritten
//     journal therefore hands it over next, and everything older is held back.
//   - A dropped operation makes the code after it run earlier. That matters only if other outcomes
//     were handed over while it was pending, since that code no longer finds them settled. An added
//     sleep, promise, wait or call cannot hold others back, and matters in the same case. Either
//     edit has *shaken* the run.
//   - A shaken run has diverged unless it still does exactly what it did: it must begin each later
//     operation of the journal, and no other before the journal's end.
//   - So has a run whose code drops a branch that it took, and goes on from what that branch had
//     overtaken. It has also if the order among dropped operations would matter again, or if it
//     leaves for good a part of the journal that may hold a decision.
//
// So code that never has two operations pending at once is never diverged, with one exception.
// Takes, readies and sends are known only by their numbers. If the code skips or moves one that has
// had its effect, or adds a send beside one, then another would be mistaken for it. Otherwise a
// send, a reply or a start counts as a step here, and a take as a wait.

#include <string>

#include "core/engine/journal.h"
#include "core/engine/record.h"

namespace promised::engine {

struct Judgement {
  Comparison comparison;
  // Unless it has diverged, the new journal. It starts with the execution's events.
  Events journal;
  Run::LastTurn last_turn = Run::LastTurn::kRecorded;
};

// `execution` has only beginnings and handings over, and `ended` says whether the function has
// returned or thrown. `unreached` is for a run that is unordered: see Replay in the API.
Judgement Judge(const Run& run, const Events& journal, const Events& execution, bool ended,
                const std::string& unreached);

}  // namespace promised::engine
