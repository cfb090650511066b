#include "server/service/settled_scan.h"

#include <algorithm>
#include <cmath>
#include <optional>
#include <utility>
#include <vector>

#include "absl/functional/function_ref.h"
#include "core/checks/status_macros.h"
#include "core/engine/topics.h"

namespace promised::server {
namespace {

using engine::Selection;
using engine::Stretch;
using Selects = absl::FunctionRef<bool(const Record&)>;
// Is given the last record so far and a size, and gives fewer than that only at the end.
using NextRecords = absl::FunctionRef<absl::StatusOr<Records>(const Record*, std::size_t)>;

// A scan that selects little ends after looking at this many records.
constexpr std::size_t kMostScanned = 20'000;
constexpr std::size_t kRecordsInScan = 1'000;
// The most records that are read whole to be sorted by id.
constexpr std::size_t kMostSorted = 100'000;
// Where there is another way, a scan looks at this many records, and as many more for each hit.
constexpr std::size_t kScannedForHit = 128;

Revision RevisionOfSettled(const Record& record) { return record.settlement->revision; }

// Gives nothing if `may_give_up` and hits are rare.
absl::StatusOr<std::optional<Stretch>> TryScan(std::size_t limit, Selects selects, NextRecords next,
                                               bool may_give_up) {
  Stretch run{.reached_end = false};
  std::optional<Record> last;
  std::size_t scanned = 0;
  for (std::size_t size = std::min(limit, kRecordsInScan + 1);;) {
    PROMISED_ASSIGN_OR_RETURN(Records page, next(last ? &*last : nullptr, size));
    if (!page.empty()) last = page.back();
    for (Record& record : page) {
      if (++scanned == kMostScanned || selects(record)) run.records.push_back(std::move(record));
      if (scanned == kMostScanned || run.records.size() == limit) return run;
    }
    run.reached_end = page.size() < size;
    if (run.reached_end) return run;
    const std::size_t hits = run.records.size();
    if (may_give_up && scanned >= kScannedForHit * (hits + 1)) return std::nullopt;
    // At the rate of hits so far, this many more would fill the run.
    size = std::clamp((limit - hits) * scanned / (hits + 1), kScannedForHit / 4, kRecordsInScan);
    if (may_give_up) size = std::min(size, kScannedForHit * (hits + 1) - scanned);
  }
}

absl::StatusOr<Stretch> Scan(std::size_t limit, Selects selects, NextRecords next) {
  PROMISED_ASSIGN_OR_RETURN(std::optional<Stretch> run, TryScan(limit, selects, next, false));
  return std::move(run).value_or(Stretch());
}

// Makes a NextRecords of a store's scan by prefix, for the ids after `after`.
auto ById(const Selection& selection, const std::string& after, auto scan) {
  return
      [&selection, &after, scan](const Record* last, std::size_t size) -> absl::StatusOr<Records> {
        const std::string from =
            last != nullptr ? last->id.str() : std::max<std::string>(after, engine::kAfterItemIds);
        Records all;
        for (const std::string& prefix : selection.prefixes) {
          if (all.size() == size || (from > prefix && !from.starts_with(prefix))) continue;
          PROMISED_ASSIGN_OR_RETURN(Records more, scan(prefix, from, size - all.size()));
          std::ranges::move(more, std::back_inserter(all));
        }
        return all;
      };
}

auto SettledById(const Selection& selection, const std::string& after, StoreSnapshot& snapshot) {
  return ById(selection, after, [&snapshot](const auto& prefix, const auto& from, auto size) {
    return snapshot.ScanSettled(prefix, from, size);
  });
}

// Terms of which each selected promise has exactly one.
std::vector<engine::Term> Alternatives(const Selection& selection) {
  using engine::Kind;
  using engine::TermOf;
  if (const std::vector<engine::Term> terms = selection.Terms(); !terms.empty())
    return {terms.front()};
  if (selection.stage) {
    return {TermOf(Kind::kThen), TermOf(Kind::kCatch), TermOf(Kind::kFinally),
            TermOf(Kind::kSubmit)};
  }
  return {TermOf(engine::State::kFulfilled), TermOf(engine::State::kRejected)};
}

// The first `limit` revisions in `range` that the index cannot rule out.
absl::StatusOr<std::vector<Revision>> Candidates(const Selection& selection, RevisionRange range,
                                                 std::size_t limit, StoreSnapshot& snapshot) {
  std::vector<Revision> all;
  for (const engine::Term& term : Alternatives(selection)) {
    PROMISED_ASSIGN_OR_RETURN(const auto some, snapshot.ScanTerm(term, range, limit));
    all.insert(all.end(), some.begin(), some.end());
    if (some.size() == limit) (range.descending ? range.first : range.last) = some.back();
  }
  std::ranges::sort(all);
  if (range.descending) std::ranges::reverse(all);
  all.resize(std::min(all.size(), limit));
  return all;
}

// The first revision from which all that is kept settled at `time` or later, as times rise with
// revisions. Each round reads several, which spares a remote store round trips.
absl::StatusOr<Revision> FirstSettledFrom(Time time, StoreSnapshot& snapshot) {
  constexpr Revision kParts = 6;
  Revision low = 1;
  Revision high = snapshot.header().revision + 1;
  while (low < high) {
    const Revision span = high - low;
    std::vector<Revision> probes;
    for (Revision part = 1; part < kParts; ++part) probes.push_back(low + span * part / kParts);
    PROMISED_ASSIGN_OR_RETURN(const auto found, snapshot.ReadSettled(probes));
    for (std::size_t i = 0; i < probes.size() && probes[i] < high; ++i) {
      if (!found[i]) continue;
      if (found[i]->time() < time) {
        low = probes[i] + 1;
      } else {
        high = probes[i];
      }
    }
    if (high - low <= span / 2) continue;
    // The history has gaps here, which only a scan can cross.
    const Revision middle = low + (high - low) / 2;
    PROMISED_ASSIGN_OR_RETURN(const Records next, snapshot.ScanHistory(middle - 1, 1));
    if (!next.empty() && next.front().time() < time) {
      low = RevisionOfSettled(next.front()) + 1;
    } else {
      high = middle;
    }
  }
  return high;
}

absl::StatusOr<RevisionRange> WithinTimes(const Selection& selection, RevisionRange range,
                                          StoreSnapshot& snapshot) {
  if (selection.since != Time::min()) {
    PROMISED_ASSIGN_OR_RETURN(const Revision first, FirstSettledFrom(selection.since, snapshot));
    range.first = std::max(range.first, first);
  }
  if (selection.until != engine::kNever) {
    PROMISED_ASSIGN_OR_RETURN(const Revision end, FirstSettledFrom(selection.until, snapshot));
    range.last = std::min(range.last, end - 1);
  }
  return range;
}

// Cuts records that are in order down to a run.
Stretch FirstOf(Records records, std::size_t limit) {
  const bool all = records.size() <= limit;
  records.resize(std::min(records.size(), limit));
  return {std::move(records), all};
}

// With M candidates among N records, sorting them costs M reads, and a scan by id limit * N / M.
// This gives nothing if the scan is the cheaper.
absl::StatusOr<std::optional<Stretch>> SortById(const Selection& selection, RevisionRange range,
                                                const std::string& after, std::size_t limit,
                                                StoreSnapshot& snapshot) {
  const engine::Header& header = snapshot.header();
  const auto even = static_cast<std::size_t>(std::sqrt(limit * (header.revision - header.dropped)));
  const std::size_t too_many = std::clamp(even, limit, kMostSorted) + 1;
  PROMISED_ASSIGN_OR_RETURN(range, WithinTimes(selection, range, snapshot));
  // With no term, every revision in the range is a candidate unless it has been dropped.
  const bool has_term = !selection.Terms().empty() || selection.stage;
  if (!has_term && range.last > range.first + header.dropped + too_many) return std::nullopt;
  PROMISED_ASSIGN_OR_RETURN(const auto revisions, Candidates(selection, range, too_many, snapshot));
  if (revisions.size() == too_many) return std::nullopt;
  Records first;
  for (Revisions rest = revisions; !rest.empty();) {
    const Revisions piece = rest.first(std::min(rest.size(), 5 * kRecordsInScan));
    rest = rest.subspan(piece.size());
    PROMISED_ASSIGN_OR_RETURN(Records more, snapshot.ReadIndexed(piece));
    for (Record& record : more) {
      if (record.id > after && selection.Has(record)) first.push_back(std::move(record));
    }
    const auto end = first.begin() + static_cast<std::ptrdiff_t>(std::min(first.size(), limit + 1));
    std::ranges::partial_sort(first, end, {}, &Record::id);
    first.erase(end, first.end());
  }
  return FirstOf(std::move(first), limit);
}

}  // namespace

absl::StatusOr<Stretch> ListSettledById(const Selection& selection, RevisionRange range,
                                        const std::string& after, std::size_t limit,
                                        StoreSnapshot& snapshot) {
  const auto selects = [&](const Record& record) {
    return range.Has(RevisionOfSettled(record)) && selection.Has(record);
  };
  const std::vector<engine::Term> terms = selection.Terms();
  if (!terms.empty() && engine::IsIndexedById(terms.front())) {
    return Scan(limit, selects,
                ById(selection, after, [&](const auto& prefix, const auto& from, auto size) {
                  return snapshot.ScanTermById(terms.front(), prefix, from, size);
                }));
  }
  // Other terms are indexed only by time. Unless their promises are common, they are read that way
  // and sorted.
  const auto next = SettledById(selection, after, snapshot);
  PROMISED_ASSIGN_OR_RETURN(std::optional<Stretch> run, TryScan(limit, selects, next, true));
  if (!run) {
    PROMISED_ASSIGN_OR_RETURN(run, SortById(selection, range, after, limit, snapshot));
  }
  return run ? *std::move(run) : Scan(limit, selects, next);
}

absl::StatusOr<Stretch> ListSettledByTime(const Selection& selection, RevisionRange range,
                                          std::size_t limit, bool& prefix_is_wide,
                                          StoreSnapshot& snapshot) {
  PROMISED_ASSIGN_OR_RETURN(range, WithinTimes(selection, range, snapshot));
  const auto next = [&](const Record* last, std::size_t size) -> absl::StatusOr<Records> {
    RevisionRange rest = range;
    if (last != nullptr && range.descending) rest.last = RevisionOfSettled(*last) - 1;
    if (last != nullptr && !range.descending) rest.first = RevisionOfSettled(*last) + 1;
    PROMISED_ASSIGN_OR_RETURN(const auto revisions, Candidates(selection, rest, size, snapshot));
    return snapshot.ReadIndexed(revisions);
  };
  const auto selects = [&](const Record& record) {
    return range.Has(RevisionOfSettled(record)) && selection.Has(record);
  };
  const bool has_prefix = !selection.prefixes.front().empty();
  PROMISED_ASSIGN_OR_RETURN(std::optional<Stretch> run,
                            TryScan(limit, selects, next, has_prefix && !prefix_is_wide));
  if (run) return *std::move(run);
  const std::string start;
  PROMISED_ASSIGN_OR_RETURN(Stretch by_id,
                            Scan(kMostScanned, selects, SettledById(selection, start, snapshot)));
  prefix_is_wide = !by_id.reached_end;
  if (prefix_is_wide) return Scan(limit, selects, next);
  std::ranges::sort(by_id.records, {}, RevisionOfSettled);
  if (range.descending) std::ranges::reverse(by_id.records);
  return FirstOf(std::move(by_id.records), limit);
}

absl::StatusOr<std::optional<Stretch>> ListPendingByTime(
    const Selection& selection, bool descending, std::optional<engine::PendingIndex::Age> after,
    std::size_t limit, StoreSnapshot& snapshot) {
  using engine::PendingIndex;
  PROMISED_ASSIGN_OR_RETURN(Stretch all, ListPendingById(selection, "", kMostScanned, snapshot));
  if (!all.reached_end) return std::nullopt;
  std::erase_if(all.records, [&](const Record& record) {
    const PendingIndex::Age age = PendingIndex::AgeOf(record);
    return after && (descending ? age >= *after : age <= *after);
  });
  std::ranges::sort(all.records, {}, PendingIndex::AgeOf);
  if (descending) std::ranges::reverse(all.records);
  return FirstOf(std::move(all.records), limit);
}

absl::StatusOr<Stretch> ListPendingById(const Selection& selection, const std::string& after,
                                        std::size_t limit, StoreSnapshot& snapshot) {
  return Scan(
      limit, [&](const Record& record) { return selection.Has(record); },
      ById(selection, after, [&](const auto& prefix, const auto& from, auto size) {
        return snapshot.ScanPending(prefix, from, size);
      }));
}

}  // namespace promised::server
