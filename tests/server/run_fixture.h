#pragma once

// The service, with short ways to act as the worker of a durable function.

#include <cstdint>
#include <numeric>
#include <string>
#include <vector>

#include "tests/server/service_fixture.h"

namespace promised::test {

class RunTest : public ServiceTest {
 protected:
  using ServiceTest::ServiceTest;

  v1::Task Take(const std::string& more = "") { return Lease("journal: true " + more).task(); }
  // Submits a run whose lease outlasts a test, and leases it.
  v1::Task Begin(const std::string& id, const std::string& more = "") {
    Submit(id, "lease { seconds: 100000 } " + more);
    return Take();
  }

  absl::StatusOr<v1::Answer> TryRecord(const v1::Task& task, const std::string& text) {
    return Try(absl::StrCat("record { id: '", task.id(), "' lease_token: ", task.lease_token(), " ",
                            text, "}"));
  }
  v1::Journal Record(const v1::Task& task, const std::string& text) {
    const absl::StatusOr<v1::Answer> answer = TryRecord(task, text);
    EXPECT_EQ(answer.value().result(), v1::WRITE_RESULT_APPLIED) << text;
    return answer->journal();
  }
  // The event and the action that begin a local step.
  static std::string Step(const std::string& name, const std::string& report) {
    return absl::StrCat(" events { name: '", name, "' begins: OPERATION_TYPE_STEP } ",
                        Report(name, report));
  }
  static std::string Report(const std::string& name, const std::string& report) {
    return absl::StrCat(" actions { name: '", name, "' step { attempt: 1 ", report, " } }");
  }
  // Adds steps that each begin, end and are handed over. Their names are `prefix` and a number.
  void RunSteps(const v1::Task& task, int count, const std::string& prefix = "step",
                const std::string& report = "value { text: 'v' }") {
    std::uint32_t position = Get(task.id()).step().run().position();
    for (int first = 0; first < count; first += 500) {
      std::string text = absl::StrCat("position: ", position);
      for (int i = first; i < std::min(count, first + 500); ++i) {
        absl::StrAppend(&text, Step(absl::StrCat(prefix, i), report), " events { name: '", prefix,
                        i, "' }");
      }
      const v1::Journal written = Record(task, text);
      ASSERT_EQ(written.entries_size(), std::min(500, count - first));
      position = written.run().position();
    }
  }

  absl::StatusOr<v1::ReadJournalResponse> TryRead(const std::string& request) {
    return Call(&server::Service::ReadJournal, request);
  }
  // All the pages as one.
  v1::Journal ReadAll(const std::string& id, const std::string& more = "") {
    auto request = Text<v1::ReadJournalRequest>("id: '" + id + "' " + more);
    v1::Journal all;
    pages_ = 0;
    do {
      const v1::Journal page = Call(&server::Service::ReadJournal, request).value().journal();
      all.MergeFrom(page);
      request.set_page_token(page.next_page_token());
      ++pages_;
    } while (!request.page_token().empty());
    return all;
  }
  // Each as its name, and then its redo and its flags.
  std::vector<std::string> Entries(const std::string& id) {
    std::vector<std::string> shown;
    const v1::Journal journal = ReadAll(id);
    for (const v1::Entry& entry : journal.entries()) {
      shown.push_back(
          absl::StrCat(entry.name(), entry.redo() > 0 ? absl::StrCat(" redo ", entry.redo()) : "",
                       entry.set_aside() ? " aside" : "", entry.holds_run() ? " holds" : "",
                       entry.needs_undo() ? " undo" : ""));
    }
    return shown;
  }

  // How many chunks of events, and other lists beside the records, the store has.
  std::ptrdiff_t StoredLists() {
    const auto snapshot = store_.Read("default").value();
    std::vector<std::uint64_t> numbers(snapshot->header().sequence);
    std::iota(numbers.begin(), numbers.end(), 1);
    const std::vector<engine::Inputs> lists = snapshot->ReadInputs(numbers).value();
    return std::ssize(lists) - std::ranges::count(lists, nullptr);
  }
};

}  // namespace promised::test
