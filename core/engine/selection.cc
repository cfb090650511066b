#include "core/engine/selection.h"

#include <algorithm>
#include <iterator>

namespace promised::engine {
namespace {

bool IsOfQueue(const Record& record, const std::string& queue) {
  bool found = false;
  if (record.step()) ForEachQueue(*record.step(), [&](const auto& own) { found |= own == queue; });
  return found;
}

bool IsRunOf(const Record& record, const std::string& schedule) {
  return record.step() && record.step()->occasion && record.step()->occasion->schedule == schedule;
}

bool IsInStage(const Record& record, Stage stage) {
  return record.step() && stage == (record.settlement ? Stage::kSettled : record.step()->stage);
}

}  // namespace

bool StartsWithAny(std::string_view id, const Prefixes& prefixes) {
  const auto after = std::upper_bound(prefixes.begin(), prefixes.end(), id);
  return after != prefixes.begin() && id.starts_with(*std::prev(after));
}

bool Selection::Has(const Record& record) const {
  return record.kind != Kind::kItem && StartsWithAny(record.id, prefixes) &&
         (tags.empty() || (record.tags() && std::ranges::includes(*record.tags(), tags))) &&
         (parent.empty() || (record.family() && record.family()->parent == parent &&
                             record.family()->parent_sequence >= earliest_parent)) &&
         (schedule.empty() || IsRunOf(record, schedule)) &&
         (queue.empty() || IsOfQueue(record, queue)) && (!state || *state == record.state()) &&
         (!cause || (record.settlement && record.settlement->cause == *cause)) &&
         (!kind || *kind == record.kind) && (!stage || IsInStage(record, *stage)) &&
         record.time() >= since && record.time() < until;
}

bool Selection::allows_pending() const {
  return state.value_or(State::kPending) == State::kPending && !cause && stage != Stage::kSettled;
}

bool Selection::allows_settled() const {
  return state != State::kPending && stage.value_or(Stage::kSettled) == Stage::kSettled;
}

std::vector<Term> Selection::Terms() const {
  std::vector<Term> terms;
  if (!parent.empty()) terms.push_back(ParentTerm(parent));
  if (!schedule.empty()) terms.push_back(ScheduleTerm(schedule));
  for (const auto& tag : tags) terms.push_back(TagTerm(tag));
  if (stage && stage != Stage::kSettled) terms.push_back(TermOf(*stage));
  if (cause) terms.push_back(TermOf(*cause));
  if (state == State::kRejected) terms.push_back(TermOf(*state));
  if (!queue.empty()) terms.push_back(QueueTerm(queue));
  if (kind) terms.push_back(TermOf(*kind));
  if (state == State::kFulfilled) terms.push_back(TermOf(*state));
  return terms;
}

}  // namespace promised::engine
