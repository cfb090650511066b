#pragma once

// The data that a Snapshot and its Values share.

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <unordered_map>

#include "absl/base/call_once.h"
#include "promised/v1/promised.pb.h"

namespace promised::remote {

// A promise as the server sent it, and the values behind its references. Those stay side by side
// and are never spliced in, so equal revisions are held once, and no message is deeper than one
// response may be, however deep the whole value is.
//
// Thread-safe once it is shared.
class Document {
 public:
  Document() = default;
  // The promise is decoded when it is first read. Its value must have no reference.
  explicit Document(std::string_view encoded) : encoded_(encoded) {}

  // Throws StatusError if the server garbled it.
  [[nodiscard]] const v1::Promise& promise() const;
  v1::Promise& MakePromise() { return promise_.emplace(); }
  [[nodiscard]] bool is_known_whole() const { return !encoded_.empty(); }

  // Null if the value has not been fetched.
  const v1::Value* Find(std::uint64_t revision) const {
    const auto found = fetched.find(revision);
    return found == fetched.end() ? nullptr : &found->second;
  }

  std::unordered_map<std::uint64_t, v1::Value> fetched;

  // The whole answer, if it was about a selection, a queue or an item, and so had no promise.
  std::shared_ptr<const v1::Answer> answer;

 private:
  const std::string encoded_;
  mutable absl::once_flag decoded_;
  mutable bool garbled_ = false;
  mutable std::optional<v1::Promise> promise_;
};

}  // namespace promised::remote
