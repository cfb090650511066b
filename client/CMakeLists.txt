add_library(promised_client STATIC
  cpp/blocking_client.cc cpp/client.cc cpp/api/client_options.cc cpp/api/connection.cc cpp/rpc/credentials.cc cpp/api/export.cc cpp/api/fetch.cc
  cpp/worker/heartbeat.cc cpp/worker/leases.cc cpp/api/operation.cc cpp/api/pipeline.cc cpp/worker/heartbeat_sender.cc cpp/rpc/reactor.cc cpp/rpc/unary_caller.cc cpp/api/remote_error.cc
  cpp/rpc/retry.cc cpp/rpc/session.cc cpp/api/snapshot.cc cpp/watch/subscriber.cc cpp/watch/subscription.cc cpp/worker/task.cc cpp/rpc/transport.cc cpp/api/value.cc
  cpp/api/value_codec.cc cpp/watch/watch.cc cpp/worker/worker.cc)
add_library(promised::client ALIAS promised_client)
# The generated header costs more to compile than any one of these files.
set_target_properties(promised_client PROPERTIES
  EXPORT_NAME client UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
set_source_files_properties(cpp/rpc/reactor.cc cpp/rpc/transport.cc PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
target_include_directories(promised_client
  PUBLIC $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/cpp/include>)
target_link_libraries(promised_client
  PUBLIC promised::core absl::function_ref absl::statusor
  PRIVATE promised_api gRPC::grpc++)

if(PROMISED_PROGRAMS)
  add_subdirectory(promisectl/bench)
  add_subdirectory(promisectl)
  add_subdirectory(cpp/examples)
endif()
