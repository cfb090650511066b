#include <fstream>
#include <thread>

#include "tests/e2e/e2e_fixture.h"

namespace promised::test {
namespace {

using ServiceCaseTest = EndToEndTest;

TEST_F(ServiceCaseTest, AResolveThatRacesAWaitOrAWatchIsDelivered) {
  for (int i = 0; i < 200; ++i) {
    const std::string id = absl::StrCat("id: 'p", i, "'");
    ASSERT_TRUE(client_.Call(&Stub::Create, id).ok());
    const std::jthread resolver([&] { EXPECT_TRUE(client_.Call(&Stub::Resolve, id).ok()); });
    if (i % 2 == 0) {
      EXPECT_EQ(client_.Call(&Stub::Wait, id)->promise().revision(), i + 1);
    } else {
      const auto watch = client_.Watch(Text<v1::WatchRequest>(absl::StrCat("ids: 'p", i, "'")));
      EXPECT_EQ(watch.Read(2).size(), 1);
      EXPECT_TRUE(watch.reader->Finish().ok());
    }
  }
}

TEST_F(ServiceCaseTest, AllOverTenThousandInputsWakesOnceInInputOrder) {
  v1::JoinRequest join = AllOf("j", "in", 10'000);
  std::reverse(join.mutable_inputs()->begin(), join.mutable_inputs()->end());
  ASSERT_TRUE(client_.Call(&Stub::Join, join).ok());
  const auto watch = client_.Watch(Text<v1::WatchRequest>("prefix: 'j'"));
  client_.ResolveMany("in", 10'000);
  client_.ResolveMany("j end", 1);
  const std::vector<v1::Promise> events = watch.Read(2);
  ASSERT_THAT(IdsOf(events), testing::ElementsAre("j", "j end0"));
  ASSERT_EQ(events[0].value().list().items_size(), 10'000);
  for (int i = 0; i < 10'000; ++i) {
    ASSERT_EQ(events[0].value().list().items(i).text(), absl::StrCat(9'999 - i));
  }
}

TEST_F(ServiceCaseTest, AMistypedIdIsAnErrorAndNotAWait) {
  Ctl({"create", "order"});
  for (const char* command : {"get", "wait", "watch", "resolve", "cancel", "all", "explain"}) {
    const Finished finished = server_.Ctl({command, "odrer"});
    EXPECT_EQ(finished.exit_code, 3) << command;
    EXPECT_THAT(finished.err, HasSubstr("odrer"));
  }
}

TEST_F(ServiceCaseTest, TheDeadlineOfADeadResolverRejectsItsJoins) {
  Ctl({"all", "job", "other", "--create", "--id", "j"});
  Ctl({"create", "job", "--timeout", "100ms"});
  const Finished wait = server_.Ctl({"wait", "j"});
  EXPECT_EQ(wait.exit_code, 8);
  EXPECT_THAT(wait.err, HasSubstr("job"));
}

TEST_F(ServiceCaseTest, TenLargeValuesAreReadableWithDefaultLimits) {
  const std::string padding((1 << 20) - 1, 'x');
  client_.ResolveMany("in", 10, padding);
  const v1::Promise join = client_.Call(&Stub::Join, AllOf("j", "in", 10))->promise();

  std::vector<std::string> joined;
  v1::ReadValueRequest read;
  read.set_revision(join.value().reference().revision());
  do {
    const v1::ReadValueResponse page = client_.Call(&Stub::ReadValue, read).value();
    for (const v1::Value& item : page.value().list().items()) joined.push_back(item.text());
    read.set_page_token(page.next_page_token());
  } while (!read.page_token().empty());

  std::vector<std::string> listed;
  auto list = Text<v1::ListRequest>("prefix: 'in'");
  do {
    const v1::ListResponse page = client_.Call(&Stub::List, list).value();
    for (const v1::Promise& promise : page.promises()) listed.push_back(promise.value().text());
    list.set_page_token(page.next_page_token());
  } while (!list.page_token().empty());

  ASSERT_EQ(joined.size(), 10);
  EXPECT_TRUE(joined == listed);
  EXPECT_TRUE(joined[9] == "9" + padding);
}

std::size_t ResidentBytes(pid_t pid) {
  std::size_t pages = 0;
  std::ifstream(absl::StrCat("/proc/", pid, "/statm")) >> pages >> pages;
  return pages * sysconf(_SC_PAGESIZE);
}

TEST_F(ServiceCaseTest, ASubscriberThatStopsReadingHoldsLittleAndDelaysNoOne) {
  // One stored value, which makes a stream of a gibibyte.
  constexpr int kEvents = 1'024;
  client_.ResolveMany("big", 1, std::string(1 << 20, 'x'));
  const Process stuck = server_.StartCtl({"watch", "--prefix", "copy", "--after", "0"});
  ASSERT_TRUE(AwaitOpen(0, 1));
  stuck.Freeze();
  const auto prompt = client_.Watch({});
  for (int i = 0; i < kEvents; ++i) {
    ASSERT_TRUE(client_
                    .Call(&Stub::Resolve, absl::StrCat("create_missing: true adopt: 'big0' "
                                                       "id: 'copy",
                                                       i, "'"))
                    .ok());
    ASSERT_EQ(prompt.Read(1).size(), 1);
  }
  EXPECT_LT(ResidentBytes(server_.pid()), std::size_t{kEvents / 4} << 20);
}

TEST_F(ServiceCaseTest, AWaitIsReleasedWhenItsProcessDies) {
  Ctl({"create", "a"});
  const Process wait = server_.StartCtl({"wait", "a"});
  const Process watch = server_.StartCtl({"watch", "a"});
  ASSERT_TRUE(AwaitOpen(2));
  wait.Signal(SIGKILL);
  watch.Signal(SIGKILL);
  EXPECT_TRUE(AwaitOpen(0));
  EXPECT_TRUE(Eventually([&] { return client_.Status().streams() == 0; }));
}

class ShortRetentionTest : public EndToEndTest {
 protected:
  ShortRetentionTest() : EndToEndTest({"--retention", "1s"}) {}
};

TEST_F(ShortRetentionTest, AWatchOnAnIdThatCameAndWentWhileItWasAwayIsTold) {
  Ctl({"create", "first"});
  const Process watch = server_.StartCtl({"watch", "first", "x", "--allow-missing"});
  ASSERT_TRUE(AwaitOpen(2));
  Ctl({"resolve", "first"});
  ASSERT_TRUE(watch.AwaitOutput("first"));
  watch.Freeze();
  server_.Kill();
  Restart();
  Ctl({"resolve", "x", "--create"});
  ASSERT_TRUE(Eventually([&] { return client_.Status().oldest_revision() == 3; }));
  watch.Thaw();
  EXPECT_EQ(watch.Wait(), 3);
}

TEST_F(ShortRetentionTest, AWatchPastTheEdgeOfRetentionIsToldTheOldestRevision) {
  client_.ResolveMany("old", 2);
  ASSERT_TRUE(Eventually([&] { return client_.Status().oldest_revision() == 3; }));
  const Finished past_edge = server_.Ctl({"watch", "--after", "1"});
  EXPECT_EQ(past_edge.exit_code, 3);
  EXPECT_THAT(past_edge.err, HasSubstr("oldest revision left is 3"));
  const auto at_edge = client_.Watch(Text<v1::WatchRequest>("after_revision: 2"));
  client_.ResolveMany("new", 1);
  EXPECT_THAT(IdsOf(at_edge.Read(1)), testing::ElementsAre("new0"));
}

}  // namespace
}  // namespace promised::test
