#include "tests/compatibility/stored_fixture.h"

#include <algorithm>
#include <filesystem>

#include "proto/json/reader.h"
#include "tests/harness/text.h"

namespace promised::test {
namespace {

Strings MembersOf(const std::string& json) {
  Strings members;
  const auto object = api::ReadJsonObject(json);
  for (const api::JsonMember& member : object.value())
    members.push_back(member.key + ":" + std::string(member.json));
  return members;
}

}  // namespace

std::string MemberOf(std::string_view json, std::string_view key) {
  const auto object = api::ReadJsonObject(json);
  for (const api::JsonMember& member : object.value()) {
    if (member.key != key) continue;
    return api::ReadJsonString(member.json).value_or(std::string(member.json));
  }
  return "";
}

void ExpectAsRecorded(const Strings& found, const Strings& recorded) {
  ASSERT_FALSE(recorded.empty());
  ASSERT_EQ(found.size(), recorded.size());
  for (std::size_t i = 0; i < found.size(); ++i) {
    EXPECT_THAT(MembersOf(found[i]), testing::IsSupersetOf(MembersOf(recorded[i])));
  }
}

void StoredFixture::SetUp() {
  const std::string& file = std::get<1>(GetParam());
  if (file == "postgres.sql.gz") {
    Process psql = postgres_.emplace().StartSql(Succeeded(RunProgram({"zcat", Fixture(file)})));
    psql.CloseInput();
    Succeeded(psql.Finish());
    Open(postgres_->url(), nullptr);
    return;
  }
  Open("", [&](const std::string& folder) {
    Succeeded(file == "all.export"
                  ? RunProgram({kServerProgram, "--data-dir", folder, "--import", Fixture(file)})
                  : RunProgram({"tar", "-xzf", Fixture(file), "-C", folder}));
  });
}

void StoredFixture::Open(const std::string& postgres,
                         const std::function<void(const std::string&)>& fill) {
  server_.emplace(
      TestServerOptions{.postgres = postgres, .flags = {"--retention", "365000d"}, .http = true});
  if (!fill) return;
  server_->Kill();
  std::filesystem::remove_all(server_->data_dir());
  std::filesystem::create_directory(server_->data_dir());
  fill(server_->data_dir());
  server_->Start();
}

std::string StoredFixture::Fixture(const std::string& name) {
  return PROMISED_SOURCE_DIR "/tests/compatibility/" + std::get<0>(GetParam()) + "/" + name;
}

Strings StoredFixture::Recorded(const std::string& name) {
  const auto& [format, file] = GetParam();
  // The dump of format 1 was made by an import, so one record serves all of its stores.
  if (format == "format-1") return Lines(ReadFile(Fixture(name)));
  return Lines(ReadFile(Fixture((file == "postgres.sql.gz" ? "postgres/" : "rocksdb/") + name)));
}

std::string StoredFixture::Succeeded(const Finished& finished) {
  EXPECT_EQ(finished.exit_code, 0) << finished.err;
  return finished.out;
}

Finished StoredFixture::TryCtl(Strings words) const {
  return server_->StartCtl(std::move(words), {.env = {{"PROMISED_NAMESPACE", namespace_}}})
      .Finish();
}

Strings StoredFixture::Listed(Strings filters) const {
  filters.insert(filters.begin(), {"list", "--json"});
  Strings ids;
  for (const std::string& line : Lines(Ctl(std::move(filters)))) {
    ids.push_back(MemberOf(line, "id"));
  }
  return ids;
}

std::string StoredFixture::Shown(const std::string& id, std::string_view key) const {
  return MemberOf(Ctl({"get", "--json", id}), key);
}

Strings StoredFixture::PromisesAndHistory() const {
  const std::string listed = Ctl({"list", "--json"});
  const auto settled = std::ranges::count_if(
      Lines(listed), [](const std::string& line) { return MemberOf(line, "state") != "pending"; });
  return Lines(listed +
               Ctl({"watch", "--json", "--after", "0", "--count", std::to_string(settled)}));
}

void StoredFixture::ExpectOnlyDuplicates(const std::string& operations) const {
  const Strings answers = Lines(Ctl({"apply", Fixture(operations)}));
  EXPECT_EQ(answers.size(), Lines(ReadFile(Fixture(operations))).size());
  EXPECT_THAT(answers, testing::Each(testing::StartsWith(R"({"result":"duplicate")")));
}

IdsByFilter StoredFixture::IdsByEachFilter() const {
  IdsByFilter selected;
  for (const std::string& line : Lines(Ctl({"list", "--json"}))) {
    for (const std::string key :
         {"state", "cause", "kind", "stage", "queue", "catch_queue", "parent"}) {
      const std::string value = MemberOf(line, key);
      if (value.empty()) continue;
      selected[{key == "catch_queue" ? "--queue" : "--" + key, value}].push_back(
          MemberOf(line, "id"));
    }
  }
  return selected;
}

void StoredFixture::ExpectListed(const IdsByFilter& selected) const {
  for (const auto& [filter, ids] : selected) {
    const auto& [flag, value] = filter;
    SCOPED_TRACE(testing::PrintToString(filter));
    EXPECT_EQ(Listed({flag, value}), ids);
    Strings oldest = Listed({flag, value, "--sort", "oldest"});
    EXPECT_THAT(oldest, testing::UnorderedElementsAreArray(ids));
    std::ranges::reverse(oldest);
    EXPECT_EQ(Listed({flag, value, "--sort", "newest"}), oldest);
  }
}

std::string StoredFixture::Http(const std::string& path, const Strings& curl_flags) const {
  Strings words = {"curl", "-q", server_->http_address() + path};
  words.insert(words.end(), curl_flags.begin(), curl_flags.end());
  return Succeeded(RunProgram(std::move(words)));
}

std::string StoredFixture::CallBack(const std::string& name, const Strings& curl_flags) const {
  const std::string url = Recorded(name).at(0);
  return Http(url.substr(url.find("/callback")), curl_flags);
}

void StoredFixture::Restart() {
  server_->Kill();
  server_->Start();
}

}  // namespace promised::test
