#include <future>

#include "promised/worker.h"
#include "tests/client/client_fixture.h"
#include "tests/client/scripted_server.h"

namespace promised::test {
namespace {

// Answers every call with `code`.
ScriptedServer::Script AnswerAll(StatusCode code) {
  return [code](ScriptedServer::Stream& stream) {
    for (auto calls = stream.Take(1); !calls.empty(); calls = stream.Take(1)) {
      stream.Reply(calls[0], code);
    }
    return absl::OkStatus();
  };
}

TEST(SessionTest, AfterAnUnavailableAnswerTheRestIsSentAgainInOrder) {
  std::promise<Ids> resent;
  const auto fail_the_second = [](ScriptedServer::Stream& stream) {
    const std::vector<v1::Call> calls = stream.Take(3);
    stream.Reply(calls.at(0));
    stream.Reply(calls.at(1), StatusCode::kUnavailable);
    stream.Reply(calls.at(2), StatusCode::kNotFound);
    return absl::OkStatus();
  };
  const auto record = [&](ScriptedServer::Stream& stream) {
    Ids ids;
    for (const v1::Call& call : stream.Take(2)) {
      ids.push_back(call.operation().create().id());
      stream.Reply(call);
    }
    resent.set_value(ids);
    return absl::OkStatus();
  };
  const ScriptedServer server({fail_the_second, record});
  Pipeline pipeline(BlockingClient(OptionsFor({server.address()})));
  for (const char* id : {"a", "b", "c"}) pipeline.Push(Operation::Create(id));
  for (int i = 0; i < 3; ++i) EXPECT_THAT(pipeline.Pop()->status(), IsOk());
  EXPECT_EQ(resent.get_future().get(), Ids({"b", "c"}));
}

TEST(SessionTest, AStoreThatStaysDownLeavesAWriteInDoubt) {
  const ScriptedServer server({AnswerAll(StatusCode::kUnavailable)});
  const BlockingClient client(OptionsFor({server.address()}, absl::Milliseconds(50)));
  EXPECT_THAT(
      client.Create("a").status(),
      FailsWith(StatusCode::kUnavailable, "(as scripted); the write may have been applied"));
}

TEST(SessionTest, AServerWhoseStoreIsDownIsPassedOver) {
  const ScriptedServer down({AnswerAll(StatusCode::kUnavailable)});
  const ScriptedServer up({AnswerAll(StatusCode::kOk)});
  EXPECT_THAT(BlockingClient(OptionsFor({down.address(), up.address()})).Create("a").status(),
              IsOk());
}

TEST(SessionTest, StreamsThatEachServeOneCallAndEndAreNoOutage) {
  const ScriptedServer server({[](ScriptedServer::Stream& stream) {
    for (const v1::Call& call : stream.Take(1)) stream.Reply(call);
    return absl::OkStatus();
  }});
  Pipeline pipeline(BlockingClient(OptionsFor({server.address()}, absl::ZeroDuration())));
  for (const std::string& id : Numbered("p", 20)) pipeline.Push(Operation::Create(id));
  for (int i = 1; i <= 20; ++i) EXPECT_EQ(pipeline.Pop()->value().promise.revision(), i);
}

TEST(SessionTest, AWaitThatHadBegunOutlastsBeingRefused) {
  const auto restart = [](ScriptedServer::Stream& stream) {
    stream.Take(1);
    return absl::UnavailableError("stopping");
  };
  const auto refuse_once = [](ScriptedServer::Stream& stream) {
    stream.Reply(stream.Take(1).at(0), StatusCode::kResourceExhausted);
    return AnswerAll(StatusCode::kOk)(stream);
  };
  const ScriptedServer server({restart, refuse_once});
  EXPECT_THAT(BlockingClient(OptionsFor({server.address()})).Wait("a").status(), IsOk());
}

TEST(SessionTest, AnErrorThatNoRetryCouldMendEndsEvenAWait) {
  const ScriptedServer server(
      {[](ScriptedServer::Stream&) { return absl::PermissionDeniedError("no"); }});
  EXPECT_EQ(BlockingClient(OptionsFor({server.address()})).Wait("a").status().code(),
            StatusCode::kPermissionDenied);
  EXPECT_EQ(RunProgram({kCtlProgram, "--server", server.address(), "get", "a"}).exit_code, 7);
}

TEST(SessionTest, AWorkerAsksAgainUnderOneKeyAndKeepsItsLeaseWhileItsAnswerIsRefused) {
  std::promise<std::string> first_key;
  const auto lose_the_reply = [&](ScriptedServer::Stream& stream) {
    first_key.set_value(stream.Take(1).at(0).lease().key());
    return absl::UnavailableError("gone");
  };
  Loop loop;
  const Deferred<Ids> seen;
  const auto refuse_one_answer = [&](ScriptedServer::Stream& stream) {
    const v1::Call lease = stream.Take(1).at(0);
    EXPECT_EQ(lease.lease().key(), first_key.get_future().get());
    stream.Grant(lease);
    Ids operations;
    while (operations.size() < 3) {
      const v1::Call call = stream.Take(1).at(0);
      if (!call.has_operation()) continue;
      operations.emplace_back(call.operation().has_complete() ? "answer" : "heartbeat");
      stream.Reply(call, operations.size() == 1 ? StatusCode::kResourceExhausted : StatusCode::kOk);
    }
    seen.Resolve(operations);
    return AnswerAll(StatusCode::kOk)(stream);
  };
  const ScriptedServer server({lose_the_reply, refuse_one_answer});
  const Worker worker(Client(OptionsFor({server.address()})), "q", [](const Task&) {});
  EXPECT_EQ(loop.Wait(seen.promise()), (Ids{"answer", "heartbeat", "answer"}));
}

}  // namespace
}  // namespace promised::test
