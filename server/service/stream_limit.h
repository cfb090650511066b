#pragma once

#include "absl/status/status.h"
#include "absl/strings/str_cat.h"
#include "server/commit/context.h"

namespace promised::server {

inline absl::Status TooManyStreams(const Context& context) {
  return absl::ResourceExhaustedError(
      absl::StrCat("the server is at its limit of ", context.streams.limit(),
                   " open streams (--max-streams); close some, or raise the limit"));
}

}  // namespace promised::server
