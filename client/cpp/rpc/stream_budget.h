#pragma once

#include <cstddef>
#include <limits>

#include "client/cpp/rpc/transport.h"

namespace promised::remote {

// How many bytes one stream may be sent. A proxy such as nginx takes a whole stream for the body of
// one request, and limits that. There is no budget until a stream has been cut short in that way.
class StreamBudget {
 public:
  [[nodiscard]] std::size_t bytes() const { return bytes_; }

  // Lowers the budget if a limit explains how a stream ended after `written` bytes. Returns whether
  // it did.
  bool Learn(const StreamEnd& end, std::size_t written);

 private:
  std::size_t bytes_ = std::numeric_limits<std::size_t>::max();
};

}  // namespace promised::remote
