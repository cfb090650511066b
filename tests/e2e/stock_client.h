#pragma once

// The generated stubs with gRPC's default settings, and none of our client.

#include <memory>
#include <string>

#include "grpcpp/grpcpp.h"
#include "promised/v1/promised.grpc.pb.h"
#include "tests/harness/eventually.h"
#include "tests/server/messages.h"

namespace promised::test {

using Stub = v1::PromiseService::Stub;

inline absl::Status FromGrpc(const grpc::Status& status) {
  return {static_cast<absl::StatusCode>(status.error_code()), status.error_message()};
}

inline std::unique_ptr<grpc::ClientContext> PatientContext() {
  auto context = std::make_unique<grpc::ClientContext>();
  context->set_deadline(std::chrono::system_clock::now() + kPatience);
  return context;
}

class StockClient {
 public:
  explicit StockClient(const std::string& address) {
    grpc::ChannelArguments arguments;
    arguments.SetInt(GRPC_ARG_ENABLE_HTTP_PROXY, 0);
    arguments.SetInt(GRPC_ARG_USE_LOCAL_SUBCHANNEL_POOL, 1);
    stub_ = v1::PromiseService::NewStub(
        grpc::CreateCustomChannel(address, grpc::InsecureChannelCredentials(), arguments));
  }

  template <typename Request, typename Response>
  using Method = grpc::Status (Stub::*)(grpc::ClientContext*, const Request&, Response*);

  template <typename Request, typename Response>
  absl::StatusOr<Response> Call(Method<Request, Response> method, const Request& request) const {
    Response response;
    const grpc::Status status = ((*stub_).*method)(PatientContext().get(), request, &response);
    if (!status.ok()) return FromGrpc(status);
    return response;
  }
  template <typename Request, typename Response>
  absl::StatusOr<Response> Call(Method<Request, Response> method, const std::string& text) const {
    return Call(method, Text<Request>(text));
  }

  v1::StatusResponse Status() const { return Call(&Stub::Status, "").value(); }

  // Resolves PREFIX0 and on, each with its number and then `padding`, making
  // those that are missing.
  void ResolveMany(const std::string& prefix, int count, const std::string& padding = "") const {
    v1::BatchRequest batch;
    for (int i = 0; i < count; ++i) {
      v1::ResolveRequest& resolve = *batch.add_operations()->mutable_resolve();
      resolve.set_id(absl::StrCat(prefix, i));
      resolve.set_create_missing(true);
      resolve.mutable_value()->set_text(absl::StrCat(i, padding));
      const std::size_t size = batch.operations_size();
      if (i + 1 == count || size == 10'000 || size * padding.size() > (8U << 20)) {
        ASSERT_EQ(Call(&Stub::Batch, std::exchange(batch, {})).status(), absl::OkStatus());
      }
    }
  }

  // A watch that has begun.
  struct Stream {
    std::unique_ptr<grpc::ClientContext> context = PatientContext();
    std::unique_ptr<grpc::ClientReader<v1::WatchResponse>> reader;

    // Reads until it has at least `count` settlements, or the stream ends.
    std::vector<v1::Promise> Read(std::size_t count) const {
      std::vector<v1::Promise> promises;
      for (v1::WatchResponse response; promises.size() < count && reader->Read(&response);) {
        promises.insert(promises.end(), response.promises().begin(), response.promises().end());
      }
      return promises;
    }
  };
  Stream Watch(const v1::WatchRequest& request) const {
    Stream stream;
    stream.reader = stub_->Watch(stream.context.get(), request);
    stream.reader->WaitForInitialMetadata();
    return stream;
  }

  Stub& stub() const { return *stub_; }

 private:
  std::unique_ptr<Stub> stub_;
};

// A request to join PREFIX0 and on, making those that are missing.
inline v1::JoinRequest AllOf(const std::string& id, const std::string& prefix, int count) {
  auto join = Text<v1::JoinRequest>("kind: KIND_ALL create_missing: true id: '" + id + "'");
  for (int i = 0; i < count; ++i) join.add_inputs(absl::StrCat(prefix, i));
  return join;
}

}  // namespace promised::test
