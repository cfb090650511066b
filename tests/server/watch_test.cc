#include "tests/server/service_fixture.h"

namespace promised::test {
namespace {

using WatchTest = ServiceTest;

TEST_F(WatchTest, StartsNowUnlessGivenARevision) {
  Resolve("a");
  Resolve("b");
  WatchReader now = Watch("");
  WatchReader resumed = Watch("after_revision: 1");
  WatchReader whole = Watch("after_revision: 0");
  EXPECT_EQ(now.Read().at(0).revision(), 2);
  Resolve("c");
  EXPECT_THAT(Delivered(now), ElementsAre("c"));
  EXPECT_THAT(Delivered(resumed), ElementsAre("b", "c"));
  EXPECT_THAT(Delivered(whole), ElementsAre("a", "b", "c"));
}

TEST_F(WatchTest, SelectsByPrefixAndAllTags) {
  WatchReader watch = Watch("prefix: 'o/' tags { key: 'a' value: '1' } tags { key: 'b' }");
  watch.Read();
  const auto settle = [this](const std::string& id, const std::string& tags) {
    Do("create { id: '" + id + "' " + tags + " }");
    Resolve(id);
  };
  settle("o/both", "tags { key: 'a' value: '1' } tags { key: 'b' } tags { key: 'c' }");
  settle("o/one", "tags { key: 'a' value: '1' }");
  settle("o/other", "tags { key: 'a' value: '2' } tags { key: 'b' }");
  settle("p/both", "tags { key: 'a' value: '1' } tags { key: 'b' }");
  EXPECT_THAT(Delivered(watch), ElementsAre("o/both"));
}

TEST_F(WatchTest, AReplayIsTheSameAsTheLiveStreamAfterALateCreate) {
  WatchReader live = Watch("");
  live.Read();
  Resolve("a");
  const std::string as_it_happened = live.Read().at(0).DebugString();
  Do("create { id: 'a' tags { key: 'k' } }");
  EXPECT_EQ(Watch("after_revision: 0").Read().at(0).DebugString(), as_it_happened);
  WatchReader by_tag = Watch("after_revision: 0 tags { key: 'k' }");
  EXPECT_THAT(Delivered(by_tag), IsEmpty());
}

TEST_F(WatchTest, AQuietStreamGetsProgressMarks) {
  Create("never");
  for (const char* request : {"prefix: 'never'", "ids: 'never'"}) {
    WatchReader watch = Watch(request);
    EXPECT_EQ(watch.Read().size(), 1);
    Resolve(request);
    EXPECT_THAT(watch.Read(), IsEmpty());
    scheduler_.Advance(seconds(5));
    const std::vector<v1::WatchResponse> marks = watch.Read();
    ASSERT_EQ(marks.size(), 1);
    EXPECT_EQ(marks[0].promises_size(), 0);
    EXPECT_EQ(marks[0].revision(), Status().revision());
  }
}

TEST_F(WatchTest, OnIdsItGivesTheSettledFirstInRevisionOrderAndEnds) {
  Resolve("b");
  Resolve("other");
  Resolve("a");
  Create("c");
  WatchReader watch = Watch("ids: ['a', 'c', 'b', 'a']");
  EXPECT_THAT(Delivered(watch), ElementsAre("b", "a"));
  EXPECT_FALSE(watch.end);
  Resolve("c");
  EXPECT_THAT(Delivered(watch), ElementsAre("c"));
  EXPECT_EQ(watch.end, absl::OkStatus());

  WatchReader resumed = Watch("ids: ['a', 'c', 'b'] after_revision: 3");
  EXPECT_THAT(Delivered(resumed), ElementsAre("c"));
  EXPECT_EQ(resumed.end, absl::OkStatus());
}

TEST_F(WatchTest, AResolveInTheTurnThatStartsAWatchIsDelivered) {
  Create("a");
  WatchReader by_id(scheduler_,
                    service_->Watch(caller_, Text<v1::WatchRequest>("ids: 'a'")).value());
  WatchReader by_history(
      scheduler_, service_->Watch(caller_, Text<v1::WatchRequest>("after_revision: 0")).value());
  Resolve("a");
  EXPECT_THAT(Delivered(by_id), ElementsAre("a"));
  EXPECT_THAT(Delivered(by_history), ElementsAre("a"));
}

TEST_F(WatchTest, AnUnknownIdFailsAtOnceUnlessAllowed) {
  Resolve("a");
  WatchReader strict = Watch("ids: ['a', 'typo']");
  EXPECT_THAT(Delivered(strict), IsEmpty());
  EXPECT_THAT(strict.end.value(), FailsWith(StatusCode::kNotFound, "typo"));
  WatchReader lenient = Watch("ids: 'later' allow_missing: true");
  Resolve("later");
  EXPECT_THAT(Delivered(lenient), ElementsAre("later"));
}

TEST_F(WatchTest, ARevisionThatHasNotComeIsRefused) {
  Resolve("a");
  WatchReader watch = Watch("after_revision: 2");
  watch.Read();
  EXPECT_THAT(watch.end.value(), FailsWith(StatusCode::kOutOfRange, "its latest is 1"));
}

TEST_F(WatchTest, AtTheEdgeOfRetentionItGivesEveryEventOrAnError) {
  ResolveMany("old", 2);
  scheduler_.Advance(options_.retention / 2);
  Resolve("new");
  scheduler_.Advance(options_.retention / 2);
  WatchReader at_edge = Watch("after_revision: 2");
  EXPECT_THAT(Delivered(at_edge), ElementsAre("new"));
  for (const char* request : {"after_revision: 1", "after_revision: 1 ids: 'old1'"}) {
    WatchReader past_edge = Watch(request);
    EXPECT_THAT(past_edge.Read(), IsEmpty());
    EXPECT_THAT(past_edge.end.value(),
                FailsWith(StatusCode::kOutOfRange, "oldest revision left is 3"));
  }
}

TEST_F(WatchTest, ASubscriberThatRetentionOvertakesIsTold) {
  Create("a");
  WatchReader by_history = Watch("");
  WatchReader by_id = Watch("ids: 'a'");
  Resolve("a");
  scheduler_.Advance(options_.retention);
  Resolve("b");
  for (WatchReader* watch : {&by_history, &by_id}) {
    EXPECT_THAT(Delivered(*watch), IsEmpty());
    EXPECT_THAT(watch->end.value(), FailsWith(StatusCode::kOutOfRange, "oldest revision left"));
  }
}

TEST_F(WatchTest, AQuietSubscriberIsNotOvertakenByWhatItDidNotSelect) {
  WatchReader watch = Watch("prefix: 'mine'");
  watch.Read();
  Resolve("other");
  scheduler_.Advance(options_.retention * 2);
  Resolve("mine");
  EXPECT_THAT(Delivered(watch), ElementsAre("mine"));
}

TEST_F(WatchTest, ASubscriberThatPausesGetsEverythingLater) {
  WatchReader paused = Watch("");
  WatchReader prompt = Watch("");
  std::vector<std::string> ids = ResolveMany("small", 5'000);
  EXPECT_EQ(Delivered(prompt), ids);
  const std::vector<std::string> large = ResolveMany("large", 9, std::string(1 << 20, 'x'));
  EXPECT_EQ(Delivered(prompt), large);
  ids.insert(ids.end(), large.begin(), large.end());
  EXPECT_EQ(Delivered(paused), ids);
}

}  // namespace
}  // namespace promised::test
