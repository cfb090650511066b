// A promise in Redis is a key, which is empty while it is pending. A script settles it if it is
// pending, and adds it to a stream that the subscriber reads.

#include <hiredis/hiredis.h>

#include <algorithm>
#include <memory>
#include <span>
#include <thread>
#include <vector>

#include "tests/benchmarks/drivers.h"

namespace promised::bench {
namespace {

constexpr const char* kResolveScript = R"lua(
local settled = 0
for i, id in ipairs(KEYS) do
  if redis.call('GET', id) == '' then
    redis.call('SET', id, ARGV[i])
    redis.call('XADD', 'settlements', '*', id, ARGV[i])
    settled = settled + 1
  end
end
return settled)lua";

class Redis {
 public:
  using Reply = std::unique_ptr<redisReply, decltype(&freeReplyObject)>;

  explicit Redis(const std::string& address)
      : context_(redisConnect(address.substr(0, address.find(':')).c_str(),
                              std::stoi(address.substr(address.find(':') + 1))),
                 redisFree) {
    Require(context_->err == 0, context_->errstr);
    Send({"SCRIPT", "LOAD", kResolveScript});
    script_ = Receive()->str;
  }

  // Nothing is written until the next Flush or Receive.
  void Send(const std::vector<std::string>& words) {
    std::vector<const char*> starts;
    std::vector<std::size_t> sizes;
    starts.reserve(words.size());
    sizes.reserve(words.size());
    for (const std::string& word : words) {
      starts.push_back(word.data());
      sizes.push_back(word.size());
    }
    redisAppendCommandArgv(context_.get(), static_cast<int>(words.size()), starts.data(),
                           sizes.data());
  }

  void Flush() {
    for (int done = 0; done == 0;) {
      if (redisBufferWrite(context_.get(), &done) != REDIS_OK) Require(false, context_->errstr);
    }
  }

  Reply Receive() {
    void* raw = nullptr;
    if (redisGetReply(context_.get(), &raw) != REDIS_OK) Require(false, context_->errstr);
    Reply reply(static_cast<redisReply*>(raw), freeReplyObject);
    if (reply->type == REDIS_REPLY_ERROR) Require(false, reply->str);
    return reply;
  }

  // MSETNX is all or nothing, so a real client would need a fallback for an id that is taken.
  void Create(const Tally& tally, std::span<const std::uint64_t> numbers, std::size_t per_command) {
    std::size_t commands = 0;
    for (std::size_t at = 0; at < numbers.size(); at += per_command, ++commands) {
      std::vector<std::string> words = {per_command == 1 ? "SETNX" : "MSETNX"};
      for (const auto number : numbers.subspan(at, std::min(per_command, numbers.size() - at))) {
        words.push_back(tally.Id(number));
        words.emplace_back();
      }
      Send(words);
    }
    for (; commands > 0; --commands) Require(Receive()->integer == 1, "id in use");
  }

  void Resolve(const Tally& tally, std::span<const std::uint64_t> numbers,
               std::size_t per_command) {
    std::size_t scripts = 0;
    for (std::size_t at = 0; at < numbers.size(); at += per_command, ++scripts) {
      const auto some = numbers.subspan(at, std::min(per_command, numbers.size() - at));
      std::vector<std::string> words = {"EVALSHA", script_, std::to_string(some.size())};
      for (const std::uint64_t number : some) words.push_back(tally.Id(number));
      for (const std::uint64_t number : some) words.push_back(tally.Value(number));
      Send(words);
    }
    std::size_t settled = 0;
    for (; scripts > 0; --scripts) settled += Receive()->integer;
    Require(settled == numbers.size(), "not pending");
  }

 private:
  std::unique_ptr<redisContext, decltype(&redisFree)> context_;
  std::string script_;
};

std::jthread SubscribeToRedis(const std::string& address, Tally& tally) {
  Redis redis(address);
  redis.Send({"XADD", "settlements", "*", "start", ""});
  std::string last = redis.Receive()->str;
  return std::jthread(
      [redis = std::move(redis), last, &tally](const std::stop_token& stop) mutable {
        while (!stop.stop_requested()) {
          redis.Send({"XREAD", "COUNT", "4096", "BLOCK", "100", "STREAMS", "settlements", last});
          const Redis::Reply reply = redis.Receive();
          if (reply->type != REDIS_REPLY_ARRAY) continue;
          const redisReply& entries = *reply->element[0]->element[1];
          for (const redisReply* entry : std::span(entries.element, entries.elements)) {
            last = entry->element[0]->str;
            tally.Deliver(entry->element[1]->element[0]->str, entry->element[1]->element[1]->str);
          }
        }
      });
}

}  // namespace

Figures RedisCallers(const Target& target) {
  Tally tally(target.extent);
  const std::jthread subscriber = SubscribeToRedis(target.address, tally);
  std::vector<std::jthread> threads;
  while (threads.size() < target.connections) {
    threads.emplace_back([&] {
      Redis redis(target.address);
      for (std::vector<std::uint64_t> numbers;
           !(numbers = BeginSome(tally, target.callers / target.connections)).empty();) {
        redis.Create(tally, numbers, target.per_command);
        redis.Resolve(tally, numbers, target.per_command);
      }
    });
  }
  threads.clear();
  return Checked(tally);
}

Figures RedisItems(const Target& target) {
  Tally tally(target.extent);
  const std::jthread subscriber = SubscribeToRedis(target.address, tally);
  Redis redis(target.address);
  // Half of the items are on their way while the other half are answered.
  for (std::size_t open = 0;;) {
    const std::vector<std::uint64_t> numbers = BeginSome(tally, target.callers / 2);
    for (const std::uint64_t number : numbers) {
      redis.Send({"XADD", "settlements", "*", tally.Id(number), tally.Value(number)});
    }
    redis.Flush();
    for (; open > 0; --open) redis.Receive();
    open = numbers.size();
    if (open == 0) return Checked(tally);
  }
}

Figures RedisLatency(const Target& target) {
  Tally tally(target.extent);
  const std::jthread subscriber = SubscribeToRedis(target.address, tally);
  Redis redis(target.address);
  return TimeDeliveries(
      tally, [&](std::uint64_t number) { redis.Create(tally, {&number, 1}, 1); },
      [&](std::uint64_t number) { redis.Resolve(tally, {&number, 1}, 1); });
}

}  // namespace promised::bench
