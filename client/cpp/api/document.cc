#include "client/cpp/api/document.h"

#include "client/cpp/rpc/retry.h"
#include "promised/reason.h"

namespace promised::remote {

const v1::Promise& Document::promise() const {
  if (encoded_.empty()) return promise_ ? *promise_ : v1::Promise::default_instance();
  absl::call_once(decoded_, [this] { garbled_ = !promise_.emplace().ParseFromString(encoded_); });
  if (garbled_) throw StatusError(GarbledResponseError());
  return *promise_;
}

}  // namespace promised::remote
