#pragma once

// The service on each store, with short ways to send items and to read them.

#include <string>
#include <vector>

#include "absl/strings/str_join.h"
#include "server/backup/import.h"
#include "tests/server/run_fixture.h"
#include "tests/server/store_place.h"

namespace promised::test {

class TopicFixture : protected StorePlace,
                     public RunTest,
                     public testing::WithParamInterface<std::string> {
 protected:
  TopicFixture()
      : RunTest([this](server::Clock clock) { return Open(GetParam(), std::move(clock)); }) {}
  ~TopicFixture() override { Crash(); }

  // These all use the topic "t".
  absl::StatusOr<v1::Answer> TrySend(const std::string& id, const std::string& text,
                                     const std::string& more = "") {
    return Try("send { id: '" + id + "' topic: 't' value { text: '" + text + "' } " + more + " }");
  }
  v1::Item Send(const std::string& id, const std::string& text, const std::string& more = "") {
    const v1::Answer answer = TrySend(id, text, more).value();
    EXPECT_EQ(answer.result(), v1::WRITE_RESULT_APPLIED) << text;
    return answer.item();
  }

  struct Reading {
    Slot<v1::ReadTopicResponse> slot;
    std::shared_ptr<server::OpenCall> call;
  };
  Reading StartRead(const std::string& id, const std::string& more = "") {
    Reading reading;
    reading.call = service_->ReadTopic(
        caller_, Text<v1::ReadTopicRequest>("id: '" + id + "' topic: 't' " + more),
        reading.slot.reply());
    scheduler_.RunUntilIdle();
    return reading;
  }
  absl::StatusOr<v1::ReadTopicResponse> TryPage(const std::string& id,
                                                const std::string& more = "") {
    return *StartRead(id, "max_wait {} " + more).slot;
  }
  // Each item as its index and its value, and then the promise's state if the page has that.
  static std::string Shown(const v1::TopicPage& page) {
    std::vector<std::string> words;
    for (const v1::Item& item : page.items()) {
      words.push_back(item.reset() ? absl::StrCat(item.index(), ":reset", item.reset_from())
                                   : absl::StrCat(item.index(), ":", Show(item.value())));
    }
    if (page.has_promise()) words.emplace_back(api::Name(page.promise().state()));
    return absl::StrJoin(words, " ");
  }
  std::string Page(const std::string& id, const std::string& more = "") {
    return Shown(TryPage(id, more).value().page());
  }

  // Counts the items too.
  std::size_t StoredRecords() {
    return store_.Read("default").value()->ScanHistory(0, 1'000'000).value().size();
  }
  void PassRetention() { scheduler_.Advance(options_.retention + seconds(2)); }

  // Goes on with a server on an import of this one's export.
  void MoveByExport() {
    std::string bytes;
    {
      // The export must not outlive its service.
      Reader<v1::ExportResponse> reader(scheduler_, service_->Export(caller_, {}).value());
      for (const v1::ExportResponse& response : reader.Read()) bytes += response.data();
    }
    copy_ = server::MakeMemoryStore([this] { return scheduler_.Now(); });
    ASSERT_EQ(server::ImportInto(*copy_, folder.Write("export", bytes), 0), absl::OkStatus());
    Crash();
    context_ =
        std::make_unique<server::Context>(*copy_, scheduler_, scheduler_, options_, metrics_);
    service_ = std::make_unique<server::Service>(*context_);
    ASSERT_EQ(service_->Start(), absl::OkStatus());
  }

 private:
  std::unique_ptr<server::Store> copy_;
};

inline std::string NameOfStore(const testing::TestParamInfo<std::string>& store) {
  return store.param;
}

}  // namespace promised::test
