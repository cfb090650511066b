#include "server/grpc/reflection.h"

#include <google/protobuf/descriptor.pb.h>

#include <algorithm>
#include <utility>

#include "grpc/reflection.pb.h"
#include "grpc/reflection_v1alpha.pb.h"

namespace promised::server {
namespace {

using google::protobuf::DescriptorPool;
using google::protobuf::FileDescriptor;
using grpc::reflection::v1::ServerReflectionRequest;
using grpc::reflection::v1::ServerReflectionResponse;

const google::protobuf::ServiceDescriptor& ReflectionV1() {
  return *ServerReflectionRequest::descriptor()->file()->service(0);
}

const google::protobuf::ServiceDescriptor& ReflectionV1Alpha() {
  return *grpc::reflection::v1alpha::Anchor::descriptor()->file()->service(0);
}

// Adds a file, and then all that it imports.
void AddFiles(const FileDescriptor& first, ServerReflectionResponse& out) {
  std::vector<const FileDescriptor*> files = {&first};
  for (std::size_t i = 0; i < files.size(); ++i) {
    const FileDescriptor& file = *files[i];
    google::protobuf::FileDescriptorProto message;
    file.CopyTo(&message);
    out.mutable_file_descriptor_response()->add_file_descriptor_proto(message.SerializeAsString());
    for (int j = 0; j < file.dependency_count(); ++j) {
      if (std::ranges::count(files, file.dependency(j)) == 0) files.push_back(file.dependency(j));
    }
  }
}

// None of our files has an extension.
ServerReflectionResponse Reflect(const ServerReflectionRequest& request,
                                 const std::vector<std::string>& services) {
  const DescriptorPool& pool = *DescriptorPool::generated_pool();
  ServerReflectionResponse response;
  const FileDescriptor* file = nullptr;
  if (request.has_list_services()) {
    for (const std::string& name : services) {
      response.mutable_list_services_response()->add_service()->set_name(name);
    }
  } else if (request.has_file_by_filename()) {
    file = pool.FindFileByName(request.file_by_filename());
  } else if (request.has_file_containing_symbol()) {
    file = pool.FindFileContainingSymbol(request.file_containing_symbol());
  } else if (const std::string& type = request.all_extension_numbers_of_type();
             pool.FindMessageTypeByName(type) != nullptr) {
    response.mutable_all_extension_numbers_response()->set_base_type_name(type);
  }
  if (file != nullptr) AddFiles(*file, response);
  if (response.message_response_case() == ServerReflectionResponse::MESSAGE_RESPONSE_NOT_SET) {
    response.mutable_error_response()->set_error_code(grpc::NOT_FOUND);
    response.mutable_error_response()->set_error_message("this server has no such file or symbol");
  }
  response.set_valid_host(request.host());
  *response.mutable_original_request() = request;
  return response;
}

}  // namespace

Reflection::Reflection(std::vector<std::string> others)
    : services_(std::move(others)),
      raw_{RawService(ReflectionV1()), RawService(ReflectionV1Alpha())} {
  services_.emplace_back(ReflectionV1().full_name());
  services_.emplace_back(ReflectionV1Alpha().full_name());
}

void Reflection::Register(grpc::ServerBuilder& builder) {
  for (RawService& service : raw_) builder.RegisterService(&service);
}

void Reflection::Accept(grpc::ServerCompletionQueue& queue, LiveCalls& live,
                        AnonymousReads& reads) {
  const auto handler = std::make_shared<const Handler>(Handler{[this, &reads](const CallPtr& call) {
    // Anyone may call this, so it has a limit of its own.
    Quota::Share share = streams_.TryTake(1);
    if (share) return ServeNext(call, reads, std::move(share));
    call->Finish(absl::ResourceExhaustedError("too many streams of reflection are open"));
  }});
  for (RawService& service : raw_) Call::Accept({service, queue, live, 0}, handler);
}

void Reflection::ServeNext(const CallPtr& call, AnonymousReads& reads, Quota::Share share) {
  reads.Read(call, [this, call, &reads, share = std::move(share)](bool more) mutable {
    if (!more) return call->Finish(absl::OkStatus());
    ServerReflectionRequest request;
    if (const absl::Status status = call->Parse(request); !status.ok()) return call->Finish(status);
    call->Write(Reflect(request, services_),
                [this, call, &reads, share = std::move(share)](bool ok) mutable {
                  if (ok) ServeNext(call, reads, std::move(share));
                });
  });
}

}  // namespace promised::server
