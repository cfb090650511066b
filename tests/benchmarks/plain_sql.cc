// A promise in plain SQL is a row, whose value is null while it is pending. Each statement is
// prepared, and is one transaction and one round trip. It serves one caller, or several merged.

#include <poll.h>

#include <memory>
#include <string_view>
#include <thread>
#include <vector>

#include "libpq-fe.h"
#include "tests/benchmarks/drivers.h"

namespace promised::bench {
namespace {

constexpr const char* kOneAtATime = R"(
    prepare make as insert into promises values ($1) on conflict do nothing;
    prepare resolve as update promises set value = $2 where id = $1 and value is null
      returning pg_notify('settlements', id || ' ' || value))";
constexpr const char* kMerged = R"(
    set enable_seqscan = off;
    prepare make as insert into promises select string_to_table($1, ',') on conflict do nothing;
    prepare resolve as update promises set value = new_value
      from unnest(string_to_array($1, ','), string_to_array($2, ',')) given (new_id, new_value)
      where id = new_id and value is null returning pg_notify('settlements', id || ' ' || value))";

class Sql {
 public:
  explicit Sql(const std::string& url) : connection_(PQconnectdb(url.c_str()), PQfinish) {
    Require(PQstatus(raw()) == CONNECTION_OK, PQerrorMessage(raw()));
  }

  [[nodiscard]] PGconn* raw() const { return connection_.get(); }

  void Run(const char* sql) const { Rows(PQexec(raw(), sql)); }

  void Write(const char* prepared, std::size_t rows, const std::vector<std::string>& texts) const {
    std::vector<const char*> values;
    values.reserve(texts.size());
    for (const std::string& text : texts) values.push_back(text.c_str());
    Require(Rows(PQexecPrepared(raw(), prepared, static_cast<int>(values.size()), values.data(),
                                nullptr, nullptr, 0)) == std::to_string(rows),
            "rows are missing");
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
  while (connections.size() < target.callers / target.per_command) {
    connections.emplace_back(target.address).Run(target.per_command == 1 ? kOneAtATime : kMerged);
  }
  std::vector<std::jthread> threads;
  threads.reserve(connections.size());
  for (const Sql& sql : connections) {
    threads.emplace_back([&] {
      for (std::vector<std::uint64_t> numbers;
           !(numbers = BeginSome(tally, target.per_command)).empty();) {
        std::string ids;
        std::string values;
        for (const std::uint64_t number : numbers) {
          ids += (ids.empty() ? "" : ",") + tally.Id(number);
          values += (values.empty() ? "" : ",") + tally.Value(number);
        }
        sql.Write("make", numbers.size(), {ids});
        sql.Write("resolve", numbers.size(), {ids, values});
      }
    });
  }
  threads.clear();
  return Checked(tally);
}

}  // namespace promised::bench
