#include "server/commit/prefetch.h"

#include <utility>
#include <vector>

#include "core/checks/status_macros.h"

namespace promised::server {
namespace {

std::vector<engine::Sequence> ChunksNeededBy(engine::Commands commands,
                                             const engine::Engine& engine) {
  std::vector<engine::Sequence> lists;
  for (const engine::Command* command : commands) {
    const std::string* id = engine::JournalNeededBy(*command);
    const Record* record = id != nullptr ? engine.FindPending(*id) : nullptr;
    if (record == nullptr || !record->run()) continue;
    for (const engine::Run::Chunk& chunk : record->run()->chunks) lists.push_back(chunk.list);
  }
  return lists;
}

absl::Status ReadChunks(std::span<const engine::Sequence> lists, StoreSnapshot& snapshot,
                        engine::Bounds& bounds) {
  PROMISED_ASSIGN_OR_RETURN(const std::vector<engine::Inputs> chunks, snapshot.ReadInputs(lists));
  for (std::size_t i = 0; i < lists.size(); ++i) bounds.chunks.emplace(lists[i], chunks[i]);
  return absl::OkStatus();
}

absl::Status ReadMail(const engine::Engine::Mail& mail, StoreSnapshot& snapshot,
                      engine::Bounds& bounds) {
  PROMISED_ASSIGN_OR_RETURN(
      const std::vector<Revision> revisions,
      snapshot.ScanTerm(mail.term, {.first = mail.after + 1, .last = snapshot.header().revision},
                        mail.count));
  PROMISED_ASSIGN_OR_RETURN(bounds.mail[mail.term], snapshot.ReadIndexed(revisions));
  return absl::OkStatus();
}

absl::Status UnlessDamaged(absl::Status status) {
  return absl::IsDataLoss(status) ? absl::OkStatus() : std::move(status);
}

}  // namespace

bool NeedsPrefetch(engine::Commands commands, const engine::Engine& engine) {
  return !ChunksNeededBy(commands, engine).empty() || !engine.MailNeededBy(commands).empty();
}

absl::Status Prefetch(engine::Commands commands, const engine::Engine& engine,
                      StoreSnapshot& snapshot, engine::Bounds& bounds) {
  for (const engine::Command* const& command : commands) {
    const std::vector<engine::Sequence> lists = ChunksNeededBy({&command, 1}, engine);
    if (!lists.empty())
      PROMISED_RETURN_IF_ERROR(UnlessDamaged(ReadChunks(lists, snapshot, bounds)));
  }
  for (const engine::Engine::Mail& mail : engine.MailNeededBy(commands)) {
    PROMISED_RETURN_IF_ERROR(UnlessDamaged(ReadMail(mail, snapshot, bounds)));
  }
  return absl::OkStatus();
}

absl::Status LookUpRunIds(const engine::Engine& engine, Time now, StoreSnapshot& snapshot,
                          engine::Bounds& bounds) {
  const std::vector<std::string> wanted = engine.RunIdsDueBy(now, bounds.max_expiries);
  std::vector<std::string_view> ids;
  for (const std::string& id : wanted) {
    if (bounds.run_ids.emplace(id, true).second) ids.emplace_back(id);
  }
  if (ids.empty()) return absl::OkStatus();
  const absl::StatusOr<Records> settled = snapshot.FindSettled(ids);
  if (!absl::IsDataLoss(settled.status())) {
    PROMISED_RETURN_IF_ERROR(settled.status());
    for (const Record& record : *settled) bounds.run_ids[record.id.str()] = false;
    return absl::OkStatus();
  }
  // An id whose record is damaged is taken.
  for (const std::string_view& id : ids) {
    const absl::StatusOr<Records> one = snapshot.FindSettled({&id, 1});
    PROMISED_RETURN_IF_ERROR(UnlessDamaged(one.status()));
    bounds.run_ids[std::string(id)] = one.ok() && one->empty();
  }
  return absl::OkStatus();
}

}  // namespace promised::server
