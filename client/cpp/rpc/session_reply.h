#pragma once

#include <cstdint>
#include <optional>
#include <string_view>

#include "promised/v1/promised.pb.h"

namespace promised::remote {

// A reply with just a result and a promise, which holds no list and no reference. Few
// callers look at the promise that a write gives back, so it is left encoded.
struct PlainReply {
  // Gives nothing for any other v1::Reply.
  static std::optional<PlainReply> Read(std::string_view bytes);

  std::uint64_t number = 0;
  v1::WriteResult result = v1::WRITE_RESULT_UNSPECIFIED;
  std::string_view promise;
};

// Exactly one is set. The callback may take it apart, until it returns.
struct SessionReply {
  v1::Reply* message = nullptr;
  const PlainReply* plain = nullptr;
};

}  // namespace promised::remote
