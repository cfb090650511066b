#include <optional>
#include <stdexcept>

#include "promised/durable.h"
#include "promised/timer.h"
#include "tests/client/promisectl/ctl_fixture.h"

namespace promised::test {
namespace {

using testing::ContainsRegex;
using testing::MatchesRegex;

class RunCommandTest : public CtlFixture {
 protected:
  template <typename F>
  void ServeVersion(std::uint32_t version, F function) {
    worker_.emplace(
        Serve(client_, {Durable("f", function, version)}, {.linger = absl::ZeroDuration()}));
  }

  void StopServing() {
    worker_->Drain();
    loop_.Wait(worker_->done());
  }

  // Runs the loop until the JSON of "run" has this.
  bool RunShows(const std::string& text) {
    return Eventually([&] {
      loop_.RunFor(absl::Milliseconds(10));
      return Json("run").find(text) != std::string::npos;
    });
  }

  Loop loop_;
  const Client client_{{.servers = {server_.address()}}};
  std::optional<Worker> worker_;
  Words keys_;
};

// The charge fails until `keys` has two, and a mail goes out either way.
Promise<void> ChargeAndMail(RunContext run, Words* keys) {
  const auto charge = [keys](const StepInfo& step) {
    keys->push_back(step.key());
    if (keys->size() == 1) throw CodedError("no \x1b]0;funds\x07", "de\x1b]clined");
  };
  const auto quote = [] { return Delay(absl::Milliseconds(120)); };
  const auto mail = [run] { return run.Step("mail", [] {}); };
  co_await run.Step("quote", quote);
  const Promise<void> charged = run.Step("charge", charge).Finally(mail);
  co_await charged;
  co_await run.Signal("go");
}

Promise<void> AnswerInTheSecondRound(RunContext run, Value /*input*/) {
  if (run.round() == 1) co_await run.Restart();
  const auto inbox = run.Inbox<std::string>("plan");
  co_await inbox.Ready();
  const auto message = co_await inbox.Take(absl::Hours(1));
  co_await message->Reply("now " + message->value());
  co_await run.Send("status", "busy");
  co_await run.Start("mail", "mails");
  co_await inbox.Take(absl::ZeroDuration());
  co_await inbox.Take(absl::Hours(1));
}

TEST_F(RunCommandTest, TheJournalShowsMessagesAndTheRound) {
  ServeVersion(0, &AnswerInTheSecondRound);
  const Process asker = server_.StartCtl({"send", "run", "plan", "pro", "--start", "f", "--ask"});
  ASSERT_EQ(Ok({"read", "run", "plan", "--allow-missing", "--count", "1"}), "pro\n");
  ASSERT_TRUE(Eventually([&] {
    loop_.RunFor(absl::Milliseconds(10));
    return server_.Ctl({"journal", "run"}).out.find("gives up") != std::string::npos;
  }));
  EXPECT_EQ(asker.Finish().out, "now pro");
  EXPECT_THAT(
      Lines(Ok({"journal", "run"})),
      ElementsAre(StartsWith("BEGAN"), ContainsRegex(" ready +fulfilled .* ready#plan#0"),
                  ContainsRegex(" take +fulfilled .* take#plan#0 +message 0, \"pro\""),
                  ContainsRegex(" reply +fulfilled .* reply#plan#0"),
                  ContainsRegex(" send +fulfilled .* send#status#0"),
                  ContainsRegex(" start +fulfilled .* mail"),
                  ContainsRegex(" take#plan#1 +no message in time"),
                  ContainsRegex(" take +pending .* waits for a message, gives up"), "round: 2"));
  EXPECT_THAT(Ok({"get", "run"}),
              AllOf(HasSubstr("round       2\n"), HasSubstr("topic       status: 1 item\n")));
  EXPECT_THAT(Ok({"explain", "run"}), AllOf(HasSubstr("round 2"), HasSubstr("take, pending")));
  EXPECT_THAT(Ok({"list", "--kind", "take", "--state", "pending"}), HasSubstr("take#plan#2"));
}

TEST_F(RunCommandTest, ARetryListsWhatStaysDoneAndTheJournalShowsEachRedo) {
  ServeVersion(0, [this](RunContext run, Value) { return ChargeAndMail(run, &keys_); });
  Ok({"submit", "f", "--id", "run", "--hold"});
  ASSERT_TRUE(RunShows(R"("stage":"held")"));
  const std::string held = Ok({"journal", "run"});
  EXPECT_THAT(
      Lines(held),
      ElementsAre(MatchesRegex("BEGAN +HANDED +TYPE +STATE +TOOK +ATTEMPTS +NAME +DETAIL"),
                  MatchesRegex("1 +2 +step +fulfilled +([1-9][0-9][0-9]ms|[0-9]+s.*) +1 +quote"),
                  MatchesRegex("3 +4 +step +rejected .* charge +holds the run, .*funds.*, error "
                               "CodedError, code de.*clined"),
                  MatchesRegex("5 +6 +step +fulfilled .* mail +ran after the failure")));
  EXPECT_THAT(held, AllOf(Not(HasSubstr("\x1b")), Not(HasSubstr("\x07"))));

  const Finished retry = server_.Ctl({"retry", "run"});
  EXPECT_EQ(retry.exit_code, 0);
  EXPECT_EQ(retry.out, "");
  EXPECT_THAT(Lines(retry.err), ElementsAre(HasSubstr("stay done"), "  \"mail\""));
  ASSERT_TRUE(RunShows(R"("stage":"suspended")"));
  EXPECT_THAT(Lines(Ok({"journal", "run"})),
              ElementsAre(StartsWith("BEGAN"), HasSubstr("quote"),
                          MatchesRegex("- +- +step +rejected .* charge +set aside.*"),
                          MatchesRegex("3 +4 +step +fulfilled .* charge"), HasSubstr("mail"),
                          MatchesRegex("7 +- +promise +pending .* go")));
  EXPECT_THAT(Ok({"journal", "run", "--json"}),
              AllOf(StartsWith(R"({"run":{"version":0,)"), HasSubstr(R"("set_aside":true)")));
  EXPECT_THAT(Ok({"get", "run"}), ContainsRegex("version +none\n.*waits for +its operations"));
}

TEST_F(RunCommandTest, ARetryFromAnOperationRunsItAfreshUnderANewKey) {
  keys_ = {"so that no charge fails"};
  ServeVersion(0, [this](RunContext run, Value) { return ChargeAndMail(run, &keys_); });
  Ok({"submit", "f", "--id", "run"});
  ASSERT_TRUE(RunShows(R"("stage":"suspended")"));
  ExpectFailure({"retry", "run", "--from", "nope"}, 2, "no operation \"nope\"");
  ExpectFailure({"retry", "run", "--from", ""}, 2, "name an operation");
  ExpectFailure({"retry", "--all", "--from", "charge"}, 2, "is for one run");
  ExpectFailure({"retry", "run", "--dry-run", "--from", "charge"}, 2, "is for one run");
  EXPECT_EQ(Ok({"retry", "run", "--from", "charge"}), "");
  Ok({"resolve", "run/go"});
  ASSERT_TRUE(RunShows(R"("state":"fulfilled")"));
  ASSERT_EQ(keys_.size(), 3);
  EXPECT_NE(keys_[1], keys_[2]);
  ExpectFailure({"retry", "run", "--from", "charge"}, 4, "has ended");
}

TEST_F(RunCommandTest, TheJournalEndsWithTheUndos) {
  ServeVersion(0, [](RunContext run, Value) {
    return run.Step("hotel", [] {}, [] {}).Then([] { throw std::runtime_error("no visa"); });
  });
  Ok({"submit", "f", "--id", "run"});
  ASSERT_TRUE(RunShows(R"("state":"rejected")"));
  EXPECT_THAT(Lines(Ok({"journal", "run"})),
              ElementsAre(StartsWith("BEGAN"), MatchesRegex("1 +2 +step .* hotel +has an undo"),
                          MatchesRegex("1 +2 +undo +fulfilled .* hotel")));
}

Promise<void> RacesAnApproval(RunContext run, bool has_timer) {
  const Promise<void> approved = run.Signal<void>("approved");
  const Promise<void> limit =
      has_timer ? run.Sleep("limit", absl::Milliseconds(1)) : run.Signal<void>("veto");
  const Promise<bool> won =
      Race(approved.Then([] { return true; }), limit.Then([] { return false; }));
  const bool ships = co_await won;
  co_await run.Step(ships ? "ship" : "refund", [] {});
  co_await run.Signal("end");
}

TEST_F(RunCommandTest, RunsAreCountedByVersionAndOneThatIsMovedMayDiverge) {
  Ok({"submit", "f", "--id", "run", "--min-version", "1"});
  EXPECT_THAT(Ok({"get", "run"}), ContainsRegex("version +1 or higher"));
  ServeVersion(1, [](RunContext run, Value) { return RacesAnApproval(run, true); });
  ASSERT_TRUE(RunShows(R"("child_count":4)"));
  ASSERT_TRUE(RunShows(R"("stage":"suspended")"));
  EXPECT_THAT(Ok({"queue", "list"}), HasSubstr("version 1: 1 run\n"));
  StopServing();
  Ok({"resolve", "run/approved"});
  for (const Words& words : {Words{"queue", "list"}, Words{"status"}}) {
    EXPECT_THAT(Ok(words), HasSubstr("version 1: 1 run (no worker)"));
  }
  EXPECT_THAT(Ok({"queue", "list", "--json"}),
              HasSubstr(R"("versions":[{"version":1,"runs":1,"has_worker":false}])"));
  EXPECT_THAT(Ok({"explain", "run"}), HasSubstr("version 1, no worker"));

  EXPECT_EQ(Ok({"move", "run", "--to-version", "2"}), "");
  ServeVersion(2, [](RunContext run, Value) { return RacesAnApproval(run, false); });
  ASSERT_TRUE(RunShows(R"("stage":"held")"));
  EXPECT_THAT(Ok({"get", "run"}), ContainsRegex("version +2\n.*diverged +[^ ]"));
  EXPECT_THAT(Ok({"explain", "run"}), HasSubstr("run run has diverged: "));
  EXPECT_THAT(Lines(Ok({"journal", "run"})).back(), StartsWith("diverged: "));
}

TEST_F(RunCommandTest, WhatIsNoPendingRunIsRefused) {
  Ok({"create", "deferred"});
  Ok({"submit", "f", "--id", "ended"});
  Ok({"cancel", "ended"});
  ExpectFailure({"journal", "nope"}, 3, "nope");
  ExpectFailure({"journal", "deferred"}, 2, "is not a step");
  ExpectFailure({"move", "deferred", "--to-version", "1"}, 2, "is not a step");
  ExpectFailure({"move", "ended", "--to-version", "0"}, 4, "has ended");
  ExpectFailure({"move", "ended"}, 2, "needs --to-version");
  ExpectFailure({"move", "ended", "--to-version", "4294967296"}, 2, "needs --to-version");
  ExpectFailure({"submit", "f", "--min-version", "new"}, 2, "--min-version");
}

TEST_F(RunCommandTest, ApplyPrintsTheAnswersOfTheOperationsOnRuns) {
  Ok({"submit", "f", "--id", "run"});
  const Finished applied = server_.Ctl({"apply", "-"}, R"({"op":"announce","queue":"f","version":1}
{"op":"move","id":"run","version":1}
{"op":"record","id":"run","replay":{"dry_run":true}}
{"op":"record","id":"run","lease_token":99})");
  EXPECT_THAT(Lines(applied.out),
              ElementsAre(R"({"result":"applied"})", HasSubstr(R"("run":{"version":1,)"),
                          AllOf(StartsWith(R"({"journal":{)"), HasSubstr(R"("verdict":"same")")),
                          R"({"result":"conflict"})"));
  EXPECT_EQ(applied.exit_code, 4);
  EXPECT_THAT(applied.err, HasSubstr("line 4: conflict: the lease no longer holds the run"));
}

}  // namespace
}  // namespace promised::test
