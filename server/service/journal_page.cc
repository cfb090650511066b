#include "server/service/journal_page.h"

#include <algorithm>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "absl/container/flat_hash_set.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_replace.h"
#include "absl/strings/str_split.h"
#include "core/checks/status_macros.h"
#include "server/service/page_token.h"
#include "server/service/render.h"
#include "server/service/response_builder.h"

namespace promised::server {
namespace {

using engine::OperationType;

// A replay needs one value at a time, so a whole journal gives larger ones by reference.
constexpr std::size_t kReplayInlineBytes = std::size_t{16} << 10;
constexpr std::size_t kChildrenInRead = 2'000;
constexpr std::size_t kEventOverhead = 8;

// A worker with no journal made a child with this suffix beside each whose failure held the run.
constexpr std::string_view kHeldSuffix = "#held";

// The operation that a worker with no journal made a child for; nothing if it is no such child.
std::optional<engine::Operation> OperationByItsId(const Record& child, const Record& run) {
  const std::string_view id = child.id;
  if (child.sequence > run.run()->unjournaled_through || !id.starts_with(run.id.str() + "/")) {
    return std::nullopt;
  }
  engine::Operation operation{.name = std::string(id.substr(run.id.size() + 1))};
  if (child.adoption() && operation.name.starts_with("wait#")) {
    operation.type = OperationType::kWait;
    return operation;
  }
  if (const std::size_t mark = operation.name.find('#'); mark != std::string::npos) {
    if (!absl::SimpleAtoi(operation.name.substr(mark + 1), &operation.redo) || operation.redo < 2) {
      return std::nullopt;
    }
    --operation.redo;
    operation.name.resize(mark);
  }
  if (child.kind == engine::Kind::kTimer) {
    operation.type = OperationType::kSleep;
  } else if (child.kind == engine::Kind::kSubmit) {
    operation.type = OperationType::kCall;
  } else if (child.kind != engine::Kind::kDeferred || (child.implicit && !child.settlement)) {
    return std::nullopt;
  } else if (!child.implicit) {
    operation.type = OperationType::kPromise;
  }
  return operation;
}

class JournalPager {
 public:
  JournalPager(const engine::JournalView& view, StoreSnapshot& snapshot, v1::Journal& out)
      : view_(view),
        read_(*view.read),
        record_(view.run.record),
        run_(*record_.run()),
        snapshot_(snapshot),
        out_(out),
        builder_(read_.after_revision ? ResponseBuilder::kMaxInlineBytes : kReplayInlineBytes) {}

  absl::Status Fill() {
    PROMISED_RETURN_IF_ERROR(TakeToken());
    SetRun(record_, *out_.mutable_run());
    out_.set_revision(revision_);
    out_.set_previous_revision(read_.after_revision.value_or(0));
    if (read_.page_token.empty() && !read_.queue.empty()) {
      builder_.Add(view_.run, *out_.mutable_task());
      out_.mutable_task()->clear_lease_token();
    }
    PROMISED_RETURN_IF_ERROR(AddEvents());
    if (part_ == kPending) AddPending();
    if (part_ == kSettled) PROMISED_RETURN_IF_ERROR(AddSettled());
    if (part_ != kEnd) {
      out_.set_next_page_token(PageToken{after_, absl::StrCat(part_, ",", revision_)}.Encode());
    }
    return builder_.Finish(snapshot_);
  }

 private:
  // In each part, `after_` is a position, a sequence number or a revision.
  enum Part : std::uint8_t { kEvents, kPending, kSettled, kEnd };

  absl::Status TakeToken() {
    after_ = read_.after_position.value_or(read_.after_revision ? run_.position : 0);
    if (read_.page_token.empty()) return absl::OkStatus();
    PROMISED_ASSIGN_OR_RETURN(const PageToken token, PageToken::Decode(read_.page_token, {}));
    const std::vector<std::string> fields = absl::StrSplit(token.text, ',');
    std::uint32_t part = 0;
    if (fields.size() != 2 || !absl::SimpleAtoi(fields[0], &part) || part >= kEnd ||
        !absl::SimpleAtoi(fields[1], &revision_)) {
      return BadPageToken();
    }
    part_ = static_cast<Part>(part);
    after_ = token.number;
    return absl::OkStatus();
  }

  void StartPart(Part part, std::uint64_t after) {
    part_ = part;
    after_ = after;
  }

  absl::Status AddEvents() {
    const bool gives_events = part_ == kEvents && after_ < run_.position;
    // Whoever only follows a run has seen its marks, since new ones come with a new edition.
    const bool only_follows =
        read_.after_revision && read_.after_position.value_or(run_.position) >= run_.position;
    const bool needs_marks = !only_follows && (run_.has_marks || run_.epoch > 0);
    has_keys_ = !only_follows;
    if (gives_events || needs_marks) {
      std::uint64_t position = 0;
      std::vector<engine::Sequence> lists;
      for (const engine::Run::Chunk& chunk : run_.chunks) {
        needs_marks || chunk.position > after_ ? lists.push_back(chunk.list)
                                               : void(position = chunk.position);
      }
      PROMISED_ASSIGN_OR_RETURN(const auto chunks, snapshot_.ReadInputs(lists));
      if (std::ranges::count(chunks, nullptr) > 0) {
        return absl::UnavailableError("the journal was rewritten or removed while it was read");
      }
      const std::optional<engine::Events> events = engine::ReadEvents(run_, chunks);
      if (!events) return absl::DataLossError("a run's journal is damaged");
      if (needs_marks) marks_ = engine::Marks(*events);
      for (const engine::Event& event : *events) {
        if (!gives_events || !event.is_shown() || ++position <= after_) continue;
        if (!builder_.Take(kEventOverhead + event.name.size())) return absl::OkStatus();
        v1::Event& shown = *out_.add_events();
        shown.set_name(event.name);
        shown.set_begins(static_cast<v1::OperationType>(event.type));
        after_ = position;
      }
    }
    if (part_ == kEvents) StartPart(kPending, 0);
    return absl::OkStatus();
  }

  void AddPending() {
    for (const Record& child : view_.children) {
      if (child.sequence <= after_) continue;
      if (!AddEntry(child)) return;
      after_ = child.sequence;
    }
    StartPart(kSettled, std::max(read_.after_revision.value_or(0), run_.settled_after));
  }

  absl::Status AddSettled() {
    const Revision last = snapshot_.header().revision;
    for (bool more = record_.children() > 0 && after_ < last; more;) {
      PROMISED_ASSIGN_OR_RETURN(
          const std::vector<Revision> revisions,
          snapshot_.ScanTerm(engine::ParentTerm(record_.id), {.first = after_ + 1, .last = last},
                             kChildrenInRead));
      PROMISED_ASSIGN_OR_RETURN(const Records children, snapshot_.ReadIndexed(revisions));
      PROMISED_RETURN_IF_ERROR(FindHeld(children));
      for (const Record& child : children) {
        if (child.IsChildOf(record_) && !AddEntry(child)) return absl::OkStatus();
        after_ = child.settlement->revision;
      }
      more = revisions.size() == kChildrenInRead;
    }
    part_ = kEnd;
    return absl::OkStatus();
  }

  absl::Status FindHeld(const Records& children) {
    std::vector<std::string> ids;
    for (const Record& child : children) {
      if (child.sequence <= run_.unjournaled_through && child.state() == engine::State::kRejected) {
        ids.push_back(child.id.str().append(kHeldSuffix));
      }
    }
    if (ids.empty()) return absl::OkStatus();
    PROMISED_ASSIGN_OR_RETURN(
        const Records marks,
        snapshot_.FindSettled(std::vector<std::string_view>(ids.begin(), ids.end())));
    for (const Record& mark : marks) {
      if (mark.IsChildOf(record_))
        held_.insert(mark.id.str().erase(mark.id.size() - kHeldSuffix.size()));
    }
    return absl::OkStatus();
  }

  // Returns false if the page is full.
  bool AddEntry(const Record& child) {
    const std::optional<engine::Operation> inferred =
        child.operation() ? std::nullopt : OperationByItsId(child, record_);
    const engine::Operation* operation = inferred ? &*inferred : child.operation().get();
    if (operation == nullptr || operation->type == OperationType::kPause ||
        child.IsOfEarlierRound(record_) ||
        (read_.former > 0 && child.sequence > run_.formers.back().list)) {
      return true;
    }
    if (!builder_.Take(BytesOfEntry(child, *operation)) || !builder_.Fits(child)) return false;
    v1::Entry& entry = *out_.add_entries();
    SetEntry(child, *operation, entry);
    SetAttempts(child, entry);
    builder_.Add(child, *entry.mutable_promise());
    const std::string& name = operation->name;
    const bool is_held = held_.contains(child.id.str());
    const bool awaits_retry = run_.unordered && record_.step()->stage == engine::Stage::kHeld;
    entry.set_set_aside(is_held || marks_.IsSetAside(name, child.sequence));
    // A send after a failure is marked as that is, so that a retry repeats it.
    entry.set_holds_run(entry.set_aside()
                            ? is_held && awaits_retry
                            : marks_.HoldsRun(name) && operation->type != OperationType::kSend);
    entry.set_after_failure(!entry.set_aside() && marks_.IsAfterFailure(name));
    if (entry.set_aside() && entry.needs_undo()) {
      const auto former =
          std::ranges::upper_bound(run_.formers, child.sequence, {}, &engine::Run::Chunk::list);
      if (former != run_.formers.end()) entry.set_former(former - run_.formers.begin() + 1);
    }
    if (has_keys_ && operation->type <= OperationType::kStep) {
      entry.set_key(
          absl::StrCat(record_.id.str(), "/", engine::RoundPrefixOf(run_.restarts),
                       absl::StrReplaceAll(name, {{"/", std::string(engine::KeySlashOf(run_))}}),
                       engine::KeySuffixOf(marks_.EpochOf(name).value_or(run_.epoch))));
    }
    return true;
  }

  const engine::JournalView& view_;
  const engine::ReadJournal& read_;
  const Record& record_;
  const engine::Run& run_;
  StoreSnapshot& snapshot_;
  v1::Journal& out_;
  ResponseBuilder builder_;

  Part part_ = kEvents;
  std::uint64_t after_ = 0;
  // That of the first page, since a later one does not show the pending operations again.
  Revision revision_ = run_.latest;
  bool has_keys_ = false;
  engine::Marks marks_;
  absl::flat_hash_set<std::string> held_;
};

}  // namespace

absl::Status ReadJournalPage(const engine::JournalView& view, StoreSnapshot& snapshot,
                             v1::Journal& out) {
  return JournalPager(view, snapshot, out).Fill();
}

}  // namespace promised::server
