#include "server/store/postgres/commit_notifier.h"

#include <poll.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <chrono>
#include <utility>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "core/checks/status_macros.h"
#include "proto/rules/validation.h"
#include "server/store/codec.h"
#include "server/store/postgres/schema.h"

namespace promised::server::postgres {
namespace {

using std::chrono::milliseconds;

constexpr milliseconds kPollInterval{250};
// Notifications do not pass through a pooler, so the poll is more frequent there.
constexpr milliseconds kPoolerPollInterval{50};
// A poll reads every namespace's row, since an index would slow each commit. With very many, it is
// made less often. It also notices a silent PostgreSQL, so not much less.
constexpr int kPollRestFactor = 50;
constexpr milliseconds kLongestPollInterval{2'000};
// The pause after an announcement lets the next one cover many commits.
constexpr milliseconds kAnnouncementPause{5};
constexpr milliseconds kReconnectPause{100};
// While the notifier cannot poll, the listener checks for itself this often.
constexpr milliseconds kResyncInterval{2'000};
constexpr std::chrono::seconds kStatementTimeout{3};
// A failure that took this long means that PostgreSQL did not answer, and not that it refused.
constexpr milliseconds kSilence{1'500};

}  // namespace

CommitNotifier::CommitNotifier(Pool& pool)
    : pool_(pool), wake_(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)), thread_([this] { Run(); }) {}

CommitNotifier::~CommitNotifier() {
  stopping_ = true;
  Wake();
  thread_.join();
}

void CommitNotifier::SetListener(Store::Listener* listener) {
  const MutexLock lock(listener_mutex_);
  listener_ = listener;
  horizon_ = 0;
}

void CommitNotifier::Announce(const std::string& name, std::uint64_t commits) {
  const MutexLock lock(announcements_mutex_);
  if (announcements_.empty()) Wake();
  announcements_[name] = commits;
}

void CommitNotifier::Wake() const { eventfd_write(wake_.get(), 1); }

void CommitNotifier::Run() {
  std::shared_ptr<Connection> connection;
  for (std::chrono::steady_clock::time_point next_resync; !stopping_;) {
    asked_at_ = std::chrono::steady_clock::now();
    if (!connection) connection = pool_.OpenDedicated().value_or(nullptr);
    if (connection && Follow(*connection).ok()) return;
    // After an error that PostgreSQL gave, such as a lock's timeout, the connection still works.
    if (connection && !connection->Run({{"rollback"}}, kStatementTimeout).ok()) connection.reset();
    pool_.SetSilent(!connection && std::chrono::steady_clock::now() - asked_at_ > kSilence);
    MutexLock lock(listener_mutex_);
    const auto now = std::chrono::steady_clock::now();
    if ((std::exchange(horizon_, 0) != 0 || now >= next_resync) && listener_ != nullptr) {
      next_resync = now + kResyncInterval;
      listener_->OnResync();
    }
    lock.unlock();
    std::this_thread::sleep_for(kReconnectPause);
  }
}

absl::StatusOr<Rows> CommitNotifier::Ask(Connection& connection, Statement statement) {
  asked_at_ = std::chrono::steady_clock::now();
  return connection.Run(Alone(std::move(statement), Access::kQuick), kStatementTimeout);
}

absl::Status CommitNotifier::Follow(Connection& connection) {
  PROMISED_RETURN_IF_ERROR(Ask(connection, {"select"}).status());
  pool_.SetSilent(false);
  const bool direct = connection.is_direct();
  if (direct) PROMISED_RETURN_IF_ERROR(Ask(connection, {"listen promised"}).status());
  const milliseconds interval = direct ? kPollInterval : kPoolerPollInterval;

  for (std::chrono::steady_clock::time_point next_poll; !stopping_;) {
    PROMISED_RETURN_IF_ERROR(SendAnnouncements(connection));
    const auto now = std::chrono::steady_clock::now();
    if (now >= next_poll) {
      PROMISED_RETURN_IF_ERROR(Poll(connection));
      const auto took = std::chrono::steady_clock::now() - now;
      next_poll = now + std::clamp<std::chrono::steady_clock::duration>(
                            took * kPollRestFactor, interval, kLongestPollInterval);
    }
    PROMISED_ASSIGN_OR_RETURN(const auto payloads, connection.TakeNotifications());
    for (const std::string& payload : payloads) {
      const std::string name = payload.substr(0, payload.find(' '));
      std::uint64_t commits = 0;
      // Anyone who can connect can notify.
      if (absl::SimpleAtoi(payload.substr(name.size()), &commits) &&
          api::ValidateNamespace(name).ok()) {
        const MutexLock lock(listener_mutex_);
        if (listener_ != nullptr) listener_->OnCommit(name, commits);
      }
    }
    std::array<pollfd, 2> wanted = {{{connection.socket(), POLLIN}, {wake_.get(), POLLIN}}};
    poll(wanted.data(), wanted.size(),
         static_cast<int>(std::chrono::ceil<milliseconds>(next_poll - now).count()));
    eventfd_t count = 0;
    if (wanted[1].revents != 0) eventfd_read(wake_.get(), &count);
  }
  return absl::OkStatus();
}

absl::Status CommitNotifier::SendAnnouncements(Connection& connection) {
  MutexLock lock(announcements_mutex_);
  const auto announcements = std::exchange(announcements_, {});
  lock.unlock();
  if (announcements.empty()) return absl::OkStatus();
  Array payloads = Array::OfBytes();
  for (const auto& [name, commits] : announcements) payloads.Add(absl::StrCat(name, " ", commits));
  PROMISED_RETURN_IF_ERROR(
      Ask(connection, {"select pg_notify('promised', encode(unnest($1::bytea[]), 'escape'))",
                       {payloads.Finish()}})
          .status());
  std::this_thread::sleep_for(kAnnouncementPause);
  return absl::OkStatus();
}

absl::Status CommitNotifier::Poll(Connection& connection) {
  const MutexLock lock(listener_mutex_);
  const bool missed = horizon_ == 0;
  PROMISED_ASSIGN_OR_RETURN(
      const Rows rows, Ask(connection, {"select horizon, name, commits, promised.incarnation() "
                                        "from txid_snapshot_xmin(txid_current_snapshot()) horizon "
                                        "left join promised.namespaces on written_by >= $1",
                                        {Encode(missed ? INT64_MAX : horizon_)}}));
  horizon_ = rows.Number(0, 0);
  const bool restarted = std::exchange(incarnation_, rows.Number(0, 3)) != rows.Number(0, 3);
  if ((missed || restarted) && listener_ != nullptr) listener_->OnResync();
  for (int i = 0; i < rows.size() && listener_ != nullptr; ++i) {
    const std::string name(rows.Bytes(i, 1));
    if (!name.empty()) listener_->OnCommit(name, rows.Number(i, 2));
  }
  return absl::OkStatus();
}

}  // namespace promised::server::postgres
