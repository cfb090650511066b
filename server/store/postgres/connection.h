#pragma once

// A connection to PostgreSQL. Parameters and results are binary.
//
// Through a pooler it keeps no state between transactions, since each may have another backend.
// With a backend of its own it makes its settings once, and prepares each statement once. So the
// SQL of statements must not vary without bound.

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "absl/status/statusor.h"
#include "core/checks/descriptor.h"
#include "core/checks/mutex.h"
#include "libpq-fe.h"

namespace promised::server::postgres {

// Its SQL gives each parameter a type. A bigint is as codec.h encodes a number.
struct Statement {
  const char* sql;
  std::vector<std::string> parameters;
  // It only does for one transaction what promised.configure can do for a whole session.
  bool configures = false;
};
using Statements = std::vector<Statement>;

// No statement takes or gives many more rows or bytes than this, however large its commit is. That
// keeps each well within its timeout.
inline constexpr std::size_t kStatementRows = 5'000;
inline constexpr std::size_t kStatementBytes = std::size_t{8} << 20;

// A parameter of type bytea[] or bigint[].
class Array {
 public:
  static Array OfBytes() { return Array(17); }
  static Array OfNumbers() { return Array(20); }

  void Add(std::string_view bytes);
  void Add(std::uint64_t number);
  [[nodiscard]] std::size_t bytes() const { return bytes_.size(); }
  // Gives the parameter, and leaves the array empty.
  [[nodiscard]] std::string Finish();

 private:
  explicit Array(std::uint32_t element_type);

  std::uint32_t element_type_;
  std::string bytes_;
  std::uint32_t count_ = 0;
};

class Rows {
 public:
  Rows() = default;
  explicit Rows(PGresult* result) : result_(result, PQclear) {}

  [[nodiscard]] int size() const { return PQntuples(result_.get()); }
  [[nodiscard]] bool IsNull(int row, int column) const {
    return PQgetisnull(result_.get(), row, column) != 0;
  }
  // A null is empty, or zero.
  [[nodiscard]] std::string_view Bytes(int row, int column) const;
  [[nodiscard]] std::uint64_t Number(int row, int column) const;

 private:
  std::shared_ptr<PGresult> result_;
};

// Thread-safe.
class Connection {
 public:
  static constexpr std::chrono::seconds kDefaultTimeout{10};

  // INVALID_ARGUMENT if `url` is malformed. No error repeats it, for its password.
  static absl::StatusOr<std::shared_ptr<Connection>> Open(const std::string& url);

  explicit Connection(PGconn* raw);

  // Runs statements in one round trip, up to the first that fails, and returns the rows of the last
  // that has any columns. It fails if PostgreSQL is silent for `timeout`, plus a microsecond for
  // each byte of the largest. A commit whose wait for a standby was cut short fails too.
  absl::StatusOr<Rows> Run(const Statements& statements,
                           std::chrono::seconds timeout = kDefaultTimeout);

  // Breaks the connection, and fails a Run that is waiting on it.
  void Abort() const;

  [[nodiscard]] bool broken();
  // Whether it broke because PostgreSQL was silent, so that its backend may still be at work.
  [[nodiscard]] bool timed_out();
  // For a connection that timed out: whether its backend has ended by now. Does not block.
  [[nodiscard]] bool HasHungUp() const;
  [[nodiscard]] bool in_transaction();

  // Shows PostgreSQL that the owner of a quiet transaction is alive.
  void KeepAlive();

  // Whether it has a backend of its own. That is known once a statement that configures has run.
  [[nodiscard]] bool is_direct();
  [[nodiscard]] int socket() const { return PQsocket(raw_.get()); }
  // The payloads that have come. Does not block.
  absl::StatusOr<std::vector<std::string>> TakeNotifications();

 private:
  using SteadyClock = std::chrono::steady_clock;

  absl::StatusOr<Rows> RunLocked(const Statements& statements, SteadyClock::duration timeout)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // Finds out whether the backend is its own, and if so makes the settings for the whole session.
  absl::Status ConfigureSession(SteadyClock::duration timeout)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  absl::Status Prepare(const char* sql, SteadyClock::duration timeout)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // Ends the round trip, and reads the results of all that was sent in it.
  absl::StatusOr<Rows> Receive(SteadyClock::duration timeout) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  absl::Status AwaitResult(SteadyClock::duration timeout) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  absl::Status Break(const char* message) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  // A duplicate of the socket for Abort. libpq may close its own descriptor at any time, and
  // another file could then take that number.
  const Descriptor handle_;
  Mutex mutex_;
  const std::unique_ptr<PGconn, decltype(&PQfinish)> raw_ ABSL_PT_GUARDED_BY(mutex_);
  absl::Status failure_ ABSL_GUARDED_BY(mutex_);
  enum class Route : std::uint8_t { kUnknown, kDirect, kPooled };
  Route route_ ABSL_GUARDED_BY(mutex_) = Route::kUnknown;
  // The name of each prepared statement, by its SQL.
  absl::flat_hash_map<std::string, std::string> prepared_ ABSL_GUARDED_BY(mutex_);
  std::uint64_t names_used_ ABSL_GUARDED_BY(mutex_) = 0;
  bool timed_out_ ABSL_GUARDED_BY(mutex_) = false;
  bool unreplicated_ = false;  // libpq sets it, during a call that holds the lock.
  SteadyClock::time_point used_at_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace promised::server::postgres
