promised_add_proto(promised_messages promised/v1/promised.proto)
promised_add_proto(promised_stubs promised/v1/promised.proto GRPC)
target_link_libraries(promised_stubs PUBLIC promised_messages)
# Only tests and benchmarks use them.
set_target_properties(promised_stubs PROPERTIES EXCLUDE_FROM_ALL ON)

# What the server and the clients must agree on, beyond the messages themselves.
add_library(promised_api STATIC)
# Each folder uses only those before it.
foreach(folder text rules json operations)
  add_subdirectory(${folder})
  promised_add_objects(promised_api promised_${folder})
endforeach()
target_include_directories(promised_api PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}>)
target_link_libraries(promised_api
  PUBLIC promised_messages absl::status absl::statusor absl::strings absl::time
  PRIVATE Boost::json OpenSSL::Crypto)
