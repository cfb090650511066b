#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "tests/harness/process.h"
#include "tests/harness/temp_folder.h"

namespace promised::test {

// `argv` as a user that PostgreSQL and PgBouncer accept, who is given `folder`.
std::vector<std::string> AsUnprivileged(const TempFolder& folder, std::vector<std::string> argv);

// A throw-away PostgreSQL on loopback, serving once the constructor returns.
class TestPostgres {
 public:
  // With a `primary`, this is its synchronous standby.
  explicit TestPostgres(const TestPostgres* primary = nullptr,
                        std::map<std::string, std::string> env = {});
  TestPostgres(const TestPostgres&) = delete;
  TestPostgres& operator=(const TestPostgres&) = delete;
  ~TestPostgres() { Crash(); }

  // `hosts` are addresses with commas between them.
  static std::string UrlOf(const std::string& hosts);
  const std::string& address() const { return address_; }
  std::string url() const { return UrlOf(address_); }

  // Of the latest run.
  std::string log() const { return process_->err(); }

  // Ends it with no checkpoint and no goodbye.
  void Crash();
  void Start();

  // What psql prints, less the last newline. Throws if it fails.
  std::string Sql(const std::string& sql) const;
  // A psql that reads statements from its input, which stays open.
  Process StartSql(const std::string& sql) const;

 private:
  std::vector<std::string> Psql() const;

  std::string address_;
  std::map<std::string, std::string> env_;
  TempFolder folder_;
  std::optional<Process> process_;
};

}  // namespace promised::test
