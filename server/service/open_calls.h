#pragma once

#include <memory>
#include <mutex>
#include <utility>

#include "absl/container/flat_hash_map.h"
#include "server/service/reply.h"

namespace promised::server {

// The calls that must be ended before the server can stop. Thread-safe, and must
// outlive them.
class OpenCalls {
 public:
  // After CloseAll(), the call comes back closed.
  template <typename Call, typename... Arguments>
  std::shared_ptr<Call> Make(Arguments&&... arguments) {
    std::shared_ptr<Call> call(new Call(std::forward<Arguments>(arguments)...), [this](Call* done) {
      Remove(done);
      delete done;
    });
    Add(call);
    return call;
  }

  void CloseAll();

 private:
  void Add(const std::shared_ptr<OpenCall>& call);
  void Remove(OpenCall* call);

  std::mutex mutex_;  // Guards the rest.
  absl::flat_hash_map<OpenCall*, std::weak_ptr<OpenCall>> calls_;
  bool closed_ = false;
};

}  // namespace promised::server
