add_compile_definitions(PROMISED_VERSION="${PROJECT_VERSION}")

# These are compiled from here, so that reflection names them grpc/health.proto and so on.
promised_add_proto(promised_health grpc/health.proto)
promised_add_proto(promised_reflection grpc/reflection.proto)
promised_add_proto(promised_reflection_v1alpha grpc/reflection_v1alpha.proto)
target_link_libraries(promised_reflection_v1alpha PUBLIC promised_reflection)

# Each folder uses only those before it.
foreach(folder runtime store commit monitoring backup access service web http grpc)
  add_subdirectory(${folder})
endforeach()

add_executable(promised allocator.cc descriptor_budget.cc flags.cc main.cc serve.cc)
set_target_properties(promised PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
# CLI11 is slow to compile with optimisation, but no file may go without: the linker would take its
# copies of inline functions, those of std::string among them, for the whole program.
target_link_libraries(promised
  PRIVATE promised_allocator promised_grpc promised_http_front promised_stores CLI11::CLI11)
target_link_libraries(promised PRIVATE $<TARGET_NAME_IF_EXISTS:promised_portable>)
