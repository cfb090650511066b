#include "server/store/postgres/connection.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_replace.h"
#include "core/checks/status_macros.h"
#include "proto/text/text.h"
#include "server/store/codec.h"

namespace promised::server::postgres {
namespace {

constexpr std::chrono::milliseconds kKeepAliveAfter{500};
constexpr std::size_t kQuietStatements = 6;

// The URL comes last, so that what it says wins.
constexpr std::array kKeywords = {"connect_timeout",
                                  "keepalives_idle",
                                  "keepalives_interval",
                                  "tcp_user_timeout",
                                  "target_session_attrs",
                                  "fallback_application_name",
                                  "dbname",
                                  static_cast<const char*>(nullptr)};

void AppendInt32(std::uint32_t number, std::string& out) {
  for (int shift = 24; shift >= 0; shift -= 8) out.push_back(static_cast<char>(number >> shift));
}

// With a bare "/" or "@" in a password, libpq takes parts of it for other
// settings, and its errors quote those.
bool IsWellFormed(const std::string& url) {
  PQconninfoOption* options = PQconninfoParse(url.c_str(), nullptr);
  bool good = options != nullptr;
  for (const PQconninfoOption* option = options; good && option->keyword != nullptr; ++option) {
    const std::string_view name = option->keyword;
    const std::string_view value = option->val != nullptr ? option->val : "";
    if (name == "port") good = value.find_first_not_of("0123456789,") == std::string_view::npos;
    // A host that starts with one is an abstract socket.
    if (name == "host") good = value.find('@', 1) == std::string_view::npos;
    if (name == "dbname") good = value.find('@') == std::string_view::npos;
  }
  PQconninfoFree(options);
  return good;
}

absl::Status Failure(const char* message) {
  const std::string line =
      absl::StrReplaceAll(absl::StripAsciiWhitespace(message), {{"\n\t", " "}, {"\n", "; "}});
  return absl::UnavailableError(absl::StrCat("PostgreSQL: ", api::Printable(line)));
}

}  // namespace

Array::Array(std::uint32_t element_type) : element_type_(element_type) {
  // One dimension, no nulls, the type, a length to fill in, and a lower bound.
  for (const std::uint32_t field : {1U, 0U, element_type, 0U, 1U}) AppendInt32(field, bytes_);
}

void Array::Add(std::string_view bytes) {
  AppendInt32(bytes.size(), bytes_);
  bytes_.append(bytes);
  ++count_;
}

void Array::Add(std::uint64_t number) { Add(Encode(number)); }

std::string Array::Finish() {
  std::string length;
  AppendInt32(count_, length);
  bytes_.replace(12, length.size(), length);
  return std::exchange(*this, Array(element_type_)).bytes_;
}

std::string_view Rows::Bytes(int row, int column) const {
  return {PQgetvalue(result_.get(), row, column),
          static_cast<std::size_t>(PQgetlength(result_.get(), row, column))};
}

std::uint64_t Rows::Number(int row, int column) const {
  std::uint64_t number = 0;
  return Decode(Bytes(row, column), number) ? number : 0;
}

absl::StatusOr<std::shared_ptr<Connection>> Connection::Open(const std::string& url) {
  if (!IsWellFormed(url)) {
    return absl::InvalidArgumentError(
        "--postgres is malformed; write postgresql://USER:PASSWORD@HOST:PORT/DATABASE, with any "
        "special characters percent-encoded");
  }
  const std::array<const char*, kKeywords.size()> values = {
      "2", "2", "1", "4000", "read-write", "promised", url.c_str(), nullptr};
  PGconn* raw = PQconnectdbParams(kKeywords.data(), values.data(), 1);
  auto connection = std::make_shared<Connection>(raw);
  if (PQstatus(raw) != CONNECTION_OK || PQsetnonblocking(raw, 1) != 0 ||
      PQenterPipelineMode(raw) == 0) {
    return Failure(PQerrorMessage(raw));
  }
  return connection;
}

Connection::Connection(PGconn* raw)
    : handle_(fcntl(PQsocket(raw), F_DUPFD_CLOEXEC, 0)), raw_(raw, PQfinish) {
  // When a commit's wait for a standby is cancelled, PostgreSQL reports success with only a
  // warning. Its text is translated and its code is generic, so the function that raised it
  // identifies it.
  const auto receive = [](void* unreplicated, const PGresult* notice) {
    const char* source = PQresultErrorField(notice, PG_DIAG_SOURCE_FUNCTION);
    if (source != nullptr && std::string_view(source) == "SyncRepWaitForLSN") {
      *static_cast<bool*>(unreplicated) = true;
    }
  };
  PQsetNoticeReceiver(raw, receive, &unreplicated_);
}

void Connection::Abort() const { shutdown(handle_.get(), SHUT_RDWR); }

bool Connection::HasHungUp() const {
  std::array<char, 4096> unwanted{};
  ssize_t size = 1;
  while (size > 0) size = recv(handle_.get(), unwanted.data(), unwanted.size(), MSG_DONTWAIT);
  return size == 0 || errno != EAGAIN;
}

absl::StatusOr<Rows> Connection::Run(const Statements& statements, std::chrono::seconds timeout) {
  const MutexLock lock(mutex_);
  if (route_ == Route::kUnknown && std::ranges::any_of(statements, &Statement::configures)) {
    PROMISED_RETURN_IF_ERROR(ConfigureSession(timeout));
  }
  return RunLocked(statements, timeout);
}

// A pooler makes up the process id that it announces. The settings need a transaction of their own,
// because a rollback would undo them.
absl::Status Connection::ConfigureSession(SteadyClock::duration timeout) {
  const std::uint64_t announced = static_cast<std::uint32_t>(PQbackendPID(raw_.get()));
  PROMISED_ASSIGN_OR_RETURN(
      const Rows rows,
      RunLocked({{"begin isolation level read committed"},
                 {"set local statement_timeout = 2000"},
                 {"select promised.configure(pg_backend_pid() = $1::bigint)", {Encode(announced)}},
                 {"commit"}},
                timeout));
  route_ = rows.Number(0, 0) != 0 ? Route::kDirect : Route::kPooled;
  return absl::OkStatus();
}

absl::Status Connection::Prepare(const char* sql, SteadyClock::duration timeout) {
  if (prepared_.contains(sql)) return absl::OkStatus();
  // A failure may leave its name taken, so no name is tried twice. The name has the statement's
  // first word, for whoever reads a trace.
  const std::string_view text = sql;
  std::string name = absl::StrCat(++names_used_, " ", std::string(text.substr(0, text.find(' '))));
  if (PQsendPrepare(raw_.get(), name.c_str(), sql, 0, nullptr) == 0) {
    return Break(PQerrorMessage(raw_.get()));
  }
  PROMISED_RETURN_IF_ERROR(Receive(timeout).status());
  prepared_.emplace(sql, std::move(name));
  return absl::OkStatus();
}

absl::StatusOr<Rows> Connection::RunLocked(const Statements& statements,
                                           SteadyClock::duration timeout) {
  PROMISED_RETURN_IF_ERROR(failure_);
  PGconn* raw = raw_.get();
  const bool direct = route_ == Route::kDirect;
  for (const Statement& statement : statements) {
    if (direct && !statement.configures) {
      PROMISED_RETURN_IF_ERROR(Prepare(statement.sql, timeout));
    }
  }
  std::size_t largest = 0;
  for (const auto& [sql, parameters, configures] : statements) {
    if (direct && configures) continue;
    std::vector<const char*> values;
    std::vector<int> lengths;
    std::size_t bytes = 0;
    for (const std::string& parameter : parameters) {
      values.push_back(parameter.data());
      lengths.push_back(static_cast<int>(parameter.size()));
      bytes += parameter.size();
    }
    largest = std::max(largest, bytes);
    const int count = static_cast<int>(parameters.size());
    const std::vector<int> binary(count, 1);
    const int sent = direct ? PQsendQueryPrepared(raw, prepared_.at(sql).c_str(), count,
                                                  values.data(), lengths.data(), binary.data(), 1)
                            : PQsendQueryParams(raw, sql, count, nullptr, values.data(),
                                                lengths.data(), binary.data(), 1);
    // PostgreSQL would otherwise be silent until the end of a long commit.
    if (sent == 0 || (statements.size() > kQuietStatements && PQsendFlushRequest(raw) == 0)) {
      return Break(PQerrorMessage(raw));
    }
  }
  return Receive(timeout + std::chrono::microseconds(largest));
}

absl::StatusOr<Rows> Connection::Receive(SteadyClock::duration timeout) {
  PGconn* raw = raw_.get();
  if (PQpipelineSync(raw) == 0) return Break(PQerrorMessage(raw));
  Rows rows;
  absl::Status status;
  for (ExecStatusType kind = PGRES_EMPTY_QUERY; kind != PGRES_PIPELINE_SYNC;) {
    if (const absl::Status waited = AwaitResult(timeout); !waited.ok()) {
      return status.ok() ? waited : status;
    }
    // A null ends each statement's results.
    PGresult* result = PQgetResult(raw);
    if (result == nullptr) continue;
    Rows owner(result);
    kind = PQresultStatus(result);
    if (kind == PGRES_TUPLES_OK) rows = std::move(owner);
    if (kind != PGRES_FATAL_ERROR) continue;
    // The details of an error may quote a row.
    const char* primary = PQresultErrorField(result, PG_DIAG_MESSAGE_PRIMARY);
    status.Update(Failure(primary != nullptr ? primary : PQresultErrorMessage(result)));
  }
  used_at_ = SteadyClock::now();
  if (std::exchange(unreplicated_, false)) {
    status.Update(Failure("a commit's wait for a synchronous standby was cancelled"));
  }
  PROMISED_RETURN_IF_ERROR(status);
  return rows;
}

absl::Status Connection::AwaitResult(SteadyClock::duration timeout) {
  PGconn* raw = raw_.get();
  const auto millis = std::chrono::duration_cast<std::chrono::milliseconds>(timeout).count();
  while (true) {
    const int unsent = PQflush(raw);
    if (unsent < 0 || PQstatus(raw) != CONNECTION_OK) return Break(PQerrorMessage(raw));
    if (PQisBusy(raw) == 0) return absl::OkStatus();
    pollfd wanted{PQsocket(raw), static_cast<std::int16_t>(unsent > 0 ? POLLIN | POLLOUT : POLLIN)};
    if (poll(&wanted, 1, static_cast<int>(millis)) == 0) {
      timed_out_ = true;
      // The backend then ends as soon as it next reads.
      shutdown(handle_.get(), SHUT_WR);
      return Break("it does not answer");
    }
    if (PQconsumeInput(raw) == 0) return Break(PQerrorMessage(raw));
  }
}

absl::Status Connection::Break(const char* message) { return failure_ = Failure(message); }

bool Connection::broken() {
  const MutexLock lock(mutex_);
  return !failure_.ok();
}

bool Connection::timed_out() {
  const MutexLock lock(mutex_);
  return timed_out_;
}

bool Connection::is_direct() {
  const MutexLock lock(mutex_);
  return route_ == Route::kDirect;
}

bool Connection::in_transaction() {
  const MutexLock lock(mutex_);
  return PQtransactionStatus(raw_.get()) != PQTRANS_IDLE;
}

void Connection::KeepAlive() {
  if (!mutex_.try_lock()) return;
  if (PQtransactionStatus(raw_.get()) == PQTRANS_INTRANS &&
      SteadyClock::now() - used_at_ >= kKeepAliveAfter) {
    // A failure ends the transaction, which its owner finds out at its next statement.
    RunLocked({{"select"}}, kDefaultTimeout).IgnoreError();
  }
  mutex_.unlock();
}

absl::StatusOr<std::vector<std::string>> Connection::TakeNotifications() {
  const MutexLock lock(mutex_);
  if (PQconsumeInput(raw_.get()) == 0) return Break(PQerrorMessage(raw_.get()));
  std::vector<std::string> payloads;
  while (PGnotify* notification = PQnotifies(raw_.get())) {
    payloads.emplace_back(notification->extra);
    PQfreemem(notification);
  }
  return payloads;
}

}  // namespace promised::server::postgres
