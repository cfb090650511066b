find_package(spdlog CONFIG REQUIRED)
# Its CMake package would insist on a web server and on curl, for parts that we do not use.
find_library(PROMISED_PROMETHEUS prometheus-cpp-core REQUIRED)
add_compile_definitions(PROMISED_VERSION="${PROJECT_VERSION}")

add_library(promised_log STATIC runtime/log.cc)
target_include_directories(promised_log PUBLIC ${PROJECT_SOURCE_DIR})
target_link_libraries(promised_log PRIVATE promised_api spdlog::spdlog)

add_subdirectory(store)

# The server without its transports, so that tests can run it on one thread.
add_library(promised_service STATIC
  commit/commit_loop.cc
  service/digest.cc
  backup/export_file.cc
  backup/exporter.cc
  commit/idle_workers.cc
  backup/import.cc
  runtime/metrics.cc
  commit/namespace_stats.cc
  commit/namespaces.cc
  monitoring/readiness.cc
  runtime/leader_follower_poller.cc
  commit/restore.cc
  commit/retention.cc
  commit/subscribers.cc
  runtime/thread_pool.cc
  runtime/strand.cc
  access/access_control.cc
  access/authenticator.cc
  access/callback_ticket.cc
  access/certificates.cc
  service/redactor.cc
  access/grant.cc
  access/permissions.cc
  access/reloader.cc
  runtime/signature.cc
  service/batch.cc
  service/commands.cc
  service/explain.cc
  service/export_stream.cc
  service/history_watch.cc
  service/id_watch.cc
  service/open_calls.cc
  service/operations.cc
  service/response_builder.cc
  service/queries.cc
  service/queue_report.cc
  service/read_store.cc
  service/render.cc
  service/service.cc
  service/session.cc
  service/value_reader.cc
  service/waits.cc
  service/watch.cc)
target_link_libraries(promised_service
  PUBLIC promised_api promised_engine absl::any_invocable Threads::Threads
  PRIVATE promised_log promised_stores OpenSSL::SSL ${PROMISED_PROMETHEUS})
set_target_properties(promised_service PROPERTIES UNITY_BUILD_BATCH_SIZE 20)

add_subdirectory(web)
add_subdirectory(http)

promised_add_proto(promised_health grpc/health.proto)

add_executable(promised
  allocator.cc
  flags.cc
  runtime/listen_address.cc
  main.cc
  serve.cc
  grpc/call.cc
  grpc/grpc_front.cc
  grpc/health.cc
  grpc/methods.cc
  grpc/tls.cc)
set_target_properties(promised PROPERTIES UNITY_BUILD_BATCH_SIZE 0)
# CLI11 is slow to compile, above all with optimisation, and runs only once.
set_source_files_properties(flags.cc PROPERTIES COMPILE_OPTIONS -O0)
target_link_libraries(promised
  PRIVATE promised_allocator promised_health promised_http_front promised_log promised_service
          promised_stores CLI11::CLI11 gRPC::grpc++_reflection)
