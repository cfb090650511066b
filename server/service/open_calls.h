#pragma once

#include <memory>
#include <utility>

#include "absl/container/flat_hash_map.h"
#include "core/checks/mutex.h"
#include "server/access/grant.h"
#include "server/service/reply.h"

namespace promised::server {

// The calls that must be ended before the server can stop, or when their
// caller loses its token. Thread-safe, and must outlive them.
class OpenCalls {
 public:
  // After CloseAll(), or if the caller is revoked, the call comes back closed.
  template <typename Call, typename... Arguments>
  std::shared_ptr<Call> Make(const Caller& caller, Arguments&&... arguments) {
    std::shared_ptr<Call> call(new Call(std::forward<Arguments>(arguments)...), [this](Call* done) {
      Remove(done);
      delete done;
    });
    if constexpr (requires { call->Start(); }) call->Start();
    Add(call, caller);
    return call;
  }

  void CloseAll();
  void CloseRevoked();

 private:
  struct Entry {
    std::weak_ptr<OpenCall> call;
    Caller caller;
  };

  void Add(const std::shared_ptr<OpenCall>& call, const Caller& caller);
  void Remove(OpenCall* call);

  Mutex mutex_;
  absl::flat_hash_map<OpenCall*, Entry> calls_ ABSL_GUARDED_BY(mutex_);
  bool closed_ ABSL_GUARDED_BY(mutex_) = false;
};

}  // namespace promised::server
