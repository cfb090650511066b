#pragma once

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "promised/v1/promised.pb.h"

namespace promised::test {

// A stand-in that serves only Session, for what the real server cannot be made to do on cue.
class ScriptedServer {
 public:
  class Stream {
   public:
    virtual ~Stream() = default;

    // Blocks for this many calls, or gives fewer if the client goes away.
    virtual std::vector<v1::Call> Take(std::size_t count) = 0;

    // Answers with `code`, or if that is OK with a fulfilled promise.
    virtual void Reply(const v1::Call& call, absl::StatusCode code = absl::StatusCode::kOk) = 0;

    // Answers a lease with one task, which has an hour.
    virtual void Grant(const v1::Call& lease) = 0;
  };

  // Serves one stream, and gives its status.
  using Script = std::function<absl::Status(Stream&)>;

  // Streams get the scripts in order, and the last one serves all the rest.
  explicit ScriptedServer(std::vector<Script> scripts);
  ~ScriptedServer();

  const std::string& address() const { return address_; }

 private:
  class Service;

  std::string address_;
  std::unique_ptr<Service> service_;
};

}  // namespace promised::test
