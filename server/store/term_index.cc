#include "server/store/term_index.h"

#include <algorithm>
#include <bit>
#include <utility>

#include "server/store/codec.h"
#include "server/store/key_order.h"

namespace promised::server {
namespace {

std::string KeyPrefix(char order, std::string_view term) {
  constexpr std::size_t kRoomForRest = 48;
  std::string key;
  key.reserve(term.size() + kRoomForRest);
  key.append({order, static_cast<char>(term.size() >> 8), static_cast<char>(term.size())});
  key.append(term);
  return key;
}

}  // namespace

std::string RevisionKeyPrefix(std::string_view term) { return KeyPrefix('R', term); }

std::string IdKeyPrefix(std::string_view term) { return KeyPrefix('I', term); }

std::string RevisionKey(std::string_view term, Revision revision) {
  return RevisionKeyPrefix(term) + Encode(revision / kIndexBlockRevisions);
}

bool AppendRevisions(std::string_view key, std::uint64_t bits, RevisionRange range,
                     std::size_t limit, std::vector<Revision>& out) {
  std::uint64_t block = 0;
  if (!Decode(key.substr(key.size() - std::min(key.size(), sizeof block)), block)) return false;
  while (bits != 0 && out.size() < limit) {
    const int bit = range.descending ? 63 - std::countl_zero(bits) : std::countr_zero(bits);
    bits ^= std::uint64_t{1} << bit;
    const Revision revision = block * kIndexBlockRevisions + bit;
    if (range.Has(revision)) out.push_back(revision);
  }
  return true;
}

void IndexEditor::Edit(const Record& settled, bool removes) {
  const Revision revision = settled.settlement->revision;
  if (std::exchange(block_, revision / kIndexBlockRevisions) != revision / kIndexBlockRevisions) {
    edits_of_block_.clear();
  }
  engine::ForEachTerm(settled, [&](const engine::Term& term) {
    const auto [at, added] = edits_of_block_.try_emplace(term, edits_.size());
    if (added) edits_.push_back({RevisionKey(term, revision)});
    IndexEdit& edit = edits_[at->second];
    (removes ? edit.cleared : edit.set) |= std::uint64_t{1} << revision % kIndexBlockRevisions;
    if (!engine::IsIndexedById(term)) return;
    edits_.push_back({IdKeyPrefix(term).append(settled.id.view()), removes ? 0 : revision,
                      removes ? ~std::uint64_t{0} : 0});
  });
}

void IndexEditor::AddAllButSettled(const engine::Changes& changes) {
  for (const Record& record : changes.amended) Edit(record, false);
  for (const Record& record : changes.indexed) Edit(record, false);
  for (const Record& record : changes.dropped) Edit(record, true);
}

std::vector<IndexEdit> IndexEditor::Finish() && {
  std::vector<std::string_view> keys;
  keys.reserve(edits_.size());
  for (const IndexEdit& edit : edits_) keys.emplace_back(edit.key);
  std::vector<IndexEdit> merged;
  merged.reserve(edits_.size());
  for (const std::uint32_t next : OrderOf(keys)) {
    IndexEdit& edit = edits_[next];
    if (merged.empty() || merged.back().key != edit.key) {
      merged.push_back(std::move(edit));
    } else {
      merged.back().set |= edit.set;
      merged.back().cleared |= edit.cleared;
    }
  }
  return merged;
}

std::vector<IndexEdit> IndexEditsOf(const engine::Changes& changes) {
  IndexEditor editor;
  for (const Record& record : changes.settled) editor.Add(record);
  editor.AddAllButSettled(changes);
  return std::move(editor).Finish();
}

}  // namespace promised::server
