add_library(promised_client STATIC
  blocking_client.cc client.cc client_options.cc connection.cc credentials.cc export.cc fetch.cc
  heartbeat.cc leases.cc operation.cc pipeline.cc pulse.cc reactor.cc reader.cc remote_error.cc
  retry.cc session.cc snapshot.cc subscriber.cc subscription.cc task.cc transport.cc value.cc
  value_codec.cc watch.cc worker.cc)
add_library(promised::client ALIAS promised_client)
# The generated header costs more to compile than any one of these files.
set_target_properties(promised_client PROPERTIES
  EXPORT_NAME client UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
set_source_files_properties(reactor.cc transport.cc PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
target_include_directories(promised_client
  PUBLIC $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/include>)
target_link_libraries(promised_client
  PUBLIC promised::core absl::function_ref absl::statusor
  PRIVATE promised_api gRPC::grpc++)

if(PROMISED_PROGRAMS)
  add_subdirectory(bench)
  add_subdirectory(promisectl)
  add_subdirectory(examples)
endif()
