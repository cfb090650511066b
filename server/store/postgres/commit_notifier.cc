#include "server/store/postgres/commit_notifier.h"

#include <poll.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include <array>
#include <chrono>
#include <utility>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "core/checks/status_macros.h"
#include "proto/rules/validation.h"
#include "server/store/codec.h"

namespace promised::server::postgres {
namespace {

using std::chrono::milliseconds;

constexpr milliseconds kPollInterval{250};
// Behind a pooler, where there are no notifications.
constexpr milliseconds kDeafPollInterval{50};
// Under load, each announcement then covers many commits.
constexpr milliseconds kAnnouncementRest{5};
constexpr milliseconds kReconnectRest{100};
constexpr std::chrono::seconds kPatience{3};
// A failure that took this long was silence, and not a refusal.
constexpr milliseconds kSilence{1'500};

}  // namespace

Follower::Follower(std::string url, Pool& pool)
    : url_(std::move(url)),
      pool_(pool),
      wake_(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)),
      thread_([this] { Run(); }) {}

Follower::~Follower() {
  stopping_ = true;
  Wake();
  thread_.join();
  close(wake_);
}

void Follower::SetListener(Store::Listener* listener) {
  const std::lock_guard lock(listener_mutex_);
  listener_ = listener;
  horizon_ = 0;
}

void Follower::Announce(const std::string& name, std::uint64_t commits) {
  const std::lock_guard lock(announcements_mutex_);
  if (announcements_.empty()) Wake();
  announcements_[name] = commits;
}

void Follower::Wake() const { eventfd_write(wake_, 1); }

void Follower::Run() {
  while (!stopping_) {
    asked_at_ = std::chrono::steady_clock::now();
    const absl::StatusOr<std::shared_ptr<Connection>> connection = Connection::Open(url_);
    if (connection.ok() && Follow(**connection).ok()) return;
    pool_.SetSilent(std::chrono::steady_clock::now() - asked_at_ > kSilence);
    std::unique_lock lock(listener_mutex_);
    horizon_ = 0;
    if (listener_ != nullptr) listener_->OnDoubt();
    lock.unlock();
    std::this_thread::sleep_for(kReconnectRest);
  }
}

absl::StatusOr<Rows> Follower::Ask(Connection& connection, const Statements& statements) {
  asked_at_ = std::chrono::steady_clock::now();
  return connection.Run(statements, kPatience);
}

absl::Status Follower::Follow(Connection& connection) {
  PROMISED_ASSIGN_OR_RETURN(const Rows pid, Ask(connection, {{"select pg_backend_pid()::bigint"}}));
  pool_.SetSilent(false);
  const bool direct = std::cmp_equal(pid.Number(0, 0), connection.announced_pid());
  if (direct) PROMISED_RETURN_IF_ERROR(Ask(connection, {{"listen promised"}}).status());
  const milliseconds interval = direct ? kPollInterval : kDeafPollInterval;

  for (std::chrono::steady_clock::time_point next_poll; !stopping_;) {
    PROMISED_RETURN_IF_ERROR(SendAnnouncements(connection));
    const auto now = std::chrono::steady_clock::now();
    if (now >= next_poll) {
      PROMISED_RETURN_IF_ERROR(Poll(connection));
      next_poll = now + interval;
    }
    PROMISED_ASSIGN_OR_RETURN(const auto payloads, connection.TakeNotifications());
    for (const std::string& payload : payloads) {
      const std::string name = payload.substr(0, payload.find(' '));
      std::uint64_t commits = 0;
      // Anyone who can connect can notify.
      if (absl::SimpleAtoi(payload.substr(name.size()), &commits) &&
          api::ValidateNamespace(name).ok()) {
        const std::lock_guard lock(listener_mutex_);
        if (listener_ != nullptr) listener_->OnCommit(name, commits);
      }
    }
    std::array<pollfd, 2> wanted = {{{connection.socket(), POLLIN}, {wake_, POLLIN}}};
    poll(wanted.data(), wanted.size(),
         static_cast<int>(std::chrono::ceil<milliseconds>(next_poll - now).count()));
    eventfd_t count = 0;
    if (wanted[1].revents != 0) eventfd_read(wake_, &count);
  }
  return absl::OkStatus();
}

absl::Status Follower::SendAnnouncements(Connection& connection) {
  std::unique_lock lock(announcements_mutex_);
  const auto announcements = std::exchange(announcements_, {});
  lock.unlock();
  if (announcements.empty()) return absl::OkStatus();
  Statements statements;
  for (const auto& [name, commits] : announcements) {
    statements.push_back({"select pg_notify('promised', $1)", {absl::StrCat(name, " ", commits)}});
  }
  PROMISED_RETURN_IF_ERROR(Ask(connection, statements).status());
  std::this_thread::sleep_for(kAnnouncementRest);
  return absl::OkStatus();
}

absl::Status Follower::Poll(Connection& connection) {
  const std::lock_guard lock(listener_mutex_);
  PROMISED_ASSIGN_OR_RETURN(
      const Rows rows, Ask(connection, {{"select horizon, name, commits, promised.incarnation() "
                                         "from txid_snapshot_xmin(txid_current_snapshot()) horizon "
                                         "left join promised.namespaces on written_by >= $1",
                                         {Encode(horizon_)}}}));
  horizon_ = rows.Number(0, 0);
  if (std::exchange(incarnation_, rows.Number(0, 3)) != rows.Number(0, 3)) {
    horizon_ = 0;
    if (listener_ != nullptr) listener_->OnDoubt();
  }
  for (int i = 0; i < rows.size() && listener_ != nullptr; ++i) {
    const std::string name(rows.Bytes(i, 1));
    if (!name.empty()) listener_->OnCommit(name, rows.Number(i, 2));
  }
  return absl::OkStatus();
}

}  // namespace promised::server::postgres
