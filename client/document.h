#pragma once

// What stands behind a Snapshot and its Values.

#include <cstdint>
#include <memory>
#include <unordered_map>
#include <utility>

#include "promised/operation.h"
#include "promised/snapshot.h"
#include "promised/v1/promised.pb.h"
#include "promised/value.h"

namespace promised::remote {

// A promise as the server sent it, and the values behind its references. Those stay side by side
// and are never spliced in, so equal revisions are held once, and no message is deeper than one
// response may be, however deep the whole value is.
struct Document {
  // Null if the value has not been fetched.
  const v1::Value* Find(std::uint64_t revision) const {
    const auto found = fetched.find(revision);
    return found == fetched.end() ? nullptr : &found->second;
  }

  v1::Promise promise;
  std::unordered_map<std::uint64_t, v1::Value> fetched;
};

inline v1::State ToMessage(PromiseState state) {
  if (state == PromiseState::kPending) return v1::STATE_PENDING;
  return state == PromiseState::kFulfilled ? v1::STATE_FULFILLED : v1::STATE_REJECTED;
}

// What a write carries for `value`.
v1::Value Writable(const Value& value);

// What a remote promise is rejected with for a local `reason`.
Value ReasonToSend(const Reason& reason);

// The library's way into its public classes.
struct Access {
  static Snapshot MakeSnapshot(std::shared_ptr<const Document> document) {
    return Snapshot(std::move(document));
  }

  static Snapshot MakeSnapshot(v1::Promise&& promise) {
    auto document = std::make_shared<Document>();
    document->promise = std::move(promise);
    return Snapshot(std::move(document));
  }

  // `message` is part of `document`.
  static Value MakeValue(const std::shared_ptr<const Document>& document,
                         const v1::Value& message) {
    return {{document, &message}, document.get()};
  }

  static const Document& DocumentOf(const Snapshot& snapshot) { return *snapshot.document_; }
  static const v1::Value& MessageOf(const Value& value) { return *value.message_; }
  static const auto& MessageOf(const Operation& operation) { return operation.message_; }
};

}  // namespace promised::remote
