#include "absl/strings/str_cat.h"
#include "server/access/authenticator.h"
#include "tests/server/service_fixture.h"

namespace promised::test {
namespace {

using enum api::Right;
using server::Service;

// "in/" is in scope, and "out/" is not.
class AccessTest : public ServiceTest {
 protected:
  AccessTest() {
    Create("in/open");
    Create("out/open");
    Resolve("in/done", "ours");
    Resolve("out/done", "theirs");
  }

  void Become(api::Token token) {
    caller_ = std::make_shared<const server::Grant>(std::move(token));
  }
  void BecomeConfined(std::set<api::Right> rights = {kAdmin}) {
    Become({.name = "t", .rights = std::move(rights), .prefixes = {"in/"}, .queues = {"ours"}});
  }
  void BecomeAdmin() { caller_ = server::Grant::Everything(); }

  v1::Task LeaseFrom(const std::string& queue) {
    Slot<v1::LeaseResponse> slot;
    const auto call =
        service_->Lease(caller_, Text<v1::LeaseRequest>("queue: '" + queue + "'"), slot.reply());
    scheduler_.RunUntilIdle();
    return (*slot).value().tasks(0);
  }

  absl::StatusOr<v1::ReadValueResponse> Read(const v1::Reference& reference) {
    v1::ReadValueRequest request;
    request.set_revision(reference.revision());
    request.set_proof(reference.proof());
    return Call(&Service::ReadValue, request);
  }

  static auto IsDenied(const std::string& cause) {
    return FailsWith(StatusCode::kPermissionDenied, cause);
  }
};

TEST_F(AccessTest, NoParentOrSelectorNamesWhatIsOutOfScope) {
  BecomeConfined();
  for (const std::string other : {"'out/open'", "'out/done'", "'out/unknown'"}) {
    for (const std::string write :
         {"create {", "timer { after {}", "join { kind: KIND_ALL", "resolve {", "reject {",
          "resolve { adopt: 'in/done'", "step { kind: KIND_SUBMIT queue: 'ours'"}) {
      EXPECT_THAT(
          Try(absl::StrCat(write, " id: 'in/c' create_missing: true parent: ", other, " }")),
          IsDenied("does not cover"));
      EXPECT_THAT(
          Try(absl::StrCat(write, " parent: 'in/open' create_missing: true id: ", other, " }")),
          IsDenied("does not cover"));
    }
    for (const std::string operation : {"cancel_many", "retry_many", "delete"}) {
      EXPECT_THAT(Try(absl::StrCat(operation, " { selector { ids: ['in/open', ", other, "] } }")),
                  IsDenied("does not cover"));
      EXPECT_THAT(
          Try(absl::StrCat(operation, " { selector { prefix: ", other, " } dry_run: true }")),
          IsDenied("does not cover"));
    }
    EXPECT_THAT(Try("retry { id: " + other + " }"), IsDenied("does not cover"));
    EXPECT_THAT(Call(&Service::List, "parent: " + other), IsDenied("does not cover"));
    EXPECT_THAT(service_->Watch(caller_, Text<v1::WatchRequest>("parent: " + other)),
                IsDenied("does not cover"));
  }
  EXPECT_THAT(Try("configure_queue { queue: 'theirs' paused: true }"), IsDenied("queue"));
  EXPECT_THAT(Try("delete_namespace { name: 'default' }"), IsDenied("whole namespace"));
  EXPECT_THAT(Try("rotate_key { grace {} }"), IsDenied("whole namespace"));
  BecomeAdmin();
  EXPECT_THAT(ListAll("state: STATE_PENDING"), ElementsAre("in/open", "out/open"));
}

TEST_F(AccessTest, ParentsDeletionAndQueuesNeedTheirRights) {
  BecomeConfined({kCreate});
  EXPECT_THAT(Try("create { id: 'in/c' parent: 'in/open' }"), IsDenied("right read"));
  BecomeConfined({kRead, kCreate, kWork});
  EXPECT_THAT(Try("cancel_many { selector { all: true } }"), IsDenied("right settle"));
  EXPECT_THAT(Try("retry_many { selector { queue: 'ours' } }"), IsDenied("right settle"));
  Become({.name = "t", .rights = {kRead, kCreate, kSettle, kWork}});
  EXPECT_THAT(Try("delete { selector { ids: 'in/done' } }"), IsDenied("right admin"));
  EXPECT_THAT(Try("configure_queue { queue: 'ours' paused: true }"), IsDenied("right admin"));
  EXPECT_THAT(Try("delete_namespace { name: 'default' }"), IsDenied("right admin"));
  EXPECT_THAT(Try("rotate_key { grace {} }"), IsDenied("right admin"));
}

TEST_F(AccessTest, AWideSelectionIsNarrowedToTheScope) {
  for (const std::string side : {"in", "out"}) {
    Submit(side + "/held", "hold: true tags { key: 'k' }");
    Complete(Lease().task(), "reason {}");
  }
  Do("configure_queue { queue: 'ours' paused: true }");
  BecomeConfined();
  for (const std::string selector :
       {"all: true", "tags { key: 'k' }", "queue: 'q'", "prefix: 'i'"}) {
    EXPECT_EQ(Affects("retry_many { dry_run: true selector { " + selector + " } }"), "1");
  }
  EXPECT_THAT(ListAll("stage: STAGE_HELD sort: SORT_NEWEST"), ElementsAre("in/held"));
  EXPECT_THAT(ListAll("state: STATE_FULFILLED sort: SORT_OLDEST"), ElementsAre("in/done"));
  EXPECT_EQ(Call(&Service::ListQueues, "")->queues_size(), 1);
  EXPECT_EQ(Affects("cancel_many { selector { all: true } }"), "2");
  EXPECT_EQ(Affects("delete { selector { queue: 'q' } }"), "1");
  EXPECT_EQ(Affects("delete { selector { all: true } }"), "2");
  BecomeAdmin();
  EXPECT_THAT(ListAll(""), ElementsAre("out/done", "out/held", "out/open"));
  EXPECT_EQ(Standing("out/held"), "held");
}

TEST_F(AccessTest, DescendantsOutOfScopeAreNeverShownNamedOrDeleted) {
  Child("out/child", "in/open");
  Child("in/grandchild", "out/child");
  Do("step { id: 'out/cleanup' kind: KIND_FINALLY source: 'out/open' queue: 'q' parent: 'in/open' "
     "}");
  BecomeConfined();
  WatchReader watch = Watch("parent: 'in/open'");
  EXPECT_THAT(ListAll("parent: 'in/open'"), IsEmpty());
  EXPECT_EQ(Affects("cancel_many { selector { ids: 'in/open' } }"), "2");
  EXPECT_THAT(Delivered(watch), IsEmpty());
  EXPECT_THAT(ListAll("parent: 'in/open' sort: SORT_NEWEST"), IsEmpty());
  EXPECT_EQ(Affects("delete { selector { ids: 'in/open' } }"), "0 in/open:needed +2");
  BecomeAdmin();
  // Whoever made it a child chose to have it cancelled with its parent.
  EXPECT_EQ(Standing("out/child"), "cancelled@in/open");
}

TEST_F(AccessTest, ALeaseLendsItsWorkerOnlyTheChildrenUnderItsStepsId) {
  Do("step { id: 'out/run' kind: KIND_SUBMIT queue: 'ours' }");
  Do("step { id: 'out/other' kind: KIND_SUBMIT queue: 'theirs' }");
  Create("out/run/stranger");
  const std::string theirs = absl::StrCat(LeaseFrom("theirs").lease_token());
  Become({.name = "t", .rights = {kWork}, .queues = {"ours"}});
  const std::string token = absl::StrCat(LeaseFrom("ours").lease_token());
  const std::string fenced = " parent: 'out/run' lease_token: " + token + " }";

  EXPECT_EQ(Do("resolve { id: 'out/run/a' create_missing: true" + fenced).result(),
            v1::WRITE_RESULT_APPLIED);
  EXPECT_TRUE(
      Do("step { id: 'out/run/b' kind: KIND_SUBMIT queue: 'ours'" + fenced).promise().abridged());
  EXPECT_EQ(Do("cancel { id: 'out/run/stranger'" + fenced).result(), v1::WRITE_RESULT_CONFLICT);
  for (const std::string write :
       {"create { id: 'out/runner'", "resolve { id: 'out/open' create_missing: true",
        "resolve { id: 'out/run/c' create_missing: true adopt: 'out/done'",
        "join { id: 'out/run/c' kind: KIND_ALL inputs: 'out/done'",
        "step { id: 'out/run/c' kind: KIND_SUBMIT queue: 'theirs'"}) {
    EXPECT_THAT(Try(write + fenced), IsDenied("")) << write;
  }
  EXPECT_THAT(Try("create { id: 'out/other/a' parent: 'out/other' lease_token: " + theirs + " }"),
              FailsWith(StatusCode::kNotFound, "out/other"));
  const std::string suspend = "complete { id: 'out/run' lease_token: " + token + " suspend { ids: ";
  EXPECT_THAT(Try(suspend + "'out/open' } }"), IsDenied("right read"));
  EXPECT_EQ(Do(suspend + "'out/run/b' } }").result(), v1::WRITE_RESULT_APPLIED);
  Become({.name = "t", .rights = {kWork}});
  EXPECT_THAT(Try("resolve { id: 'out/implicit' create_missing: true" + fenced),
              IsDenied("right settle"));
  EXPECT_THAT(Try("create { id: 'out/implicit'" + fenced), IsDenied("right create"));
  BecomeConfined({kRead, kCreate, kSettle});
  EXPECT_THAT(Try("create { id: 'in/c'" + fenced), IsDenied("right work"));
}

TEST_F(AccessTest, NoLinkReachesOutOfScopeOrTellsWhatExistsThere) {
  Do("step { id: 'in/task' kind: KIND_SUBMIT queue: 'ours' }");
  const std::string token = absl::StrCat(LeaseFrom("ours").lease_token());
  const v1::StatusResponse before = Status();
  BecomeConfined();
  for (const std::string other : {"'out/open'", "'out/done'", "'out/unknown'", "'in'"}) {
    for (const std::string& operation :
         {"join { id: 'in/j' kind: KIND_ALL inputs: ['in/done', " + other + "] }",
          "join { id: 'in/j' kind: KIND_ALL create_missing: true inputs: " + other + " }",
          "join { id: 'in/j' kind: KIND_RACE cancel_losers: true inputs: ['in/done', " + other +
              "] }",
          "join { kind: KIND_ALL inputs: 'in/done' id: " + other + " }",
          "resolve { id: 'in/open' adopt: " + other + " }",
          "resolve { adopt: 'in/done' id: " + other + " }",
          "step { id: 'in/s' kind: KIND_THEN queue: 'ours' source: " + other + " }",
          "step { id: 'in/s' kind: KIND_THEN source: " + other + " }",
          absl::StrCat("complete { id: 'in/task' lease_token: ", token, " adopt: ", other, " }")}) {
      EXPECT_THAT(Try(operation), IsDenied("does not cover")) << operation;
    }
  }
  EXPECT_THAT(Try("step { id: 'in/s' kind: KIND_SUBMIT queue: 'theirs' }"), IsDenied("queue"));
  EXPECT_THAT(Try("step { id: 'in/s' kind: KIND_THEN source: 'in/open' catch_queue: 'theirs' }"),
              IsDenied("queue"));
  EXPECT_THAT(Try("create {}"), IsDenied("\"in/\""));
  EXPECT_EQ(Status().revision(), before.revision());
  EXPECT_EQ(Status().pending(), before.pending());

  Do("join { id: 'in/j' kind: KIND_RACE cancel_losers: true inputs: ['in/done', 'in/open'] }");
  EXPECT_EQ(Get("in/open").cause(), v1::CAUSE_CANCELLED);
}

TEST_F(AccessTest, EachSideEffectNeedsItsOwnRight) {
  const std::vector<std::pair<std::string, std::set<api::Right>>> needs = {
      {"get { id: 'in/open' }", {kRead}},
      {"timer { id: 'in/t' after {} }", {kCreate}},
      {"join { id: 'in/j' kind: KIND_ALL inputs: 'in/done' }", {kCreate, kRead}},
      {"join { id: 'in/k' kind: KIND_ALL cancel_losers: true inputs: 'in/done' }",
       {kCreate, kRead, kSettle}},
      {"step { id: 'in/s' kind: KIND_THEN source: 'in/done' queue: 'ours' }", {kCreate, kRead}},
      {"resolve { id: 'in/a' create_missing: true }", {kSettle, kCreate}},
      {"reject { id: 'in/b' create_missing: true }", {kSettle, kCreate}},
      {"heartbeat { id: 'in/c' interval { seconds: 9 } create_missing: true }", {kSettle, kCreate}},
      {"resolve { id: 'in/open' adopt: 'in/done' }", {kSettle, kRead}},
      {"cancel { id: 'in/c' }", {kSettle}}};
  for (const auto& [operation, rights] : needs) {
    for (const api::Right lacking : rights) {
      std::set others = {kRead, kCreate, kSettle, kWork};
      others.erase(lacking);
      BecomeConfined(others);
      EXPECT_THAT(Try(operation), IsDenied(std::string(Name(lacking)))) << operation;
    }
    BecomeConfined(rights);
    EXPECT_EQ(Try(operation).status(), absl::OkStatus()) << operation;
  }
}

TEST_F(AccessTest, AConflictShowsNoValueToOneWhoMayNotRead) {
  Become({.rights = {kCreate, kSettle}});
  for (const char* operation : {"timer { id: 'in/done' after {} }", "resolve { id: 'in/done' }"}) {
    const v1::Answer answer = Do(operation);
    EXPECT_EQ(answer.result(), v1::WRITE_RESULT_CONFLICT);
    EXPECT_EQ(
        ToText(answer.promise()),
        "id: \"in/done\" kind: KIND_DEFERRED state: STATE_FULFILLED revision: 1 abridged: true");
  }
  const auto batch = Call(&Service::Batch, "operations { cancel { id: 'in/done' } }").value();
  EXPECT_EQ(Show(batch.answers(0).promise().value()), "-");

  const auto session = service_->OpenSession(caller_);
  session->Receive(Text<v1::SessionRequest>("calls { operation { cancel { id: 'in/done' } } } "
                                            "calls { number: 1 wait { id: 'in/done' } }"),
                   [] {});
  const auto replies = Reader<v1::SessionResponse>(scheduler_, session).Read().at(0).replies();
  EXPECT_TRUE(replies.at(0).answer().promise().abridged());
  EXPECT_EQ(replies.at(1).answer().error().code(), static_cast<int>(StatusCode::kPermissionDenied));
}

TEST_F(AccessTest, AListPagesThroughItsScopeAlone) {
  for (const char* id : {"a", "b/1", "b/2", "c", "in/x/1", "z"}) Create(id);
  Become({.rights = {kRead}, .prefixes = {"in/x/", "in/", "b/"}});
  std::vector<std::string> ids;
  auto request = Text<v1::ListRequest>("page_size: 2");
  do {
    const v1::ListResponse page = Call(&Service::List, request).value();
    for (const std::string& id : IdsOf(page.promises())) ids.push_back(id);
    request.set_page_token(page.next_page_token());
  } while (!request.page_token().empty());
  EXPECT_THAT(ids, ElementsAre("b/1", "b/2", "in/done", "in/open", "in/x/1"));
  EXPECT_THAT(IdsOf(Call(&Service::List, "prefix: 'i' state: STATE_PENDING")->promises()),
              ElementsAre("in/open", "in/x/1"));
  EXPECT_THAT(Call(&Service::List, "prefix: 'out/'"), IsDenied("out/"));
}

TEST_F(AccessTest, AWatchDeliversItsScopeAlone) {
  BecomeConfined({kRead});
  WatchReader watch = Watch("after_revision: 0");
  EXPECT_THAT(Delivered(watch), ElementsAre("in/done"));
  EXPECT_THAT(service_->Watch(caller_, Text<v1::WatchRequest>("ids: ['in/open', 'out/open']")),
              IsDenied("out/open"));
  BecomeAdmin();
  Resolve("out/open");
  Resolve("in/open");
  EXPECT_THAT(Delivered(watch), ElementsAre("in/open"));
}

TEST_F(AccessTest, AnExplanationStopsAtTheEdgeOfItsScope) {
  Create("in/behind");
  Do("step { id: 'out/step' kind: KIND_THEN source: 'in/behind' queue: 'theirs' }");
  Join(v1::KIND_ALL, "in/waiting", {"in/open", "out/step"});
  Join(v1::KIND_RACE, "in/decided", {"out/done"});
  BecomeConfined({kRead});
  const v1::ExplainResponse waiting = Call(&Service::Explain, "id: 'in/waiting'").value();
  ASSERT_EQ(waiting.nodes_size(), 2);
  EXPECT_EQ(waiting.nodes(1).promise().id(), "in/open");
  EXPECT_TRUE(waiting.leaves_scope());
  EXPECT_THAT(waiting.queues(), IsEmpty());
  const v1::ExplainResponse decided = Call(&Service::Explain, "id: 'in/decided'").value();
  EXPECT_EQ(decided.nodes_size(), 1);
  EXPECT_TRUE(decided.leaves_scope());
}

TEST_F(AccessTest, AWorkerCannotTouchAnotherQueuesTaskEvenWithItsFencingToken) {
  Do("step { id: 'in/theirs' kind: KIND_SUBMIT queue: 'theirs' }");
  Do("step { id: 'out/ours' kind: KIND_THEN source: 'out/done' queue: 'ours' }");
  const std::string theirs =
      absl::StrCat("id: 'in/theirs' lease_token: ", LeaseFrom("theirs").lease_token());
  BecomeConfined();
  for (const std::string& target : {theirs, std::string("id: 'out/done' lease_token: 1"),
                                    std::string("id: 'out/none' lease_token: 1")}) {
    EXPECT_THAT(Try("complete { " + target + " }"), FailsWith(StatusCode::kNotFound, "no promise"));
    EXPECT_THAT(Try("heartbeat { " + target + " }"),
                FailsWith(StatusCode::kNotFound, "no promise"));
  }
  EXPECT_EQ(Get("in/theirs").step().stage(), v1::STAGE_LEASED);
  ASSERT_EQ(Status().queues_size(), 1);

  const v1::Task task = LeaseFrom("ours");
  EXPECT_EQ(Show(task.input().value()), "theirs");
  const v1::Answer answer =
      Do(absl::StrCat("complete { id: 'out/ours' lease_token: ", task.lease_token(), " }"));
  EXPECT_EQ(answer.result(), v1::WRITE_RESULT_APPLIED);
  EXPECT_TRUE(answer.promise().abridged());
}

TEST_F(AccessTest, AnApprovalLinkShowsTheOutcomeAndSoNeedsTheRightToRead) {
  context_->public_url = "https://here";
  Create("a");
  Become({.rights = {kSettle}});
  EXPECT_TRUE(Call(&server::Service::CallbackUrl, "id: 'a' options { envelope: true }").ok());
  EXPECT_THAT(Call(&server::Service::CallbackUrl, "id: 'a' options { confirm: 'Ship?' }"),
              IsDenied("right read"));
}

TEST_F(AccessTest, AValueIsReadOnlyByAReferenceThatWasGiven) {
  Join(v1::KIND_ALL, "out/big", ResolveMany("out/part", 3, std::string(2'000'000, 'x')));
  Do("step { id: 'out/s' kind: KIND_THEN source: 'out/big' queue: 'ours' }");
  Become({.rights = {kWork}, .queues = {"ours"}});
  v1::Reference reference = LeaseFrom("ours").input().value().reference();
  Restart();
  EXPECT_THAT(Read(reference).value().value().list().items(), testing::Not(IsEmpty()));
  const server::Caller worker = caller_;
  const auto rotate = [&](const char* grace) {
    caller_ = server::Grant::Everything();
    Do(absl::StrCat("rotate_key { grace { seconds: ", grace, " } }"));
    caller_ = worker;
  };
  rotate("5");
  EXPECT_TRUE(Read(reference).ok());
  v1::Reference other = reference;
  other.set_revision(2);
  EXPECT_THAT(Read(other), IsDenied("proof"));
  rotate("0");
  EXPECT_THAT(Read(reference), IsDenied("proof"));
  reference.set_revision(2);
  reference.clear_proof();
  EXPECT_THAT(Read(reference), IsDenied("proof"));
  Become({.rights = {kRead}, .namespaces = {"default"}});
  EXPECT_EQ(Show(Read(reference).value().value()), "theirs");
}

TEST_F(AccessTest, StatusNamesOnlyTheNamespacesInScope) {
  Do("create { namespace: 'other' id: 'a' }");
  EXPECT_THAT(Status().namespaces(), ElementsAre("default", "other"));
  Become({.rights = {kRead}, .namespaces = {"default"}});
  EXPECT_THAT(Status().namespaces(), ElementsAre("default"));
}

TEST_F(AccessTest, ChangingATokenEndsItsCallsAndNoOthers) {
  server::Authenticator authenticator(true, context_->metrics);
  const api::Token kept{"kept", api::HashOfSecret("1"), {kRead}};
  api::Token changed{"changed", api::HashOfSecret("2"), {kRead}};
  authenticator.SetTokens({kept, changed});
  caller_ = authenticator.Authenticate("Bearer 1", [] { return ""; }).value();
  const Waiting stays = Wait("id: 'out/open'");
  caller_ = authenticator.Authenticate("bearer  2", [] { return ""; }).value();
  const Waiting goes = Wait("id: 'out/open'");
  WatchReader watch = Watch("");

  changed.prefixes = {"in/"};
  authenticator.SetTokens({kept, changed});
  service_->CloseRevoked();
  EXPECT_FALSE(stays.slot.filled());
  EXPECT_THAT(*goes.slot, FailsWith(StatusCode::kUnavailable, "token"));
  EXPECT_THAT(Delivered(watch), IsEmpty());
  EXPECT_THAT(watch.end.value(), FailsWith(StatusCode::kUnavailable, "token"));
  // One that was authenticated just before the change.
  EXPECT_THAT(*Wait("id: 'out/open'").slot, FailsWith(StatusCode::kUnavailable, "token"));
}

}  // namespace
}  // namespace promised::test
