// A promise in plain SQL is a row, whose value is null while it is pending. Each caller has a
// connection with prepared statements, and each call is one transaction and one round trip.

#include <poll.h>

#include <array>
#include <memory>
#include <string_view>
#include <thread>
#include <vector>

#include "libpq-fe.h"
#include "tests/benchmarks/drivers.h"

namespace promised::bench {
namespace {

class Sql {
 public:
  explicit Sql(const std::string& url) : connection_(PQconnectdb(url.c_str()), PQfinish) {
    Require(PQstatus(raw()) == CONNECTION_OK, PQerrorMessage(raw()));
  }

  [[nodiscard]] PGconn* raw() const { return connection_.get(); }

  void Run(const char* sql) const { Rows(PQexec(raw(), sql)); }

  void WriteOneRow(const char* prepared, const std::string& id, const std::string& value) const {
    const std::array values = {id.c_str(), value.c_str()};
    Require(Rows(PQexecPrepared(raw(), prepared, value.empty() ? 1 : 2, values.data(), nullptr,
                                nullptr, 0)) == "1",
            "no row");
  }

 private:
  std::string Rows(PGresult* result) const {
    const std::unique_ptr<PGresult, decltype(&PQclear)> owner(result, PQclear);
    const ExecStatusType status = PQresultStatus(result);
    Require(status == PGRES_COMMAND_OK || status == PGRES_TUPLES_OK, PQerrorMessage(raw()));
    return PQcmdTuples(result);
  }

  std::unique_ptr<PGconn, decltype(&PQfinish)> connection_;
};

void Listen(const Sql& sql, Tally& tally, const std::stop_token& stop) {
  while (!stop.stop_requested()) {
    pollfd readable{PQsocket(sql.raw()), POLLIN};
    poll(&readable, 1, 100);
    Require(PQconsumeInput(sql.raw()) == 1, PQerrorMessage(sql.raw()));
    while (PGnotify* notification = PQnotifies(sql.raw())) {
      const std::string_view payload = notification->extra;
      tally.Deliver(payload.substr(0, payload.find(' ')), payload.substr(payload.find(' ') + 1));
      PQfreemem(notification);
    }
  }
}

}  // namespace

Figures SqlCallers(const Target& target) {
  Tally tally(target.extent);
  const Sql listener(target.address);
  listener.Run(R"(set client_min_messages = warning; listen settlements;
      create table if not exists promises (id text collate "C" primary key, value text))");
  const std::jthread subscriber(
      [&](const std::stop_token& stop) { Listen(listener, tally, stop); });

  std::vector<Sql> connections;
  while (connections.size() < target.callers) {
    connections.emplace_back(target.address).Run(R"(
        prepare make as insert into promises values ($1) on conflict do nothing;
        prepare resolve as update promises set value = $2 where id = $1 and value is null
          returning pg_notify('settlements', id || ' ' || value))");
  }
  std::vector<std::jthread> threads;
  threads.reserve(connections.size());
  for (const Sql& sql : connections) {
    threads.emplace_back([&] {
      while (const std::optional<std::uint64_t> number = tally.Begin()) {
        sql.WriteOneRow("make", tally.Id(*number), "");
        sql.WriteOneRow("resolve", tally.Id(*number), tally.Value(*number));
      }
    });
  }
  threads.clear();
  return Checked(tally);
}

}  // namespace promised::bench
