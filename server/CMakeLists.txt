add_compile_definitions(PROMISED_VERSION="${PROJECT_VERSION}")

# It is compiled from here, so that reflection names it grpc/health.proto.
promised_add_proto(promised_health grpc/health.proto)

# Each folder uses only those before it.
foreach(folder runtime store commit monitoring backup access service web http grpc)
  add_subdirectory(${folder})
endforeach()

add_executable(promised allocator.cc flags.cc main.cc serve.cc)
set_target_properties(promised PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
# This code runs once, and CLI11 is slow to compile with optimisation.
target_compile_options(promised PRIVATE -O0)
target_link_libraries(promised
  PRIVATE promised_allocator promised_grpc promised_http_front promised_stores CLI11::CLI11)
