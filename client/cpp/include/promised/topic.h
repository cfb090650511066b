#pragma once

// The items that a promise carries on its way. A pending promise of any kind has named topics, and
// each is an ordered list of items. What others send to a run is also a message, which it can take.

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <utility>

#include "absl/time/time.h"
#include "promised/value.h"

namespace promised {

class Codec;
namespace v1 {
class Item;
}

// A topic that has had an item.
struct Topic {
  std::string name;
  std::uint64_t count = 0;   // How many items it has had, so also the index of the next.
  std::uint32_t unread = 0;  // How many of them are messages that the run has not been handed.
};

// Immutable and cheap to copy; any thread may use it. References that it returns last as long as
// any copy.
class Item {
 public:
  // Declared so that a move copies, and leaves a usable item behind.
  Item(const Item&) = default;
  Item& operator=(const Item&) = default;

  // Its place in the topic, from 0.
  [[nodiscard]] std::uint64_t index() const;

  // Each call asks the client's codec, and throws CodecError if that fails. So an item that cannot
  // be decoded hides no other. There is no value in a reset, in the answer to a send, or in a
  // journal. One past ClientOptions::max_result_bytes is Value::Form::kUnfetched.
  [[nodiscard]] Value value() const;

  [[nodiscard]] absl::Time time() const;

  // Whether it was sent to a step by anyone but that step's own handler.
  [[nodiscard]] bool message() const;

  // If its sender wants a reply: the id of the deferred that is to get that. Otherwise empty.
  [[nodiscard]] const std::string& ask() const;

  // The local step whose body sent it, or empty. The attempt is that step's, or else that of the
  // promise's own handler. It is zero if neither sent the item.
  [[nodiscard]] const std::string& step() const;
  [[nodiscard]] std::uint32_t attempt() const;

  // True if this only says that the attempt has been given up. The items from `reset_from` on that
  // have an attempt and this step are then void.
  [[nodiscard]] bool reset() const;
  [[nodiscard]] std::uint64_t reset_from() const;

  // One line, as `promisectl read --json` prints it. It throws as `value` does.
  [[nodiscard]] std::string ToJson() const;

 private:
  friend struct remote::Access;

  Item(std::shared_ptr<const v1::Item> message, std::shared_ptr<const Codec> codec)
      : message_(std::move(message)), codec_(std::move(codec)) {}

  std::shared_ptr<const v1::Item> message_;
  std::shared_ptr<const Codec> codec_;
};

// Where a reader starts. promised/write_options.h says why it has setters.
struct ReadOptions {
  // Starts after the item with this index, instead of at the first.
  ReadOptions& After(std::uint64_t index) {
    after = index;
    return *this;
  }
  // Passes over the items that are no longer kept, instead of failing with OUT_OF_RANGE.
  ReadOptions& SkipLost(bool on = true) {
    skip_lost = on;
    return *this;
  }
  // Waits for an unknown id to appear, instead of failing with NOT_FOUND.
  ReadOptions& AllowMissing(bool on = true) {
    allow_missing = on;
    return *this;
  }

  std::optional<std::uint64_t> after = {};
  bool skip_lost = false;
  bool allow_missing = false;
};

}  // namespace promised
