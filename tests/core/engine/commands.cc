#include "tests/core/engine/commands.h"

#include <cstring>
#include <memory>
#include <utility>

#include "absl/hash/hash.h"

namespace promised::engine {
namespace {

template <typename... Parts>
Digest DigestOf(const Parts&... parts) {
  const std::size_t hash = absl::HashOf(parts...);
  Digest digest{1};
  std::memcpy(&digest[1], &hash, sizeof hash);
  return digest;
}

BodyPtr TextBody(const std::string& text) {
  return text.empty() ? nullptr : std::make_shared<const Body>(Content{"text", text});
}

Create Creation(std::string id, Kind kind, const Extras& extras) {
  return {.id = std::move(id),
          .digest = DigestOf(kind, extras.key),
          .kind = kind,
          .deadline = extras.deadline,
          .tags = extras.tags,
          .heartbeat = extras.heartbeat,
          .count = extras.count,
          .cancel_losers = extras.cancel_losers,
          .create_missing = extras.create_missing};
}

Settle Settling(std::string id, Cause cause, const std::string& text, const Extras& extras) {
  return {.id = std::move(id),
          .digest = DigestOf(cause, text, extras.key),
          .cause = cause,
          .content = TextBody(text),
          .create_missing = extras.create_missing};
}

}  // namespace

Command MakeDeferred(std::string id, const Extras& extras) {
  return Creation(std::move(id), Kind::kDeferred, extras);
}

Command MakeTimer(std::string id, When fire_time, const Extras& extras) {
  Create create = Creation(std::move(id), Kind::kTimer, extras);
  create.fire_time = fire_time;
  return create;
}

Command MakeJoin(std::string id, Kind kind, std::vector<std::string> inputs, const Extras& extras) {
  Create create = Creation(std::move(id), kind, extras);
  create.digest = DigestOf(create.digest, inputs);
  create.inputs = std::make_shared<const std::vector<std::string>>(std::move(inputs));
  return create;
}

Command MakeStep(std::string id, Kind kind, std::string source, std::string on_fulfilled,
                 std::string on_rejected, const Extras& extras) {
  Create create = Creation(std::move(id), kind, extras);
  create.heartbeat = std::chrono::seconds(10);
  create.step = Shared(
      Step{std::move(source), std::move(on_fulfilled), std::move(on_rejected), extras.attempts});
  return create;
}

Command Resolve(std::string id, const std::string& text, const Extras& extras) {
  return Settling(std::move(id), Cause::kNone, text, extras);
}

Command Reject(std::string id, const std::string& text, const Extras& extras) {
  return Settling(std::move(id), Cause::kRejected, text, extras);
}

Command Cancel(std::string id, const std::string& text, const Extras& extras) {
  return Settling(std::move(id), Cause::kCancelled, text, extras);
}

Command Follow(std::string id, std::string target, const Extras& extras) {
  return Adopt{.id = std::move(id),
               .digest = DigestOf(target, extras.key),
               .target = std::move(target),
               .create_missing = extras.create_missing};
}

Command Return(std::string id, Sequence token, const std::string& text) {
  return Complete{std::move(id), DigestOf(token, 1, text), token,
                  Complete::Outcome{Cause::kNone, TextBody(text)}};
}

Command Throw(std::string id, Sequence token, const std::string& text) {
  return Complete{std::move(id), DigestOf(token, 2, text), token,
                  Complete::Outcome{Cause::kRejected, TextBody(text)}};
}

Command ReturnPromise(std::string id, Sequence token, std::string target) {
  return Complete{std::move(id), DigestOf(token, 3, target), token, std::move(target)};
}

Command AskForRetry(std::string id, Sequence token, Complete::Retry retry) {
  return Complete{std::move(id), DigestOf(token, 4, retry.failure), token, std::move(retry)};
}

}  // namespace promised::engine
