#pragma once

// The data that a Snapshot and its Values share.

#include <cstdint>
#include <memory>
#include <unordered_map>

#include "promised/v1/promised.pb.h"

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

  // The whole answer, if it was about a selection or a queue and so had no promise.
  std::unique_ptr<const v1::Answer> answer;
};

}  // namespace promised::remote
