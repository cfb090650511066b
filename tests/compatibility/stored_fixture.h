#pragma once

// A server on one of the stores that make_fixture.sh made.

#include <functional>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <tuple>
#include <utility>
#include <vector>

#include "gmock/gmock.h"
#include "tests/harness/server.h"

namespace promised::test {

using Strings = std::vector<std::string>;
// The ids that a list must give, by the flag and the value of its filter.
using IdsByFilter = std::map<std::pair<std::string, std::string>, Strings>;

// Gives a string without its quotes, any other value as JSON, and nothing for a missing member.
std::string MemberOf(std::string_view json, std::string_view key);

// Compares lines of JSON objects. A later release may show more members than were recorded.
void ExpectAsRecorded(const Strings& found, const Strings& recorded);

inline auto EachStoreOf(const Strings& formats) {
  return testing::Combine(testing::ValuesIn(formats),
                          testing::Values("rocksdb.tar.gz", "postgres.sql.gz", "all.export"));
}

// The parameters are the folder of a format, and the file in it to start from.
class StoredFixture : public testing::TestWithParam<std::tuple<std::string, std::string>> {
 protected:
  void SetUp() override;

  static std::string Fixture(const std::string& name);
  // The lines of a file that records what this store showed or gave out.
  static Strings Recorded(const std::string& name);
  static std::string Succeeded(const Finished& finished);

  // All of these act on `namespace_`, unless their words name another.
  Finished TryCtl(Strings words) const;
  std::string Ctl(Strings words) const { return Succeeded(TryCtl(std::move(words))); }
  Strings Listed(Strings filters) const;
  std::string Shown(const std::string& id, std::string_view key) const;
  Strings PromisesAndHistory() const;
  void ExpectOnlyDuplicates(const std::string& operations) const;
  // A list with no filter uses no index, so it shows what each filter but a tag's must find.
  IdsByFilter IdsByEachFilter() const;
  void ExpectListed(const IdsByFilter& selected) const;

  // Returns the body of the response, whatever its status.
  std::string Http(const std::string& path, const Strings& curl_flags = {}) const;
  // Calls the callback URL that is recorded in the file `name`.
  std::string CallBack(const std::string& name, const Strings& curl_flags) const;
  void Restart();

  std::string namespace_ = "default";
  std::optional<TestPostgres> postgres_;
  std::optional<TestServer> server_;

 private:
  // Starts a server, and runs `fill` on its data folder while that is away.
  void Open(const std::string& postgres, const std::function<void(const std::string&)>& fill);
};

}  // namespace promised::test
