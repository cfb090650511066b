#include "tests/simulation/journal_reads.h"

#include <algorithm>
#include <memory>
#include <optional>
#include <utility>
#include <vector>

#include "tests/simulation/describe.h"

namespace promised::test {
namespace {

v1::Journal ExpectedJournal(const Model& model, const ModelPromise& run,
                            const v1::ReadJournalRequest& request) {
  v1::Journal journal;
  *journal.mutable_run() = DetailOf(run);
  ModelRun shown = *run.run;
  std::size_t made = model.graph().made();
  if (request.former() > 0) {
    shown.formers.resize(request.former());
    const ModelRun::Former& former = shown.formers.back();
    shown.events = former.events;
    shown.failed = former.failed;
    shown.set_aside = former.set_aside;
    made = former.made;
    journal.mutable_run()->set_position(shown.events.size());
    journal.mutable_run()->set_last_turn_ran(true);
  }
  // The steps of a run that has been cancelled may settle after it.
  if (!run.pending()) journal.mutable_run()->set_revision(model.revision());
  journal.set_revision(journal.run().revision());
  journal.set_previous_revision(request.after_revision());
  const std::vector<ModelRun::Event>& events = shown.events;
  const bool gives_none = request.has_after_revision() && !request.has_after_position();
  for (std::size_t i = request.after_position(); i < events.size() && !gives_none; ++i) {
    v1::Event& event = *journal.add_events();
    event.set_name(events[i].name);
    event.set_begins(events[i].begins);
  }
  for (const auto& [id, child] : model.graph().kept) {
    if (child->parent == &run && child->operation && !child->IsOfEarlierRound() &&
        child->number <= made && (child->pending() || child->revision > request.after_revision())) {
      *journal.add_entries() = EntryOf(*child, shown);
    }
  }
  return journal;
}

// Takes out what a server may leave out or add, and puts the entries in order.
std::string DescribeRead(v1::Journal journal, bool only_follows, const ModelGraph& graph) {
  std::vector<v1::Entry> entries;
  for (v1::Entry& entry : *journal.mutable_entries()) {
    // The model does not make entries of what a worker with no journal has left.
    const ModelPromise* child = graph.Find(entry.promise().id());
    if (child != nullptr && !child->operation && journal.run().key_slash() == "/") continue;
    if (only_follows && entry.order() == 0) continue;
    if (only_follows) {
      entry.clear_key();
      entry.clear_set_aside();
      entry.clear_former();
      entry.clear_holds_run();
      entry.clear_after_failure();
    }
    entries.push_back(std::move(entry));
  }
  std::ranges::sort(entries, {}, &v1::Entry::place);
  journal.mutable_entries()->Assign(entries.begin(), entries.end());
  return Describe(journal);
}

}  // namespace

void CheckJournals(Dice& dice, Journal& journal, Cluster& cluster, const Model& model,
                   const std::string& name) {
  using Response = absl::StatusOr<v1::ReadJournalResponse>;
  std::vector<const ModelPromise*> runs;
  for (const auto& [id, promise] : model.graph().kept) {
    if (promise->run) runs.push_back(promise);
  }
  const int commits = model.commits();
  for (const ModelPromise* run : runs) {
    server::Service* service = cluster.service(dice.Below(cluster.size()));
    if (service == nullptr) continue;
    v1::ReadJournalRequest request;
    request.set_namespace_(name);
    request.set_id(run->id);
    request.set_former(dice.Below(run->run->formers.size() + 1));
    if (request.former() == 0) {
      if (dice.Percent(25)) request.set_after_position(dice.Below(run->run->events.size() + 1));
      if (dice.Percent(25)) request.set_after_revision(dice.Below(model.revision() + 1));
    }
    const auto slot = std::make_shared<std::optional<Response>>();
    service->ReadJournal(server::Grant::Everything(), request,
                         [slot](Response response) { slot->emplace(std::move(response)); });
    cluster.WorkUntilIdle();
    if (!*slot || model.commits() != commits) return;
    const Response& response = **slot;
    if (absl::IsUnavailable(response.status()) && Cluster::Explains(response.status())) continue;
    const v1::Journal owed = ExpectedJournal(model, *run, request);
    const bool only_follows = request.has_after_revision() && owed.events().empty();
    const std::string expected = DescribeRead(owed, only_follows, model.graph());
    const std::string got = response.ok()
                                ? DescribeRead(response->journal(), only_follows, model.graph())
                                : response.status().ToString();
    journal.Require(got == expected, "journal {", request.ShortDebugString(), "} is\n  ", got,
                    "\nbut the model says\n  ", expected);
    journal.Note(only_follows ? "journal followed" : "journal read", run->id);
    if (request.former() > 0) journal.Note("former journal read");
    for (const v1::Entry& entry : owed.entries()) {
      if (entry.former() > 0) journal.Note("read an entry with a former journal");
      if (entry.has_message()) journal.Note("read an entry with a message");
      if (entry.set_aside()) journal.Note("read an entry that is set aside");
      if (entry.holds_run()) journal.Note("read an entry that holds its run");
      if (entry.needs_undo()) journal.Note("read an entry that needs an undo");
    }
  }
}

}  // namespace promised::test
