promised_add_proto(promised_messages promised/v1/promised.proto)
promised_add_proto(promised_stubs promised/v1/promised.proto GRPC)
target_link_libraries(promised_stubs PUBLIC promised_messages)
# Only tests and benchmarks use them.
set_target_properties(promised_stubs PROPERTIES EXCLUDE_FROM_ALL ON)

# What the server and the clients must agree on, beyond the messages themselves.
add_library(promised_api STATIC
  rules/content.cc
  rules/duration.cc
  text/input_file.cc
  json/reader.cc
  json/writer.cc
  rules/names.cc
  operations/operation_fields.cc
  operations/operation_json.cc
  rules/random_id.cc
  text/text.cc
  text/text_input.cc
  rules/token.cc
  rules/validation.cc)
target_include_directories(promised_api PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}>)
target_link_libraries(promised_api
  PUBLIC promised_messages absl::status absl::statusor absl::strings absl::time
  PRIVATE Boost::json OpenSSL::Crypto)
