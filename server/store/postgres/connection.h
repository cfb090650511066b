#pragma once

// A connection to PostgreSQL. Parameters and results are binary. It keeps no
// state between transactions, so it works through a transaction pooler.

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <mutex>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"
#include "libpq-fe.h"

namespace promised::server::postgres {

// Its SQL gives each parameter a type. A bigint is as codec.h encodes a number.
struct Statement {
  const char* sql;
  std::vector<std::string> parameters;
};
using Statements = std::vector<Statement>;

// A parameter of type bytea[] or bigint[].
class Array {
 public:
  static Array OfBytes() { return Array(17); }
  static Array OfNumbers() { return Array(20); }

  void Add(std::string_view bytes);
  void Add(std::uint64_t number);
  [[nodiscard]] std::string Finish();

 private:
  explicit Array(std::uint32_t element_type);

  std::string bytes_;
  std::uint32_t count_ = 0;
};

class Rows {
 public:
  Rows() = default;
  explicit Rows(PGresult* result) : result_(result, PQclear) {}

  [[nodiscard]] int size() const { return PQntuples(result_.get()); }
  // A null is empty, or zero.
  [[nodiscard]] std::string_view Bytes(int row, int column) const;
  [[nodiscard]] std::uint64_t Number(int row, int column) const;

 private:
  std::shared_ptr<PGresult> result_;
};

// Thread-safe.
class Connection {
 public:
  static constexpr std::chrono::seconds kUsualPatience{10};

  // INVALID_ARGUMENT if `url` is malformed. No error repeats it, for its password.
  static absl::StatusOr<std::shared_ptr<Connection>> Open(const std::string& url);

  explicit Connection(PGconn* raw);
  ~Connection();

  // Runs statements in one round trip, up to the first that fails, and gives the
  // rows of the last that has any columns. PostgreSQL may be silent for `patience`,
  // and a microsecond for each byte sent.
  absl::StatusOr<Rows> Run(const Statements& statements,
                           std::chrono::seconds patience = kUsualPatience);

  // Breaks the connection, and fails a Run that is waiting on it.
  void Sever() const;

  [[nodiscard]] bool broken();
  [[nodiscard]] bool in_transaction();

  // Shows PostgreSQL that the owner of a quiet transaction is alive.
  void KeepAlive();

  // The process id that the other end gave. A pooler makes one up.
  [[nodiscard]] int announced_pid() const { return PQbackendPID(raw_.get()); }
  [[nodiscard]] int socket() const { return PQsocket(raw_.get()); }
  // The payloads that have come. Does not block.
  absl::StatusOr<std::vector<std::string>> TakeNotifications();

 private:
  using SteadyClock = std::chrono::steady_clock;

  absl::StatusOr<Rows> RunLocked(const Statements& statements, SteadyClock::duration patience);
  absl::Status AwaitResult(SteadyClock::duration patience);
  absl::Status Break(const char* message);

  // A copy of the socket, whose number libpq cannot give up for another to take.
  const int handle_;
  std::mutex mutex_;  // Guards the rest.
  const std::unique_ptr<PGconn, decltype(&PQfinish)> raw_;
  absl::Status failure_;
  SteadyClock::time_point used_at_;
};

}  // namespace promised::server::postgres
