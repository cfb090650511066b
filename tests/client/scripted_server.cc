#include "tests/client/scripted_server.h"

#include <grpcpp/server.h>
#include <grpcpp/server_builder.h>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <deque>
#include <utility>

#include "promised/v1/promised.grpc.pb.h"
#include "tests/harness/server.h"

namespace promised::test {
namespace {

using Wire = grpc::ServerReaderWriter<v1::SessionResponse, v1::SessionRequest>;

class WireStream final : public ScriptedServer::Stream {
 public:
  explicit WireStream(Wire& wire) : wire_(wire) {}

  std::vector<v1::Call> Take(std::size_t count) override {
    for (v1::SessionRequest request; unread_.size() < count && wire_.Read(&request);) {
      for (const v1::Call& call : request.calls()) {
        call.has_ping() ? Reply(call, absl::StatusCode::kOk) : unread_.push_back(call);
      }
    }
    const auto end = unread_.begin() + std::min(count, unread_.size());
    std::vector<v1::Call> calls(unread_.begin(), end);
    unread_.erase(unread_.begin(), end);
    return calls;
  }

  void Reply(const v1::Call& call, absl::StatusCode code) override {
    v1::SessionResponse response;
    v1::Reply& reply = *response.add_replies();
    reply.set_number(call.number());
    if (code == absl::StatusCode::kOk) {
      reply.mutable_answer()->mutable_promise()->set_state(v1::STATE_FULFILLED);
      reply.mutable_answer()->mutable_promise()->set_revision(call.number());
    } else {
      reply.mutable_answer()->mutable_error()->set_code(static_cast<int>(code));
      reply.mutable_answer()->mutable_error()->set_message("as scripted");
    }
    wire_.Write(response);
  }

  void Grant(const v1::Call& lease) override {
    v1::SessionResponse response;
    v1::Reply& reply = *response.add_replies();
    reply.set_number(lease.number());
    v1::Task& task = *reply.add_tasks();
    task.set_id("step");
    task.set_lease_token(1);
    task.mutable_lease()->set_seconds(3600);
    task.mutable_input()->set_state(v1::STATE_FULFILLED);
    wire_.Write(response);
  }

 private:
  Wire& wire_;
  std::deque<v1::Call> unread_;
};

}  // namespace

class ScriptedServer::Service final : public v1::PromiseService::Service {
 public:
  Service(const std::string& address, std::vector<Script> scripts)
      : scripts_(std::move(scripts)),
        server_(grpc::ServerBuilder()
                    .AddListeningPort(address, grpc::InsecureServerCredentials())
                    .RegisterService(this)
                    .BuildAndStart()) {}

  ~Service() override { server_->Shutdown(std::chrono::system_clock::now()); }

  grpc::Status Session(grpc::ServerContext*, Wire* wire) override {
    WireStream stream(*wire);
    const absl::Status status = scripts_[std::min(streams_++, scripts_.size() - 1)](stream);
    return {static_cast<grpc::StatusCode>(status.code()), std::string(status.message())};
  }

 private:
  const std::vector<Script> scripts_;
  std::atomic<std::size_t> streams_ = 0;
  const std::unique_ptr<grpc::Server> server_;
};

ScriptedServer::ScriptedServer(std::vector<Script> scripts)
    : address_(UniqueAddress()),
      service_(std::make_unique<Service>(address_, std::move(scripts))) {}

ScriptedServer::~ScriptedServer() = default;

}  // namespace promised::test
