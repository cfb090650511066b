// How workers and durable functions use their client's codec.

#include <memory>
#include <optional>
#include <set>
#include <stdexcept>
#include <string>
#include <utility>

#include "absl/strings/str_cat.h"
#include "promised/codec.h"
#include "promised/durable.h"
#include "tests/client/durable_fixture.h"

namespace promised::test {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;

// Gives other bytes each time. It fails once for each text in its sets, and never decodes "broken".
struct NoncedCodec : Codec {
  static constexpr const char* kType = "application/x-nonced";

  Payload Encode(Payload plain) const override {
    if (unwritable.erase(plain.data) > 0) throw std::runtime_error("cannot write");
    return {kType, std::to_string(++nonce) + " " + plain.data};
  }

  Payload Decode(Payload stored) const override {
    if (stored.content_type != kType) return stored;
    std::string text = stored.data.substr(stored.data.find(' ') + 1);
    if (text == "broken") throw std::runtime_error("the key is unknown");
    if (unreadable.erase(text) > 0) throw RetryError("the store is down", absl::ZeroDuration());
    return {"text/plain", std::move(text)};
  }

  mutable int nonce = 0;
  mutable std::set<std::string> unwritable;
  mutable std::set<std::string> unreadable;
};

class DurableCodecTest : public DurableTest {
 protected:
  static ClientOptions With(ClientOptions options, std::shared_ptr<const Codec> codec) {
    options.codec = std::move(codec);
    return options;
  }

  template <typename F>
  void ServeCoded(F function) {
    const auto on_error = [this](const std::string& /*run*/, const Reason& error) {
      errors_.emplace_back(error.status().message());
    };
    worker_.emplace(
        Serve(coded_, "f", function, {.linger = absl::ZeroDuration(), .on_error = on_error}));
  }

  void StartCoded() {
    loop_.Wait(coded_.Apply(Operation::Submit(
        "f", "in", StepOptions().Id("run").Backoff(absl::ZeroDuration()).MaxAttempts(20))));
  }

  // The plain text of what is stored, which must have been encoded.
  static std::string Plain(const Value& stored) {
    if (stored.content_type() != NoncedCodec::kType) return "not encoded";
    return std::string(stored.data().substr(stored.data().find(' ') + 1));
  }

  std::string Stored(const std::string& id) {
    End(id);
    const Snapshot promise = blocking_.Get(id).value();
    return Plain(promise.cause() == Cause::kNone ? promise.value() : promise.reason());
  }

  const std::shared_ptr<NoncedCodec> codec_ = std::make_shared<NoncedCodec>();
  const Client coded_{With(Options(), codec_)};
  Ids errors_;
};

Promise<void> UsesEveryValue(RunContext run, std::string input, Ids* log) {
  if (run.round() == 1) co_await run.Restart(input + " again");
  const auto body = [](const StepInfo& step) {
    step.Send("body", "token");
    return std::string("result");
  };
  const auto undo = [log](const std::optional<std::string>& value) { log->push_back(*value); };
  const std::string result = co_await run.Step("step", body, undo);
  const std::string called = co_await run.Call<std::string>("call", "plain", result);
  co_await run.Start("start", "plain", "started", StepOptions().Id("own"));
  run.Send("status", input + " " + called);
  const auto message = co_await run.Inbox<std::string>("in").Take();
  message.Reply(message.value() + " answered");
  const auto fail = [] { throw std::runtime_error("failed"); };
  co_await run.Step("fail", fail);
}

TEST_F(DurableCodecTest, EveryValueOfARunAndOfAHandlerPassesThroughIt) {
  const Worker plain(coded_, "plain", [](const Task& task) {
    task.Send("log", "line");
    return task.input<std::string>() + "!";
  });
  ServeCoded(
      [this](RunContext run, std::string input) { return UsesEveryValue(run, input, &log_); });
  StartCoded();
  const Answer asked =
      loop_.Wait(coded_.Apply(Operation::Send("run", "in", "ask", SendOptions().Ask())));
  EXPECT_EQ(Stored("run"), "failed");
  EXPECT_EQ(Stored("run/#2/step"), "result");
  EXPECT_EQ(Stored("run/#2/call"), "result!");
  EXPECT_EQ(Stored("run/#2/fail"), "failed");
  EXPECT_EQ(Stored("own"), "started!");
  EXPECT_EQ(Stored(asked.item()->ask()), "ask answered");
  EXPECT_EQ(Plain(blocking_.Get("own").value().step()->input), "started");
  EXPECT_EQ(Plain(*loop_.Wait(client_.Last("own", "log"))), "line");
  EXPECT_EQ(Plain(*loop_.Wait(client_.Last("run", "body"))), "token");
  EXPECT_EQ(Plain(*loop_.Wait(client_.Last("run", "status"))), "in again result!");
  EXPECT_THAT(log_, ElementsAre("result"));
}

Promise<std::string> CatchesAll(RunContext run, std::string input, Ids* bodies) {
  try {
    const auto body = [bodies] { return bodies->emplace_back("result"); };
    const std::string result = co_await run.Step("step", body);
    co_await run.Send("status", "item");
    const auto message = co_await run.Inbox<std::string>("in").Take();
    co_return input + " " + result + " " + message.value();
  } catch (...) {
    co_return "the function saw an error";
  }
}

TEST_F(DurableCodecTest, ItsOutageFailsTheAttemptAndPassesOverOnlyWhatItCanNeverDecode) {
  ServeCoded([this](RunContext run, std::string input) { return CatchesAll(run, input, &log_); });
  codec_->unreadable = {"in", "result", "message"};
  codec_->unwritable = {"item", "in result message"};
  StartCoded();
  const Promise<Value> broken = coded_.Ask("run", "in", "broken").Catch([](const Reason& reason) {
    return reason.As<RemoteError>()->reason();
  });
  coded_.Send("run", "in", "message");
  EXPECT_EQ(Stored("run"), "in result message");
  EXPECT_THAT(codec_->unreadable, testing::IsEmpty());
  EXPECT_THAT(codec_->unwritable, testing::IsEmpty());
  EXPECT_THAT(log_, ElementsAre("result"));
  EXPECT_THAT(std::string(loop_.Wait(broken).data()), HasSubstr("the key is unknown"));
  EXPECT_THAT(errors_, testing::Contains(HasSubstr("message 0 of topic \"in\"")));
  EXPECT_THAT(errors_, testing::Each(HasSubstr("the key is unknown")));
}

TEST_F(DurableCodecTest, AResultThatItCannotEncodeIsNoFailureOfTheStep) {
  ServeCoded([this](RunContext run, std::string input) { return CatchesAll(run, input, &log_); });
  codec_->unwritable = {"result"};
  StartCoded();
  coded_.Send("run", "in", "message");
  EXPECT_EQ(Stored("run"), "in result message");
  EXPECT_THAT(log_, ElementsAre("result", "result"));
}

TEST_F(DurableCodecTest, AnItemThatItCannotEncodeIsNoFailureOfTheStep) {
  ServeCoded([](RunContext run, std::string input) {
    return run.Step("step", [input = std::move(input)](const StepInfo& step) {
      step.Send("body", "token");
      return input;
    });
  });
  codec_->unwritable = {"token"};
  StartCoded();
  EXPECT_EQ(Stored("run"), "in");
  EXPECT_THAT(codec_->unwritable, testing::IsEmpty());
}

// The server sends no copy of a step's text, so the worker decodes its own.
TEST_F(DurableTest, AResultThatACodecStoresAsTextIsDecodedForTheFunction) {
  struct Prefixing : Codec {
    Payload Encode(Payload plain) const override {
      return {"text/plain", absl::StrCat("+", plain.data)};
    }
    Payload Decode(Payload stored) const override {
      if (stored.data.starts_with('+')) stored.data.erase(0, 1);
      return stored;
    }
  };
  ClientOptions options = Options();
  options.codec = std::make_shared<Prefixing>();
  worker_.emplace(Serve(Client(options), "f", [](RunContext run, Value) {
    return run.Step("step", [] { return std::string("result"); });
  }));
  Start();
  EXPECT_EQ(End("run"), "+result");
  EXPECT_EQ(End("run/step"), "+result");
}

TEST_F(DurableCodecTest, AnItemThatIsTooLargeOnceEncodedRejectsTheRun) {
  ServeCoded([](RunContext run, Value) { return run.Send("out", std::string(8 << 20, 'x')); });
  StartCoded();
  EXPECT_THAT(Stored("run"), HasSubstr("\"send#out#0\" cannot be stored"));
}

}  // namespace
}  // namespace promised::test
