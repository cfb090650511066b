#pragma once

// A codec stands between a client and its server. It can encrypt values, compress them, or put them
// in a store of your own. promised/value_codec.h is another thing: it converts C++ types.

#include <string>
#include <utility>

#include "promised/reason.h"

namespace promised {

// Text is "text/plain", and JSON is "application/json".
struct Payload {
  std::string content_type;
  std::string data;
};

// Each call runs on the thread that writes or reads the value, so several may run at once. Either
// may throw.
class Codec {
 public:
  virtual ~Codec() = default;

  // Is given each value, reason, input, result, item and reply that the client writes. The limit on
  // a value's size applies to what it gives. If that differs each time, as with a random nonce, a
  // write that you repeat with the same id or key is a conflict. The client's own retries send the
  // same bytes.
  [[nodiscard]] virtual Payload Encode(Payload plain) const = 0;

  // Is given all content that the client reads, in lists too. It should pass on what Encode did not
  // make, such as the body of a callback.
  [[nodiscard]] virtual Payload Decode(Payload stored) const = 0;
};

// A codec threw, or gave a payload that is not what its type says. The code is that of a thrown
// StatusError, and otherwise UNKNOWN.
class CodecError : public StatusError {
 public:
  CodecError(absl::Status status, const Reason& thrown)
      : StatusError(std::move(status)), thrown_(thrown) {}

  [[nodiscard]] const Reason& thrown() const { return thrown_; }

 private:
  Reason thrown_;
};

}  // namespace promised
