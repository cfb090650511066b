#include "tests/faults/load.h"

#include <algorithm>
#include <random>

#include "gtest/gtest.h"
#include "tests/harness/eventually.h"

namespace promised::test {
namespace {

constexpr int kCallersOfEach = 4;

Sighting SightingOf(const Snapshot& promise) {
  return {promise.id(), promise.revision(), std::string(promise.value().data())};
}

}  // namespace

Load::Load(const std::vector<std::string>& servers, const std::string& name) {
  for (ClientOptions options{.servers = servers, .namespace_name = name};
       clients_.size() < servers.size();) {
    clients_.emplace_back(options);
    std::ranges::rotate(options.servers, options.servers.begin() + 1);
  }
  for (const BlockingClient& client : clients_) {
    Subscriber& subscriber = subscribers_.emplace_back(client.Watch({.after_revision = 0}).value());
    subscriber.thread = std::thread([&subscriber] {
      for (auto next = subscriber.watcher.Next(); next.ok() && *next;
           next = subscriber.watcher.Next()) {
        subscriber.stream.push_back(SightingOf(**next));
        subscriber.reached = (*next)->revision();
      }
    });
    for (int i = 0; i < kCallersOfEach; ++i) {
      Caller& caller = callers_.emplace_back();
      const int number = static_cast<int>(callers_.size());
      caller.thread =
          std::thread([this, &client, number, &caller] { Call(client, number, caller); });
    }
  }
}

Load::~Load() {
  StopCallers();
  StopSubscribers();
}

void Load::Call(const BlockingClient& client, int number, Caller& caller) {
  using enum RecordedCall::Result;
  std::mt19937 random(number);
  while (!stopping_) {
    const int serial = ++calls_begun_;
    RecordedCall call{.saw = {std::to_string(serial / 6 + random() % 4)}};
    const std::string& id = call.saw.id;
    const auto choice = random() % 3;
    if (choice == 0) call.offered = "offer " + std::to_string(serial);
    call.begun = std::chrono::steady_clock::now();
    const absl::StatusOr<Answer> answer =
        client.Apply(choice == 0   ? Operation::Resolve(id, Value(call.offered))
                     : choice == 1 ? Operation::Create(id)
                                   : Operation::Get(id));
    call.ended = std::chrono::steady_clock::now();
    if (answer.ok()) {
      call.saw = SightingOf(answer->promise);
      if (choice == 0) {
        call.result = answer->result == WriteResult::kConflict ? kLost : kWon;
      } else {
        call.result = answer->result == WriteResult::kApplied ? kCreated : kSeen;
      }
    } else if (absl::IsNotFound(answer.status())) {
      call.result = kNotFound;
    } else {
      EXPECT_TRUE(absl::IsUnavailable(answer.status())) << answer.status();
    }
    if (call.result != kUnknown) ++caller.answered;
    caller.calls.push_back(std::move(call));
  }
}

bool Load::AwaitProgress() {
  for (Caller& caller : callers_) caller.answered = 0;
  return Eventually([this] {
    return std::ranges::all_of(callers_,
                               [](const Caller& caller) { return caller.answered > 100; });
  });
}

void Load::StopCallers() {
  stopping_ = true;
  for (Caller& caller : callers_) {
    if (caller.thread.joinable()) caller.thread.join();
  }
}

void Load::StopSubscribers() {
  for (Subscriber& subscriber : subscribers_) {
    subscriber.watcher.Stop();
    if (subscriber.thread.joinable()) subscriber.thread.join();
  }
}

History Load::Finish() {
  StopCallers();
  History history;
  const auto note = [&](const Snapshot& promise) {
    history.stored.push_back(SightingOf(promise));
    return true;
  };
  const std::uint64_t revision = clients_.front().List({}, note).value();
  for (const Subscriber& subscriber : subscribers_) {
    EXPECT_TRUE(Eventually([&] { return subscriber.reached >= revision; }));
  }
  StopSubscribers();
  for (const Subscriber& subscriber : subscribers_) history.streams.push_back(subscriber.stream);
  for (const Caller& caller : callers_) {
    history.calls.insert(history.calls.end(), caller.calls.begin(), caller.calls.end());
  }
  return history;
}

std::chrono::milliseconds Load::longest_silence() const {
  Moment::duration longest{0};
  for (const Caller& caller : callers_) {
    Moment last = caller.calls.front().begun;
    for (const RecordedCall& call : caller.calls) {
      if (call.result == RecordedCall::Result::kUnknown) continue;
      longest = std::max(longest, call.ended - std::exchange(last, call.ended));
    }
  }
  return std::chrono::duration_cast<std::chrono::milliseconds>(longest);
}

}  // namespace promised::test
