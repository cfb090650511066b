promised_add_proto(promised_messages promised/v1/promised.proto)
promised_add_proto(promised_stubs promised/v1/promised.proto GRPC)
target_link_libraries(promised_stubs PUBLIC promised_messages)
# Only tests and benchmarks use them.
set_target_properties(promised_stubs PROPERTIES EXCLUDE_FROM_ALL ON)

file(CONFIGURE OUTPUT empty.cc CONTENT "")
add_library(promised_precompiled OBJECT ${CMAKE_CURRENT_BINARY_DIR}/empty.cc)
target_link_libraries(promised_precompiled PRIVATE promised_messages)
target_precompile_headers(promised_precompiled PRIVATE
  <algorithm> <chrono> <deque> <filesystem> <fstream> <functional> <mutex> <optional>
  <ranges> <span> <thread> <variant>
  <absl/container/btree_map.h> <absl/container/btree_set.h> <absl/container/flat_hash_map.h>
  <absl/container/flat_hash_set.h> <absl/functional/any_invocable.h> <absl/status/statusor.h>
  <absl/strings/str_cat.h> <absl/strings/str_join.h> <absl/strings/str_split.h> <absl/time/time.h>
  <promised/v1/promised.pb.h>)

# What the server and the clients must agree on, beyond the messages themselves.
add_library(promised_api STATIC)
# Each folder uses only those before it.
foreach(folder text rules json operations)
  add_subdirectory(${folder})
  promised_add_objects(promised_api promised_${folder})
endforeach()
target_include_directories(promised_api PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}>)
target_link_libraries(promised_api
  PUBLIC promised_calendar promised_messages absl::status absl::statusor absl::strings absl::time
  PRIVATE absl::str_format Boost::json OpenSSL::Crypto)
