add_library(promised_client_headers INTERFACE)
target_include_directories(promised_client_headers INTERFACE include)
target_link_libraries(promised_client_headers INTERFACE promised::core)

add_library(promised_client STATIC blocking_client.cc client.cc)
add_library(promised::client ALIAS promised_client)
set_target_properties(promised_client PROPERTIES
  EXPORT_NAME client UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
promised_reuse_precompiled(promised_client)
target_include_directories(promised_client
  PUBLIC $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/include>)
target_link_libraries(promised_client
  PUBLIC promised::core absl::function_ref absl::statusor
  PRIVATE promised_api gRPC::grpc++)

# Each folder uses only those before it.
foreach(folder rpc api watch worker durable)
  add_subdirectory(${folder})
  promised_add_objects(promised_client promised_client_${folder})
endforeach()

if(PROMISED_PROGRAMS)
  add_subdirectory(examples)
endif()
